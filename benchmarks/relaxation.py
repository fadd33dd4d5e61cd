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

INNER_CG = "-fieldsplit_u_ksp_type cg -fieldsplit_u_pc_type none -fieldsplit_u_ksp_max_it 100000"
IDENTITY = "-fieldsplit_p_pc_type none"
PCLSC = "-fieldsplit_p_pc_type lsc -fieldsplit_p_lsc_ksp_type preonly -fieldsplit_p_lsc_pc_type lu"
CHANNEL = Problem("channel", 8)
UNSCALED = "adaptive, unscaled"


@dataclass
class Study:
    title: str
    options: str
    published: list[int] = field(default_factory=list)  # by rule; empty if the paper has no such table
    parameter: float = 0  # the paper's, for the rule `optimal`, which is left out if this is 0
    problem: Problem = CHANNEL
    tolerance: float = 1e-7
    delay: int = 5  # 0 stops on the true residual

    def arguments(self, small: bool) -> str:
        problem = Problem(self.problem.kind, max(self.problem.n // 16, 2)) if small else self.problem
        options = f"{problem.options} {INNER_CG} {self.options} -ksp_rtol {self.tolerance:g}"
        if self.delay:
            options += f" -ksp_gkbcraig_stopping_test lower_bound -ksp_gkbcraig_delay {self.delay}"
            options += f" -ksp_gkbcraig_inner_rtol {self.tolerance / 10:g}"
        return options


def augmented(eta: int) -> str:
    return f"{IDENTITY} -ksp_gkbcraig_augmentation {eta}"


DARCY = Problem("darcy", 256)
TABLES = {
    "1": [Study("N = I", IDENTITY, [6963, 5115, 4897, 4873, 4399], 0.05)],
    "2": [
        Study("LSC, scaled by the velocity mass", "-mass_lsc", [2052, 1301, 1073, 1046, 919], 0.007),
        Study("PETSc's unscaled PCLSC", PCLSC),
    ],
    "3": [Study("five eigenvalues deflated", f"{IDENTITY} -deflate 5", [4830, 2625, 2416, 2411, 2110], 0.09)],
    "4": [Study("augmented, eta = 1000", augmented(1000), [2601, 1886, 1707, 1661, 1647], 0.005)],
    "5": [Study("mixed Poisson, eta = 500", augmented(500), [10845, 4680, 4105, 4225], 0, DARCY, 1e-5, 3)],
    "6": [Study("true residual, N = I", IDENTITY, delay=0), Study("true residual, default N", "", delay=0)],
}


def measure(harness: Harness, study: Study, small: bool) -> dict[str, Run]:
    runs: dict[str, Run] = {}

    def run(label: str, rule: str, parameter: float = 1) -> None:
        relaxation = f"-ksp_gkbcraig_relaxation {rule} -ksp_gkbcraig_relaxation_parameter {parameter:g}"
        runs[label] = harness.launch("benchmarks/relaxation", f"{study.arguments(small)} {relaxation}".split())
        progress(label, runs[label], f"{runs[label]['inner']:.0f} inner iterations")

    for rule in ("constant", "adaptive", "predicted", "hybrid", *([] if study.delay else ["residual"])):
        run(rule, rule)
    # gkbcraig divides each step by the length of all steps and the paper does not, so the parameter converts by that.
    length = runs["constant"]["length"]
    if study.published and length > 0:
        if study.parameter:
            run("optimal", "optimal", study.parameter * length)
        run(UNSCALED, "optimal", length)
    return runs


def with_savings(counts: list[float]) -> list[str]:
    saved = ["", *(f" ({number(1 - count / counts[0], '.0%')})" for count in counts[1:])]
    return [number(count, ".0f") + suffix for count, suffix in zip(counts, saved)]


def tabulate(report: Report, title: str, study: Study, runs: dict[str, Run]) -> None:
    counts = with_savings([run["inner"] for run in runs.values()])
    columns = {
        "rule": list(runs),
        "paper": with_savings([*study.published, *study.published[1:2]]),
        "gkbcraig": [run.failure or count for run, count in zip(runs.values(), counts)],
        "steps": [number(run["its"], ".0f") for run in runs.values()],
        "error": [number(run["error"], ".1e") for run in runs.values()],
        "true residual": [number(run["residual"], ".1e") for run in runs.values()],
    }
    if not study.published:
        del columns["paper"]
    report.table(title, list(columns), [list(row) for row in zip(*columns.values())])
    baseline = runs["constant"]
    if study.published and not baseline.failure:
        before = baseline.records("STEP")[0]["inner"]
        report.text(f"Length of all steps: {baseline['length']:g}. Inner iterations before the first step: {before}.")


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
            runs = measure(harness, study, options.small)
            failures += sum(bool(run.failure) for run in runs.values())
            tabulate(report, title, study, runs)
            if study.delay:
                panels[title] = {rule: history(run) for rule, run in runs.items() if run.result and rule != UNSCALED}
                targets[title] = study.tolerance
    if panels:
        axes = {"x": "inner CG iterations", "y": "relative error in A's norm"}
        report.plot("curves", "relaxation.png", {**axes, "target": targets, "panels": panels})
    return report.finish(failures)


if __name__ == "__main__":
    sys.exit(main())
