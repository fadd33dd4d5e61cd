"""Tables for the terminal and as Markdown, and plots where matplotlib is installed."""

from __future__ import annotations

import json
import math
import platform
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

PAGE = Path(__file__).resolve().parents[1] / "docs" / "performance.md"


def processor() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.+)", info.read_text(encoding="utf-8")) if info.exists() else None
    return found[1] if found else platform.machine()


def number(value: float, form: str) -> str:
    return format(value, form) if math.isfinite(value) else "-"


class Report:
    """Prints what it is given, and keeps all of it in DIRECTORY/NAME.md."""

    def __init__(self, directory: Path, name: str) -> None:
        directory.mkdir(parents=True, exist_ok=True)
        self.path = directory / f"{name}.md"
        self.parts: list[str] = []

    def text(self, text: str) -> None:
        print(f"\n{text}", flush=True)
        self.parts.append(text)
        self.path.write_text("\n\n".join(self.parts) + "\n", encoding="utf-8")

    def table(self, title: str, header: list[str], rows: list[list[str]], labels: int = 1) -> None:
        """The first `labels` columns are aligned left, and the others right."""
        widths = [max(3, *map(len, column)) for column in zip(header, *rows)]
        rule = ["-" * width if k < labels else "-" * (width - 1) + ":" for k, width in enumerate(widths)]

        def line(row: list[str]) -> str:
            cells = (cell.ljust(widths[k]) if k < labels else cell.rjust(widths[k]) for k, cell in enumerate(row))
            return f"| {' | '.join(cells)} |"

        self.text(f"### {title}\n\n" + "\n".join(map(line, [header, rule, *rows])))

    def plot(self, kind: str, name: str, data: object) -> None:
        """A distribution's matplotlib is seen only by its own Python, which need not be the one running."""
        path = self.path.with_name(name)
        for python in (sys.executable, "/usr/bin/python3"):
            probe = [python, "-c", "import matplotlib"]
            if Path(python).exists() and subprocess.run(probe, capture_output=True, check=False).returncode == 0:
                command = [python, str(Path(__file__).with_name("plots.py")), kind, str(path)]
                subprocess.run(command, input=json.dumps(data), text=True, check=True)
                print(f"\nPlot: {path}")
                return
        print(f"\n{name} is not drawn: matplotlib is not installed.")

    def publish(self, name: str, picture: Path | None = None) -> None:
        """Replaces the part of the page that is marked with this name, and the page's picture if one was drawn."""
        begin, end = f"<!-- begin {name} -->", f"<!-- end {name} -->"
        before, _, rest = PAGE.read_text(encoding="utf-8").partition(begin)
        if end not in rest:
            sys.exit(f"{PAGE} has no part between {begin} and {end}")
        command = shlex.join([f"benchmarks/{Path(sys.argv[0]).name}", *sys.argv[1:]])
        command = re.sub(r" --(build|output|mpiexec) ('[^']*'|\S+)", "", command)
        parts = [before + begin, *self.parts, f"Measured on {processor()} by `{command}`.", rest[rest.index(end) :]]
        PAGE.write_text("\n\n".join(parts), encoding="utf-8")
        if picture and picture.exists():
            shutil.copyfile(picture, PAGE.with_suffix(".png"))
        print(f"\nUpdated: {PAGE}")

    def finish(self, failures: int) -> int:
        """Returns the exit status."""
        print(f"\nTables: {self.path}")
        if failures:
            print(f"{failures} of the measurements failed.", file=sys.stderr)
        return 1 if failures else 0
