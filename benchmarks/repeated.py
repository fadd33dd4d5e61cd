#!/usr/bin/env python3
"""Solves for ten right-hand sides with one matrix, with and without the vectors that the Craig methods keep.

The first right-hand side is the problem's own and the others are random, so the saving compares the
same later solves in the two runs.
"""

from __future__ import annotations

import math
import statistics
import sys

from harness import Harness, Run, add_problems, make_parser, positive, progress
from report import Report, number

SIZES = {"channel": 16, "cavity2d": 64, "cavity3d": 8, "sinker": 64, "darcy": 128, "oseen": 64, "unsteady": 128}


def later_iterations(run: Run) -> float:
    return math.nan if run.failure else statistics.mean(int(solve["its"]) for solve in run.records("SOLVE")[1:])


def main() -> int:
    parser = make_parser(__doc__)
    add_problems(parser, SIZES)
    parser.add_argument("--ranks", type=positive, default=1, help="MPI ranks (default: 1)")
    parser.add_argument("--solves", type=positive, default=10, help="right-hand sides (default: 10)")
    options = parser.parse_args()
    if options.solves < 2:
        parser.error("--solves must be at least 2")
    harness = Harness(options)
    rows, failures = [], 0
    for problem in harness.problems:
        for method in ["gkbcraig", "nscraig"] if problem.symmetric else ["nscraig"]:
            recipe = f"-solves {options.solves} -ksp_type {method}"
            plain = harness.solve(problem, f"{recipe} -ksp_{method}_deflation_size 0", plugin=True, ranks=options.ranks)
            progress(f"{problem}: {method}, no reuse", plain)
            reuse = harness.solve(problem, recipe, plugin=True, ranks=options.ranks)
            progress(f"{problem}: {method}", reuse)
            before, after = later_iterations(plain), later_iterations(reuse)
            failure = plain.failure or reuse.failure
            history = failure or " ".join(solve["its"] for solve in reuse.records("SOLVE"))
            counts = [number(before, ".1f"), number(after, ".1f"), number(1 - after / before, ".0%")]
            rows.append([str(problem), method, history, *counts, *(number(r.seconds, ".2f") for r in (plain, reuse))])
            failures += bool(failure)
    report = Report(harness.output, "repeated")
    header = ["problem", "method", "iterations of each solve", "later mean, no reuse", "with reuse", "saved"]
    report.table(f"{options.solves} right-hand sides", [*header, "seconds, no reuse", "with reuse"], rows, labels=3)
    return report.finish(failures)


if __name__ == "__main__":
    sys.exit(main())
