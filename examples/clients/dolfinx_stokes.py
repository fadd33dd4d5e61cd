"""Solves Stokes flow through a channel with DOLFINx 0.5, as one matrix and as a MatNest.

    PETSC_OPTIONS="-options_file build/petsc-plugin.conf -ksp_type gkbcraig" mpiexec -n 2 python3 dolfinx_stokes.py

Nothing here knows of the plugin. Taylor-Hood elements hold the exact solution, Poiseuille flow, so the
exit status is 0 only if both the true residual and the error are small.
"""

import sys
from typing import Any

import numpy as np
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI
from petsc4py import PETSc

RTOL = 1e-10
ERROR_TOLERANCE = 1e-6

domain = mesh.create_unit_square(MPI.COMM_WORLD, 16, 16)
velocity_element = ufl.VectorElement("Lagrange", domain.ufl_cell(), 2)
pressure_element = ufl.FiniteElement("Lagrange", domain.ufl_cell(), 1)
inlet_and_walls = mesh.locate_entities_boundary(
    domain, 1, lambda x: np.isclose(x[0], 0) | np.isclose(x[1], 0) | np.isclose(x[1], 1)
)


def boundary_velocity(space: fem.FunctionSpace) -> fem.Function:
    velocity = fem.Function(space)
    velocity.interpolate(lambda x: np.stack((4 * x[1] * (1 - x[1]), 0 * x[1])))
    return velocity


def stokes_forms(u: Any, p: Any, v: Any, q: Any) -> tuple[Any, Any]:
    """Returns the blocks of the matrix and of the right-hand side."""
    zero = fem.Constant(domain, PETSc.ScalarType(0))
    blocks = [
        [ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx, -ufl.inner(p, ufl.div(v)) * ufl.dx],
        [-ufl.inner(ufl.div(u), q) * ufl.dx, None],
    ]
    return blocks, [ufl.inner(ufl.as_vector((zero, zero)), v) * ufl.dx, ufl.inner(zero, q) * ufl.dx]


def solve(matrix: PETSc.Mat, rhs: PETSc.Vec, solution: PETSc.Vec) -> bool:
    ksp = PETSc.KSP().create(domain.comm)
    ksp.setOperators(matrix)
    ksp.setTolerances(rtol=RTOL)
    ksp.setFromOptions()
    ksp.solve(rhs, solution)

    residual = rhs.duplicate()
    matrix.mult(solution, residual)
    residual.axpy(-1, rhs)
    relative = residual.norm() / rhs.norm()
    PETSc.Sys.Print(
        f"{matrix.getType()}, {ksp.getType()}: {ksp.getIterationNumber()} iterations, true residual {relative:.1e}"
    )
    return bool(ksp.getConvergedReason() > 0 and relative <= RTOL)


def is_poiseuille_flow(u: Any, p: Any) -> bool:
    x, y = ufl.SpatialCoordinate(domain)
    difference = ufl.as_vector((u[0] - 4 * y * (1 - y), u[1], p - 8 * (1 - x)))
    square = fem.assemble_scalar(fem.form(ufl.inner(difference, difference) * ufl.dx))
    error = np.sqrt(abs(domain.comm.allreduce(square)))
    PETSc.Sys.Print(f"  L2 error {error:.1e}")
    return bool(error <= ERROR_TOLERANCE)


def solve_monolithic() -> bool:
    """The fields are interleaved in one AIJ matrix, and the solver finds them from its diagonal."""
    space = fem.FunctionSpace(domain, velocity_element * pressure_element)
    velocity_space, _ = space.sub(0).collapse()
    dofs = fem.locate_dofs_topological((space.sub(0), velocity_space), 1, inlet_and_walls)
    bcs = [fem.dirichletbc(boundary_velocity(velocity_space), dofs, space.sub(0))]
    blocks, loads = stokes_forms(*ufl.TrialFunctions(space), *ufl.TestFunctions(space))
    a = fem.form(blocks[0][0] + blocks[0][1] + blocks[1][0])

    matrix = fem.petsc.assemble_matrix(a, bcs=bcs)
    matrix.assemble()
    rhs = fem.petsc.assemble_vector(fem.form(loads[0] + loads[1]))
    fem.petsc.apply_lifting(rhs, [a], bcs=[bcs])
    rhs.ghostUpdate(addv=PETSc.InsertMode.ADD, mode=PETSc.ScatterMode.REVERSE)
    fem.petsc.set_bc(rhs, bcs)

    flow = fem.Function(space)
    solved = solve(matrix, rhs, flow.vector)
    flow.x.scatter_forward()
    return is_poiseuille_flow(*ufl.split(flow)) and solved


def solve_nested() -> bool:
    """The fields are the blocks of a MatNest, and the vectors are nested too."""
    spaces = [fem.FunctionSpace(domain, element) for element in (velocity_element, pressure_element)]
    dofs = fem.locate_dofs_topological(spaces[0], 1, inlet_and_walls)
    bcs = [fem.dirichletbc(boundary_velocity(spaces[0]), dofs)]
    blocks, loads = stokes_forms(*map(ufl.TrialFunction, spaces), *map(ufl.TestFunction, spaces))
    a = fem.form(blocks)

    matrix = fem.petsc.assemble_matrix_nest(a, bcs=bcs)
    matrix.assemble()
    rhs = fem.petsc.assemble_vector_nest(fem.form(loads))
    fem.petsc.apply_lifting_nest(rhs, a, bcs=bcs)
    for part in rhs.getNestSubVecs():
        part.ghostUpdate(addv=PETSc.InsertMode.ADD, mode=PETSc.ScatterMode.REVERSE)
    fem.petsc.set_bc_nest(rhs, [bcs, []])

    fields = [fem.Function(space) for space in spaces]
    solved = solve(matrix, rhs, PETSc.Vec().createNest([field.vector for field in fields]))
    for field in fields:
        field.x.scatter_forward()
    return is_poiseuille_flow(*fields) and solved


if __name__ == "__main__":
    sys.exit(0 if all([solve_monolithic(), solve_nested()]) else 1)
