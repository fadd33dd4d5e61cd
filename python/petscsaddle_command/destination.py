"""Files that the command writes. A mistake is found before the solve, and costs the user no file."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .formats import is_named
from .refusal import Refusal, about


def check(path: Path, suffixes: tuple[str, ...], inputs: list[Path]) -> None:
    with about(path):
        if not is_named(path, suffixes):
            raise Refusal(f"its name must end in one of {', '.join(suffixes)}")
        if path.exists():
            if not path.is_file() or not os.access(path, os.W_OK):
                raise Refusal("it is not a file that can be written")
            if any(source.exists() and path.samefile(source) for source in inputs):
                raise Refusal("it is also an input, and would be lost; choose another name")
        tempfile.TemporaryDirectory(dir=path.resolve().parent).cleanup()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a path to write to. The file takes the place of any earlier one only when it is complete."""
    with about(path), tempfile.TemporaryDirectory(dir=path.resolve().parent) as folder:
        draft = Path(folder, path.name)
        yield draft
        draft.replace(path.resolve())
