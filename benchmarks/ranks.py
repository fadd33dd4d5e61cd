#!/usr/bin/env python3
"""Counts the steps of -ksp_type saddle as one problem is spread over more ranks, which may outnumber the cores.

Each problem is cut into slabs, as its generator numbers it, and then by a graph partitioner.
Use Open MPI for that: the ranks of MPICH spin while they wait, and take a hundred times as long on shared cores.
"""

from __future__ import annotations

import functools
import sys

from compare import SIZES
from harness import SEQUENCE, Harness, Problem, Run, add_problems, make_parser, positive, progress
from recipes import PLUGIN
from report import Report

SLABS = "slabs"
# Steps can be compared only where no run turns to factors. This plan needs one for its Laplacian.
ITERATING = {"coil2": "-pc_saddle_plan curl"}
SHRINKING = 1 / 4  # of the comparison's unknowns, since ranks that share a core are slow


@functools.cache  # one rank has one layout
def count(harness: Harness, problem: Problem, layout: str, ranks: int) -> Run:
    recipe = f"{PLUGIN} {ITERATING.get(problem.kind, '-pc_saddle_inner_type multigrid')}"
    recipe += f" -partition {layout}" * (layout != SLABS)
    run = harness.solve(problem, recipe, plugin=True, ranks=ranks)
    progress(f"{problem} on {ranks}, {layout}", run)
    return run


def main() -> int:
    parser = make_parser(__doc__)
    add_problems(parser, {kind: Problem(kind, n).scaled(SHRINKING).n for kind, n in SIZES.items()})
    parser.add_argument("--ranks", type=positive, nargs="+", default=[1, 4, 32], help="default: 1 4 32")
    layouts = f"{SLABS}, or a MatPartitioning type such as parmetis (default: {SLABS} ptscotch)"
    parser.add_argument("--layouts", nargs="+", default=[SLABS, "ptscotch"], help=layouts)
    options = parser.parse_args()
    harness = Harness(options)
    rows, failures = [], 0
    for problem in harness.problems:
        # The sequence has its own program, which assembles in slabs.
        for layout in options.layouts if problem.kind != SEQUENCE else [SLABS]:
            runs = [count(harness, problem, layout if ranks > 1 else SLABS, ranks) for ranks in options.ranks]
            failed = sum(bool(run.failure) for run in runs)
            growth = "-" if failed else f"{max(run['its'] for run in runs) / runs[0]['its'] - 1:+.0%}"
            rows.append([str(problem), layout, *(run.failure or run.result["its"] for run in runs), growth])
            failures += failed
    report = Report(harness.output, "ranks")
    header = ["problem", "layout", *map(str, options.ranks), "most growth"]
    report.table("Steps by number of ranks", header, rows, labels=2)
    if options.publish:
        report.publish("ranks")
    return report.finish(failures)


if __name__ == "__main__":
    sys.exit(main())
