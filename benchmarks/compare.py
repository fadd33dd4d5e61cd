#!/usr/bin/env python3
"""Times the plugin, given only a type name, against tuned stock PETSc and a direct solve.

Times are set-up plus solve, to a true relative residual of 1e-8. Every recipe runs once, and each side's
fastest then runs again. A recipe that is far behind the leader is stopped. The options are in recipes.py.
"""

from __future__ import annotations

import math
import statistics
import sys
from dataclasses import dataclass

from harness import Harness, Problem, Run, add_problems, make_parser, positive, progress
from recipes import Stock, plugin_recipes
from report import Report, number

SIZES = {"channel": 32, "cavity2d": 128, "cavity3d": 14, "sinker": 96, "darcy": 256, "oseen": 96, "unsteady": 128}
SIDES = ("plugin", "stock", "direct")


@dataclass
class Entry:
    side: str
    name: str
    options: str
    run: Run


def fastest(entries: list[Entry], *sides: str) -> Entry:
    absent = Entry(sides[0], "", "", Run(failure="not available"))
    return min((entry for entry in entries if entry.side in sides), key=lambda e: e.run.seconds, default=absent)


def race(harness: Harness, problem: Problem, stock: Stock, repeats: int, patience: float) -> list[Entry]:
    recipes = {"stock": stock.iterative(problem), "direct": stock.direct(problem), "plugin": plugin_recipes(problem)}
    entries: list[Entry] = []

    def attempt(side: str, name: str, options: str) -> Run:
        # Start-up and assembly take the same time for all. A side with no result yet gets longer.
        leader = fastest(entries, "stock", "plugin").run
        factor = patience * (2 if fastest(entries, side).run.failure else 1)
        limit = math.inf if leader.failure else 1 + leader.wall_seconds + (factor - 1) * leader.seconds
        run = harness.solve(problem, options, plugin=side == "plugin", ranks=stock.ranks, limit=limit)
        progress(f"{side}: {name}", run)
        return run

    for side, contenders in recipes.items():
        for name, options in contenders.items():
            entries.append(Entry(side, name, options, attempt(side, name, options)))
    for entry in [fastest(entries, "stock", "direct"), fastest(entries, "plugin")] * (repeats - 1):
        if not entry.run.failure:
            entry.run = min(entry.run, attempt(entry.side, entry.name, entry.options), key=lambda run: run.seconds)
    return entries


def speed_up(entries: list[Entry]) -> float:
    """Against the better of stock PETSc and the direct solve; 0 if the plugin failed."""
    ours = fastest(entries, "plugin").run
    return 0 if ours.failure else fastest(entries, "stock", "direct").run.seconds / ours.seconds


def caption(entry: Entry) -> str:
    return entry.run.failure or f"{entry.run.seconds:.2f} s, {entry.name}"


def report_every_run(report: Report, races: dict[Problem, list[Entry]]) -> None:
    forms = {"its": ".0f", "peak_mib": ".0f", "residual": ".1e", "products": ".0f"}
    rows = [
        [str(problem), entry.side, entry.name, entry.run.failure or f"{entry.run.seconds:.2f}"]
        + [number(entry.run[name], form) for name, form in forms.items()]
        for problem, entries in races.items()
        for entry in entries
    ]
    header = ["problem", "side", "recipe", "seconds", "iterations", "peak MiB", "true residual", "products with K"]
    report.table("Every run", header, rows, labels=3)


def report_summary(report: Report, races: dict[Problem, list[Entry]], ranks: int) -> None:
    rows, groups = [], {}
    for problem, entries in races.items():
        best = {side: fastest(entries, side) for side in SIDES}
        unknowns = number(fastest(entries, *SIDES).run["unknowns"], ",.0f")
        rows.append([str(problem), *map(caption, best.values()), unknowns, number(speed_up(entries), ".2f")])
        groups[str(problem)] = {side: (entry.run.seconds, caption(entry)) for side, entry in best.items()}
    where = f"on {ranks} rank{'s' * (ranks > 1)}"
    report.table(f"The fastest of each side, {where}", ["problem", *SIDES, "unknowns", "speed-up"], rows, labels=4)
    ratios = [speed_up(entries) for entries in races.values()]
    if all(0 < ratio < math.inf for ratio in ratios):
        mean = statistics.geometric_mean(ratios)
        report.text(
            f"Speed-up over the faster of stock and direct: geometric mean {mean:.2f}, least {min(ratios):.2f}."
        )
    title = f"seconds for set-up and solve to a true residual of 1e-8, {where}"
    report.plot("bars", report.path.with_suffix(".png").name, {"title": title, "groups": groups})


def main() -> int:
    parser = make_parser(__doc__)
    add_problems(parser, SIZES)
    parser.add_argument("--ranks", type=positive, default=1, help="MPI ranks (default: 1)")
    parser.add_argument("--repeats", type=positive, default=2, help="runs of each side's fastest (default: 2)")
    parser.add_argument("--patience", type=positive, default=4, help="stop at this many times the leader's time")
    options = parser.parse_args()
    harness = Harness(options)
    stock = Stock(harness, options.ranks)
    patience = math.inf if options.small else options.patience  # tiny runs are all noise
    races = {}
    for count, problem in enumerate(harness.problems, 1):
        print(f"\n{problem} ({count} of {len(harness.problems)})")
        for name, recipe in {**stock.iterative(problem), **stock.direct(problem)}.items():
            print(f"  {name} = {recipe}", flush=True)
        races[problem] = race(harness, problem, stock, options.repeats, patience)
    report = Report(harness.output, f"compare-{options.ranks}")
    report_every_run(report, races)
    report_summary(report, races, options.ranks)
    return report.finish(sum(speed_up(entries) == 0 for entries in races.values()))


if __name__ == "__main__":
    sys.exit(main())
