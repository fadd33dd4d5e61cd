"""The stock solvers that --compare runs."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

from . import ranks

# Find the null pivots of a singular K, and leave room for the pivots that a zero block delays.
MUMPS_SETTINGS = {"mat_mumps_icntl_24": 1, "mat_mumps_icntl_14": 200}


def _with_diagonal(K: PETSc.Mat) -> PETSc.Mat:
    """Where a zero on the diagonal is not stored, ILU stops, and PETSc 3.18's parallel Cholesky answers wrongly."""
    start, end = K.getOwnershipRange()
    n, local = K.getSize()[0], np.arange(end - start)
    own = sp.csr_matrix(K.getValuesCSR()[::-1], shape=(local.size, n)).tocoo()
    places = (np.append(own.row, local), np.append(own.col, start + local))
    return ranks.matrix_of_rows(sp.csr_matrix((np.append(own.data, 0 * local), places), shape=own.shape), n)


def _mumps(ksp: PETSc.KSP, symmetric: bool) -> None:
    ksp.setOptionsPrefix("mumps_")
    ksp.setType("preonly")
    ksp.getPC().setType("cholesky" if symmetric else "lu")
    ksp.getPC().setFactorSolverType("mumps")
    options = PETSc.Options("mumps_")
    for name, value in MUMPS_SETTINGS.items():
        if not options.hasName(name):
            options[name] = value


def rivals(K: PETSc.Mat, symmetric: bool, rtol: float) -> Iterator[tuple[str, PETSc.KSP | None]]:
    """Yields each solver with its name, and frees it before the next. One that this PETSc lacks is None."""
    matrix = _with_diagonal(K)
    for name in ("MUMPS", "PETSc's default"):
        if name == "MUMPS" and not PETSc.Sys.hasExternalPackage("mumps"):
            yield name, None
            continue
        ksp = PETSc.KSP().create()
        ksp.setOperators(matrix)
        ksp.setTolerances(rtol=rtol)
        if name == "MUMPS":
            _mumps(ksp, symmetric)
        else:
            ksp.setOptionsPrefix("default_")
        ksp.setFromOptions()
        yield name, ksp
        ksp.destroy()
