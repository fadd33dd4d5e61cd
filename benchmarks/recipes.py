"""The options that each contender gets.

The plugin gets a type name. Stock PETSc gets tuned options, and from the application the fields (-splits),
the pressure mass matrix (-mass) and the null space (-nullspace).
"""

from __future__ import annotations

from harness import Harness, Problem

# Flexible GMRES without restarts, around one application of each block's preconditioner.
FIELDSPLIT = (
    "-splits -nullspace -ksp_type fgmres -ksp_gmres_restart 300 -pc_type fieldsplit -pc_fieldsplit_type schur"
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


def plugin_recipes(problem: Problem) -> dict[str, str]:
    methods = ["gkbcraig", "subminres"] if problem.symmetric else ["nscraig"]
    recipes = {method: f"-ksp_type {method}" for method in [*methods, "pbcgstab", "ptfqmr"]}
    return {"fgmres + saddle": "-ksp_type fgmres -pc_type saddle", **recipes}


def multigrid_recipes(problem: Problem) -> dict[str, str]:
    """The plugin's block methods, kept from choosing a factorization."""
    recipes = plugin_recipes(problem).items()
    projected = ("pbcgstab", "ptfqmr")
    return {name: f"{options} -pc_saddle_inner_type multigrid" for name, options in recipes if name not in projected}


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

    def iterative(self, problem: Problem) -> dict[str, str]:
        if problem.kind in ("darcy", "unsteady"):
            # A is close to a mass matrix, so B diag(A)^-1 B^T is close to the Schur complement.
            selfp = f"{FIELDSPLIT} -pc_fieldsplit_schur_precondition selfp {self.multigrid('p')}"
            return {
                "selfp + Jacobi": f"{selfp} -pc_fieldsplit_schur_fact_type full -fieldsplit_u_pc_type jacobi",
                "selfp + ILU": f"{selfp} -pc_fieldsplit_schur_fact_type upper -fieldsplit_u_pc_type bjacobi",
            }
        mass = f"{FIELDSPLIT} -pc_fieldsplit_schur_fact_type upper -mass -fieldsplit_p_pc_type bjacobi"
        if problem.kind == "sinker":
            mass += " -ksp_gmres_restart 50"  # in a longer cycle the estimated residual leaves the true one behind
        recipes = {"mass + AMG": f"{mass} {self.multigrid('u')}"}
        if self.hypre:
            recipes["mass + aggressive AMG"] = f"{mass} {self.multigrid('u', agg_nl='1', strong_threshold='0.5')}"
        recipes["mass + factorization"] = f"{mass} {self.factorization(problem)}"
        return recipes

    def direct(self, problem: Problem) -> dict[str, str]:
        """MUMPS on the whole system, with room for pivoting and with null pivots detected."""
        kind = "cholesky" if problem.symmetric else "lu"
        options = f"-ksp_type preonly -pc_type {kind} -pc_factor_mat_solver_type mumps"
        return {"MUMPS": f"{options} -mat_mumps_icntl_14 100 -mat_mumps_icntl_24 1"} if self.mumps else {}
