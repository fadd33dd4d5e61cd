"""One line on standard error that says what the command is doing, and is erased afterwards."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from petsc4py import PETSc

from . import ranks
from .measure import Monitor

REDRAW_SECONDS = 0.1


class Progress:
    def __init__(self, forced: bool) -> None:
        # Collective: a monitor must be on every rank or on none.
        self.enabled = bool(ranks.total(ranks.IS_FIRST and (forced or sys.stderr.isatty())))

    def _draw(self, text: str) -> None:
        if self.enabled and ranks.IS_FIRST:
            print(f"\r\033[K{text}", end="", file=sys.stderr, flush=True)

    @contextmanager
    def task(self, name: str) -> Iterator[list[Monitor]]:
        """Yields the monitors that show the steps, should the task be a solve."""
        start, drawn = time.monotonic(), -REDRAW_SECONDS

        def show_step(_: PETSc.KSP, step: int, norm: float) -> None:
            nonlocal drawn
            seconds = time.monotonic() - start
            if seconds - drawn >= REDRAW_SECONDS:
                drawn = seconds
                self._draw(f"{name}: step {step}, residual {norm:.1e}, {seconds:.0f} s")

        self._draw(f"{name} ...")
        try:
            yield [show_step] if self.enabled else []
        finally:
            self._draw("")
