#!/usr/bin/env python3
"""What the plugin adds to PETSc's closing reports: -citations and the events of -log_view."""

from __future__ import annotations

import re
import sys

from script import Script

AUTHORS = {
    "subminres": "Soodhalter",
    "gkbcraig": "Darrigrand",
    "nscraig": "Dumitrasc",
    "pbcgstab": "Orban",
    "ptfqmr": "Orban",
}


def event_count(output: str, event: str) -> int:
    match = re.search(rf"^{event} +(\d+) ", output, re.MULTILINE)
    return int(match[1]) if match else 0


def main() -> int:
    script = Script()
    for method, author in AUTHORS.items():
        output = script.run_example(f"-ksp_type {method} -solves 2 -citations -log_view")
        entries = re.findall(r"^@\w+\{([^,]+),", output, re.MULTILINE)
        script.check(author in output, f"{method} does not cite {author}")
        script.check(len(entries) == len(set(entries)), f"{method} cites a paper twice: {entries}")
        script.check(("Soodhalter" in output) == (method == "subminres"), f"{method} cites the paper of another method")
        setups, projections = event_count(output, "SaddleSystemSetUp"), event_count(output, "SaddleProject")
        script.check(setups == 1, f"{method} logs {setups} set-ups for one matrix")
        iterations = sum(map(int, re.findall(r"^SOLVE .* its (\d+)", output, re.MULTILINE)))
        expected = projections >= 2 * (iterations - 2) > 0 if author == "Orban" else projections == 0
        script.check(expected, f"{method} logs {projections} projections in {iterations} iterations")
    return script.finish()


if __name__ == "__main__":
    sys.exit(main())
