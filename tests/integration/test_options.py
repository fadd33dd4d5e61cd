#!/usr/bin/env python3
"""docs/options.md against -help, in both directions, and against the inner prefixes and the header's functions."""

from __future__ import annotations

import re
import sys
from typing import NamedTuple

from script import METHODS, ROOT, Script

TYPES = "|".join([*METHODS, "projection", "twoterm"])
HELP_LINE = re.compile(rf"^ *-(?:fieldsplit_1_)?((?:ksp|pc)_(?:{TYPES})_\w+):? *<(.*?)>.*\((\w+)\)", re.MULTILINE)
HELP_NAME = re.compile(rf"^ *-(?:fieldsplit_1_)?((?:ksp|pc)_(?:{TYPES})_\w+)", re.MULTILINE)
TABLE_ROW = re.compile(r"^\| `-((?:ksp|pc)_[\w<>]+)[^|]*\| *([^|]*?) *\| `(\w+)` *\|", re.MULTILINE)


class Option(NamedTuple):
    default: str
    function: str


def documented_options(manual: str) -> dict[str, Option]:
    """In each section, <type> stands for the types that its heading names, and a default may be `value` (type, ...)."""
    options = {}
    for section in manual.split("\n## "):
        types = re.findall(rf"\b({TYPES})\b", section.partition("\n")[0])
        for name, default, function in TABLE_ROW.findall(section):
            for kind in types:
                own = re.search(rf"`([^`]+)` \([^)]*\b{kind}\b", default)
                options[name.replace("<type>", kind)] = Option(own[1] if own else default.strip("`"), function)
    return options


def same_value(documented: str, shown: str) -> bool:
    """-help shows `value`, `value : value` or `now value : formerly value`, depending on PETSc's version."""
    value = shown.removeprefix("now ").split(" : ")[0].lower()
    try:
        return float(documented) == float(value)
    except ValueError:
        return documented == value


def main() -> int:
    script = Script()
    manual = (ROOT / "docs" / "options.md").read_text(encoding="utf-8")
    documented = documented_options(manual)
    output = "".join(script.run_example(f"-ksp_type {method} -help") for method in METHODS)
    listed = set(HELP_NAME.findall(output))
    shown = {name: Option(default, function) for name, default, function in HELP_LINE.findall(output)}
    for name in sorted(listed | set(documented)):
        script.check(name in documented, f"-{name} is in -help and not in docs/options.md")
        script.check(name in listed, f"-{name} is in docs/options.md and not in -help")
        if name in documented and name in listed:
            expected, actual = documented[name], shown.get(name, Option("", ""))
            agree = expected.function == actual.function and (
                not expected.default or same_value(expected.default, actual.default)
            )
            script.check(agree, f"-{name} is documented as {expected}, and -help has {actual}")

    sources = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "src").rglob("*.c"))
    prefixes = re.findall(r'SaddleInnerInit\(.*"(\w+_)"\)', sources)
    script.check(bool(prefixes), "no inner solver's prefix was found in src")
    for prefix in prefixes:
        script.check(
            re.search(rf"`-(\w+_)?{prefix}`", manual) is not None, f"docs/options.md lacks the prefix {prefix}"
        )

    header = (ROOT / "include" / "petscsaddle.h").read_text(encoding="utf-8")
    declared = set(re.findall(r"^PETSCSADDLE_EXTERN PetscErrorCode (\w+)", header, re.MULTILINE))
    manual += (ROOT / "docs" / "c-interface.md").read_text(encoding="utf-8")
    named = set(
        re.findall(
            r"\b(?:PetscSaddle|KSP(?:Saddle|SubMINRES|\w*Craig|Projected)|PC(?:Saddle|Projection|TwoTerm))(?:Set|Get|Reg)\w+",
            manual,
        )
    )
    covered = named | {name.replace("Set", "Get", 1) for name in named}
    script.check(declared <= covered, f"the manual lacks {sorted(declared - covered)}")
    script.check(named <= declared, f"the header lacks {sorted(named - declared)}")
    return script.finish()


if __name__ == "__main__":
    sys.exit(main())
