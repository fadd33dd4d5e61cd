#!/usr/bin/env python3
"""Solves each problem with multigrid inside, at the given size and with ten times the unknowns.

Memory is the peak less that of the same run on a tiny problem, which is MPI's and the libraries' own.
"""

from __future__ import annotations

import sys

from harness import Harness, Problem, Run, add_problems, make_parser, positive, progress
from recipes import multigrid_recipes
from report import Report, number

SIZES = {"channel": 24, "cavity2d": 80, "cavity3d": 12, "darcy": 128, "oseen": 64, "unsteady": 80}


def tenfold(problem: Problem) -> Problem:
    """The unknowns grow with the number of nodes, of which a Q2 grid has 2 (n + 1/2) along an edge."""
    dimension = 3 if problem.kind == "cavity3d" else 2
    return Problem(problem.kind, round((problem.n + 0.5) * 10 ** (1 / dimension) - 0.5))


def costs(run: Run, idle_mib: float) -> list[float]:
    unknowns = run["unknowns"]
    return [run["its"], 1e6 * run.seconds / unknowns, 2**20 * (run["peak_mib"] - idle_mib) / unknowns]


def change(before: float, after: float, form: str) -> str:
    ratio = number(after / before, ".2f") if before > 0 else "-"
    return f"{number(before, form)} to {number(after, form)} ({ratio})"


def main() -> int:
    parser = make_parser(__doc__)
    add_problems(parser, SIZES)
    parser.add_argument("--ranks", type=positive, default=1, help="MPI ranks (default: 1)")
    options = parser.parse_args()
    harness = Harness(options)
    rows, failures = [], 0
    for problem in harness.problems:
        sizes = [Problem(problem.kind, 2), problem, tenfold(problem)]
        for name, recipe in multigrid_recipes(problem).items():
            runs = []
            for size in sizes:
                runs.append(harness.solve(size, recipe, plugin=True, ranks=options.ranks))
                progress(f"{size}: {name}", runs[-1])
            tiny, small, large = runs
            cells = list(
                map(change, costs(small, tiny["peak_mib"]), costs(large, tiny["peak_mib"]), [".0f", ".1f", ".0f"])
            )
            failure = small.failure or large.failure
            unknowns = change(small["unknowns"], large["unknowns"], ",.0f")
            rows.append([f"{problem} to {sizes[-1].n}", name, unknowns, *([failure, "", ""] if failure else cells)])
            failures += bool(failure)
    report = Report(harness.output, "growth")
    header = ["problem", "method", "unknowns", "iterations", "microseconds per unknown", "bytes per unknown"]
    report.table("Ten times the unknowns, with multigrid (ratios in brackets)", header, rows, labels=2)
    return report.finish(failures)


if __name__ == "__main__":
    sys.exit(main())
