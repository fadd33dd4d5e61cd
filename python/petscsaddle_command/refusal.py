"""How the command declines its input."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


class Refusal(Exception):
    """The message names the file, the cause and the remedy."""


def printable(text: object) -> str:
    """A file's name or content may hold line ends and a terminal's control characters."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in str(text))


@contextmanager
def about(path: Path) -> Iterator[None]:
    """Puts the file's name before whatever is found wrong with it."""
    try:
        yield
    except Refusal as refusal:
        raise Refusal(f"{path}: {refusal}") from None
    except OSError as error:
        raise Refusal(f"{path}: {error.strerror or error}") from None
    except MemoryError:
        raise Refusal(f"{path}: it needs more memory than this process can have") from None
