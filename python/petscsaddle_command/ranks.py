"""Between the first rank, which reads and writes, and all of them, which solve. PETSc does it, so mpi4py is not needed.

Every function is collective.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray
from petsc4py import PETSc

from .refusal import Refusal

COUNT: int = PETSc.COMM_WORLD.size
IS_FIRST: bool = PETSc.COMM_WORLD.rank == 0
T = TypeVar("T")


def _joined(part: ArrayLike) -> PETSc.Vec:
    values = np.array(part, dtype=PETSc.ScalarType, ndmin=1)
    return PETSc.Vec().createWithArray(values, size=(values.size, PETSc.DECIDE))


def total(value: float) -> float:
    return float(_joined(value).sum().real)


def on_first(task: Callable[[], T]) -> T | None:
    """Runs the task on the first rank alone. If it refuses, every rank does."""
    result, refusal = None, None
    try:
        result = task() if IS_FIRST else None
    except Refusal as error:
        refusal = error
    if total(refusal is not None):
        raise refusal or Refusal()
    return result


def gather(part: ArrayLike) -> NDArray[Any]:
    """Returns all ranks' parts on the first, and an empty array on the others."""
    joined = _joined(part)
    scatter, whole = PETSc.Scatter.toZero(joined)
    scatter.scatter(joined, whole)
    return np.array(whole.array_r)


def matrix_of_rows(rows: sp.csr_matrix, n: int) -> PETSc.Mat:
    """Each rank gives its own rows, which follow those of the rank before."""
    csr = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data.astype(PETSc.ScalarType))
    return PETSc.Mat().createAIJ(((rows.shape[0], n), (rows.shape[0], n)), csr=csr)


def spread(K: sp.csr_matrix, b: NDArray[Any]) -> tuple[PETSc.Mat, PETSc.Vec]:
    """Deals the first rank's rows out, in their order and in equal shares. The other ranks pass empty ones."""
    n = round(total(b.size))
    whole = matrix_of_rows(K, n)
    # Fields that are named by a stride need each rank to hold whole nodes.
    stride = PETSc.Options().getInt("pc_fieldsplit_block_size", 1)
    rhs = PETSc.Vec().createMPI(n, bsize=stride if stride > 0 and n % stride == 0 else 1)
    start, end = rhs.getOwnershipRange()
    own = PETSc.IS().createStride(end - start, start, 1)
    source = _joined(b)
    PETSc.Scatter().create(source, own, rhs, own).scatter(source, rhs)
    if COUNT == 1:
        return whole, rhs
    matrix = whole.createSubMatrix(own, own)
    whole.destroy()
    return matrix, rhs
