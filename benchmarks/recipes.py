"""The options that each contender gets.

The plugin gets one option and the matrix. Stock PETSc gets tuned options, and from the application the fields
(-splits), the pressure mass matrix (-mass) and the null space (-nullspace).
"""

from __future__ import annotations

from harness import SEQUENCE, Harness, Problem

PLUGIN = "-ksp_type saddle"

# For each kind, the likely winner comes first; where that depends on the size, the one for large systems.
CANDIDATES = {
    "channel": ["mass + AMG", "mass + aggressive AMG", "mass + factor", "MUMPS"],
    "cavity2d": ["mass + AMG", "mass + aggressive AMG", "mass + factor", "MUMPS"],
    "cavity3d": ["mass + aggressive AMG", "mass + AMG"],
    "sinker": ["mass + factor", "MUMPS", "mass + strict AMG"],
    "darcy": ["selfp + Jacobi", "selfp + ILU", "MUMPS"],
    "oseen": ["mass + AMG", "mass + factor", "MUMPS"],
    "unsteady": ["selfp + Jacobi", "selfp + ILU"],
    "stabilised": ["mass + aggressive AMG", "mass + AMG", "ILU"],
    "supg": ["ILU", "selfp + ILU", "MUMPS"],
    "oseen3d": ["mass + ILU", "selfp + ILU", "mass + AMG"],
    "newton": ["MUMPS", "selfp + factor"],
    "stretched": ["mass + factor", "mass + strict AMG", "MUMPS"],
    "graddiv": ["mass + factor", "mass + aggressive AMG", "MUMPS"],
    "cantilever": ["mass + factor", "mass + strict AMG", "MUMPS"],
    "divdiv": ["MUMPS", "mass + factor"],
    "biot": ["mass + factor", "selfp + ILU", "MUMPS"],
    "control": ["selfp + ILU", "selfp + Jacobi", "MUMPS"],
    "cahn": ["MUMPS", "selfp + AMG"],
    "maxwell": ["MUMPS", "selfp + ILU"],
    SEQUENCE: ["selfp + ILU", "selfp + Jacobi", "selfp + AMG", "FGMRES + MUMPS"],
}

# Steps from one set-up of the preconditioner to the next, in the sequence of 20.
LAGS = (5, 20, 1)

KRYLOV = "-nullspace -ksp_type fgmres -ksp_gmres_restart 300"
SCHUR = (
    f"{KRYLOV} -splits -two_fields -pc_type fieldsplit -pc_fieldsplit_type schur"
    " -fieldsplit_u_ksp_type preonly -fieldsplit_p_ksp_type preonly"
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
        if self.mumps:
            # With room for pivoting, and with null pivots detected.
            kind = "cholesky" if problem.symmetric else "lu"
            direct = f"-pc_type {kind} -pc_factor_mat_solver_type mumps -mat_mumps_icntl_14 100 -mat_mumps_icntl_24 1"
            pool["MUMPS"] = f"-ksp_type preonly {direct}"
            pool["FGMRES + MUMPS"] = f"{KRYLOV} {direct}"
        return pool

    def recipes(self, problem: Problem, *, quick: bool) -> dict[str, str]:
        pool = self.pool(problem)
        names = [name for name in CANDIDATES[problem.kind] if name in pool][: 1 if quick else None]
        if problem.kind == SEQUENCE:
            return {f"{name}, lag {lag}": f"{pool[name]} -lag {lag}" for name in names for lag in LAGS}
        return {name: pool[name] for name in names}
