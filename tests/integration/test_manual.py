"""The manual against the code: its commands and their output, its links, its plans and its generated reference."""

from __future__ import annotations

import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

from script import ROOT, Script

script = Script()
DOCS = ROOT / "docs"
# A block of commands, and the output that the page shows for it
EXAMPLE = re.compile(r"^```sh\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"\d+(\.\d*)?(e[-+]\d+)?")


def read(path: Path) -> str:
    return path.read_text(encoding="utf-8")


def wording(text: str) -> list[str]:
    """The lines without their numbers, which differ between machines. A line of dots stands for any lines."""
    return [" ".join(NUMBER.sub("0", line).split()) for line in text.splitlines() if line.strip() != "..."]


def python_with_matplotlib() -> str | None:
    """A distribution's matplotlib is seen only by its own Python."""
    for python in filter(lambda name: Path(name).exists(), (sys.executable, "/usr/bin/python3")):
        if subprocess.run([python, "-c", "import matplotlib"], capture_output=True, check=False).returncode == 0:
            return python
    return None


def run_commands(commands: str, shown: str, directory: Path) -> None:
    python = python_with_matplotlib() if commands.startswith("python3") else sys.executable
    if not python:
        print(f"skipped without matplotlib: {commands}")
        return
    ours = f'mpiexec() {{ command {shlex.join(script.launcher)} "$@"; }}; python3() {{ {shlex.quote(python)} "$@"; }}\n'
    run = subprocess.run(["bash", "-ec", ours + commands], cwd=directory, capture_output=True, text=True, check=False)
    script.check(run.returncode == 0, f"{commands}ends with\n{run.stderr[-2000:]}")
    printed = iter(wording(run.stdout))
    script.check(all(line in printed for line in wording(shown)), f"{commands}does not print\n{shown}")
    # The example program computes b - K x itself.
    residuals = re.findall(r"^RESULT .* residual (\S+)", run.stdout, re.MULTILINE)
    solved = len(residuals) == commands.count("examples/saddle") and all(float(value) <= 1e-8 for value in residuals)
    script.check(solved, f"{commands}leaves the residuals {residuals}")
    for picture in re.findall(r"\S+\.png", commands):
        script.check((directory / picture).exists(), f"{commands}draws nothing")


def test_commands(page: Path) -> None:
    """The pages' commands are for the top of the source tree, which a scratch directory stands in for."""
    examples = EXAMPLE.findall(read(page))
    script.check(bool(examples), f"{page.name} has no commands")
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "build").symlink_to(script.build)
        for name in ("scripts", "petsc-plugin.conf"):
            Path(scratch, name).symlink_to(ROOT / name)
        for commands, shown in examples[: 1 if script.quick else None]:
            run_commands(commands, shown, Path(scratch))


def anchors(page: Path) -> set[str]:
    headings = re.findall(r"^#+ (.*)", read(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_links() -> None:
    for page in [*ROOT.glob("*.md"), *DOCS.glob("*.md")]:
        for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", read(page)):
            target = page.parent / file if file else page
            found = target.exists() and (not anchor or anchor in anchors(target))
            script.check(found, f"{page.name} links to {file}#{anchor}, which is not there")


def test_plans() -> None:
    table = re.findall(r'^ +\{"(\w+)", \w+, \w+, "', read(ROOT / "src/policy/candidates.c"), re.MULTILINE)
    listed = re.findall(r"^\| `(\w+)` \|", read(DOCS / "kinds.md"), re.MULTILINE)
    script.check(bool(table) and listed == table, f"docs/kinds.md lists the plans {listed}, and policy has {table}")


def test_reference() -> None:
    command = [sys.executable, str(ROOT / "scripts" / "reference.py")]
    fresh = subprocess.run(command, capture_output=True, encoding="utf-8", check=True).stdout
    script.check(fresh == read(DOCS / "reference.md"), "run scripts/reference.py > docs/reference.md")
    declared = re.findall(r"^PETSCSADDLE_EXTERN (\w+ \w+\()", read(ROOT / "include/petscsaddle.h"), re.MULTILINE)
    missing = [function for function in declared if function not in fresh]
    script.check(bool(declared) and not missing, f"the header has no manual page for {missing}")


test_reference()
test_plans()
test_links()
test_commands(DOCS / "tutorial.md")
if not script.quick:
    test_commands(ROOT / "README.md")
    test_commands(DOCS / "report.md")
sys.exit(script.finish())
