"""The system as the first rank holds it, and judges answers with."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.linalg import norm
from numpy.typing import NDArray
from petsc4py import PETSc

from . import formats
from .refusal import Refusal, about


@dataclass(frozen=True)
class System:
    K: sp.csr_matrix
    b: NDArray[Any]
    rhs_file: Path | None
    known: NDArray[Any] | None  # the solution, where b was made from it

    @property
    def is_complex(self) -> bool:
        return bool(np.iscomplexobj(self.K) or np.iscomplexobj(self.b))

    def is_symmetric(self) -> bool:
        """To rounding, and judged row by row, because one field's entries may dwarf another's."""
        largest = abs(self.K).max(axis=1).toarray().ravel()
        skew = (self.K - self.K.T).tocoo()
        return bool((abs(skew.data) <= 1e-13 * np.minimum(largest[skew.row], largest[skew.col])).all())

    def residual(self, x: NDArray[Any]) -> float:
        return float(norm(self.b - self.K @ x) / (norm(self.b) or 1))

    def field_residuals(self, x: NDArray[Any], fields: NDArray[Any]) -> NDArray[Any]:
        squares = np.bincount(fields, abs(self.b - self.K @ x) ** 2)
        return np.asarray(np.sqrt(squares) / (norm(self.b) or 1))

    def field_errors(self, x: NDArray[Any], reference: NDArray[Any], fields: NDArray[Any], count: int) -> list[float]:
        """Each field's relative error. A level that K leaves open, as an enclosed flow's pressure has, is left out."""
        errors = []
        for field in range(count):
            inside = fields == field
            wanted, found = reference[inside], x[inside]
            if inside.any() and (abs(self.K @ inside) <= 1e-10 * (abs(self.K) @ inside).max()).all():
                wanted, found = wanted - wanted.mean(), found - found.mean()
            errors.append(float(norm(found - wanted) / (norm(wanted) or 1)))
        return errors


def _scalars(values: NDArray[Any]) -> NDArray[Any]:
    if values.dtype.kind not in "biufc":
        raise Refusal(f"it holds {values.dtype}, not numbers")
    if not np.isfinite(values).all():
        raise Refusal("it holds a NaN or an infinity")
    if not np.iscomplexobj(values) or not values.imag.any():
        return np.asarray(values.real, dtype=float)
    if not np.issubdtype(PETSc.ScalarType, np.complexfloating):
        raise Refusal("it holds complex numbers, which need a PETSc built for them")
    return np.asarray(values, dtype=complex)


def _matrix(path: Path) -> sp.csr_matrix:
    found = formats.read(path, formats.MAT)
    if len(found.shape) != 2 or found.shape[0] != found.shape[1]:
        raise Refusal(f"it is {' x '.join(map(str, found.shape))}, and K must be a square matrix")
    formats.require_room(found.shape[0], found.size)
    # Before any array is made that is as long as a mistaken header says.
    if not found.size or 2 * found.size < found.shape[0]:
        raise Refusal(f"it has {found.size:,} entries for {found.shape[0]:,} rows, so it is mostly or wholly empty")
    K = sp.csr_matrix(found if sp.issparse(found) else _scalars(found))
    K.data = _scalars(K.data)
    K.sum_duplicates()
    return K


def _vector(path: Path, matrix_path: Path, n: int) -> NDArray[Any]:
    found = formats.read(path, formats.VEC)
    if found.shape not in ((n,), (n, 1), (1, n)):
        size = " x ".join(map(str, found.shape))
        raise Refusal(
            f"its size is {size}, and b must be one vector with an entry for each of {matrix_path}'s {n} rows"
        )
    return _scalars(found.toarray() if sp.issparse(found) else found).ravel()


def _known_solution(K: sp.csr_matrix) -> NDArray[Any]:
    """Random, and scaled by the diagonals of K and of its Schur complement, so that every field shows in b."""
    diagonal = abs(K.diagonal())
    inverse = np.divide(1, diagonal, out=np.zeros_like(diagonal), where=diagonal > 0)
    weights = np.maximum(diagonal, abs(K.multiply(K.T)) @ inverse * (diagonal == 0))
    return np.asarray(np.random.default_rng(0).standard_normal(K.shape[0]) / np.sqrt(np.where(weights, weights, 1)))


def load(matrix_path: Path, rhs_path: Path | None) -> System:
    with about(matrix_path):
        K = _matrix(matrix_path)
        if rhs_path is None and formats.holds_vector_too(matrix_path):
            rhs_path = matrix_path
    if rhs_path is None:
        known = _known_solution(K)
        return System(K, K @ known, None, known)
    with about(rhs_path):
        return System(K, _vector(rhs_path, matrix_path, K.shape[0]), rhs_path, None)
