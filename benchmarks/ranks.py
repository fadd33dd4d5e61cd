#!/usr/bin/env python3
"""Counts iterations as one problem is spread over more ranks, which may outnumber the cores.

Multigrid runs inside, because with factorizations the count cannot depend on the partition.
"""

from __future__ import annotations

import sys

from harness import Harness, add_problems, make_parser, positive, progress
from recipes import multigrid_recipes
from report import Report

SIZES = {"channel": 16, "cavity2d": 48, "cavity3d": 8, "darcy": 96, "oseen": 48, "unsteady": 80}


def main() -> int:
    parser = make_parser(__doc__)
    add_problems(parser, SIZES)
    parser.add_argument("--ranks", type=positive, nargs="+", default=[1, 2, 4, 8, 16], help="default: 1 2 4 8 16")
    options = parser.parse_args()
    harness = Harness(options)
    rows, failures = [], 0
    for problem in harness.problems:
        print(problem)
        for name, recipe in multigrid_recipes(problem).items():
            rows.append([str(problem), name])
            for ranks in options.ranks:
                run = harness.solve(problem, recipe, plugin=True, ranks=ranks)
                progress(f"{name} on {ranks}", run)
                rows[-1].append(run.failure or run.result["its"])
                failures += bool(run.failure)
    report = Report(harness.output, "ranks")
    report.table("Iterations by number of ranks", ["problem", "method", *map(str, options.ranks)], rows, labels=2)
    return report.finish(failures)


if __name__ == "__main__":
    sys.exit(main())
