"""The result in words, or as JSON. Both are made from the same dictionary."""

from __future__ import annotations

import json
from typing import Any

from .refusal import printable

Result = dict[str, Any]

# Each key's heading and format
COLUMNS = {
    "name": ("field", "{}"),
    "rows": ("rows", "{:,}"),
    "estimated_error": ("estimated error", "{:.1e}"),
    "solver": ("solver", "{}"),
    "reason": ("outcome", "{}"),
    "steps": ("steps", "{}"),
    "seconds": ("seconds", "{:.3f}"),
    "memory_mib": ("MiB", "{:.0f}"),
    "residual": ("residual", "{:.1e}"),
    "true_error": ("true error", "{:.1e}"),
    "difference": ("difference", "{:.1e}"),
}


def table(rows: list[Result]) -> str:
    """Has a column for each key of COLUMNS that the first row has."""
    columns = []
    for key, (heading, form) in COLUMNS.items():
        if key in rows[0]:
            cells = [heading, *(printable(form.format(row[key])) if key in row else "" for row in rows)]
            justify = str.ljust if isinstance(rows[0][key], str) else str.rjust
            columns.append([justify(cell, max(map(len, cells))) for cell in cells])
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns))


def summary(result: Result) -> str:
    """The solver's own report, if it is one of the plugin's, and then what the command has measured."""
    report, fields = result["report"], result["fields"]
    paragraphs = [
        f"K: {printable(result['matrix'])}, {result['rows']:,} rows, {result['entries']:,} entries\n"
        f"b: {printable(result['rhs'] or 'none was given, so it is K times a known random solution')}",
        "\n".join(map(printable, report.splitlines()))
        or f"{result['solver']}: {result['reason']} after {result['steps']} steps, on {result['ranks']} rank(s)",
        table(fields) if not report or "true_error" in fields[0] else "",
        f"in all {result['seconds']:.3f} s and {result['memory_mib']:.0f} MiB; "
        f"the recomputed residual is {result['residual']:.1e}",
    ]
    return "\n\n".join(filter(None, paragraphs))


def as_json(result: Result) -> str:
    """JSON has no NaN or infinity, so they become null."""
    return json.dumps(json.loads(json.dumps(result), parse_constant=lambda _: None), indent=2)
