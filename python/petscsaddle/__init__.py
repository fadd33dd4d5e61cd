"""Saddle-point solvers for PETSc. Importing this package registers their KSP and PC types with petsc4py."""

from importlib.metadata import version

from ._results import (
    BlockNorm,
    ErrorBounds,
    FieldResidual,
    block_norms,
    diagnosis,
    error_bounds,
    field_errors,
    field_residuals,
    plan,
    report,
    row_fields,
)
from ._solve import Solution, SolveError, solve

__version__ = version(__name__)
__all__ = [
    "BlockNorm",
    "ErrorBounds",
    "FieldResidual",
    "Solution",
    "SolveError",
    "block_norms",
    "diagnosis",
    "error_bounds",
    "field_errors",
    "field_residuals",
    "plan",
    "report",
    "row_fields",
    "solve",
]
