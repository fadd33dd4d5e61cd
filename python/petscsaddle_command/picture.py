"""What --plot draws: K with its rows sorted by field, and each field's residual at each step."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

PIXELS = 300


def _draw_matrix(axes: Any, K: sp.csr_matrix, fields: NDArray[Any], names: list[str]) -> None:
    """A pixel's colour is the geometric mean of the entries in it."""
    n, side = fields.size, min(fields.size, PIXELS)
    pixel = np.argsort(np.argsort(fields, kind="stable")) * side // n
    rows, columns, values = sp.find(K)
    cells = pixel[rows] * side + pixel[columns]
    counts = np.ma.masked_equal(np.bincount(cells, minlength=side**2), 0)
    digits = np.bincount(cells, np.log10(abs(values)), minlength=side**2) / counts
    image = axes.imshow(digits.reshape(side, side), extent=(0, n, n, 0), interpolation="nearest")
    axes.figure.colorbar(image, ax=axes, shrink=0.8, label="log10 of the entries' size")
    sizes = np.bincount(fields, minlength=len(names))
    ends = np.cumsum(sizes)
    for end in ends[:-1]:
        axes.axhline(end, color="crimson", linewidth=0.8)
        axes.axvline(end, color="crimson", linewidth=0.8)
    axes.set_xticks(ends - sizes / 2, names)
    axes.set_yticks(ends - sizes / 2, names)
    axes.set(xlabel="field", ylabel="field")


def _draw_convergence(axes: Any, history: dict[int, NDArray[Any]], names: list[str]) -> None:
    for name, residuals in zip(names, zip(*history.values())):
        axes.plot(list(history), np.ma.masked_less_equal(residuals, 0), marker=".", label=f"field {name}")
    if any((residuals > 0).any() for residuals in history.values()):
        axes.set_yscale("log")
        axes.legend(frameon=False)
    axes.set(xlabel="step", title="b - K x in each field, relative to all of b")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.spines[["top", "right"]].set_visible(False)


def draw(
    path: Path, title: str, K: sp.csr_matrix, fields: NDArray[Any], names: list[str], history: dict[int, NDArray[Any]]
) -> None:
    # A dollar sign in a name is no formula.
    title, *names = (text.replace("$", r"\$") for text in (title, *names))
    with rc_context({"svg.fonttype": "none"}):
        figure = Figure(figsize=(10, 4.2), layout="constrained")
        left, right = figure.subplots(1, 2)
        left.set_title(title)
        _draw_matrix(left, K, fields, names)
        _draw_convergence(right, history, names)
        figure.savefig(path, dpi=120)
