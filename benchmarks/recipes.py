"""The options that each contender gets.

The plugin gets one option and the matrix. Stock PETSc gets tuned options, and from the application the fields
(-splits), the pressure mass matrix (-mass), the null space (-nullspace), the rigid motions (-motions), and for edge
elements a definite preconditioning matrix (-shifted) and the gradient with the vertices (-gradient).
"""

from __future__ import annotations

from harness import SEQUENCE, Harness, Problem

PLUGIN = "-ksp_type saddle"
MUMPS = "MUMPS"

# The likely winner comes first, so that its time cuts the others short. MUMPS comes last unless it is listed.
CANDIDATES = {
    "channel": ["mass + aggressive AMG", "mass + AMG", "mass + factor"],
    "cavity2d": ["mass + AMG", "mass + aggressive AMG", "mass + factor"],
    "cavity3d": ["mass + aggressive AMG", "mass + AMG"],
    "sinker": ["mass + factor", "mass + strict AMG", "mass + rigid GAMG, SOR", "mass + rigid GAMG"],
    "darcy": ["selfp + Jacobi", "selfp + ILU"],
    "oseen": ["mass + AMG", "mass + factor"],
    "unsteady": ["selfp + Jacobi", "selfp + ILU"],
    "stabilised": ["mass + AMG", "mass + aggressive AMG", "ILU"],
    "supg": ["ILU", "selfp + ILU"],
    "oseen3d": ["selfp + ILU", "mass + ILU", "mass + AMG"],
    "newton": [MUMPS, "selfp + factor"],
    "stretched": ["mass + factor", "mass + strict AMG"],
    "graddiv": ["mass + factor", "mass + aggressive AMG"],
    "cantilever": ["mass + factor", "mass + rigid GAMG, SOR", "mass + rigid GAMG", "mass + strict AMG"],
    "divdiv": [MUMPS, "mass + factor"],
    "biot": ["mass + factor", "selfp + ILU"],
    "control": ["selfp + ILU", "selfp + Jacobi"],
    "cahn": [MUMPS, "selfp + AMG"],
    "maxwell": ["shifted + AMS", "shifted + factor"],
    "pipe": ["mass + AMG", "mass + aggressive AMG", "mass + factor"],
    "wake": ["selfp + ILU", "mass + ILU"],
    "vogelius": ["mass + factor", "mass + AMG"],
    "slip": ["mass + factor", "mass + rigid GAMG, SOR", "mass + rigid GAMG", "mass + aggressive AMG"],
    "nitsche": ["mass + factor", "mass + rigid GAMG, SOR", "mass + rigid GAMG", "mass + aggressive AMG"],
    "heated": ["selfp + ILU", "mass + ILU", "mass + AMG"],
    "bracket": ["mass + factor", "mass + rigid GAMG, SOR", "mass + rigid GAMG"],
    "tied": [MUMPS, "mass + rigid GAMG, SOR", "mass + rigid GAMG"],
    "coil": ["shifted + AMS", "shifted + factor"],
    "coil2": ["shifted + factor"],
    "aquifer": ["selfp + ILU", "selfp + Jacobi"],
    SEQUENCE: ["selfp + ILU", "selfp + Jacobi", "selfp + AMG"],
}

# Steps from one set-up of the preconditioner to the next, in the sequence of 20. Only the likely winner tries them all.
LAGS = (5, 20, 1)

KRYLOV = "-nullspace -ksp_type fgmres -ksp_gmres_restart 300"
SPLIT = (
    f"{KRYLOV} -splits -two_fields -pc_type fieldsplit -fieldsplit_u_ksp_type preonly -fieldsplit_p_ksp_type preonly"
)
SCHUR = f"{SPLIT} -pc_fieldsplit_type schur"

RIGID_GAMG = "-motions -fieldsplit_u_pc_type gamg -fieldsplit_u_mg_coarse_sub_pc_type svd"
# Faster than GAMG's own Chebyshev smoother, but in PETSc 3.18 it fails on some coarse grids.
SWEEPS = (
    "-fieldsplit_u_mg_levels_ksp_type richardson -fieldsplit_u_mg_levels_ksp_max_it 1"
    " -fieldsplit_u_mg_levels_pc_type sor"
)

# Sparser coarse grids and half the smoothing of BoomerAMG's defaults.
BOOMERAMG = {
    "coarsen_type": "HMIS",
    "interp_type": "ext+i",
    "P_max": "4",
    "no_CF": "true",
    "relax_type_down": "SOR/Jacobi",
    "relax_type_up": "backward-SOR/Jacobi",
}


class Stock:
    """The recipes that this PETSc has the packages for."""

    def __init__(self, harness: Harness, ranks: int) -> None:
        def works(options: str) -> bool:
            recipe = f"-ksp_type preonly {options}"
            return harness.solve(Problem("channel", 2), recipe, plugin=False).failure != "error"

        self.ranks = ranks
        self.hypre = works("-pc_type hypre")
        self.mumps = works("-pc_type lu -pc_factor_mat_solver_type mumps")
        self.cholmod = ranks == 1 and works(
            "-splits -pc_type fieldsplit -fieldsplit_p_pc_type none"
            " -fieldsplit_u_pc_type cholesky -fieldsplit_u_pc_factor_mat_solver_type cholmod"
        )

    def multigrid(self, split: str, **tuning: str) -> str:
        if not self.hypre:
            return f"-fieldsplit_{split}_pc_type gamg"
        prefix = f"-fieldsplit_{split}_pc_hypre_boomeramg_"
        settings = (f"{prefix}{name} {value}" for name, value in {**BOOMERAMG, **tuning}.items())
        return " ".join([f"-fieldsplit_{split}_pc_type hypre", *settings])

    def factorization(self, problem: Problem) -> str:
        if self.ranks > 1 and not self.mumps:
            return "-fieldsplit_u_pc_type redundant"
        if problem.symmetric and (self.cholmod or self.mumps):
            kind, package = "cholesky", "cholmod" if self.cholmod else "mumps"
        else:
            kind, package = "lu", "petsc" if self.ranks == 1 else "mumps"
        return f"-fieldsplit_u_pc_type {kind} -fieldsplit_u_pc_factor_mat_solver_type {package}"

    def pool(self, problem: Problem) -> dict[str, str]:
        """A block recipe is named for its Schur approximation and its preconditioner for A."""
        primal = {
            "Jacobi": "-fieldsplit_u_pc_type jacobi",
            "ILU": "-fieldsplit_u_pc_type bjacobi",
            "AMG": self.multigrid("u"),
            "aggressive AMG": self.multigrid("u", agg_nl="1", strong_threshold="0.5"),
            "strict AMG": self.multigrid("u", strong_threshold="0.7"),
            "rigid GAMG": RIGID_GAMG,
            "rigid GAMG, SOR": f"{RIGID_GAMG} {SWEEPS}",
            "factor": self.factorization(problem),
        }
        mass = f"{SCHUR} -pc_fieldsplit_schur_fact_type upper -mass -fieldsplit_p_pc_type bjacobi"
        if problem.kind in ("sinker", "graddiv"):
            mass += " -ksp_gmres_restart 50"  # in a longer cycle the estimated residual leaves the true one behind
        selfp = f"{SCHUR} -pc_fieldsplit_schur_precondition selfp {self.multigrid('p')}"
        pool = {"ILU": f"{KRYLOV} -pc_type bjacobi"}
        for name, inner in primal.items():
            form = "upper" if name == "ILU" and problem.kind in ("unsteady", SEQUENCE) else "full"
            pool[f"mass + {name}"] = f"{mass} {inner}"
            pool[f"selfp + {name}"] = f"{selfp} -pc_fieldsplit_schur_fact_type {form} {inner}"
        shifted = f"{SPLIT} -shifted -pc_fieldsplit_type multiplicative {self.multigrid('p')}"
        pool["shifted + factor"] = f"{shifted} {primal['factor']}"
        if self.hypre:
            pool["shifted + AMS"] = f"{shifted} -gradient -fieldsplit_u_pc_type hypre -fieldsplit_u_pc_hypre_type ams"
        if self.mumps:
            # With room for pivoting, with null pivots detected, and refined if the residual calls for it.
            kind = "cholesky" if problem.symmetric else "lu"
            direct = f"-pc_type {kind} -pc_factor_mat_solver_type mumps -mat_mumps_icntl_14 100 -mat_mumps_icntl_24 1"
            refined = "-ksp_type richardson -ksp_norm_type unpreconditioned -ksp_max_it 10"
            pool[MUMPS] = f"{KRYLOV} {direct} -lag {max(LAGS)}" if problem.kind == SEQUENCE else f"{refined} {direct}"
        return pool

    def recipes(self, problem: Problem) -> dict[str, str]:
        pool = self.pool(problem)
        recipes: dict[str, str] = {}
        for place, name in enumerate(name for name in [*CANDIDATES[problem.kind], MUMPS] if name in pool):
            if problem.kind == SEQUENCE and name != MUMPS:
                recipes |= {f"{name}, lag {lag}": f"{pool[name]} -lag {lag}" for lag in (LAGS[:1] if place else LAGS)}
            else:
                recipes[name] = pool[name]
        return recipes
