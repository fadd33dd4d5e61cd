#!/usr/bin/env python3
"""Plots the output of -ksp_saddle_monitor_fields. usage: scripts/plot_fields.py TEXT_FILE PICTURE"""

from __future__ import annotations

import re
import sys
from pathlib import Path

from matplotlib.figure import Figure

FIELD = re.compile(r"  (\S+) (\S+) \(relative (\S+)\)")
TITLES = ("2-norm, in the application's units", "relative, without units")


def main(source: str, picture: str) -> None:
    """The steps of several solves follow each other."""
    histories: dict[str, list[tuple[float, float]]] = {}
    for name, norm, relative in FIELD.findall(Path(source).read_text(encoding="utf-8")):
        histories.setdefault(name, []).append((float(norm), float(relative)))
    if not histories:
        sys.exit(f"{source} holds no field residuals; write it with -ksp_saddle_monitor_fields :{source}")
    figure = Figure(figsize=(8, 3), layout="constrained")
    for column, (axes, title) in enumerate(zip(figure.subplots(1, 2, sharey=True), TITLES)):
        for name, history in histories.items():
            axes.semilogy([step[column] for step in history], marker=".", label=name)
        axes.set(xlabel="step", title=title)
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(frameon=False)
    figure.savefig(picture, dpi=100)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(sys.argv[1], sys.argv[2])
