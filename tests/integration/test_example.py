"""The example program on a user's dumps, good and bad, and one small run of the comparison benchmark."""

import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

from script import ROOT, Script

script = Script()
PLAIN = "-ksp_type gmres -pc_type none -ksp_gmres_restart 200"


def example(directory, arguments, ranks=1):
    launcher = [*script.launcher, "-n", str(ranks)] if ranks > 1 else []  # a launcher is slow to end after an error
    command = [*launcher, str(script.build / "examples" / "saddle"), *arguments.split()]
    return subprocess.run(command, cwd=directory, capture_output=True, text=True, timeout=120, check=False)


def solution(directory, arguments, ranks=1):
    output = directory / "solution"
    output.unlink(missing_ok=True)
    run = example(directory, f"{PLAIN} -ksp_rtol 1e-12 -ksp_view_solution :solution {arguments}", ranks)
    script.check(run.returncode == 0 and "CONVERGED" in run.stdout, f"{arguments}\n{run.stdout}{run.stderr}")
    lines = output.read_text().splitlines() if output.exists() else []
    return [float(line.split()[0]) for line in lines if line[0] in "-0123456789"]


def test_dumps(directory):
    model = "-problem darcy -n 3"
    expected = solution(directory, f"{model} -ksp_view_mat binary -ksp_view_pmat binary -ksp_view_rhs binary", 2)
    solution(directory, f"{model} -ksp_view_mat binary:matrix -ksp_view_rhs binary:rhs")
    converted = solution(directory, f"{model} -convert baij")
    same = len(converted) == 51 and all(abs(a - b) < 1e-5 for a, b in zip(converted, expected))
    script.check(same, "-convert changes the solution")
    (directory / "reversed").write_bytes((directory / "rhs").read_bytes() + (directory / "matrix").read_bytes())
    for arguments, ranks in [("-matrix binaryoutput", 1), ("-matrix matrix -rhs rhs", 2), ("-matrix reversed", 2)]:
        found = solution(directory, arguments, ranks)
        same = len(found) == len(expected) == 51 and all(abs(a - b) < 1e-5 for a, b in zip(found, expected))
        script.check(same, f"{arguments} does not give the solution of the system that was written")


def test_refusals(directory):
    example(directory, f"{PLAIN} -problem darcy -n 2 -ksp_view_rhs binary:short")
    (directory / "cut").write_bytes((directory / "matrix").read_bytes()[:-5])
    (directory / "text").write_text("%%MatrixMarket matrix coordinate real general\n")
    refusals = {
        "-matrix absent": "Cannot read absent",
        "-matrix text": "not a PETSc binary file",
        "-matrix cut -rhs rhs": "cut short",
        "-matrix rhs": "holds no matrix",
        "-matrix matrix": "holds no vector",
        "-matrix matrix -rhs short": "has 24 entries",
        "-matrix binaryoutput -splits": "no fields",
        "-rhs rhs": "-matrix FILE",
        "-problem stokes": "Unknown problem",
        "-n 0": "cells across",
    }
    for arguments, message in refusals.items():
        run = example(directory, f"{PLAIN} {arguments}")
        script.check(
            run.returncode != 0 and message in run.stderr, f"{arguments} does not say '{message}'\n{run.stderr}"
        )


def test_comparison(directory):
    command = [sys.executable, str(ROOT / "benchmarks" / "compare.py"), "--small", "--problems", "darcy"]
    command += ["--repeats", "1", "--output", str(directory)]
    command += ["--build", str(script.build), "--mpiexec", shlex.join(script.launcher)]
    run = subprocess.run(command, capture_output=True, text=True, timeout=300, check=False)
    table = directory / "compare-1.md"
    finished = run.returncode == 0 and table.exists() and "geometric mean" in table.read_text()
    script.check(finished, f"compare.py fails\n{run.stdout}{run.stderr}")


with tempfile.TemporaryDirectory() as scratch:
    test_dumps(Path(scratch))
    if not script.quick:
        test_refusals(Path(scratch))
        test_comparison(Path(scratch))
sys.exit(script.finish())
