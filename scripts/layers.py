#!/usr/bin/env python3
"""Checks that src/ depends on itself in one direction only. usage: scripts/layers.py DIRECTORY_OF_OBJECTS"""

from __future__ import annotations

import graphlib
import os
import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

SOURCE = Path("src")
# Lowest first. A file may use its own layer and those before it.
LAYERS = ["policy", "compat", "common.h", "common.c", "linalg", "split", "system", "pc", "ksp", "host", "plugin.c"]
INCLUDE = re.compile(r'^\s*#\s*include\s*["<](.+?)[">]', re.MULTILINE)
# Printing the version's numbers is no test of it.
VERSION_TEST = re.compile(r"\bPETSC_VERSION_(?:(?:LT|LE|GT|GE|EQ|)\b|(?:MAJOR|MINOR|SUBMINOR)\s*[<>=!])")
# PETSc's and MPI's headers, our public one, and the packages that come with them.
NUMERICAL_HEADER = re.compile(r"petsc|mpi|hypre|mumps", re.IGNORECASE)

Graph = dict[Path, set[Path]]


def layer(file: Path) -> str:
    return file.relative_to(SOURCE).parts[0]


def may_use(file: Path, used: Path) -> bool:
    own, other = layer(file), layer(used)
    return (own, other) == ("compat", "common.h") or LAYERS.index(other) <= LAYERS.index(own)


def includes(file: Path) -> dict[str, Path | None]:
    """Each included name, with its file if that lies in src/."""
    found = {}
    for name in INCLUDE.findall(file.read_text(encoding="utf-8")):
        paths = (Path(os.path.normpath(folder / name)) for folder in (file.parent, SOURCE))
        found[name] = next((path for path in paths if path.is_file() and SOURCE in path.parents), None)
    return found


def symbols(objects: Path, file: Path, *flags: str) -> list[str]:
    command = ["nm", "-P", "-g", *flags, str(objects / file.with_suffix(".o"))]
    return [line.split()[0] for line in subprocess.check_output(command, text=True).splitlines()]


def call_graph(objects: Path, files: list[Path]) -> Graph:
    home = {name: file for file in files for name in symbols(objects, file, "--defined-only")}
    return {file: {home[name] for name in symbols(objects, file, "-u") if name in home} for file in files}


def graph_faults(graph: Graph, verb: str) -> Iterator[str]:
    for file, targets in graph.items():
        for used in sorted(targets):
            if layer(file) in LAYERS and layer(used) in LAYERS and not may_use(file, used):
                yield f"{file} {verb} {used}, which its layer may not use"
    remaining = {file: set(targets) for file, targets in graph.items()}
    while True:
        try:
            graphlib.TopologicalSorter(remaining).prepare()
            return
        except graphlib.CycleError as error:
            cycle = error.args[1][::-1]
            remaining[cycle[0]].remove(cycle[1])
            yield "a cycle: " + f" {verb} ".join(map(str, cycle))


def faults(objects: Path) -> Iterator[str]:
    files = sorted(SOURCE.rglob("*.[ch]"))
    included = {file: includes(file) for file in files}
    for file in files:
        if layer(file) not in LAYERS:
            yield f"{file} lies in no layer"
        if layer(file) != "compat" and VERSION_TEST.search(file.read_text(encoding="utf-8")):
            yield f"{file} tests PETSc's version outside compat"
        for name, path in included[file].items():
            if layer(file) == "policy" and not path and NUMERICAL_HEADER.search(name):
                yield f"{file} includes {name}, though policy knows nothing of PETSc or MPI"
    yield from graph_faults({file: set(filter(None, included[file].values())) for file in files}, "includes")
    yield from graph_faults(call_graph(objects, [file for file in files if file.suffix == ".c"]), "calls")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    sys.exit("\n".join(faults(Path(sys.argv[1]))) or 0)
