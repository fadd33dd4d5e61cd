"""One solve, with its time and its memory."""

from __future__ import annotations

import ctypes
import re
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numpy.typing import NDArray
from petsc4py import PETSc
from petscsaddle._results import reason_name

from . import ranks

Monitor = Callable[[PETSc.KSP, int, float], None]


@dataclass(frozen=True)
class Measured:
    x: NDArray[Any]  # on the first rank
    converged: bool
    reason: str
    steps: int
    seconds: float
    memory_mib: float


def _peak_mib() -> float:
    (kib,) = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text(encoding="utf-8"))
    return int(kib) / 1024


def _forget_peak() -> None:
    """Otherwise a solver would be charged for the file's reader, or be lent what the solver before it has freed."""
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5", encoding="utf-8")


def measure(ksp: PETSc.KSP, b: PETSc.Vec, monitors: list[Monitor]) -> Measured:
    """The time is that of set-up and solve, less the monitors'. The memory is what all ranks add at their peaks."""
    watching = 0.0

    def watch(ksp: PETSc.KSP, step: int, norm: float) -> None:
        nonlocal watching
        entered = time.perf_counter()
        for monitor in monitors:
            monitor(ksp, step, norm)
        watching += time.perf_counter() - entered

    if monitors:
        ksp.setMonitor(watch)
    x = b.duplicate()
    x.zeroEntries()
    _forget_peak()
    before = _peak_mib()
    PETSc.COMM_WORLD.barrier()
    start = time.perf_counter()
    ksp.solve(b, x)
    seconds = time.perf_counter() - start - watching
    memory = ranks.total(_peak_mib() - before)
    converged = ksp.getConvergedReason() > 0
    return Measured(ranks.gather(x.array_r), converged, reason_name(ksp), ksp.getIterationNumber(), seconds, memory)
