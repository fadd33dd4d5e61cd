"""What the benchmarks share: their command line, and running a program that ends with a RESULT line."""

from __future__ import annotations

import argparse
import math
import os
import shlex
import subprocess
import sys
import time
from dataclasses import dataclass, field
from pathlib import Path

# The programs ask for 1e-8; a stock method's estimate of its residual may be a little optimistic.
ACCEPTED_RESIDUAL = 1.5e-8
INACCURATE = "residual too large"

# Open MPI otherwise refuses a container's root user, and more ranks than cores.
ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}

# The one kind that has its own program. The others are those of examples/problems.h.
SEQUENCE = "navierstokes"
NONSYMMETRIC = ("oseen", "unsteady", "supg", "oseen3d", "newton", "cahn", "wake", "heated", SEQUENCE)
PLANAR = ("channel", "cavity2d", "sinker", "darcy", "oseen", "unsteady", "newton", "stretched", "cahn", "vogelius")


@dataclass(frozen=True)
class Problem:
    kind: str
    n: int

    def __str__(self) -> str:
        return f"{self.kind}-{self.n}"

    @property
    def symmetric(self) -> bool:
        return self.kind not in NONSYMMETRIC

    @property
    def options(self) -> str:
        return f"-problem {self.kind} -n {self.n}"

    def scaled(self, factor: float) -> Problem:
        """With about so many times the unknowns; a Q2 grid has 2 (n + 1/2) nodes along an edge."""
        return Problem(
            self.kind, max(2, round((self.n + 0.5) * factor ** (1 / (2 if self.kind in PLANAR else 3)) - 0.5))
        )


@dataclass
class Run:
    """A program's output. `failure` says why the run does not count, and is empty if it does."""

    output: str = ""
    failure: str = ""
    wall_seconds: float = 0
    result: dict[str, str] = field(default_factory=dict)

    def records(self, tag: str) -> list[dict[str, str]]:
        """The lines `TAG name value name value ...`."""
        lines = (line.split() for line in self.output.splitlines() if line.startswith(tag + " "))
        return [dict(zip(words[1::2], words[2::2])) for words in lines]

    def __getitem__(self, name: str) -> float:
        return float(self.result.get(name, "nan"))

    @property
    def stopped(self) -> bool:
        return self.failure.startswith("over ")

    @property
    def seconds(self) -> float:
        return math.inf if self.failure else self["seconds"]


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text} is not a positive integer")
    return int(text)


def make_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--build", type=Path, default=Path("build"), help="the build directory (default: build)")
    parser.add_argument("--mpiexec", default="mpiexec", help="the MPI launcher, with any arguments")
    parser.add_argument("--output", type=Path, help="where tables and plots go (default: BUILD/results)")
    parser.add_argument("--small", action="store_true", help="tiny problems, only to see that the benchmark runs")
    parser.add_argument("--limit", type=positive, default=600, help="the most seconds that one run may take")
    return parser


def add_problems(parser: argparse.ArgumentParser, sizes: dict[str, int]) -> None:
    """Adds --problems, whose default is every kind, and --publish."""

    def problem(text: str) -> Problem:
        kind, dash, n = text.partition("-")
        if kind not in sizes:
            raise argparse.ArgumentTypeError(f"{kind} is not one of {', '.join(sizes)}")
        return Problem(kind, positive(n) if dash else sizes[kind])

    defaults = [Problem(kind, sizes[kind]) for kind in sizes]
    listing = " ".join(map(str, defaults))
    parser.add_argument("--problems", nargs="+", type=problem, default=defaults, metavar="KIND[-N]", help=listing)
    parser.add_argument("--publish", action="store_true", help="also write the results into docs/performance.md")


class Harness:
    def __init__(self, options: argparse.Namespace) -> None:
        self.build: Path = options.build.resolve()
        self.output: Path = options.output or self.build / "results"
        self.launcher = shlex.split(options.mpiexec)
        self.limit: float = options.limit
        self.problems: list[Problem] = getattr(options, "problems", [])
        if options.small:
            self.problems = [Problem(p.kind, 8 if p.kind in PLANAR else 3) for p in self.problems]

    def built(self, name: str) -> str:
        path = self.build / name
        if not path.exists():
            sys.exit(f"{path} is missing; run `make all {path}` first, or name another --build")
        return str(path)

    def launch(self, program: str, arguments: list[str], ranks: int = 1, limit: float = math.inf) -> Run:
        command = [*self.launcher, "-n", str(ranks), self.built(program), *arguments]
        limit, start = min(limit, self.limit), time.monotonic()
        try:
            process = subprocess.Popen(
                command,
                env={**ENVIRONMENT, **os.environ},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                errors="replace",
            )
        except OSError as error:
            sys.exit(f"cannot run {command[0]}: {error.strerror}; name the MPI launcher with --mpiexec")
        try:
            run = Run(process.communicate(timeout=limit)[0], wall_seconds=time.monotonic() - start)
        except subprocess.TimeoutExpired:
            process.terminate()  # unlike kill(), this lets the launcher end its ranks
            process.communicate()
            return Run(failure=f"over {limit:.1f} s", wall_seconds=limit)
        if process.returncode or not run.records("RESULT"):
            run.failure = "error"
            return run
        run.result = run.records("RESULT")[-1]
        if not run.result["reason"].startswith("CONVERGED"):
            run.failure = run.result["reason"]
        return run

    def solve(self, problem: Problem, recipe: str, *, plugin: bool, ranks: int = 1, limit: float = math.inf) -> Run:
        """Runs the problem's program. The run counts only if its true residual is small."""
        load = ["-options_file", self.built("petsc-plugin.conf")] if plugin else []
        program = f"benchmarks/{SEQUENCE}" if problem.kind == SEQUENCE else "examples/saddle"
        run = self.launch(program, [*load, *f"{problem.options} {recipe}".split()], ranks, limit)
        if not run.failure and not run["residual"] <= ACCEPTED_RESIDUAL:
            run.failure = INACCURATE
        return run


def progress(label: str, run: Run, cost: str = "") -> None:
    """Prints one line, with the time unless another cost is given, and the start of any error message."""
    outcome = f"{cost or f'{run.seconds:.2f} s'}, {run['its']:.0f} iterations, residual {run['residual']:.1e}"
    print(f"  {label:<34} {run.failure or outcome}", flush=True)
    if run.failure == "error":
        lines = run.output.splitlines()
        for line in ([line for line in lines if "ERROR" in line] or lines)[:5]:
            print(f"      {line}", flush=True)
