"""What the plugin's C functions report about a petsc4py KSP."""

from __future__ import annotations

from ctypes import POINTER, byref, c_char_p, c_void_p
from typing import Any, NamedTuple

from ._library import library  # isort: skip (it starts PETSc, so it comes first)

import numpy as np
from numpy.ctypeslib import as_ctypes_type
from numpy.typing import NDArray
from petsc4py import PETSc

Int: Any = as_ctypes_type(PETSc.IntType)
Real: Any = as_ctypes_type(PETSc.RealType)


class FieldResidual(NamedTuple):
    """One field's residual: its 2-norm in the application's units, and its relative size, which has no units."""

    norm: float
    relative: float


class BlockNorm(NamedTuple):
    """One block's residual, in the inverse of its preconditioner and in the 2-norm."""

    preconditioned: float
    euclidean: float


class ErrorBounds(NamedTuple):
    """Bounds on the error in the energy norm."""

    lower: float
    upper: float


def call(function: str, ksp: PETSc.KSP, *arguments: object) -> None:
    # An optimized PETSc does not check its handles, and would crash.
    if not isinstance(ksp, PETSc.KSP):
        raise TypeError(f"expected a PETSc.KSP, not {type(ksp).__name__}")
    if not ksp.handle:
        raise ValueError("the KSP has not been created, or has been destroyed")
    error = getattr(library, function)(c_void_p(ksp.handle), *arguments)
    if error:
        raise PETSc.Error(error)


def _get(function: str, ksp: PETSc.KSP, *types: Any) -> list[Any]:
    outputs = [kind() for kind in types]
    call(function, ksp, *map(byref, outputs))
    return outputs


def _text(function: str, ksp: PETSc.KSP) -> str:
    (text,) = _get(function, ksp, c_char_p)
    return (text.value or b"").decode()


def report(ksp: PETSc.KSP) -> str:
    """Returns what -ksp_saddle_report prints on the last solve. All the KSP's ranks must call it."""
    return _text("KSPSaddleGetReport", ksp)


def plan(ksp: PETSc.KSP) -> str:
    """Returns a few lines on the method and the preconditioner in use."""
    return _text("KSPSaddleGetPlan", ksp)


def diagnosis(ksp: PETSc.KSP) -> str:
    """Returns the cause of the last solve's failure and its remedy, or "" after a solve that converged."""
    return _text("KSPSaddleGetDiagnosis", ksp)


def field_residuals(ksp: PETSc.KSP) -> dict[str, FieldResidual]:
    """Returns the residual that the last solve left in each field, by the field's name."""
    outputs = (Int, POINTER(c_char_p), POINTER(Real), POINTER(Real))
    count, names, norms, relative = _get("KSPSaddleGetFieldResiduals", ksp, *outputs)
    return {names[i].decode(): FieldResidual(norms[i], relative[i]) for i in range(count.value)}


def field_errors(ksp: PETSc.KSP) -> dict[str, float]:
    """Returns the estimate of each field's relative error after the last solve; infinite where there is none."""
    count, names, errors = _get("KSPSaddleGetFieldErrors", ksp, Int, POINTER(c_char_p), POINTER(Real))
    return {names[i].decode(): errors[i] for i in range(count.value)}


def row_fields(ksp: PETSc.KSP) -> NDArray[Any]:
    """Returns the field of each of this rank's rows, as its place in field_residuals()."""
    if not field_residuals(ksp):
        raise ValueError("the fields are not known yet; solve first")
    fields = np.empty(ksp.getOperators()[0].getLocalSize()[0], dtype=PETSc.IntType)
    call("KSPSaddleGetRowFields", ksp, c_void_p(fields.ctypes.data))
    return fields


def reason_name(ksp: PETSc.KSP) -> str:
    """Returns PETSc's name for the way that the last solve ended, such as CONVERGED_RTOL."""
    return _text("KSPGetConvergedReasonString", ksp)


def block_norms(ksp: PETSc.KSP) -> dict[str, BlockNorm]:
    """Returns each block's residual under subminres, in a monitor or after a solve."""
    count, preconditioned, euclidean = _get("KSPSubMINRESGetBlockNorms", ksp, Int, POINTER(Real), POINTER(Real))
    norms = {}
    for block in range(count.value):
        name = c_char_p()
        call("KSPSubMINRESGetBlockName", ksp, Int(block), byref(name))
        norms[(name.value or b"").decode()] = BlockNorm(preconditioned[block], euclidean[block])
    return norms


def error_bounds(ksp: PETSc.KSP) -> ErrorBounds:
    """Returns the bounds of KSPCraigGetErrorBounds() under gkbcraig or nscraig, in a monitor or after a solve."""
    lower, upper = _get("KSPCraigGetErrorBounds", ksp, Real, Real)
    return ErrorBounds(lower.value, upper.value)
