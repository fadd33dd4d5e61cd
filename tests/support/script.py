"""What the test scripts share: their arguments, runs with the plugin loaded, and the count of checks."""

from __future__ import annotations

import argparse
import shlex
import subprocess
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
METHODS = ("subminres", "gkbcraig", "nscraig", "pbcgstab", "ptfqmr", "saddle")


class Script:
    def __init__(self) -> None:
        parser = argparse.ArgumentParser()
        parser.add_argument("--build", type=Path, default=ROOT / "build")
        parser.add_argument("--mpiexec", default="mpiexec")
        parser.add_argument("--quick", action="store_true")
        options = parser.parse_args()
        self.build: Path = options.build.resolve()
        self.quick: bool = options.quick
        self.launcher = shlex.split(options.mpiexec)
        self.passed = 0
        self.failed = 0

    def check(self, condition: bool, message: str) -> None:
        self.passed += condition
        self.failed += not condition
        if not condition:
            print(f"FAILED: {message}", flush=True)

    def run(self, program: Path, arguments: str, ranks: int = 1) -> str:
        """Runs a program that is not linked to the plugin, checks its exit status, and returns its output."""
        command = [
            *self.launcher,
            "-n",
            str(ranks),
            str(program),
            "-options_file",
            str(self.build / "petsc-plugin.conf"),
        ]
        command += shlex.split(arguments)
        result = subprocess.run(
            command,
            cwd=program.parent,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            check=False,
        )
        self.check(result.returncode == 0, f"{shlex.join(command)} ends with\n{result.stdout[-2000:]}")
        return result.stdout

    def run_example(self, arguments: str) -> str:
        return self.run(self.build / "examples" / "saddle", f"-problem cavity2d -n 4 {arguments}")

    def finish(self) -> int:
        print(f"{self.passed} passed, {self.failed} failed")
        return 1 if self.failed else 0
