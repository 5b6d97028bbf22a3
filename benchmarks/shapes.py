"""A disc, a ball and a tube of a lab's size, beside another checkout and OOMMF. It wants the machine to itself.

    ./run python benchmarks/shapes.py [--earlier CHECKOUT] [--oommf PATH/oommf.tcl] [OPTION ...] [SHAPE ...]

Each relaxes a vortex in permalloy, and then follows it for 100 ps in a field. Times are CPU seconds from command to
result, and include the meshing.
"""

import argparse
import tempfile
import uuid
from pathlib import Path
from typing import NamedTuple

import numpy as np
import oommf
from common import FE_LL, HERE, measure, run_case, show

MS = 8e5
A = 1.3e-11
ALPHA = 0.02
TORQUE = 1e-4  # tesla
ROWS = 20
EVERY = 5e-12


class Shape(NamedTuple):
    """A body in nm. It lies about the z axis."""

    geometry: str
    size: float  # of the edges, and of OOMMF's cells
    core: float  # the initial state is (−y, x, core)
    Bx: float
    box: tuple[float, float, float]
    inside: str  # in Tcl, with the origin at the centre of the box
    is_film: bool = False


SHAPES = {
    "disc": Shape("Disk(1) = {0, 0, 0, 500};", 5, 10, 0.01, (1000, 1000, 10), "hypot($x, $y) <= 500", True),
    "ellipse": Shape("Disk(1) = {0, 0, 0, 700, 350};", 5, 10, 0.01, (1400, 700, 10), "hypot($x, 2*$y) <= 700", True),
    "ring": Shape(
        "Disk(1) = {0, 0, 0, 700}; Disk(2) = {0, 0, 0, 500};\n"
        "BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};",
        *(5, 10, 0.01, (1400, 1400, 10), "abs(hypot($x, $y) - 600) <= 100", True),
    ),
    "holes": Shape(
        "Rectangle(1) = {-550, -550, 0, 1100, 1100};\n"
        "For k In {0:15}\nDisk(k + 2) = {275 * (k % 4 - 1.5), 275 * (Floor(k / 4) - 1.5), 0, 75};\nEndFor\n"
        "BooleanDifference(20) = {Surface{1}; Delete;}{Surface{2:17}; Delete;};",
        *(5, 10, 0.01, (1100, 1100, 10), "hypot(fmod($x + 550, 275) - 137.5, fmod($y + 550, 275) - 137.5) >= 75", True),
    ),
    "cone": Shape(
        "Cone(1) = {0, 0, -100, 0, 0, 200, 200, 50};",
        *(5, 30, 0.02, (400, 400, 200), "hypot($x, $y) <= 125 - 0.75 * $z"),
    ),
    "ball": Shape("Sphere(1) = {0, 0, 0, 155};", 5, 30, 0.02, (310, 310, 310), "hypot(hypot($x, $y), $z) <= 155"),
    "tube": Shape(
        "Cylinder(1) = {0, 0, 0, 0, 0, 2000, 30}; Cylinder(2) = {0, 0, 0, 0, 0, 2000, 20};\n"
        "BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};",
        *(4, 100, 0.02, (60, 60, 2000), "abs(hypot($x, $y) - 25) <= 5"),
    ),
}


def by_fe_ll(shape, code=HERE.parent, ranks=1, is_cached=False):
    thickness = f"thickness = {shape.box[2]}" if shape.is_film else ""
    text = f"""
        mesh = {{ file = "body.geo", size = {shape.size}, unit = 1e-9{thickness and ", "}{thickness} }}
        material = {{ Ms = {MS}, A = {A}, alpha = {ALPHA} }}
        initial.m = ["-y", "x", {shape.core}]
        stage = [
            {{ kind = "relax", torque = {TORQUE} }},
            {{ kind = "evolve", duration = 1e-10, B = [{shape.Bx}, 0, 0], record_every = {EVERY} }},
        ]
    """
    return run_case(text, ranks, code, {"body.geo": geometry_of(shape, is_cached)})


def geometry_of(shape, is_cached=False):
    """A comment that is new each time keeps the mesh from coming out of the cache."""
    comment = "" if is_cached else uuid.uuid4()
    return f'// {comment}\nSetFactory("OpenCASCADE");\n{shape.geometry}\n'


def meshing_seconds(shape):
    """What `fe-ll mesh` takes more at first than it does with the mesh in the cache."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "body.geo"
        file.write_text(geometry_of(shape))
        first, second = (measure(*FE_LL, "mesh", file, "--size", shape.size)["cpu"] for _ in range(2))
    return first - second


def by_oommf(shape, program):
    cells = np.rint(np.divide(shape.box, shape.size)).astype(int)
    if shape.is_film:
        cells[2] = 1
    centred = "; ".join(f"set {c} [expr {{(${c} - .5) * {side}}}]" for c, side in zip("xyz", shape.box, strict=True))
    body = oommf.magnet(shape.box, cells, A)
    body += f"proc Inside {{x y z}} {{{centred}; expr {{{shape.inside} ? {MS} : 0}}}}\n"
    body += f"proc Start {{x y z}} {{{centred}; list [expr {{-$y}}] $x {shape.core}}}\n"
    Ms = "{Oxs_ScriptScalarField {atlas :box script Inside}}"
    relax = oommf.relax(Ms, "{Oxs_ScriptVectorField {atlas :box norm 1 script Start}}", TORQUE)
    motion = oommf.field((shape.Bx, 0, 0)) + oommf.evolve(Ms, oommf.RELAXED, ALPHA, EVERY, ROWS)
    return oommf.run(program, body + relax, body + motion)


def means(run):
    """The mean of m at the times of the motion."""
    return np.column_stack([run["table"][key][-ROWS:] for key in ("mx", "my", "mz")])


def limit_of(shape, ours):
    """The means on an endlessly fine mesh, by Richardson's extrapolation from edges that are √2 times shorter."""
    finer = by_fe_ll(shape._replace(size=shape.size / 2**0.5))
    return 2 * means(finer) - means(ours)


def compare(name, options):
    shape = SHAPES[name]
    runs = {"fe_ll": by_fe_ll(shape)}
    ours = runs["fe_ll"]
    detail = f"{ours['mesh']['nodes']:,} nodes, stages {ours['stepping_seconds']:.1f} s, {ours['bytes'] / 1e9:.2f} GB"
    show(f"{name}: CPU seconds", ours["cpu"], f"{detail}, mx = {means(ours)[-1, 0]:.4f}")
    if options.earlier:
        earlier = by_fe_ll(shape, options.earlier)
        difference = np.abs(means(ours) - means(earlier)).max()
        detail = f"{earlier['cpu']:.1f} s, the mean m differs by {difference:.1e}"
        show(f"{name}: times faster than the earlier checkout", earlier["cpu"] / ours["cpu"], detail)
        show(f"{name}: the same for the stages", earlier["stepping_seconds"] / ours["stepping_seconds"])
        if name == "tube":
            meshing = meshing_seconds(shape)
            ratio = (earlier["cpu"] - meshing) / (ours["cpu"] - meshing)
            show(f"{name}: the same without the meshing", ratio, f"which takes {meshing:.1f} s")
    if options.oommf:
        runs["OOMMF"] = peer = by_oommf(shape, options.oommf)
        detail = f"{peer['cpu']:.1f} s, mx = {means(peer)[-1, 0]:.4f}"
        show(f"{name}: times faster than OOMMF", peer["cpu"] / ours["cpu"], detail)
    if options.errors:
        limit = limit_of(shape, ours)
        for code, run in runs.items():
            show(f"{name}: {code}'s largest error in the mean m, in %", 100 * np.abs(means(run) - limit).max())


def on_two_ranks(name):
    one, two = (by_fe_ll(SHAPES[name], ranks=ranks, is_cached=True)["stepping_seconds"] for ranks in (1, 2))
    show(f"{name}, the stages: times faster on two ranks", one / two, f"{one:.1f} and {two:.1f} s")


def ten_times_the_disc():
    """A step of the same length on both, so the relaxation is left out."""
    runs = []
    for radius in (500, 500 * 10**0.5):
        text = f"""
            mesh = {{ file = "body.geo", size = 5, unit = 1e-9, thickness = 10 }}
            material = {{ Ms = {MS}, A = {A}, alpha = {ALPHA} }}
            initial.m = ["-y", "x", 10]
            stage = [{{ kind = "evolve", duration = 2e-11, dt = 2e-13, record_every = {EVERY} }}]
        """
        disc = SHAPES["disc"]._replace(geometry=f"Disk(1) = {{0, 0, 0, {radius}}};")
        runs.append(run_case(text, files={"body.geo": geometry_of(disc, is_cached=True)}))
    small, large = runs
    detail = f"{large['mesh']['nodes']:,} nodes, {1e3 * large['step']:.0f} ms, {large['bytes'] / 1e9:.2f} GB"
    show("a disc of ten times the nodes: times as long a step", large["step"] / small["step"], detail)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("shapes", nargs="*", metavar="SHAPE", help=", ".join(SHAPES))
    parser.add_argument("--earlier", type=lambda path: Path(path).resolve(strict=True), help="another checkout")
    parser.add_argument("--oommf", type=lambda path: Path(path).resolve(strict=True), help="oommf.tcl of a built OOMMF")
    parser.add_argument("--ranks", action="store_true", help="first run the disc and the ball on two ranks")
    parser.add_argument("--errors", action="store_true", help="also run on a finer mesh, to tell each code's error")
    parser.add_argument("--large", action="store_true", help="last run a disc of ten times the nodes")
    arguments = parser.parse_args()
    if set(arguments.shapes) - set(SHAPES):
        parser.error(f"the shapes are {', '.join(SHAPES)}")
    for checkout in filter(None, (HERE.parent, arguments.earlier)):  # fills the caches of compiled code
        by_fe_ll(SHAPES["disc"]._replace(size=20), checkout)
        by_fe_ll(SHAPES["ball"]._replace(size=40), checkout)
    if arguments.ranks:
        on_two_ranks("disc")
        on_two_ranks("ball")
    for chosen in arguments.shapes or SHAPES:
        compare(chosen, arguments)
    if arguments.large:
        ten_times_the_disc()
