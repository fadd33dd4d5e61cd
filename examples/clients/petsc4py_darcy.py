"""Solves Darcy flow with petsc4py and, under subminres, reads the residual norm of each field.

    PETSC_OPTIONS="-ksp_type subminres" mpiexec -n 2 python3 petsc4py_darcy.py

The exit status is 0 only if the recomputed residuals agree with what the solver reports.
"""

import math
import sys

import numpy as np
import petscsaddle
from petsc4py import PETSc

CELLS_PER_SIDE = 32
RTOL = 1e-8

# Each cell owns the flux through its left face, the flux through its lower face, and its pressure.
X_FLUX, Y_FLUX, PRESSURE = range(3)
UNKNOWNS_PER_CELL = 3


def assemble(n: int) -> tuple[PETSc.Mat, PETSc.Vec]:
    """Discretizes u / k + grad p = 0, div u = 1, with p = 0 left and below, and walls on the other sides."""
    matrix = PETSc.Mat().createAIJ(UNKNOWNS_PER_CELL * n * n, bsize=UNKNOWNS_PER_CELL, nnz=(15, 15))
    rhs = matrix.createVecLeft()
    start, end = matrix.getOwnershipRange()
    for first in range(start, end, UNKNOWNS_PER_CELL):
        j, i = divmod(first // UNKNOWNS_PER_CELL, n)
        permeability = 2 + math.sin(7 * i / n) * math.cos(5 * j / n)
        pressure = first + PRESSURE
        for flux, position, stride in ((first + X_FLUX, i, 1), (first + Y_FLUX, j, n)):
            neighbour = stride * UNKNOWNS_PER_CELL
            matrix[flux, flux] = 1 / permeability
            matrix[flux, pressure] = matrix[pressure, flux] = n
            if position > 0:
                matrix[flux, pressure - neighbour] = -n
            if position < n - 1:
                matrix[pressure, flux + neighbour] = -n
        rhs[pressure] = -1
    matrix.assemble()
    rhs.assemble()
    return matrix, rhs


def split(matrix: PETSc.Mat) -> dict[str, PETSc.IS]:
    rows = np.arange(*matrix.getOwnershipRange(), dtype=PETSc.IntType)
    is_pressure = rows % UNKNOWNS_PER_CELL == PRESSURE
    return {"flux": PETSc.IS().createGeneral(rows[~is_pressure]), "head": PETSc.IS().createGeneral(rows[is_pressure])}


def main() -> int:
    matrix, rhs = assemble(CELLS_PER_SIDE)
    fields = split(matrix)
    ksp = PETSc.KSP().create()
    ksp.setOperators(matrix)
    ksp.setTolerances(rtol=RTOL)
    ksp.setFromOptions()
    ksp.getPC().setFieldSplitIS(*fields.items())

    def true_residual(x: PETSc.Vec) -> PETSc.Vec:
        residual = rhs.duplicate()
        matrix.mult(x, residual)
        residual.aypx(-1, rhs)
        return residual

    mismatches: list[float] = []

    def compare_block_norms(ksp: PETSc.KSP, step: int, _: float) -> None:
        residual = true_residual(ksp.buildSolution())
        reported = {name: norm.euclidean for name, norm in petscsaddle.block_norms(ksp).items()}
        PETSc.Sys.Print(f"{step:3}", *(f"{name} {norm:.3e}" for name, norm in reported.items()))
        for name, rows in fields.items():
            part = residual.getSubVector(rows)
            mismatches.append(abs(part.norm() - reported[name]) / rhs.norm())
            residual.restoreSubVector(rows, part)

    if ksp.getType() == "subminres":
        ksp.setMonitor(compare_block_norms)
    solution = matrix.createVecRight()
    ksp.solve(rhs, solution)

    relative = true_residual(solution).norm() / rhs.norm()
    PETSc.Sys.Print(f"{ksp.getType()}: {ksp.getIterationNumber()} iterations, true residual {relative:.1e}")
    solved = ksp.getConvergedReason() > 0 and relative <= RTOL
    return 0 if solved and all(mismatch <= RTOL for mismatch in mismatches) else 1


if __name__ == "__main__":
    sys.exit(main())
