#!/usr/bin/env python3
"""Prints the reference of the public header, as Markdown. usage: scripts/reference.py > docs/reference.md"""

from __future__ import annotations

import re
import sys
from collections.abc import Iterator
from pathlib import Path

HEADER = Path(__file__).resolve().parents[1] / "include" / "petscsaddle.h"
INTRODUCTION = """# Reference

Every public function and enumeration. [The C interface](c-interface.md) starts with an example.
`scripts/reference.py` makes this page from `include/petscsaddle.h`, so change the comments there."""

# A section's title, or a manual page with the declarations that follow it up to the next empty line.
PIECE = re.compile(r"^/\* ---- ([^\n]+) ---- \*/|^/\*(?:@C|E)\n(.*?)\n[@E]\*/\n(.*?)\n\n", re.MULTILINE | re.DOTALL)
ITEM = re.compile(r"[-+.] (.+?) +- (.*)")


def prose(text: str) -> str:
    """Markdown would take <type> for a tag."""
    return text.strip().replace("<", r"\<")


def paragraphs(text: str) -> Iterator[str]:
    """Sowing's lists, whose lines start with +, . or -, become Markdown's."""
    for paragraph in text.split("\n\n"):
        lines = paragraph.splitlines()
        items = [item for item in map(ITEM.fullmatch, lines) if item]
        words = " ".join(prose(line) for line in lines if not ITEM.fullmatch(line))
        if words:
            yield words + "." if words.endswith("Collective") else words
        if items:
            yield "\n".join(f"- `{item[1]}`: {prose(item[2])}" for item in items)


def manual_page(comment: str, code: str) -> Iterator[str]:
    first, _, rest = comment.partition("\n\n")
    name, _, summary = first.strip().partition(" - ")
    declarations = [" ".join(declaration.split()) for declaration in code.split("PETSCSADDLE_EXTERN")[1:]]
    yield f"### {name}"
    yield prose(summary) + "."
    if declarations:
        yield "\n".join(["```c", *declarations, "```"])
    yield from paragraphs(rest)


def reference(header: str) -> str:
    parts = [INTRODUCTION]
    for title, comment, code in PIECE.findall(header):
        parts += [f"## {title}"] if title else manual_page(comment, code)
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    sys.stdout.write(reference(HEADER.read_text(encoding="utf-8")))
