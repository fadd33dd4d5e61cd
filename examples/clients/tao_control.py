"""Solves an optimal control problem with bounds by TAO's primal-dual interior-point method.

    PETSC_OPTIONS="-ksp_type saddle" mpiexec -n 2 python3 tao_control.py

It minimizes (|y - target|^2 + COST |u|^2) / 2, where -Laplace y = u and |u| <= BOUND. The exit status is 0 only if u
agrees with SciPy's solution of the reduced problem.
"""

import sys
from typing import Any

import numpy as np
import petscsaddle  # noqa: F401 (it registers the solvers)
import scipy.sparse as sp
from petsc4py import PETSc
from scipy.optimize import lsq_linear

SIDE = 12
POINTS = SIDE**2
COST, BOUND = 1e-4, 20
ERROR_TOLERANCE = 1e-6

line = (SIDE + 1) ** 2 * sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(SIDE, SIDE))
laplacian = sp.kronsum(line, line)
target = np.outer(*2 * [np.sin(np.pi * np.arange(1, SIDE + 1) / (SIDE + 1))]).ravel() * 2


def distributed(matrix: Any) -> PETSc.Mat:
    result = PETSc.Mat().createAIJ(matrix.shape, nnz=(6, 6))
    rows = sp.csr_matrix(matrix)[slice(*result.getOwnershipRange())]
    result.setValuesCSR(rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
    result.assemble()
    return result


def vector(state: Any, control: Any) -> PETSc.Vec:
    result = PETSc.Vec().createMPI(2 * POINTS)
    whole = np.concatenate([np.broadcast_to(part, POINTS) for part in (state, control)])
    result.array[:] = whole[slice(*result.getOwnershipRange())]
    return result


def reference_control() -> Any:
    response = np.linalg.inv(laplacian.toarray())
    stacked = np.vstack([response, np.sqrt(COST) * np.identity(POINTS)])
    return lsq_linear(stacked, np.append(target, np.zeros(POINTS)), bounds=(-BOUND, BOUND), method="bvls").x


def main() -> int:
    hessian = distributed(sp.diags(np.repeat([1, COST], POINTS)))
    jacobian = distributed(sp.hstack([laplacian, -sp.identity(POINTS)]))
    wanted = vector(target, 0)

    def objective(_: PETSc.TAO, z: PETSc.Vec, gradient: PETSc.Vec) -> float:
        offset = z - wanted
        hessian.mult(offset, gradient)
        return float(offset.dot(gradient) / 2)

    def constant(*_: object) -> None:
        """The problem is quadratic, so its matrices never change."""

    z = vector(0, 0)
    tao = PETSc.TAO().create()
    tao.setType("pdipm")
    tao.setSolution(z)
    tao.setObjectiveGradient(objective, z.duplicate())
    tao.setHessian(constant, hessian)
    tao.setEqualityConstraints(lambda _, z, c: jacobian.mult(z, c), jacobian.createVecLeft())
    tao.setJacobianEquality(constant, jacobian)
    tao.setVariableBounds((vector(PETSc.NINFINITY, -BOUND), vector(PETSc.INFINITY, BOUND)))
    tao.setTolerances(gatol=1e-9, grtol=0)
    tao.setFromOptions()
    tao.solve()

    scatter, whole = PETSc.Scatter.toAll(z)
    scatter.scatter(z, whole)
    reference = reference_control()
    error = np.linalg.norm(whole.array[POINTS:] - reference) / np.linalg.norm(reference)
    steps, method = tao.getIterationNumber(), tao.getKSP().getType()
    PETSc.Sys.Print(f"{tao.getType()}, {method}: {steps} iterations, error in the control {error:.1e}")
    return 0 if tao.getConvergedReason() > 0 and error <= ERROR_TOLERANCE else 1


if __name__ == "__main__":
    sys.exit(main())
