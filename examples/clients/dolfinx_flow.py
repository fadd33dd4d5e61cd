"""Solves Stokes and Navier-Stokes flow with DOLFINx 0.11's LinearProblem and NonlinearProblem.

    mpiexec -n 2 python3 dolfinx_flow.py [KSP_TYPE]

Each is solved with a monolithic, a block and a nested matrix. The flow is enclosed, so K is singular, and the solver is
not told. Taylor-Hood elements hold the exact solution, so the exit status is 0 only if every error is small.
"""

import sys
from typing import Any

import basix.ufl
import numpy as np
import petscsaddle  # noqa: F401 (it registers the solvers)
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem, NonlinearProblem
from mpi4py import MPI
from petsc4py import PETSc

KSP_TYPE = sys.argv[1] if sys.argv[1:] else "saddle"
VISCOSITY = 0.05
ERROR_TOLERANCE = 1e-6

domain = mesh.create_unit_square(MPI.COMM_WORLD, 16, 16)
walls = mesh.locate_entities_boundary(domain, 1, lambda x: np.full(x.shape[1], True))
elements = [basix.ufl.element("Lagrange", "triangle", 2, shape=(2,)), basix.ufl.element("Lagrange", "triangle", 1)]
x, y = ufl.SpatialCoordinate(domain)
exact_u, exact_p = ufl.as_vector((y**2, x**2)), x + y - 1


def residual(unknowns: Any, tests: Any, convection: bool) -> Any:
    (u, p), (v, q) = unknowns, tests
    force = -VISCOSITY * ufl.div(ufl.grad(exact_u)) + ufl.grad(exact_p)
    form = VISCOSITY * ufl.inner(ufl.grad(u), ufl.grad(v)) - p * ufl.div(v) - ufl.div(u) * q - ufl.dot(force, v)
    if convection:
        form += ufl.dot(ufl.grad(u) * u - ufl.grad(exact_u) * exact_u, v)
    return form * ufl.dx


def wall_velocity(space: fem.FunctionSpace) -> fem.Function:
    velocity = fem.Function(space)
    velocity.interpolate(lambda x: np.stack((x[1] ** 2, x[0] ** 2)))
    return velocity


def discretize(layout: str) -> tuple[Any, Any, list[fem.DirichletBC]]:
    """Returns the space, the unknown or unknowns, and the boundary conditions."""
    if layout == "monolithic":
        mixed = fem.functionspace(domain, basix.ufl.mixed_element(elements))
        velocities, _ = mixed.sub(0).collapse()
        dofs = fem.locate_dofs_topological((mixed.sub(0), velocities), 1, walls)
        return mixed, fem.Function(mixed), [fem.dirichletbc(wall_velocity(velocities), dofs, mixed.sub(0))]
    spaces = [fem.functionspace(domain, element) for element in elements]
    wall = fem.dirichletbc(wall_velocity(spaces[0]), fem.locate_dofs_topological(spaces[0], 1, walls))
    return ufl.MixedFunctionSpace(*spaces), [fem.Function(V, name=name) for V, name in zip(spaces, "up")], [wall]


def integral(integrand: Any) -> float:
    return float(domain.comm.allreduce(fem.assemble_scalar(fem.form(integrand * ufl.dx))))


def solve(layout: str, nonlinear: bool) -> bool:
    space, unknowns, bcs = discretize(layout)
    u, p = ufl.split(unknowns) if layout == "monolithic" else unknowns
    v, q = ufl.TestFunctions(space)
    as_layout = (lambda form: form) if layout == "monolithic" else ufl.extract_blocks
    options = {"ksp_type": KSP_TYPE, "ksp_rtol": 1e-10}
    settings = {"bcs": bcs, "kind": {"block": "mpi", "nest": "nest"}.get(layout), "petsc_options_prefix": "flow_"}

    if nonlinear:
        F = as_layout(residual((u, p), (v, q), convection=True))
        problem = NonlinearProblem(F, unknowns, petsc_options=options, **settings)
        ksp = problem.solver.getKSP()
    else:
        a, L = ufl.system(residual(ufl.TrialFunctions(space), (v, q), convection=False))
        L += fem.Constant(domain, 0.0) * q * ufl.dx  # a block vector needs a form for each field
        problem = LinearProblem(as_layout(a), as_layout(L), u=unknowns, petsc_options=options, **settings)
        ksp = problem.solver
    problem.solve()

    pressure_error = p - fem.Constant(domain, integral(p)) - exact_p
    error = np.sqrt(integral(ufl.dot(u - exact_u, u - exact_u) + pressure_error**2))
    PETSc.Sys.Print(f"{type(problem).__name__}, {layout}, {ksp.getType()}: L2 error {error:.1e}")
    return bool(problem.solver.getConvergedReason() > 0 and error <= ERROR_TOLERANCE)


if __name__ == "__main__":
    # The other methods need a symmetric A, which convection destroys.
    equations = (False, True) if KSP_TYPE not in ("subminres", "gkbcraig") else (False,)
    solved = [solve(layout, nonlinear) for nonlinear in equations for layout in ("monolithic", "block", "nest")]
    sys.exit(0 if all(solved) else 1)
