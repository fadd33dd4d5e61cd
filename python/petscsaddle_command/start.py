"""Reads the command line, and starts PETSc with its share of it."""

from __future__ import annotations

import argparse
import os
import re
import signal
import sys
from pathlib import Path

PETSC_OPTION = re.compile(r"-(?!h$)[A-Za-z]")
ANY_OPTION = re.compile(r"-[-A-Za-z]")


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="petscsaddle", description="Saddle-point solvers for PETSc.")
    commands = parser.add_subparsers(dest="command", required=True)
    solve = commands.add_parser(
        "solve",
        help="solve a system from files",
        description="Solves K x = b, also under mpiexec. Files named *.mtx or *.mtx.gz are in Matrix Market format, "
        "*.npz and *.npy in SciPy's and NumPy's, and all others in PETSc's binary format.",
        epilog="Options with one dash, such as -ksp_rtol 1e-10, are PETSc's; put them after the files. "
        "The exit status is 0 if the solve converged, 1 if it did not, and 2 for bad input.",
    )
    solve.add_argument("matrix", type=Path, metavar="K", help="the matrix")
    rhs_help = "the right-hand side; by default the one in K's file, or else one made from a known solution"
    solve.add_argument("rhs", type=Path, metavar="b", nargs="?", help=rhs_help)
    solve.add_argument("--output", type=Path, metavar="FILE", help="write x to a .mtx, .mtx.gz, .npy or .bin file")
    solve.add_argument("--compare", action="store_true", help="also run MUMPS and PETSc's default solver")
    solve.add_argument("--plot", type=Path, metavar="FILE", help="draw K and the convergence in a .png, .pdf or .svg")
    solve.add_argument("--json", action="store_true", help="print the result as JSON")
    solve.add_argument("--progress", action="store_true", help="show the progress even if not on a terminal")
    commands.add_parser("library", help="print the plugin's path, for an application's -dll_append")
    return parser


def split_words(words: list[str]) -> tuple[list[str], list[str]]:
    """Returns our words and PETSc's. As PETSc reads them, an option takes the next word unless that is an option."""
    ours: list[str] = []
    petscs: list[str] = []
    for previous, word in zip(["", *words], words):
        is_value = PETSC_OPTION.match(previous) and not ANY_OPTION.match(word)
        (petscs if PETSC_OPTION.match(word) or is_value else ours).append(word)
    return ours, petscs


def main() -> int:
    ours, petscs = split_words(sys.argv[1:])
    arguments = make_parser().parse_args(ours)
    if arguments.command == "library":
        print(Path(__file__).resolve().parents[1] / "petscsaddle" / "libpetscsaddle.so")
        return 0

    results = os.fdopen(os.dup(sys.stdout.fileno()), "w", buffering=1, errors="backslashreplace")
    if arguments.json:  # whatever PETSc prints must stay out of it
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    try:
        import petsc4py

        petsc4py.init(["petscsaddle", *petscs])
        from .solve import run
    except ModuleNotFoundError as error:
        print(f"petscsaddle: {error}. The command needs petsc4py and SciPy; install them.", file=sys.stderr)
        return 2
    except (ImportError, RuntimeError) as error:
        print(f"petscsaddle: cannot start PETSc with the plugin: {error}", file=sys.stderr)
        return 2
    # Python would put off an interrupt until the solve ends, and PETSc would report a closed pipe as a crash.
    for number in (signal.SIGINT, signal.SIGPIPE):
        signal.signal(number, signal.SIG_DFL)
    return run(arguments, results)
