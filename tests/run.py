#!/usr/bin/env python3
"""Runs the test programs and scripts in the folders here, several at a time, and sums their checks.

A program test_X.c runs once for each line `// run: ranks=N [quick] [leaky] [arguments]` in its source,
with PETSc's leak report switched on unless the line says leaky. A script test_X.py runs once.
Each ends with `N passed, N failed`.
"""

from __future__ import annotations

import argparse
import contextlib
import json
import math
import os
import re
import shlex
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import NamedTuple

TESTS = Path(__file__).resolve().parent
RUN_LINE = re.compile(r"^// run: ranks=(\d+)( quick\b)?( leaky\b)?(.*)$", re.MULTILINE)
CLOSING_LINE = re.compile(r"^(\d+) passed, (\d+) failed$", re.MULTILINE)
LEAK_REPORT = re.compile(r"^\[ *\d+\] *(Total space allocated|\d+ bytes\b)", re.MULTILINE)
SANITIZER_REPORT = re.compile(r"runtime error: |ERROR: \w+Sanitizer")
GRACE_SECONDS = 5
POLL_SECONDS = 0.02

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


class Job(NamedTuple):
    name: str
    ranks: int
    command: list[str]


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--build", default="build", help="the build directory")
    parser.add_argument("--mpiexec", default="mpiexec", help="the MPI launcher, with any arguments")
    parser.add_argument("--quick", action="store_true", help="only the runs marked quick")
    parser.add_argument("--timeout", type=float, default=600, help="seconds allowed for each run")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    parser.add_argument("--cores", type=int, default=cores, help="how many ranks may run at once")
    parser.add_argument("--ranks", type=int, help="only the runs on this many ranks")
    parser.add_argument("--without", action="append", default=[], help="a folder to leave out")
    parser.add_argument("--verbose", action="store_true", help="print each run's command")
    parser.add_argument("names", nargs="*", help="folders or tests, such as `unit` or `lifecycle`; all by default")
    return parser.parse_args()


def select_sources(names: list[str], without: list[str]) -> list[Path]:
    sources = sorted([*TESTS.glob("*/test_*.c"), *TESTS.glob("*/test_*.py")])
    sources = [source for source in sources if source.parent.name not in without]
    answers_to = {source: {source.parent.name, source.stem.removeprefix("test_")} for source in sources}
    wanted = {Path(name).stem.removeprefix("test_") for name in names}
    unknown = wanted.difference(*answers_to.values())
    if unknown:
        sys.exit(f"no such test: {', '.join(sorted(unknown))}")
    return [source for source in sources if not wanted or wanted & answers_to[source]]


def jobs_for(source: Path, options: argparse.Namespace) -> Iterator[Job]:
    build = Path(options.build).resolve()
    name = f"{source.parent.name}/{source.stem}"
    if source.suffix == ".py":
        flags = ["--quick"] if options.quick else []
        command = [sys.executable, str(source), "--build", str(build), "--mpiexec", options.mpiexec, *flags]
        yield Job(" ".join([name, *flags]), 1, command)
        return
    runs = RUN_LINE.findall(source.read_text(encoding="utf-8"))
    if not runs:
        sys.exit(f"{source.name} has no `// run: ranks=N` line")
    for ranks, quick, leaky, arguments in runs:
        if quick or not options.quick:
            launcher = [*shlex.split(options.mpiexec), "-n", ranks]
            leak_report = [] if leaky else ["-malloc_dump"]
            command = [*launcher, str(build / "tests" / name), *leak_report, *shlex.split(arguments)]
            yield Job(f"{name} ranks={ranks}{arguments}", int(ranks), command)


class Running:
    """A job in a process group of its own, with its output in a file."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self.start = time.monotonic()
        self.log = tempfile.TemporaryFile()  # noqa: SIM115
        path = os.pathsep.join(filter(None, [str(TESTS / "support"), os.environ.get("PYTHONPATH")]))
        self.process = subprocess.Popen(
            job.command,
            env={**OPEN_MPI_DEFAULTS, **os.environ, "PYTHONPATH": path},
            stdin=subprocess.DEVNULL,
            stdout=self.log,
            stderr=subprocess.STDOUT,
            start_new_session=True,
        )

    def seconds(self) -> float:
        return time.monotonic() - self.start

    def finish(self) -> tuple[str, int | None]:
        """Returns the output and the exit status, which is None if the job had to be stopped."""
        status = self.process.poll()
        if status is None:
            os.killpg(self.process.pid, signal.SIGTERM)  # first, because it lets mpiexec end its ranks
            try:
                self.process.wait(GRACE_SECONDS)
            except subprocess.TimeoutExpired:
                os.killpg(self.process.pid, signal.SIGKILL)
        with self.log:
            self.log.seek(0)
            return self.log.read().decode(errors="replace"), status


def schedule(jobs: list[Job], cores: int, timeout: float) -> Generator[Running, None, None]:
    """Yields the jobs as they end. Ranks that wait for a core stall the others, so a job that needs all runs alone."""
    waiting = list(jobs)
    running: list[Running] = []
    try:
        while waiting or running:
            for job in list(waiting):
                if not running or job.ranks + sum(run.job.ranks for run in running) <= cores:
                    waiting.remove(job)
                    running.append(Running(job))
            time.sleep(POLL_SECONDS)
            for run in list(running):
                if run.process.poll() is not None or run.seconds() > timeout:
                    running.remove(run)
                    yield run
    finally:
        for run in running:
            run.finish()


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


def report(run: Running, progress: str, verbose: bool) -> tuple[int, int]:
    """Returns the checks passed and failed. A crash, a hang or a leak counts as one failure."""
    output, status = run.finish()
    closing = CLOSING_LINE.findall(output)
    counts = (int(closing[-1][0]), int(closing[-1][1])) if closing else None
    passed, failed = counts or (0, 0)
    fault = find_fault(output, status, counts)
    outcome = "FAILED" if fault or failed else "ok"
    name = shlex.join(run.job.command) if verbose else run.job.name
    print(f"{progress} {outcome:6} {run.seconds():6.1f} s {passed:6} checks  {name}", flush=True)
    if fault or failed:
        print(f"--- {shlex.join(run.job.command)}: {fault or 'failed'}\n{output}", flush=True)
    return passed, failed + (fault is not None)


def main() -> int:
    options = parse_arguments()
    # A run has its own process group, so a signal to this script alone would leave it behind.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    record = Path(options.build) / "tests" / "seconds.json"
    seconds: dict[str, float] = json.loads(record.read_text(encoding="utf-8")) if record.exists() else {}
    jobs = [job for source in select_sources(options.names, options.without) for job in jobs_for(source, options)]
    jobs = [job for job in jobs if options.ranks in (None, job.ranks)]
    # The widest first, and then the longest of last time, so that short runs on one rank fill the end.
    jobs.sort(key=lambda job: (-min(job.ranks, options.cores), -seconds.get(job.name, math.inf)))
    results: list[tuple[int, int]] = []
    with contextlib.closing(schedule(jobs, options.cores, options.timeout)) as runs:
        for run in runs:
            results.append(report(run, f"[{len(results) + 1:3}/{len(jobs)}]", options.verbose))
            seconds[run.job.name] = round(run.seconds(), 1)
    if record.parent.is_dir():
        record.write_text(json.dumps(seconds, indent=0), encoding="utf-8")
    passed = sum(result[0] for result in results)
    failed = sum(result[1] for result in results)
    print(f"{passed} passed, {failed} failed")
    return 1 if failed or not passed else 0


if __name__ == "__main__":
    sys.exit(main())
