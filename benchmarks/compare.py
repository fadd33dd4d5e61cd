#!/usr/bin/env python3
"""Times -ksp_type saddle against the fastest of several recipes for stock PETSc, which are in recipes.py.

Times are set-up plus solve, to a true relative residual of 1e-8. Every recipe runs once, for as long as it could
still be the fastest, and then the plugin and the fastest run again. navierstokes is a sequence of 20 solves.
"""

from __future__ import annotations

import math
import statistics
import sys
from dataclasses import dataclass

from harness import SEQUENCE, Harness, Problem, Run, add_problems, make_parser, positive, progress
from recipes import PLUGIN, Stock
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
    SEQUENCE: 14,
}
QUICK_LIMIT = 15
SHORT_RUN = 2  # seconds; a longer one is repeated only once


@dataclass
class Race:
    problem: Problem
    plugin: Run
    stock: Run
    recipe: str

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
        return [str(self.problem), self.recipe, number(unknowns, ",.0f"), self.verdict, seconds, *costs]


def race(harness: Harness, problem: Problem, recipes: dict[str, str], ranks: int, repeats: int, limit: float) -> Race:
    def attempt(name: str, limit: float) -> Run:
        run = harness.solve(problem, recipes.get(name, PLUGIN), plugin=name == PLUGIN, ranks=ranks, limit=limit)
        progress(name, run)
        return run

    runs = {PLUGIN: attempt(PLUGIN, limit)}
    cutoff = limit
    for name in recipes:
        runs[name] = attempt(name, cutoff)
        if not runs[name].failure:
            cutoff = min(cutoff, 1 + 1.1 * runs[name].wall_seconds)
    best = min(recipes, key=lambda name: (runs[name].seconds, not runs[name].stopped), default="")
    # In a row, so that each side can reuse the memory that it has just freed: a virtual machine's fresh pages are slow.
    for name in (PLUGIN, best):
        for repeat in range(repeats - 1):
            if name and not runs[name].failure and (not repeat or runs[name].seconds < SHORT_RUN):
                runs[name] = min(runs[name], attempt(name, limit), key=lambda run: run.seconds)
    return Race(problem, runs[PLUGIN], runs.get(best, Run(failure="not run")), best)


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
    parser.add_argument("--repeats", type=positive, default=4, help="most runs of each side's fastest (default: 4)")
    quick = f"one run of one stock recipe, and at most {QUICK_LIMIT} s a run (twice that for {SEQUENCE})"
    parser.add_argument("--quick", action="store_true", help=quick)
    parser.add_argument("--tenfold", action="store_true", help="ten times the unknowns, and with --quick the limit")
    parser.add_argument("--alone", action="store_true", help="run only the plugin")
    options = parser.parse_args()
    harness = Harness(options)
    stock = Stock(harness, options.ranks)
    races = []
    for count, usual in enumerate(harness.problems, 1):
        problem = usual.tenfold() if options.tenfold else usual
        print(f"\n{problem} ({count} of {len(harness.problems)})")
        recipes = {} if options.alone else stock.recipes(problem, quick=options.quick)
        for name, recipe in recipes.items():
            print(f"  {name} = {recipe}", flush=True)
        repeats, limit = options.repeats, math.inf
        if options.quick:
            repeats, limit = 1, QUICK_LIMIT * (2 if problem.kind == SEQUENCE else 1) * (10 if options.tenfold else 1)
        races.append(race(harness, problem, recipes, options.ranks, repeats, limit))

    name = "tenfold" if options.tenfold else "compare"
    report = Report(harness.output, f"{name}-{options.ranks}")
    header = ["problem", "stock recipe", "unknowns", "speed-up", "seconds", "products with K", "memory in K"]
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
