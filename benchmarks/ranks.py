#!/usr/bin/env python3
"""Counts the steps of -ksp_type saddle as one problem is spread over more ranks, which may outnumber the cores."""

from __future__ import annotations

import sys

from compare import SIZES
from harness import Harness, add_problems, make_parser, positive, progress
from recipes import PLUGIN
from report import Report


def main() -> int:
    parser = make_parser(__doc__)
    add_problems(parser, SIZES, ["cavity3d", "darcy", "unsteady"])
    parser.add_argument("--ranks", type=positive, nargs="+", default=[1, 2, 4, 8, 16, 32], help="default: 1 to 32")
    options = parser.parse_args()
    harness = Harness(options)
    rows, failures = [], 0
    for problem in harness.problems:
        runs = []
        for ranks in options.ranks:
            runs.append(harness.solve(problem, PLUGIN, plugin=True, ranks=ranks))
            progress(f"{problem} on {ranks}", runs[-1])
        failed = sum(bool(run.failure) for run in runs)
        growth = "-" if failed else f"{max(run['its'] for run in runs) / runs[0]['its'] - 1:+.0%}"
        rows.append([str(problem), *(run.failure or run.result["its"] for run in runs), growth])
        failures += failed
    report = Report(harness.output, "ranks")
    report.table("Steps by number of ranks", ["problem", *map(str, options.ranks), "most growth"], rows)
    if options.publish:
        report.publish("ranks")
    return report.finish(failures)


if __name__ == "__main__":
    sys.exit(main())
