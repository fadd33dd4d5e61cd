"""What pip runs to compile the plugin, with the project's makefile, for the PETSc that petsc4py uses."""

from __future__ import annotations

import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

ROOT = Path(__file__).resolve().parent.parent


def header_version() -> str:
    header = (ROOT / "include/petscsaddle.h").read_text(encoding="utf-8")
    return ".".join(re.findall(r"#define PETSCSADDLE_VERSION_(?:MAJOR|MINOR|SUBMINOR) +(\d+)", header))


def find_petsc() -> str:
    # pip hides the installed packages from a build through PYTHON* variables, which -E ignores.
    for flags in ([], ["-E"]):
        command = [sys.executable, *flags, str(ROOT / "python/petscsaddle/_petsc_dir.py")]
        answer = subprocess.run(command, capture_output=True, text=True)
        if answer.returncode == 0:
            return answer.stdout.strip()
    if os.environ.get("PETSC_DIR"):
        return os.path.realpath(Path(os.environ["PETSC_DIR"], os.environ.get("PETSC_ARCH", "")))
    raise SystemExit(
        "petscsaddle is compiled for the PETSc that petsc4py uses, and this build cannot import petsc4py. "
        "Install petsc4py first. If it is installed, set PETSC_DIR and PETSC_ARCH to its PETSc."
    )


class BuildPlugin(BuildHookInterface):  # type: ignore[misc]
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        petsc_dir = find_petsc()
        self.scratch = Path(tempfile.mkdtemp())
        library, record = self.scratch / "libpetscsaddle.so", self.scratch / "petsc_dir.txt"
        settings = [f"PETSC_DIR={petsc_dir}", "PETSC_ARCH=", f"BUILD={self.scratch}"]
        environment = {"MAKEFLAGS": f"-j{len(os.sched_getaffinity(0))}", **os.environ}
        subprocess.run(["make", *settings, str(library)], cwd=ROOT, env=environment, check=True)
        record.write_text(petsc_dir, encoding="utf-8")

        build_data["force_include"].update({str(file): f"petscsaddle/{file.name}" for file in (library, record)})
        build_data["pure_python"] = False
        build_data["tag"] = "py3-none-" + re.sub(r"[-.]", "_", sysconfig.get_platform())

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        shutil.rmtree(self.scratch)
