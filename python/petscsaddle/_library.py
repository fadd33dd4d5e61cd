"""Starts PETSc if nothing else has, loads the plugin and registers its types."""

import ctypes
from pathlib import Path

import petsc4py

from ._petsc_dir import petsc_dir


def _load() -> ctypes.CDLL:
    folder = Path(__file__).parent
    built_for = (folder / "petsc_dir.txt").read_text(encoding="utf-8")
    remedy = "Rebuild it with: pip install --force-reinstall --no-cache-dir <the source of petscsaddle>"
    # Checked before loading, which would bring a second PETSc, and perhaps a second MPI, into the process.
    if built_for != petsc_dir():
        raise ImportError(
            f"petscsaddle was built for the PETSc in {built_for}, and petsc4py uses the one in {petsc_dir()}. {remedy}"
        )

    # As petsc4py's own import does it: the script's arguments are not PETSc's.
    petsc4py.init()
    # PETSc's options may have loaded a copy already. A second could not read the objects of the first.
    process = ctypes.CDLL(None)
    if hasattr(process, "PetscSaddleRegisterAll"):
        process.PetscSaddleRegisterAll()
        return process

    changed = f"petscsaddle was built for a PETSc in {built_for} that has changed since. {remedy}"
    try:
        loaded = ctypes.CDLL(str(folder / "libpetscsaddle.so"))
    except OSError as error:
        raise ImportError(changed) from error
    if loaded.PetscDLLibraryRegister_petscsaddle():
        raise ImportError(changed)
    return loaded


library = _load()
