#!/usr/bin/env python3
"""Times -ksp_type saddle against the fastest of several recipes for stock PETSc, which are in recipes.py.

Times are set-up plus solve, to a true relative residual of 1e-8, and every run is a fresh process. The plugin runs, and
then each recipe for as long as it could still be the fastest. The plugin and the fastest go on taking turns, and their
medians count. navierstokes is a sequence of 20 solves.
"""

from __future__ import annotations

import math
import statistics
import sys
from dataclasses import dataclass

from harness import INACCURATE, SEQUENCE, Harness, Problem, Run, add_problems, make_parser, positive, progress
from recipes import MUMPS, PLUGIN, Stock
from report import Report, number

SIZES = {
    "channel": 32,
    "cavity2d": 128,
    "cavity3d": 16,
    "sinker": 96,
    "darcy": 256,
    "oseen": 96,
    "unsteady": 128,
    "stabilised": 28,
    "supg": 28,
    "oseen3d": 14,
    "newton": 96,
    "stretched": 96,
    "graddiv": 12,
    "cantilever": 7,
    "divdiv": 24,
    "biot": 10,
    "control": 32,
    "cahn": 256,
    "maxwell": 20,
    "pipe": 7,
    "wake": 7,
    "vogelius": 20,
    "slip": 7,
    "nitsche": 7,
    "heated": 8,
    "bracket": 5,
    "tied": 13,
    "coil": 14,
    "coil2": 8,
    "aquifer": 10,
    SEQUENCE: 14,
}
MUMPS_LIMIT = 30  # seconds for which it goes on after it has lost, so that its time is known


@dataclass
class Race:
    problem: Problem
    plugin: Run
    stock: Run
    recipe: str
    mumps: Run

    @property
    def speed_up(self) -> float:
        """A lower bound if stock PETSc was stopped, 0 if the plugin failed, and NaN if there is nothing to compare."""
        if self.plugin.failure:
            return 0
        if self.stock.stopped:
            assembly = self.plugin.wall_seconds - self.plugin.seconds
            return max(self.stock.wall_seconds - assembly, 0) / self.plugin.seconds or math.nan
        return math.nan if self.stock.failure else self.stock.seconds / self.plugin.seconds

    @property
    def verdict(self) -> str:
        if self.plugin.failure:
            return "not solved"
        return "> " * self.stock.stopped + number(self.speed_up, ".2f")

    def row(self) -> list[str]:
        runs = (self.plugin, self.stock)
        unknowns = (self.stock if self.plugin.failure else self.plugin)["unknowns"]
        seconds = " / ".join(run.failure or f"{run.seconds:.2f}" for run in runs)
        costs = [
            " / ".join("-" if run.failure else number(run[name], form) for run in runs)
            for name, form in (("products", ",.0f"), ("memory", ".1f"))
        ]
        mumps = self.mumps.failure or f"{self.mumps.seconds:.2f}"
        return [str(self.problem), self.recipe, number(unknowns, ",.0f"), self.verdict, seconds, mumps, *costs]


def median(runs: list[Run]) -> Run:
    """Of an even number, the slower of the middle two."""
    return sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]


def race(harness: Harness, problem: Problem, recipes: dict[str, str], ranks: int, turns: int, patience: float) -> Race:
    """MUMPS is not stopped before `patience` seconds."""
    runs: dict[str, list[Run]] = {}

    def attempt(name: str, limit: float = math.inf) -> Run:
        run = harness.solve(problem, recipes.get(name, PLUGIN), plugin=name == PLUGIN, ranks=ranks, limit=limit)
        progress(name, run)
        runs.setdefault(name, []).append(run)
        return run

    attempt(PLUGIN)
    cutoff = math.inf
    for name in recipes:
        limit = max(cutoff, patience) if name == MUMPS else cutoff
        run = attempt(name, limit)
        if run.failure == INACCURATE:  # a rival is not put out because its estimate of the residual has drifted
            recipes[name] += " -ksp_rtol 1e-9"
            runs[name].clear()
            run = attempt(name, limit)
        if not run.failure:
            cutoff = min(cutoff, 0.3 + 1.1 * run.wall_seconds)
    best = min(recipes, key=lambda name: (runs[name][0].seconds, not runs[name][0].stopped), default="")
    # Never twice in a row: a run would then find the memory that its twin has just freed, which a user's does not.
    for name in [PLUGIN, best] * (turns - 1):
        if name and not runs[name][0].failure:
            attempt(name)
    stock, mumps = (median(runs.get(name, [Run(failure="not run")])) for name in (best, MUMPS))
    # One failure of the plugin is a failure, whatever its other runs did.
    plugin = next((run for run in runs[PLUGIN] if run.failure), median(runs[PLUGIN]))
    return Race(problem, plugin, stock, best, mumps)


def summary(races: list[Race]) -> str:
    single = [race for race in races if race.problem.kind != SEQUENCE]
    both = [race for race in single if race.speed_up > 0]
    text = f"The plugin solves {sum(not race.plugin.failure for race in single)} of the {len(single)} single systems."
    if both:
        mean, least = statistics.geometric_mean(race.speed_up for race in both), min(both, key=lambda r: r.speed_up)
        bound = "at least " * any(race.stock.stopped for race in both)
        text += f" The geometric mean of the {len(both)} speed-ups is {bound}{mean:.2f},"
        text += f" and the least is {least.verdict}, on {least.problem}."
    return text


def main() -> int:
    parser = make_parser(__doc__)
    add_problems(parser, SIZES)
    parser.add_argument("--ranks", type=positive, default=1, help="MPI ranks (default: 1)")
    parser.add_argument("--repeats", type=positive, default=3, help="turns of each side (default: 3)")
    parser.add_argument("--quick", action="store_true", help="the same rivals, but one turn, and no waiting for MUMPS")
    parser.add_argument("--tenfold", action="store_true", help="ten times the unknowns")
    parser.add_argument("--alone", action="store_true", help="run only the plugin")
    options = parser.parse_args()
    harness = Harness(options)
    stock = Stock(harness, options.ranks)
    races = []
    for count, usual in enumerate(harness.problems, 1):
        problem = usual.scaled(10) if options.tenfold else usual
        print(f"\n{problem} ({count} of {len(harness.problems)})")
        recipes = {} if options.alone else stock.recipes(problem)
        for name, recipe in recipes.items():
            print(f"  {name} = {recipe}", flush=True)
        turns, patience = (1, 0) if options.quick else (options.repeats, MUMPS_LIMIT)
        races.append(race(harness, problem, recipes, options.ranks, turns, patience))

    name = "tenfold" if options.tenfold else "compare"
    report = Report(harness.output, f"{name}-{options.ranks}")
    header = ["problem", "stock recipe", "unknowns", "speed-up", "seconds", MUMPS, "products with K", "memory in K"]
    where = f"{options.ranks} rank{'s' * (options.ranks > 1)}"
    report.table(f"Plugin / stock PETSc, on {where}", header, [race.row() for race in races], labels=2)
    report.text(summary(races))
    picture = report.path.with_suffix(".png")
    picture.unlink(missing_ok=True)
    if not options.alone:
        bars = {str(race.problem): (race.speed_up, race.verdict) for race in races}
        title = f"speed-up of {PLUGIN} on tuned stock PETSc, {where}"
        report.plot("bars", picture.name, {"title": title, "ratios": bars})
    if options.publish:
        report.publish(name, picture if name == "compare" else None)
    return report.finish(sum(bool(race.plugin.failure) for race in races))


if __name__ == "__main__":
    sys.exit(main())
