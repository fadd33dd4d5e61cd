"""Draws one figure from JSON on standard input. report.py runs it as `plots.py bars|curves FILE`."""

from __future__ import annotations

import json
import math
import sys

from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ["#0072B2", "#E69F00", "#999999", "#009E73", "#CC79A7"]
MARKERS = "osD^v"


def bars(title: str, ratios: dict[str, tuple[float, str]]) -> Figure:
    """For each name a ratio, drawn from 1 on a logarithmic axis, and a caption, which alone is left of 0 or NaN."""
    figure = Figure(figsize=(8, 0.9 + 0.25 * len(ratios)), layout="constrained")
    axes = figure.subplots()
    lengths = [math.log2(ratio) if ratio > 0 else 0 for ratio, _ in ratios.values()]
    drawn = axes.barh(list(ratios), lengths, color=[COLOURS[length < 0] for length in lengths])
    axes.bar_label(drawn, [caption for _, caption in ratios.values()], padding=3, fontsize=8)
    low, high = min(0, *lengths) - 0.7, max(1, *lengths) + 0.7
    powers = range(math.ceil(low), math.floor(high) + 1)
    axes.set_xticks(powers, [f"{2.0**power:g}" for power in powers])
    axes.axvline(0, color="black", linewidth=0.8)
    axes.set(xlabel=title, xlim=(low, high), ylim=(len(ratios) - 0.4, -0.6))
    axes.spines[["top", "right"]].set_visible(False)
    return figure


def curves(x: str, y: str, target: dict[str, float], panels: dict[str, dict[str, list[list[float]]]]) -> Figure:
    """For each panel and curve a list of points; the target is a horizontal line in its panel."""
    columns = min(len(panels), 2)
    rows = math.ceil(len(panels) / columns)
    figure = Figure(figsize=(8.5, 3 * rows), layout="constrained")
    for place, (title, lines) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(rows, columns, place)
        for k, (name, points) in enumerate(lines.items()):
            style = {"color": COLOURS[k], "marker": MARKERS[k], "markersize": 4, "markevery": [-1], "linewidth": 1.2}
            axes.semilogy(*zip(*points), label=name, **style)
        axes.axhline(target[title], color="black", linestyle=":", linewidth=0.8)
        axes.set(xlabel=x, ylabel=y, xlim=(0, None))
        axes.set_title(title, fontsize=10)
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(fontsize=8, frameon=False)
    return figure


if __name__ == "__main__":
    data = json.load(sys.stdin)
    (bars(**data) if sys.argv[1] == "bars" else curves(**data)).savefig(sys.argv[2], dpi=100)
