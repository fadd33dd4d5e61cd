#!/usr/bin/env python3
"""Two tutorials that once ended in a crash or an error: a Jacobian whose zeros fill in, and a DM without fields."""

from __future__ import annotations

import sys

from script import Script
from test_tutorials import RTOL, Tutorial, check_solve, compile_tutorial, final_residuals

HYPERELASTIC = Tutorial(
    "snes/tutorials/ex77.c",
    "-run_type full -dm_plex_dim 3 -dm_plex_simplex 0 -dm_plex_box_faces 3,3,3 -def_petscspace_degree 2"
    " -pres_petscspace_degree 1 -elastMat_petscspace_degree 0 -wall_pres_petscspace_degree 0 -bc_fixed 1"
    " -bc_pressure 2 -wall_pressure 0.4 -snes_rtol 1e-5 -snes_converged_reason"
    " -ksp_type fgmres -pc_type saddle -ksp_rtol 1e-10 -ksp_monitor_true_residual -ksp_view",
)
STAGGERED = Tutorial("dm/impls/stag/tutorials/ex4.c", "-dim 2 -s 32")


def main() -> int:
    script = Script()
    if script.quick:
        return script.finish()
    if program := compile_tutorial(script, HYPERELASTIC):
        output = script.run(program, HYPERELASTIC.arguments)
        residuals = final_residuals(output)
        script.check(
            "Nonlinear solve converged" in output and len(residuals) > 1 and max(residuals) <= RTOL,
            f"{HYPERELASTIC.source}: the true residuals are {residuals}",
        )
        script.check("failed" not in output, f"{HYPERELASTIC.source}: a sound factorization is said to have failed")
    if program := compile_tutorial(script, STAGGERED):
        check_solve(script, STAGGERED, program, "nscraig", 1)
    return script.finish()


if __name__ == "__main__":
    sys.exit(main())
