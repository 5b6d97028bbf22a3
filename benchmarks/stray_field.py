"""The stray field's cost when the surface grows fourfold: on plates, films and periodic cells.

./run python benchmarks/stray_field.py
"""

from common import run_case, show

# Whether it is 3D, its periodic axes, and its cells along a side.
CASES = {
    "plate": (True, [], (111, 223)),
    "film": (False, [], (111, 223)),
    "periodic plate": (True, ["x", "y"], (56, 112)),
    "periodic film": (False, ["x", "y"], (80, 160)),
}


def square(n, is_body, periodic):
    d = 2 + is_body
    return f"""[mesh]\nlower = {[0] * d}\nupper = {[4 * n, 4 * n, 4][:d]}\ncells = {[n, n, 1][:d]}\nunit = 1e-9
    periodic = {periodic}\n{"" if is_body else "thickness = 4"}
    [material]\nMs = 8e5\nA = 1.3e-11\nalpha = 0.1\ndemag = true\n[initial]\nm = [1, 0.2, 0.1]
    [[stage]]\nkind = "evolve"\nduration = 2e-12\ndt = 1e-13\n"""


if __name__ == "__main__":
    for title, (is_body, periodic, sizes) in CASES.items():
        # The first fills the caches of compiled code.
        _, small, large = (run_case(square(n, is_body, periodic)) for n in (45, *sizes))
        print(f"{title}: {small['mesh']['nodes']:,} and {large['mesh']['nodes']:,} nodes")
        for key, name, unit, scale in (
            ("setup_seconds", "set-up", "s", 1),
            ("step", "a step", "s", 1),
            ("bytes", "peak memory", "GB", 1e9),
        ):
            show(
                f"{name}, larger over smaller",
                large[key] / small[key],
                f"{small[key] / scale:.3g} and {large[key] / scale:.3g} {unit}",
            )
