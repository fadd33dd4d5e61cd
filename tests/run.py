#!/usr/bin/env python3
"""Runs the test programs and scripts in this directory, and sums their checks.

A program test_X.c runs once for each line `// run: ranks=N [quick] [leaky] [arguments]` in its source,
with PETSc's leak report switched on unless the line says leaky. A script test_X.py runs once.
Each ends with `N passed, N failed`.
"""

from __future__ import annotations

import argparse
import os
import re
import shlex
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

TESTS = Path(__file__).resolve().parent
RUN_LINE = re.compile(r"^// run: ranks=(\d+)( quick\b)?( leaky\b)?(.*)$", re.MULTILINE)
CLOSING_LINE = re.compile(r"^(\d+) passed, (\d+) failed$", re.MULTILINE)
LEAK_REPORT = re.compile(r"^\[ *\d+\] *(Total space allocated|\d+ bytes\b)", re.MULTILINE)
SANITIZER_REPORT = re.compile(r"runtime error: |ERROR: \w+Sanitizer")
GRACE_SECONDS = 5

# The tests use more ranks than a small machine has cores, and containers run them as root.
OPEN_MPI_DEFAULTS = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
}


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--build", default="build", help="the build directory")
    parser.add_argument("--mpiexec", default="mpiexec", help="the MPI launcher, with any arguments")
    parser.add_argument("--quick", action="store_true", help="only the runs marked quick")
    parser.add_argument("--timeout", type=float, default=600, help="seconds allowed for each run")
    parser.add_argument("--verbose", action="store_true", help="print each run and its time")
    parser.add_argument("names", nargs="*", help="tests to run, such as `property`; all by default")
    return parser.parse_args()


def select_sources(names: list[str]) -> list[Path]:
    sources = sorted([*TESTS.glob("test_*.c"), *TESTS.glob("test_*.py")])
    wanted = {"test_" + Path(name).stem.removeprefix("test_") for name in names}
    unknown = wanted - {source.stem for source in sources}
    if unknown:
        sys.exit(f"no such test: {', '.join(sorted(unknown))}")
    return [source for source in sources if not wanted or source.stem in wanted]


def commands_for(source: Path, options: argparse.Namespace) -> Iterator[list[str]]:
    build = Path(options.build).resolve()
    if source.suffix == ".py":
        flags = ["--quick"] if options.quick else []
        yield [sys.executable, str(source), "--build", str(build), "--mpiexec", options.mpiexec, *flags]
        return
    runs = RUN_LINE.findall(source.read_text(encoding="utf-8"))
    if not runs:
        sys.exit(f"{source.name} has no `// run: ranks=N` line")
    for ranks, quick, leaky, arguments in runs:
        if quick or not options.quick:
            launcher = [*shlex.split(options.mpiexec), "-n", ranks]
            leak_report = [] if leaky else ["-malloc_dump"]
            yield [*launcher, str(build / "tests" / source.stem), *leak_report, *shlex.split(arguments)]


def stop(process: subprocess.Popen[str]) -> str:
    """Ends a run and returns its output. SIGTERM comes first, because it lets mpiexec end its ranks."""
    os.killpg(process.pid, signal.SIGTERM)
    try:
        return process.communicate(timeout=GRACE_SECONDS)[0]
    except subprocess.TimeoutExpired:
        os.killpg(process.pid, signal.SIGKILL)
        return ""


def execute(command: list[str], timeout: float) -> tuple[str, int | None]:
    """Returns the output and the exit status, which is None at the time limit."""
    with subprocess.Popen(
        command,
        env={**OPEN_MPI_DEFAULTS, **os.environ},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
        start_new_session=True,
    ) as process:
        try:
            return process.communicate(timeout=timeout)[0], process.returncode
        except subprocess.TimeoutExpired:
            return stop(process), None
        except (KeyboardInterrupt, SystemExit):
            stop(process)
            raise


def find_fault(output: str, status: int | None, counts: tuple[int, int] | None) -> str | None:
    """Names what went wrong with a run beyond its own failed checks."""
    if status is None:
        return "reached the time limit"
    if counts is None:
        return f"ended with status {status} and no closing line"
    if LEAK_REPORT.search(output):
        return "leaked memory"
    if SANITIZER_REPORT.search(output):
        return "tripped a sanitizer"
    if status != 0 and counts[1] == 0:
        return f"ended with status {status}"
    return None


def run(command: list[str], options: argparse.Namespace) -> tuple[int, int]:
    """Returns the checks passed and failed. A crash, a hang or a leak counts as one failure."""
    start = time.monotonic()
    output, status = execute(command, options.timeout)
    closing = CLOSING_LINE.findall(output)
    counts = (int(closing[-1][0]), int(closing[-1][1])) if closing else None
    passed, failed = counts or (0, 0)
    fault = find_fault(output, status, counts)
    if fault or failed:
        print(f"--- {shlex.join(command)}: {fault or 'failed'}\n{output}", flush=True)
    elif options.verbose:
        print(f"{time.monotonic() - start:6.1f} s {passed:6} checks  {shlex.join(command)}", flush=True)
    return passed, failed + (fault is not None)


def main() -> int:
    options = parse_arguments()
    # A run has its own process group, so a signal to this script alone would leave it behind.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    commands = [command for source in select_sources(options.names) for command in commands_for(source, options)]
    results = [run(command, options) for command in commands]
    passed = sum(result[0] for result in results)
    failed = sum(result[1] for result in results)
    print(f"{passed} passed, {failed} failed")
    return 1 if failed or not passed else 0


if __name__ == "__main__":
    sys.exit(main())
