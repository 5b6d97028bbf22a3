"""The fe-ll command. Each subcommand imports what it needs, so that help and errors come at once."""

import argparse
import gc
import os
from collections.abc import Sequence
from pathlib import Path

from fe_ll import __version__
from fe_ll.cli.failure import guarded

PAPER_PARTS = ("table1", "table2", "table3", "types", "snapshots", "adaptive", "blowup", "radius", "stabilized")
STANDARD_PROBLEMS = ("sp2", "sp3", "sp4", "sp5", "sp6", "fmr", "dmi", "slonczewski", "noise")


def _add_run_flags(command: argparse.ArgumentParser, suffix: str) -> None:
    """The flags that `run` and `converge` share."""
    command.add_argument("path", type=Path, metavar="CASE.toml")
    command.add_argument("--out", type=Path, metavar="DIR", help=f"the folder for results (default: CASE{suffix})")
    start = command.add_mutually_exclusive_group()
    start.add_argument("--resume", action="store_true", help="go on from what the folder holds")
    start.add_argument("--overwrite", action="store_true", help="replace the folder's results")
    command.add_argument("--quiet", action="store_true", help="print only warnings and errors")
    command.add_argument("--jobs", type=int, default=1, metavar="N", help="run so many cases side by side")
    _add_set_flag(command)


def _add_set_flag(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--set", action="append", default=[], dest="assignments", metavar="NAME=VALUE", help="change a parameter"
    )


def _parser() -> argparse.ArgumentParser:
    """The commands and their flags."""
    parser = argparse.ArgumentParser(
        prog="fe-ll",
        description="Finite elements for the Landau-Lifshitz equation.",
        epilog="Exit status: 0 done; 2 bad input, refused before any stepping; 3 the computation failed.",
    )
    parser.add_argument("--version", action="version", version=f"fe-ll {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    _add_run_flags(commands.add_parser("run", help="run a case or a scan; the same under mpiexec"), ".out")
    converge = commands.add_parser("converge", help="say how far a case's results depend on its steps and its mesh")
    _add_run_flags(converge, ".converge")

    mesh = commands.add_parser("mesh", help="describe a mesh as the solver will see it")
    mesh.add_argument(
        "path", type=Path, metavar="FILE", help="a mesh, a geometry, or a run file, whose mesh is drawn too"
    )
    mesh.add_argument("--json", action="store_true", dest="as_json", help="print JSON")
    mesh.add_argument("--size", type=float, help="the cell size for shapes, or a .geo or CAD file")
    mesh.add_argument("--fill", action="store_true", help="mesh the inside of a closed surface")
    mesh.add_argument("--periodic", nargs="*", metavar="AXIS", help="periodic axes (default: the file's own)")
    mesh.add_argument("--region-key", metavar="NAME", help="the cell array that holds the regions")
    _add_set_flag(mesh)

    convert = commands.add_parser("convert", help="write a mesh or a state in another format")
    convert.add_argument("source", type=Path, metavar="FROM")
    convert.add_argument("target", type=Path, metavar="TO", help=".vtu, .vtk, .xdmf, .msh or .ovf")
    convert.add_argument("--size", type=float, help="the cell size for a .geo or CAD file, or for --fill")
    convert.add_argument("--fill", action="store_true", help="mesh the inside of a closed surface")
    convert.add_argument("--array", metavar="NAME", help="the array that holds the state")
    convert.add_argument("--unit", type=float, help="metres for each unit of length, where FROM does not say")
    convert.add_argument(
        "--cells", type=int, nargs=3, metavar="N", help="an OVF file's grid (default: about the mesh's)"
    )
    convert.add_argument("--overwrite", action="store_true", help="replace TO")

    paper = commands.add_parser("paper", help="reproduce the tables and figures of Cheng and Shen's paper")
    paper.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(PAPER_PARTS)} (default: all)")
    paper.add_argument("--out", type=Path, default=Path("paper"), metavar="DIR", help="the folder (default: paper)")

    verify = commands.add_parser("verify", help="run the standard problems, and print each beside its published value")
    verify.add_argument(
        "names", nargs="*", metavar="NAME", help=f"any of {', '.join(STANDARD_PROBLEMS)} (default: all)"
    )

    plot = commands.add_parser("plot", help="draw a finished or running case, or a scan")
    plot.add_argument("folder", type=Path, metavar="DIR")
    plot.add_argument("--mesh", action="store_true", help="draw the cells too")
    plot.add_argument("--columns", nargs="+", metavar="NAME", help="the columns of a scan to draw (default: chosen)")

    spectrum = commands.add_parser(
        "spectrum", help="the spectrum of a run with its peaks, their maps and its dispersion"
    )
    spectrum.add_argument("folder", type=Path, metavar="DIR")
    spectrum.add_argument("--stage", type=int, help="the stage to analyse (default: the last in which time passes)")
    spectrum.add_argument("--start", type=float, metavar="T", help="use the rows from this time on, of any stage")
    spectrum.add_argument("--columns", nargs="+", metavar="NAME", help="the table's columns (default: mx my mz)")
    spectrum.add_argument("--along", choices="xyz", help="the dispersion's direction (default: the body's longest)")

    image = commands.add_parser("image", help="what a microscope would see of a run")
    image.add_argument("folder", type=Path, metavar="DIR")
    image.add_argument("kind", choices=("phase", "lorentz", "xmcd"))
    image.add_argument("--beam", type=float, nargs=3, default=(0, 0, 1), metavar=("X", "Y", "Z"), help="(default: z)")
    image.add_argument("--pixel", type=float, help="its side in mesh units (default: 256 across the body)")
    image.add_argument("--margin", type=float, help="the room round the body in mesh units (default: a quarter of it)")
    image.add_argument("--defocus", type=float, help="for lorentz, in metres. Write a negative one --defocus=-1e-4")
    image.add_argument("--voltage", type=float, help="for lorentz, in volts (default: 200e3)")
    image.add_argument("--Ms", type=float, help="in A/m, for a folder whose states do not have it")

    setup = commands.add_parser("setup", help="build PETSc and Firedrake into this Python environment")
    setup.add_argument("--skip-system-packages", action="store_true", help="take the system's packages as installed")
    setup.add_argument("--checkout", type=Path, metavar="DIR", help="also install what this source tree needs")
    return parser


def _dispatch(options: argparse.Namespace) -> None:
    """Run the command that the user has chosen."""
    keys = {key: value for key, value in vars(options).items() if key != "command"}
    match options.command:
        case "run":
            from fe_ll.cli.run import run

            run(**keys)
        case "converge":
            from fe_ll.cli.converge import converge_file

            converge_file(**keys)
        case "mesh":
            from fe_ll.cli.mesh_command import describe_mesh

            describe_mesh(**keys)
        case "convert":
            from fe_ll.cli.convert import convert

            convert(**keys)
        case "paper":
            from fe_ll.verification.paper import reproduce

            reproduce(options.names, options.out)
        case "verify":
            from fe_ll.verification.standard import verify

            verify(options.names)
        case "plot":
            from fe_ll.cli.plot import plot

            plot(options.folder, options.mesh, options.columns)
        case "spectrum":
            from fe_ll.analysis.spectrum import spectrum

            found = spectrum(
                options.folder, stage=options.stage, start=options.start, columns=options.columns, along=options.along
            )
            print(found, *found.save(options.folder / "spectrum"), sep="\n")
        case "image":
            from fe_ll.results.drawing import draw_images

            print(*draw_images(keys.pop("folder"), keys.pop("kind"), keys), sep="\n")
        case "setup":
            from fe_ll.install import setup

            setup(options.checkout, options.skip_system_packages)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run fe-ll with these arguments, or with those of the command line. Returns the exit status."""
    options = _parser().parse_args(arguments)
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):  # the work is shared by ranks, not by threads
        os.environ.setdefault(name, "1")
    os.environ.pop("MPLBACKEND", None)  # pictures need none, and Matplotlib would not load with a notebook's
    status = guarded(lambda: _dispatch(options))
    gc.freeze()  # the last collection before exit would take half a second
    return status
