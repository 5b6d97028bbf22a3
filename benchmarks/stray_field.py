"""The stray field's cost on plates with 25,000 and 100,000 boundary nodes.

./run python benchmarks/stray_field.py
"""

from common import run_case, show


def plate(n):
    return f"""[mesh]\nlower = [0, 0, 0]\nupper = [{4 * n}, {4 * n}, 4]\ncells = [{n}, {n}, 1]\nunit = 1e-9
    [material]\nMs = 8e5\nA = 1.3e-11\nalpha = 0.1\n[initial]\nm = [1, 0.2, 0.1]
    [[stage]]\nkind = "evolve"\nduration = 2e-12\ndt = 1e-13\n"""


if __name__ == "__main__":
    run_case(plate(45))  # fills the caches of compiled code
    small, large = run_case(plate(111)), run_case(plate(223))
    show("boundary nodes, larger over smaller", large["mesh"]["nodes"] / small["mesh"]["nodes"])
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
