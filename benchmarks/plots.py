"""Draws one figure from JSON on standard input. report.py runs it as `plots.py bars|curves FILE`."""

from __future__ import annotations

import json
import math
import sys

from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ["#0072B2", "#E69F00", "#999999", "#009E73", "#CC79A7"]
MARKERS = "osD^v"


def bars(title: str, groups: dict[str, dict[str, tuple[float, str]]]) -> Figure:
    """For each group and series a length and a caption; a length that is not finite leaves only the caption."""
    figure = Figure(figsize=(8, 1.3 + 0.7 * len(groups)), layout="constrained")
    axes = figure.subplots()
    series = list(next(iter(groups.values())))
    height = 0.84 / len(series)
    for k, name in enumerate(series):
        entries = [group[name] for group in groups.values()]
        places = [row + (k - (len(series) - 1) / 2) * height for row in range(len(groups))]
        lengths = [length if math.isfinite(length) else 0 for length, _ in entries]
        drawn = axes.barh(places, lengths, 0.9 * height, color=COLOURS[k], label=name)
        axes.bar_label(drawn, [caption for _, caption in entries], padding=3, fontsize=8)
    axes.set_yticks(range(len(groups)), list(groups))
    axes.margins(x=0.3, y=0.02)
    axes.invert_yaxis()
    axes.set_xlabel(title)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncol=len(series), frameon=False)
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
