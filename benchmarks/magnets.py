"""Real magnets: against an earlier commit, against OOMMF, and on several ranks. It wants the machine to itself.

    ./run python benchmarks/magnets.py --commit 125081f --oommf PATH/oommf.tcl --reference CURVE.txt [PART ...]

Times are CPU seconds from command to result. CURVE.txt is problem 4's curve, with the columns t, mx, my and mz:
examples/micromagnetic/std4/oommf.txt in the repository computationalmodelling/fidimag.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import oommf
from common import FE_LL, HERE, launched, measure, run_case, show
from scipy.optimize import curve_fit

PERMALLOY = "Ms = 8e5\nA = 1.3e-11\n"
DOT = """SetFactory("OpenCASCADE"); Cylinder(1) = {0, 0, -10, 0, 0, 20, 100};
Field[1] = MathEval; Field[1].F = "Min(7, Max(2.5, 0.25 + 0.09 * Sqrt(x * x + y * y)))";
Background Field = 1; Mesh.MeshSizeExtendFromBoundary = 0;
"""


def case(mesh, material, m, *stages):
    steps = "".join(f"[[stage]]\n{stage}\n" for stage in stages)
    return f"[mesh]\n{mesh}\nunit = 1e-9\n[material]\n{material}\n[initial]\nm = {m}\n{steps}"


def box(sides, cells):
    return f"lower = {[0] * len(sides)}\nupper = {list(sides)}\ncells = {list(cells)}"


def fixed_steps(count):
    return f'kind = "evolve"\nduration = {count}e-13\ndt = 1e-13'


def cube(cells, steps=20, keys=""):
    material = f"Ms = 4.8e5\nA = 1.34e-11\nalpha = 0.1\nKc = -1.24e4\n{keys}"
    return case(box([200] * 3, [cells] * 3), material, '["100 - y", "x - 100", 20]', fixed_steps(steps))


def compare(name, ours, earlier, peer, describe, rounds=1):
    """The three are functions that make a run, given a checkout or OOMMF. Of several rounds, the fastest counts."""
    codes = {"fe_ll": (ours, HERE.parent), "the earlier commit": (earlier, EARLIER), "OOMMF": (peer, OPTIONS.oommf)}
    runs = {title: [] for title, (_, given) in codes.items() if given}
    for _ in range(rounds):
        for title, made in runs.items():
            make, given = codes[title]
            made.append(make(given))
    fastest = {title: min(made, key=lambda run: run["cpu"]) for title, made in runs.items()}
    own = fastest.pop("fe_ll")
    show(f"{name}: CPU seconds", own["cpu"], describe(own["table"]))
    for title, other in fastest.items():
        detail = f"{other['cpu']:.1f} s, {describe(other['table'])}"
        show(f"{name}: times faster than {title}", other["cpu"] / own["cpu"], detail)


def problem_4():
    def run(code):
        return run_case((code / "demos" / "standard_problem_4.toml").read_text(), code=code)

    def peer(program):
        film = oommf.magnet((500, 125, 3), (100, 25, 1), 1.3e-11)
        switch = oommf.field((-24.6e-3, 4.3e-3, 0)) + oommf.evolve(8e5, oommf.RELAXED, 0.02, 1e-12, 1000)
        return oommf.run(program, film + oommf.relax(8e5, oommf.uniform((1, 0.25, 0.1))), film + switch)

    def describe(table):
        t, *means = (table[key][-1000:] for key in ("t", "mx", "my", "mz"))
        if not OPTIONS.reference:
            return f"mx < 0 from {t[means[0] < 0][0] * 1e12:.0f} ps"
        times, *expected = np.loadtxt(OPTIONS.reference).T
        return f"deviation {np.abs(np.subtract(means, [np.interp(t, times, each) for each in expected])).max():.3f}"

    compare("problem 4", run, run, peer, describe, rounds=4)


def hard_cube():
    sweep = 'kind = "sweep"\nB_from = [0, 0, 0]\nB_to = [0.12, 0, -7]\nsteps = 140'
    text = case(box([40] * 3, [24] * 3), "Ms = 1.281e6\nA = 7.7e-12\nKu = 4.3e6", [0, 0, 1], sweep)

    def peer(program):
        body = oommf.magnet([40] * 3, [24] * 3, 7.7e-12) + "Specify Oxs_UniaxialAnisotropy {K1 4.3e6 axis {0 0 1}}\n"
        fields = oommf.field((0, 0, 0), (0.12, 0, -7), 140)
        return oommf.run(program, body + fields + oommf.relax(1.281e6, oommf.uniform((0, 0, 1))))

    def describe(table):
        return f"switched at {0.05 * np.argmax(table['mz'][-141:] < 0):.2f} T"

    def run(code):
        return run_case(text, code=code)

    compare("hard cube", run, run, peer, describe)


def no_stray_field():
    text = cube(32, 300, "demag = false")
    codes = list(filter(None, (HERE.parent, EARLIER)))
    ours, *earlier = np.min([[run_case(text, code=code)["step"] for code in codes] for _ in range(3)], axis=0)
    show("a step of 32³ cells without the stray field: ms", 1e3 * ours)
    for seconds in earlier:
        show("that step: times faster than the earlier commit", seconds / ours)


def resonance():
    """Baker and others' standard problem. Before its default followed weak signals, fe_ll needed a tolerance."""
    before, after = (0.081777, 0.058471, 0), (0.082358, 0.057651, 0)
    ring = f'kind = "evolve"\nduration = 4e-9\nrecord_every = 5e-12\nB = {list(after)}'
    material = PERMALLOY + "alpha = 0.008\ngamma0 = 2.210173e5"
    text = case(box((120, 120, 10), (24, 24, 2)), material, [0, 0, 1], f'kind = "relax"\nB = {list(before)}', ring)

    def run(code):
        return run_case(text + "tolerance = 1e-8" * (not (code / "fe_ll/schemes/auto.py").exists()), code=code)

    def peer(program):
        body = oommf.magnet((120, 120, 10), (24, 24, 2), 1.3e-11)
        first = oommf.field(before) + oommf.relax(8e5, oommf.uniform((0, 0, 1)))
        second = oommf.field(after) + oommf.evolve(8e5, oommf.RELAXED, 0.008, 5e-12, 800, 2.210173e5)
        return oommf.run(program, body + first, body + second)

    def two_lines(t, level, *lines):
        waves = (np.exp((2j * np.pi * f - decay) * t) * (a + 1j * b) for f, decay, a, b in np.reshape(lines, (2, 4)))
        return level + sum(waves).real

    def describe(table):
        start = [table["my"][-1], 8.25, 0.6, 1e-3, 0, 11.2, 0.7, 1e-3, 0]
        fit = curve_fit(two_lines, table["t"][-800:] * 1e9, table["my"][-800:], start)[0]
        return f"lines at {fit[1]:.3f} and {fit[5]:.3f} GHz"

    compare("resonance", run, run, peer, describe, rounds=4)


def modes():
    def plate(cells, last):
        relax = 'kind = "relax"\nB = [0.081777, 0.058471, 0]'
        material = PERMALLOY + "alpha = 0.008\ngamma0 = 2.210173e5"
        return run_case(case(box((120, 120, 10), (cells, cells, 2)), material, "[0, 0, 1]", relax, last))

    ten = 'kind = "modes"\ncount = 10\nB = [0.081777, 0.058471, 0]'
    small, large = plate(24, ten), plate(49, ten)
    ringing = plate(24, 'kind = "evolve"\nduration = 4e-9\nB = [0.082358, 0.057651, 0]\nrecord_every = 5e-12')
    for key in ("cpu", "stepping_seconds"):
        show(f"ten modes over the ring-down: {key}", small[key] / ringing[key], f"{small[key]:.1f} s")
        show(f"ten modes on 4 times the nodes: {key}", large[key] / small[key], f"{large[key]:.1f} s")


def spheroid():
    """Kittel's frequency of a permalloy spheroid, 20 × 20 × 40 nm. Each code refines until it is within 0.5 %."""
    e = np.sqrt(3) / 2
    along = (1 - e**2) / e**2 * (np.arctanh(e) / e - 1)
    exact = 2.211e5 * 8e5 * (1 - 3 * along) / 2 / (1 + 0.01**2)
    shape = 'SetFactory("OpenCASCADE"); Sphere(1) = {0, 0, 0, 10}; Dilate {{0, 0, 0}, {1, 1, 2}} { Volume{1}; }\n'
    ring = 'kind = "evolve"\nduration = 2e-10\nrecord_every = 5e-12'

    def ours(size):
        text = case(f'file = "body.geo"\nsize = {size}', PERMALLOY + "alpha = 0.01", [0.02, 0, 1], ring)
        return run_case(text, files={"body.geo": shape})

    def peer(n):
        procedure, Ms = oommf.ellipsoid(8e5)
        motion = oommf.evolve(Ms, oommf.uniform((0.02, 0, 1)), 0.01, 5e-12, 40)
        return oommf.run(OPTIONS.oommf, oommf.magnet((20, 20, 40), (n, n, 2 * n), 1.3e-11) + procedure + motion)

    def first_within(name, run, ladder):
        for rung in ladder:
            table = (found := run(rung))["table"]
            error = np.polyfit(table["t"], np.unwrap(np.arctan2(table["my"], table["mx"])), 1)[0] / exact - 1
            show(f"spheroid, {name.format(rung)}: CPU seconds", found["cpu"], f"error {100 * error:+.2f} %")
            if abs(error) < 0.005:
                return found["cpu"], ""
        return found["cpu"], "at least, as its finest grid is not yet within 0.5 %"

    seconds, _ = first_within("edges of {} nm", ours, (5, 4, 3, 2.5, 2, 1.5))
    if OPTIONS.oommf:
        theirs, remark = first_within("OOMMF, {} cells across", peer, (4, 8, 12, 16))
        show("spheroid: times faster than OOMMF", theirs / seconds, remark)


def set_up():
    """Of the stray field alone: a run's set-up, less that of the same run without it."""

    def dot(keys):
        return case('file = "dot.geo"', f"{PERMALLOY}alpha = 0.01\n{keys}", '["-y", "x", 10]', fixed_steps(20))

    for name, make in (("thick cube", lambda keys: cube(44, keys=keys)), ("vortex dot", dot)):
        found = []
        for code in filter(None, (HERE.parent, EARLIER)):
            runs = [
                [run_case(make(f"demag = {on}"), code=code, files={"dot.geo": DOT}) for _ in range(3)]
                for on in ("true", "false")
            ]
            whole, rest = (min(run["setup_seconds"] for run in some) for some in runs)
            found.append((whole - rest, whole, min(run["step"] for run in runs[0])))
        for what, (ours, *earlier) in zip(
            ("the stray field's set-up", "all set-up", "a step"), np.transpose(found), strict=True
        ):
            show(f"{name}, {what}: ms", 1e3 * ours)
            for seconds in earlier:
                show(f"{name}, {what}: times faster", seconds / ours, f"{1e3 * seconds:.0f} ms")


def devices():
    """A step of a cube of 32³ cells with the stray field, over that of one grain with first-order anisotropy."""
    grains = 'grains = { size = 20, axes = "random", spread = { Ku = 0.1 }'
    cases = {"": "", "second order": "Ku2 = 2e3\nKc2 = 2e3", "1,000 grains": grains + " }"}
    pulse = "(1 + 0.3 * sin(1e12 * t))"
    cases |= {
        "a second axis, a strain and a DMI tensor": "anisotropy = { Ku = 1e4, axis = [1, 0, 0] }\nB1 = -8e6\n"
        "strain = [1e-3, 0, 0, 0, 0, 1e-4]\nD_tensor = [[1e-4, 0, 0], [0, -1e-4, 0], [0, 0, 0]]",
        "an axis in time": f'anisotropy = {{ Ku = "1e4 * {pulse}", axis = [1, 0, 0] }}',
        "the same in 1,000 grains": f'anisotropy = {{ Ku = "1e4 * {pulse}", axis = [1, 0, 0] }}\n{grains} }}',
        "a strain wave": 'B1 = -8e6\nstrain = ["1e-3 * sin(x / 20 - 1e12 * t)", 0, 0, 0, 0, 0]',
        "a strain in x, y, z and t": 'B1 = -8e6\nstrain = ["1e-3 * sin((x + y + z) / 20 - 1e12 * t)", 0, 0, 0, 0, 0]',
        "a static DMI": "D_bulk = 1e-4",
        "a DMI in time": f'D_bulk = "1e-4 * {pulse}"',
    }
    cases["1,000 grains with J"] = grains + ", J = 1e-3 }"
    runs = [[run_case(cube(32, 60, f"Ku = 1e4\n{keys}"))["step"] for keys in cases.values()] for _ in range(3)]
    plain, *others = np.min(runs, axis=0)
    for name, step in zip(list(cases)[1:], others, strict=True):
        show(f"{name}: a step over a plain one", step / plain, f"{1e3 * step:.1f} and {1e3 * plain:.1f} ms")


def drives():
    """A fixed step with a torque or with noise, over a plain one: on a film, and on a cube with no stray field."""
    keys = {
        "": "",
        "Zhang-Li": "zhang_li = { j = [1e12, 0, 0], xi = 0.05 }",
        "Slonczewski": "slonczewski = { j = 1e11, p = [1, 0, 0], Lambda = 2 }",
        "spin-orbit": "spin_orbit = { j = 1e11, p = [0, 1, 0], theta_dl = 0.1 }",
        "noise": "temperature = 300\nseed = 1",
    }
    film = case(
        box([400] * 2, [100] * 2) + "\nthickness = 4",
        PERMALLOY + "alpha = 0.1",
        '["200 - y", "x - 200", 20]',
        fixed_steps(150),
    )
    for name, text in (("film", film), ("cube", cube(32, 150, "demag = false"))):
        plain, *others = np.min([[run_case(text + each)["step"] for each in keys.values()] for _ in range(3)], axis=0)
        for what, step in zip(list(keys)[1:], others, strict=True):
            show(f"{name}, {what}: a step over a plain one", step / plain, f"{1e3 * step:.1f} and {1e3 * plain:.1f} ms")


def two_ranks():
    def square(mesh):
        return case(mesh, PERMALLOY + "alpha = 0.1", '["cos(x / 50)", "sin(y / 70)", 0.3]', fixed_steps(40))

    film, plate = square(box([1264] * 2, [316] * 2) + "\nthickness = 4"), square(box([892, 892, 4], [223, 223, 1]))
    for name, text in (
        ("thick cube", cube(44, 60)),
        ("film of 100,489 nodes", film),
        ("plate of 100,352 nodes", plate),
    ):
        runs = [[run_case(text, ranks) for ranks in (1, 2)] for _ in range(3)]  # other load only ever adds time
        for key, what in (("step", "a step"), ("wall", "the whole run")):
            one, two = np.min([[run[key] for run in pair] for pair in runs], axis=0)
            show(f"{name}, {what}: times faster on two ranks", one / two, f"{one:.3g} and {two:.3g} s")


def eight_ranks():
    """Peak memory, above that of the same run on a few nodes."""

    def peak(text, ranks):
        with tempfile.TemporaryDirectory() as folder:
            (file := Path(folder) / "case.toml").write_text(text)
            output = measure("mpiexec", "--oversubscribe", "-n", ranks, *launched(*FE_LL, "run", file, "--quiet"))
        return 1024 * max(float(line.split()[1]) for line in output["output"].splitlines() if line)

    for name, keys in (("without", "demag = false"), ("with", "")):
        one, eight = (peak(cube(99, 5, keys), ranks) - peak(cube(8, 5, keys), ranks) for ranks in (1, 8))
        show(
            f"10⁶ nodes {name} the stray field: one rank over the largest of 8",
            one / eight,
            f"{one / 1e6:.0f} and {eight / 1e6:.0f} MB",
        )


PARTS = {
    part.__name__: part
    for part in (
        *(problem_4, hard_cube, no_stray_field, resonance, modes, spheroid),
        *(set_up, devices, drives, two_ranks, eight_ranks),
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--commit", help="an earlier commit of this checkout")
    parser.add_argument("--oommf", type=lambda path: Path(path).resolve(strict=True), help="oommf.tcl of a built OOMMF")
    parser.add_argument("--reference", type=Path, help="the curve of problem 4")
    OPTIONS = parser.parse_args()
    if unknown := set(OPTIONS.parts) - set(PARTS):
        sys.exit(f"There is no part {min(unknown)}. Known: {', '.join(PARTS)}.")
    with tempfile.TemporaryDirectory() as checkout:
        EARLIER = Path(checkout) if OPTIONS.commit else None
        if EARLIER:
            archive = subprocess.check_output(["git", "archive", "--end-of-options", OPTIONS.commit], cwd=HERE.parent)
            subprocess.run(["tar", "x"], input=archive, cwd=EARLIER, check=True)
        for each in filter(None, (HERE.parent, EARLIER)):  # fills the caches of compiled code
            run_case(cube(24, 2, "Ku = 1e3"), code=each)
        for chosen in OPTIONS.parts or PARTS:
            PARTS[chosen]()
