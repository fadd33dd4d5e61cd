"""petscsaddle solve, from the files to the exit status."""

from __future__ import annotations

import importlib.util
import os
import sys
import time
import traceback
from argparse import Namespace
from typing import Any, TextIO

import numpy as np
import petscsaddle
import scipy.sparse as sp
from numpy.typing import NDArray
from petsc4py import PETSc
from petscsaddle._results import call

from . import destination, formats, ranks, text
from .measure import Measured, measure
from .progress import Progress
from .refusal import Refusal, printable
from .rivals import rivals
from .system import System, load
from .text import Result

RTOL = 1e-8
METHODS = ("saddle", "subminres", "gkbcraig", "nscraig", "pbcgstab", "ptfqmr")
# What the ranks after the first hold
NO_SYSTEM = System(sp.csr_matrix((0, 0)), np.zeros(0), None, None)


def _prepare(arguments: Namespace) -> System:
    inputs = [path for path in (arguments.matrix, arguments.rhs) if path]
    if arguments.output:
        destination.check(arguments.output, formats.WRITABLE, inputs)
    if arguments.plot:
        destination.check(arguments.plot, (".png", ".pdf", ".svg"), inputs)
        if not importlib.util.find_spec("matplotlib"):
            raise Refusal("--plot needs matplotlib; install it")
    return load(arguments.matrix, arguments.rhs)


def _create_solver(K: PETSc.Mat) -> PETSc.KSP:
    ksp = PETSc.KSP().create()
    ksp.setOperators(K)
    # Setting the type first would leave its preconditioner to a method of the user's choice.
    if not PETSc.Options().hasName("ksp_type"):
        ksp.setType("saddle")
    ksp.setTolerances(rtol=RTOL)
    ksp.setFromOptions()
    if ksp.getType() in METHODS:
        call("KSPSaddleSetExplain", ksp, 0)  # the result explains
    return ksp


def _has_fields(ksp: PETSc.KSP) -> bool:
    return ksp.getType() in METHODS and bool(petscsaddle.field_residuals(ksp))


def _row_fields(ksp: PETSc.KSP) -> NDArray[Any]:
    """Gathers each row's field. One of PETSc's own methods has none, so there the diagonal decides."""
    own = petscsaddle.row_fields(ksp) if _has_fields(ksp) else ksp.getOperators()[0].getDiagonal().array_r == 0
    return ranks.gather(own).real.astype(int)


def _ask_solver(ksp: PETSc.KSP) -> Result:
    """All that the plugin itself says about a solve."""
    fields = [{"name": "nonzero diagonal"}, {"name": "zero diagonal"}]
    result: Result = {"plan": "", "diagnosis": "", "report": "", "fields": fields}
    if ksp.getType() in METHODS:
        result.update(plan=petscsaddle.plan(ksp), diagnosis=petscsaddle.diagnosis(ksp), report=petscsaddle.report(ksp))
    if _has_fields(ksp):
        errors = petscsaddle.field_errors(ksp)
        result["fields"] = [
            {"name": name, "relative_residual": residual.relative, "estimated_error": errors[name]}
            for name, residual in petscsaddle.field_residuals(ksp).items()
        ]
    return result


def _figures(solver: str, solved: Measured, system: System) -> Result:
    figures = {key: value for key, value in vars(solved).items() if key != "x"}
    return {"solver": solver, **figures, "residual": system.residual(solved.x)}


class Job:
    """The command's steps, in which every rank takes part. Only the first rank's result is complete."""

    def __init__(self, arguments: Namespace) -> None:
        self.arguments = arguments
        self.progress = Progress(arguments.progress)
        with self.progress.task("reading"):
            self.system = ranks.on_first(lambda: _prepare(arguments)) or NO_SYSTEM
            self.K, self.b = ranks.spread(self.system.K, self.system.b)
        self.history: dict[int, NDArray[Any]] = {}

    def _record(self, ksp: PETSc.KSP, step: int, _: float) -> None:
        x = ranks.gather(ksp.buildSolution().array_r)
        self.history[step] = self.system.field_residuals(x, _row_fields(ksp))

    def _errors(self, x: NDArray[Any], reference: NDArray[Any]) -> list[float]:
        return self.system.field_errors(x, reference, self.fields, len(self.names))

    def solve(self) -> Result:
        system, ksp = self.system, _create_solver(self.K)
        with self.progress.task("solving") as monitors:
            self.solved = measure(ksp, self.b, [*monitors, self._record] if self.arguments.plot else monitors)
        self.fields, self.solver, self.rtol = _row_fields(ksp), ksp.getType(), ksp.getTolerances()[0]
        result = {
            "matrix": str(self.arguments.matrix),
            "rhs": system.rhs_file and str(system.rhs_file),
            "rows": system.K.shape[0],
            "entries": system.K.nnz,
            "ranks": ranks.COUNT,
            **_figures(self.solver, self.solved, system),
            **_ask_solver(ksp),
        }
        ksp.destroy()
        self.names = [field["name"] for field in result["fields"]]
        for field, rows in zip(result["fields"], np.bincount(self.fields, minlength=len(self.names))):
            field["rows"] = int(rows)
        if system.known is not None:
            for field, error in zip(result["fields"], self._errors(self.solved.x, system.known)):
                field["true_error"] = error
        return result

    def write_files(self) -> None:
        """For the first rank alone. A failed solve has its picture, but no solution to write."""
        if self.arguments.output and self.solved.converged:
            with destination.replacing(self.arguments.output) as draft:
                formats.write_vector(draft, self.solved.x if self.system.is_complex else self.solved.x.real)
        if self.arguments.plot:
            from .picture import draw

            with destination.replacing(self.arguments.plot) as draft:
                title, names = printable(self.arguments.matrix.name), [printable(name) for name in self.names]
                draw(draft, title, self.system.K, self.fields, names, self.history)

    def _row(self, solver: str, solved: Measured) -> Result:
        known = self.system.known
        key, reference = ("difference", self.solved.x) if known is None else ("true_error", known)
        return {**_figures(solver, solved, self.system), key: float(np.max(self._errors(solved.x, reference)))}

    def compare(self) -> list[Result]:
        rows = [self._row(self.solver, self.solved)]
        symmetric = bool(ranks.total(ranks.IS_FIRST and self.system.is_symmetric()))
        for name, ksp in rivals(self.K, symmetric, self.rtol):
            if ksp is None:
                rows.append({"solver": name, "converged": False, "reason": "not in this PETSc"})
                continue
            with self.progress.task(name) as monitors:
                solved = measure(ksp, self.b, monitors)
            row = self._row(name, solved)
            # After a failure PETSc leaves infinities in x.
            rows.append({key: value for key, value in row.items() if not isinstance(value, float) or value < np.inf})
        return rows


def _run(arguments: Namespace, results: TextIO) -> int:
    def say(words: str) -> None:
        if ranks.IS_FIRST:
            print(words, file=results)

    job = Job(arguments)
    result = job.solve()
    # Before the comparison, which may take far longer or run out of memory.
    if not arguments.json:
        say(text.summary(result))
    ranks.on_first(job.write_files)
    if arguments.compare:
        result["comparison"] = job.compare()
        if not arguments.json:
            say("\n" + text.table(result["comparison"]))
    if arguments.json:
        say(text.as_json(result))
    if arguments.output and not result["converged"]:
        _complain(f"{arguments.output}: not written, because the solve did not converge")
    return 0 if result["converged"] else 1


def _complain(message: object, here: bool = ranks.IS_FIRST) -> None:
    if here:
        print(f"petscsaddle: {printable(message)}", file=sys.stderr, flush=True)


def _explain(error: Exception) -> None:
    if isinstance(error, PETSc.Error):
        lines = [line.partition("] ")[2] for line in str(error).splitlines() if "() at " not in line]
        _complain(". ".join(line.strip(". ") for line in lines if line) or error, here=True)
    elif isinstance(error, MemoryError):
        _complain("out of memory", here=True)
    else:
        traceback.print_exc()


def run(arguments: Namespace, results: TextIO) -> int:
    try:
        with np.errstate(all="ignore"):
            return _run(arguments, results)
    except Refusal as refusal:
        _complain(refusal)
        PETSc.Options()["options_left"] = 0
        return 2
    except Exception as error:
        # The other ranks may be waiting for this one, or have the same error, which the first then prints alone.
        # Leaving without MPI_Finalize() makes the launcher end them all.
        time.sleep(0 if ranks.IS_FIRST else 5)
        _explain(error)
        os._exit(2)
