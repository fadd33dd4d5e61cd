#!/usr/bin/env python3
"""Repeats Tables 1 to 5 of Darrigrand, Dumitrasc, Kruse and Ruede (doi:10.1002/nla.2484) with gkbcraig.

Each table counts the iterations of unpreconditioned inner CG under each rule for its tolerance, and stops
on the paper's error estimate. Table 6 stops on the true residual, as gkbcraig does by default.
docs/relaxation.md discusses the results.
"""

from __future__ import annotations

import sys
from dataclasses import dataclass, field

from harness import Harness, Problem, Run, make_parser, progress
from report import Report, number

RULES = ("constant", "adaptive", "predicted", "hybrid", "optimal")
INNER_CG = "-fieldsplit_u_ksp_type cg -fieldsplit_u_pc_type none -fieldsplit_u_ksp_max_it 100000"
IDENTITY = "-fieldsplit_p_pc_type none"
LSC = "-fieldsplit_p_pc_type lsc -fieldsplit_p_lsc_ksp_type preonly -fieldsplit_p_lsc_pc_type lu"
CHANNEL = Problem("channel", 8)


@dataclass
class Study:
    title: str
    options: str
    published: list[int] = field(default_factory=list)  # by rule; empty if the paper has no such table
    parameter: float = 0  # of the rule `optimal`, which is left out if this is 0
    problem: Problem = CHANNEL
    tolerance: float = 1e-7
    delay: int = 5

    def arguments(self, rule: str, small: bool) -> list[str]:
        problem = Problem(self.problem.kind, max(self.problem.n // 16, 2)) if small else self.problem
        options = f"{problem.options} {INNER_CG} {self.options} -ksp_rtol {self.tolerance:g}"
        options += f" -ksp_gkbcraig_relaxation {rule}"
        if rule == "optimal":
            options += f" -ksp_gkbcraig_relaxation_parameter {self.parameter}"
        if self.published:
            options += f" -ksp_gkbcraig_stopping_test lower_bound -ksp_gkbcraig_delay {self.delay}"
            options += f" -ksp_gkbcraig_inner_rtol {self.tolerance / 10:g}"
        return options.split()


def augmented(eta: int) -> str:
    return f"{IDENTITY} -ksp_gkbcraig_augmentation {eta}"


TABLES = {
    "1": [Study("N = I", IDENTITY, [6963, 5115, 4897, 4873, 4399], 0.05)],
    "2": [Study("LSC", LSC, [2052, 1301, 1073, 1046, 919], 0.007)],
    "3": [Study("five eigenvalues deflated", f"{IDENTITY} -deflate 5", [4830, 2625, 2416, 2411, 2110], 0.09)],
    "4": [Study("augmented, eta = 1000", augmented(1000), [2601, 1886, 1707, 1661, 1647], 0.005)],
    "5": [
        Study("mixed Poisson, eta = 500", augmented(500), [10845, 4680, 4105, 4225], 0, Problem("darcy", 256), 1e-5, 3)
    ],
    "6": [Study("true residual, N = I", IDENTITY), Study("true residual, default N", "")],
}


def savings(counts: list[float]) -> list[str]:
    return ["", *(number(1 - count / counts[0], ".0%") for count in counts[1:])]


def tabulate(study: Study, runs: list[Run]) -> list[list[str]]:
    rows = []
    if study.published:
        rows.append(["paper: inner iterations", *map(str, study.published)])
        rows.append(["paper: saved", *savings(list(map(float, study.published)))])
    return [
        *rows,
        ["inner iterations", *(run.failure or run.result["inner"] for run in runs)],
        ["saved", *savings([run["inner"] for run in runs])],
        ["outer iterations", *(number(run["its"], ".0f") for run in runs)],
        ["error", *(number(run["error"], ".1e") for run in runs)],
        ["true residual", *(number(run["residual"], ".1e") for run in runs)],
    ]


def history(run: Run) -> list[list[float]]:
    return [[float(step["inner"]), float(step["error"])] for step in [*run.records("STEP"), run.result]]


def main() -> int:
    parser = make_parser(__doc__)
    parser.add_argument("--tables", nargs="+", choices=list(TABLES), default=list(TABLES), help="default: all")
    options = parser.parse_args()
    harness = Harness(options)
    report = Report(harness.output, "relaxation")
    panels, targets, failures = {}, {}, 0
    for table in options.tables:
        for study in TABLES[table]:
            title = f"Table {table}: {study.title}"
            print(f"\n{title}", flush=True)
            runs = {}
            for rule in RULES if study.parameter else RULES[:-1]:
                runs[rule] = harness.launch("benchmarks/relaxation", study.arguments(rule, options.small))
                progress(rule, runs[rule], f"{runs[rule]['inner']:.0f} inner iterations")
                failures += bool(runs[rule].failure)
            report.table(title, ["", *runs], tabulate(study, list(runs.values())))
            if study.published:
                panels[title] = {rule: history(run) for rule, run in runs.items() if run.result}
                targets[title] = study.tolerance
    if panels:
        axes = {"x": "inner CG iterations", "y": "relative error in A's norm"}
        report.plot("curves", "relaxation.png", {**axes, "target": targets, "panels": panels})
    return report.finish(failures)


if __name__ == "__main__":
    sys.exit(main())
