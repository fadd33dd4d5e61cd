"""One call that solves a SciPy system on the calling process."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from petsc4py import PETSc

from ._results import FieldResidual, call, diagnosis, field_residuals, plan

# The application's own options, such as -ksp_type, are not meant for this solver.
PREFIX = "petscsaddle_"


@dataclass(frozen=True)
class Solution:
    """The vector x, the steps that it took, how it was computed, and the residual left in each field."""

    x: NDArray[Any]
    steps: int
    plan: str
    residuals: dict[str, FieldResidual]


class SolveError(RuntimeError):
    """The solver did not converge. The message names the cause."""


def _scalars(values: Any, name: str) -> NDArray[Any]:
    if not np.can_cast(values.dtype, PETSc.ScalarType, "same_kind"):
        raise TypeError(f"{name} holds {values.dtype}, and this PETSc computes with {np.dtype(PETSc.ScalarType)}")
    if not np.isfinite(values).all():
        raise ValueError(f"{name} holds a NaN or an infinity")
    return np.array(values, dtype=PETSc.ScalarType)


def _matrix(K: Any) -> PETSc.Mat:
    rows = K.tocsr(copy=True)
    rows.sum_duplicates()
    if max(rows.nnz, *rows.shape) > np.iinfo(PETSc.IntType).max:
        raise ValueError("K is too large for this PETSc's 32-bit indices")
    csr = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), _scalars(rows.data, "K"))
    return PETSc.Mat().createAIJ(rows.shape, csr=csr, comm=PETSc.COMM_SELF)


def _field_rows(fields: Mapping[str, Any] | Sequence[int], n: int) -> dict[str, NDArray[Any]]:
    if not isinstance(fields, Mapping):
        if sum(fields) != n or min(fields) < 0:
            raise ValueError(f"the sizes in fields must not be negative, and must add up to the {n} rows of K")
        fields = {str(i): slice(end - size, end) for i, (size, end) in enumerate(zip(fields, np.cumsum(fields)))}
    every_row = np.arange(n, dtype=PETSc.IntType)
    rows = {name: np.sort(every_row[index]) for name, index in fields.items()}
    counts = np.bincount(np.concatenate([every_row[:0], *rows.values()]), minlength=n)
    if (counts != 1).any():
        row = np.argmax(counts != 1)
        raise ValueError(f"fields must list each row once, and row {row} is listed {counts[row]} times")
    return rows


def solve(
    K: Any,
    b: ArrayLike,
    *,
    rtol: float = 1e-8,
    fields: Mapping[str, Any] | Sequence[int] | None = None,
    options: Mapping[str, object] | None = None,
) -> Solution:
    """Solves K x = b for a square SciPy sparse matrix K, or raises SolveError.

    fields is the sizes of consecutive blocks, or maps each field's name to its rows: a slice, indices or a mask.
    Without it the fields are found from K. options holds PETSc options without their dash, for this call only.
    """
    if not hasattr(K, "tocsr"):
        raise TypeError(f"K must be a SciPy sparse matrix, not {type(K).__name__}")
    b = np.asarray(b)
    n = K.shape[0]
    if K.shape != (n, n) or b.shape != (n,):
        raise ValueError(f"K must be square and b a vector of its size; their shapes are {K.shape} and {b.shape}")
    if not 0 < rtol < 1:
        raise ValueError(f"rtol must be between 0 and 1, not {rtol}")
    field_rows = {} if fields is None else _field_rows(fields, n)
    x = np.zeros(n, dtype=PETSc.ScalarType)

    with ExitStack() as cleanup:

        def owned(item: Any) -> Any:
            cleanup.callback(item.destroy)
            return item

        database = PETSc.Options(PREFIX)
        for name, value in (options or {}).items():
            if database.hasName(name):
                cleanup.callback(database.setValue, name, database.getString(name))
            else:
                cleanup.callback(database.delValue, name)
            database.setValue(name, value)

        vectors = [owned(PETSc.Vec().createWithArray(array, comm=PETSc.COMM_SELF)) for array in (_scalars(b, "b"), x)]
        ksp = owned(PETSc.KSP().create(PETSc.COMM_SELF))
        ksp.setOptionsPrefix(PREFIX)
        ksp.setOperators(owned(_matrix(K)))
        ksp.setType("saddle")
        ksp.setTolerances(rtol=rtol)
        ksp.setFromOptions()
        call("KSPSaddleSetExplain", ksp, 0)  # the exception explains
        for name, rows in field_rows.items():
            ksp.getPC().setFieldSplitIS((name, owned(PETSc.IS().createGeneral(rows, comm=PETSc.COMM_SELF))))
        ksp.solve(*vectors)

        steps, reason = ksp.getIterationNumber(), ksp.getConvergedReason()
        if reason <= 0:
            label = next((name for name, value in vars(PETSc.KSP.ConvergedReason).items() if value == reason), reason)
            raise SolveError(f"{label} after {steps} steps. {diagnosis(ksp)}")
        is_complex = np.iscomplexobj(K) or np.iscomplexobj(b)
        return Solution(x if is_complex else x.real, steps, plan(ksp), field_residuals(ksp))
