#!/usr/bin/env python3
"""Four of PETSc's tutorials, compiled as they are, solved by each method with no option but its type."""

from __future__ import annotations

import re
import shlex
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from script import METHODS, Script

RTOL = 1e-8
MONITOR_LINE = re.compile(r"^ *(\d+) KSP .* \|\|r\(i\)\|\|/\|\|b\|\| +(\S+)$", re.MULTILINE)


class Tutorial(NamedTuple):
    source: str
    arguments: str
    prefix: str = ""


TUTORIALS = (
    Tutorial(
        "snes/tutorials/ex62.c",
        # Debian's default partitioner, PT-Scotch, fails with 64-bit indices.
        "-sol quadratic -dm_plex_simplex 0 -dm_refine 3 -vel_petscspace_degree 2 -pres_petscspace_degree 1"
        " -petscpartitioner_type simple",
    ),
    Tutorial("snes/tutorials/ex70.c", "-nx 32 -ny 48"),
    Tutorial("dm/impls/stag/tutorials/ex2.c", "-stag_grid_x 32 -stag_grid_y 32"),
    Tutorial("ksp/ksp/tutorials/ex43.c", "-mx 32 -my 32", "stokes_"),
)


def compile_tutorial(script: Script, tutorial: Tutorial) -> Path | None:
    """Uses the compiler and the PETSc that the makefile recorded for this build."""
    words = shlex.split((script.build / "commands").read_text(encoding="utf-8"))
    includes = [Path(words[i + 1]) for i, word in enumerate(words) if word == "-isystem"]
    places = [
        include.parent / below / tutorial.source
        for include in includes
        for below in ("share/petsc/examples/src", "src")
    ]
    source = next((place for place in places if place.exists()), None)
    if source is None:
        print(f"skipped {tutorial.source}: this PETSc has no tutorials (on Debian, install libpetsc*-dev-examples)")
        return None
    configurations = [path.read_text(encoding="utf-8") for include in includes for path in include.glob("petscconf.h")]
    is_complex = any("#define PETSC_USE_COMPLEX 1" in text for text in configurations)
    if is_complex and re.search(r"build:\s+requires:.*!complex", source.read_text(encoding="utf-8")):
        print(f"skipped {tutorial.source}: it needs real scalars")
        return None
    program = script.build / "obj" / "tutorials" / source.stem
    if program.exists() and program.stat().st_mtime > (script.build / "commands").stat().st_mtime:
        return program
    program.parent.mkdir(parents=True, exist_ok=True)
    flags = [word for word in words if word.startswith(("-L", "-l", "-Wl,", "-fsanitize"))]
    subprocess.run(
        [words[0], "-w", *(f"-I{path}" for path in includes), str(source), *flags, "-o", str(program)], check=True
    )
    return program


def final_residuals(output: str) -> list[float]:
    """The last relative true residual of each solve."""
    residuals: list[float] = []
    for iteration, residual in MONITOR_LINE.findall(output):
        if iteration != "0":
            residuals.pop()
        residuals.append(float(residual))
    return residuals


def check_solve(script: Script, tutorial: Tutorial, program: Path, method: str, ranks: int) -> None:
    options = (
        f"ksp_type {method}",
        f"ksp_rtol {RTOL}",
        "ksp_monitor_true_residual",
        "ksp_converged_reason",
        "ksp_view",
    )
    arguments = " ".join([tutorial.arguments, *(f"-{tutorial.prefix}{option}" for option in options)])
    output = script.run(program, arguments, ranks)
    label = f"{tutorial.source} {arguments} on {ranks} ranks"
    residuals = final_residuals(output)
    converged = len(re.findall(r"solve converged due to", output))
    script.check(
        0 < converged == len(residuals) and all(residual <= RTOL for residual in residuals),
        f"{label}: {converged} solves converged, and the true residuals are {residuals}",
    )
    script.check(f"type: {method}" in output and "PC Object" in output, f"{label}: -ksp_view does not show the method")


def main() -> int:
    script = Script()
    for index, tutorial in enumerate(TUTORIALS):
        program = compile_tutorial(script, tutorial)
        if program is None:
            continue
        runs = [(method, ranks) for method in METHODS for ranks in (1, 2)]
        for method, ranks in runs[index :: len(TUTORIALS) - 1] if script.quick else runs:
            check_solve(script, tutorial, program, method, ranks)
    return script.finish()


if __name__ == "__main__":
    sys.exit(main())
