"""One call that solves a SciPy system on the calling process."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from ctypes import CFUNCTYPE, c_int, c_void_p
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from petsc4py import PETSc

from ._results import FieldResidual, call, diagnosis, field_errors, field_residuals, plan, reason_name

# The application's own options, such as -ksp_type, are not meant for this solver.
PREFIX = "petscsaddle_"


@dataclass(frozen=True)
class Solution:
    """x in the shape of b, the steps for all its columns, the plan, and each field's largest residual and error."""

    x: NDArray[Any]
    steps: int
    plan: str
    residuals: dict[str, FieldResidual]
    errors: dict[str, float]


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


def _columns(values: ArrayLike, n: int, name: str) -> NDArray[Any]:
    """Returns a copy, as a matrix whose columns are contiguous."""
    array = np.asarray(values)
    if array.ndim not in (1, 2) or array.shape[0] != n or not array.size:
        raise ValueError(
            f"{name} must be a dense vector, or a column for each of several, with a row for each of K's; "
            f"their shapes are {array.shape} and {(n, n)}"
        )
    return np.asfortranarray(_scalars(array, name).reshape(n, -1))


def _orthonormal(vectors: NDArray[Any]) -> NDArray[Any]:
    """PETSc takes a near-null space only in this form."""
    basis, triangle = np.linalg.qr(vectors)
    pivots = abs(triangle.diagonal())
    if pivots.size < vectors.shape[1] or (pivots <= 1e-12 * np.linalg.norm(vectors, axis=0)).any():
        raise ValueError("the columns of near_null_space must be linearly independent")
    return np.asfortranarray(basis)


def _set_options(options: Mapping[str, object], cleanup: ExitStack) -> None:
    database = PETSc.Options(PREFIX)
    for name, value in options.items():
        if database.hasName(name):
            cleanup.callback(database.setValue, name, database.getString(name))
        else:
            cleanup.callback(database.delValue, name)
        database.setValue(name, value)


class _Column(NamedTuple):
    steps: int
    failure: str
    residuals: dict[str, FieldResidual]
    errors: dict[str, float]


def _solve_columns(ksp: PETSc.KSP, B: PETSc.Mat, X: PETSc.Mat) -> list[_Column]:
    """KSPMatSolve() lets the plan suit the number of columns, but keeps only the last one's results."""
    columns = []

    def record(*_: object) -> int:
        steps = ksp.getIterationNumber()
        failure = "" if ksp.getConvergedReason() > 0 else f"{reason_name(ksp)} after {steps} steps. {diagnosis(ksp)}"
        columns.append(_Column(steps, failure, field_residuals(ksp), field_errors(ksp)))
        return 0

    callback = CFUNCTYPE(c_int, c_void_p, c_void_p, c_void_p, c_void_p)(record)
    call("KSPSetPostSolve", ksp, callback, None)
    call("KSPMatSolve", ksp, c_void_p(B.handle), c_void_p(X.handle))  # petsc4py 3.18 lacks it
    return columns


def solve(
    K: Any,
    b: ArrayLike,
    *,
    rtol: float = 1e-8,
    x0: ArrayLike | None = None,
    fields: Mapping[str, Any] | Sequence[int] | None = None,
    near_null_space: ArrayLike | None = None,
    options: Mapping[str, object] | None = None,
) -> Solution:
    """Solves K x = b for a square SciPy sparse matrix K, or raises SolveError.

    b is a vector, or has a column for each right-hand side. x0 is a guess of the same shape.
    fields is the sizes of consecutive blocks, or maps each field's name to its rows: a slice, indices or a mask.
    Without it the fields are found from K. near_null_space has a column for each vector that the primal block nearly
    annihilates, such as a rigid motion. options holds PETSc options without their dash, for this call only.
    """
    if not hasattr(K, "tocsr"):
        raise TypeError(f"K must be a SciPy sparse matrix, not {type(K).__name__}")
    n = K.shape[0]
    if K.shape != (n, n):
        raise ValueError(f"K must be square, and its shape is {K.shape}")
    if not 0 < rtol < 1:
        raise ValueError(f"rtol must be between 0 and 1, not {rtol}")
    rhs = _columns(b, n, "b")
    if x0 is not None and np.shape(x0) != np.shape(b):
        raise ValueError(f"x0 must have the shape of b, {np.shape(b)}, not {np.shape(x0)}")
    x = np.zeros_like(rhs) if x0 is None else _columns(x0, n, "x0")
    field_rows = {} if fields is None else _field_rows(fields, n)
    modes = None if near_null_space is None else _orthonormal(_columns(near_null_space, n, "near_null_space"))

    with ExitStack() as cleanup:

        def owned(item: Any) -> Any:
            cleanup.callback(item.destroy)
            return item

        _set_options(options or {}, cleanup)
        matrix = owned(_matrix(K))
        if modes is not None:
            vectors = [owned(PETSc.Vec().createWithArray(mode, comm=PETSc.COMM_SELF)) for mode in modes.T]
            matrix.setNearNullSpace(owned(PETSc.NullSpace().create(vectors=vectors, comm=PETSc.COMM_SELF)))
        ksp = owned(PETSc.KSP().create(PETSc.COMM_SELF))
        ksp.setOptionsPrefix(PREFIX)
        ksp.setOperators(matrix)
        ksp.setType("saddle")
        ksp.setTolerances(rtol=rtol)
        ksp.setInitialGuessNonzero(x0 is not None)
        ksp.setFromOptions()
        diagnosis(ksp)  # raises if the options have chosen a type that is not the plugin's
        call("KSPSaddleSetExplain", ksp, 0)  # the exception explains
        for name, rows in field_rows.items():
            ksp.getPC().setFieldSplitIS((name, owned(PETSc.IS().createGeneral(rows, comm=PETSc.COMM_SELF))))
        dense = [owned(PETSc.Mat().createDense(rhs.shape, array=array, comm=PETSc.COMM_SELF)) for array in (rhs, x)]
        columns = _solve_columns(ksp, *dense)
        chosen = plan(ksp)

    for index, column in enumerate(columns):
        if column.failure:
            raise SolveError(f"Column {index}: {column.failure}" if len(columns) > 1 else column.failure)
    residuals = {
        name: FieldResidual(*map(max, zip(*(column.residuals[name] for column in columns))))
        for name in columns[0].residuals
    }
    # A column of zeros is solved exactly, with no estimate.
    estimated = [column.errors for column, loaded in zip(columns, rhs.any(axis=0) | x.any(axis=0)) if loaded]
    errors = {name: max((column[name] for column in estimated), default=0.0) for name in residuals}
    is_complex = np.iscomplexobj(K) or np.iscomplexobj(b)
    x = (x if is_complex else x.real).reshape(np.shape(b))
    return Solution(x, sum(column.steps for column in columns), chosen, residuals, errors)
