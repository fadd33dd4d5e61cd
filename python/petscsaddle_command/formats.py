"""Reads and writes the formats. Their libraries trust a file, so what would crash or mislead them is caught first."""

from __future__ import annotations

import codecs
import gzip
import io
import os
import re
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp
from numpy.typing import NDArray
from petsc4py import PETSc

from .refusal import Refusal

MATRIX_MARKET = (".mtx", ".mtx.gz")
WRITABLE = (*MATRIX_MARKET, ".npy", ".bin")
# The class numbers in PETSc's binary format
MAT, VEC = 1211216, 1211214

HEADER = re.compile(rb"%%MatrixMarket.*\n(?:[ \t\r]*(?:%.*)?\n)*.*\d.*\n")
FORTRAN_EXPONENTS = bytes.maketrans(b"Dd", b"ee")
NUMERALS = b"0123456789+-.eE \t\r\n"
SIGN_WITHOUT_EXPONENT = re.compile(rb"[-+](?<=[0-9.].)")


def is_named(path: Path, suffixes: str | tuple[str, ...]) -> bool:
    return path.name.lower().endswith(suffixes)


def require_room(rows: int, entries: int) -> None:
    """The bytes are a lower bound, for the copies of K and the fewest vectors."""
    needed, present = 200 * rows + 40 * entries, os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    claim = f"its header claims {rows:,} rows and {entries:,} entries"
    if needed > present:
        raise Refusal(f"{claim}, which need {needed / 2**30:,.0f} GiB of memory; there are {present / 2**30:.0f} GiB")
    if max(rows, entries) > np.iinfo(PETSc.IntType).max:
        raise Refusal(f"{claim}, which need a PETSc with 64-bit indices")


@contextmanager
def _parsing(format_name: str) -> Iterator[None]:
    """Each library has its own exceptions for a bad file, and they change between its versions."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (Refusal, MemoryError):
        raise
    except Exception as error:
        raise Refusal(f"it is cut short, damaged or not in {format_name} format ({error})") from None


def _matrix_market_text(path: Path) -> bytes:
    """SciPy's reader stops at the first character that is no part of a number, so 1,5 and 1D-3 would be read as 1.

    So would 1.5 among integers. It may also crash on a last line with no end, and hang on a lone banner.
    """
    text = path.read_bytes()
    if is_named(path, ".gz"):
        try:
            text = gzip.decompress(text)
        except (EOFError, OSError, zlib.error) as error:
            raise Refusal(f"it is cut short, damaged or not gzipped ({error})") from None
    text = text.removeprefix(codecs.BOM_UTF8).rstrip() + b"\n"
    if not text.startswith(b"%%MatrixMarket"):
        raise Refusal("it does not start with %%MatrixMarket in ASCII or UTF-8, as a Matrix Market file must")
    header = HEADER.match(text)
    if not header:
        raise Refusal("it is cut short, or the line with its sizes is missing")
    body = text[header.end() :].translate(FORTRAN_EXPONENTS)
    if body.endswith((b"e\n", b"E\n", b"-\n", b"+\n")):
        raise Refusal("it is cut short in the middle of a number")
    stray, sign = body.translate(None, NUMERALS), SIGN_WITHOUT_EXPONENT.search(body)
    if stray or sign:
        place = header.end() + (sign.start() if sign else body.index(stray[:1]))
        line = text[text.rfind(b"\n", 0, place) + 1 : text.index(b"\n", place)].strip()[:60].decode(errors="replace")
        number = text.count(b"\n", 0, place) + 1
        raise Refusal(f'line {number} is "{line}"; write only finite numbers, such as -1.5e-3, with spaces between')
    return header[0].replace(b"integer", b"real") + body


def _read_matrix_market(path: Path) -> Any:
    text = _matrix_market_text(path)
    with _parsing("Matrix Market"):
        rows, columns, entries, _, kind, storage = scipy.io.mminfo(io.BytesIO(text))
        if kind == "pattern":
            raise Refusal("it holds only a pattern, with no values")
        if not rows * columns:
            raise Refusal("it is empty")
        require_room(max(rows, columns), entries)
        found = scipy.io.mmread(io.BytesIO(text))
    # A file with both triangles would have each counted twice.
    if storage != "general" and sp.issparse(found) and found.tocsr().nnz < found.nnz:
        raise Refusal(f'its header says "{storage}", and it repeats entries; list one triangle once, or say "general"')
    return found


def _petsc_contents(path: Path) -> list[int]:
    """Returns each object's class. Another scalar type shows only in that an object ends elsewhere than it should."""
    index, scalar = np.dtype(PETSc.IntType).newbyteorder(">"), np.dtype(PETSc.ScalarType)
    damaged = Refusal(f"it is cut short, or was written by a PETSc whose scalars are not {scalar}")
    contents: list[int] = []
    offset, size = 0, path.stat().st_size
    while offset < size:
        kind, rows, columns, entries = [*np.fromfile(path, index, count=4, offset=offset).tolist(), -1, -1, -1, -1][:4]
        if kind == VEC:
            columns, entries, indices = 1, rows, 2
        elif kind == MAT:
            indices = 4 + rows + entries
        elif contents:
            raise damaged
        else:
            raise Refusal(
                f"it is not a PETSc binary file with {8 * index.itemsize}-bit indices. "
                "The name of any other file must end in .mtx, .mtx.gz, .npz or .npy"
            )
        if min(rows, columns, entries) < 0:
            raise damaged
        require_room(max(rows, columns), entries)
        offset += indices * index.itemsize + entries * scalar.itemsize
        contents.append(kind)
    if offset > size:
        raise damaged
    return contents


@contextmanager
def _binary_viewer(path: Path, mode: str) -> Iterator[PETSc.Viewer]:
    """The .info file beside it is skipped, because it would add to the options."""
    options = PETSc.Options("petscsaddle_file_")
    options["viewer_binary_skip_info"] = True
    viewer = PETSc.Viewer().create(PETSc.COMM_SELF)
    viewer.setOptionsPrefix(options.prefix)
    viewer.setType("binary")
    viewer.setFileMode(mode)
    viewer.setFileName(str(path.absolute()))
    try:
        yield viewer
    finally:
        viewer.destroy()
        del options["viewer_binary_skip_info"]


def _read_petsc(path: Path, wanted: int) -> Any:
    contents = _petsc_contents(path)
    if wanted not in contents:
        name, option = ("matrix", "mat") if wanted == MAT else ("vector", "rhs")
        raise Refusal(f"it holds no {name}; an application writes one with -ksp_view_{option} binary:FILE")
    with _parsing("PETSc's binary"), _binary_viewer(path, "r") as viewer:
        for kind in contents[: contents.index(wanted) + 1]:
            loaded = (PETSc.Mat() if kind == MAT else PETSc.Vec()).create(PETSc.COMM_SELF).load(viewer)
        if wanted == VEC:
            return loaded.array.copy()
        return _checked(sp.csr_matrix(loaded.getValuesCSR()[::-1], shape=loaded.getSize()))


def _checked(matrix: Any) -> Any:
    """The compressed formats are built without a look at their indices."""
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return matrix


def holds_vector_too(path: Path) -> bool:
    return not is_named(path, (*MATRIX_MARKET, ".npz", ".npy")) and VEC in _petsc_contents(path)


def read(path: Path, wanted: int) -> Any:
    """Returns a sparse matrix or an array. Of a PETSc file it is the first object of the wanted class."""
    if path.exists() and not path.is_file():
        raise Refusal("it is not a regular file")
    with path.open("rb") as file:
        if not file.read(1):
            raise Refusal("it is empty")
    if is_named(path, MATRIX_MARKET):
        return _read_matrix_market(path)
    if is_named(path, ".npz"):
        with _parsing("scipy.sparse.save_npz()'s"):
            return _checked(sp.load_npz(path))
    if is_named(path, ".npy"):
        with _parsing("numpy.save()'s"):
            return np.asarray(np.load(path))
    return _read_petsc(path, wanted)


def write_vector(path: Path, x: NDArray[Any]) -> None:
    if is_named(path, ".bin"):
        with _binary_viewer(path, "w") as viewer:
            PETSc.Vec().createWithArray(x.astype(PETSc.ScalarType), comm=PETSc.COMM_SELF).view(viewer)
        return
    with gzip.open(path, "wb") if is_named(path, ".gz") else path.open("wb") as file:
        if is_named(path, ".npy"):
            np.save(file, x)
        else:
            scipy.io.mmwrite(file, x[:, np.newaxis], precision=17, symmetry="general")
