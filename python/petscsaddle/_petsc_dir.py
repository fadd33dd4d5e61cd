"""Which PETSc petsc4py uses. The build runs this file as a script, before the package can be imported."""

import os

import petsc4py.lib


def petsc_dir() -> str:
    _, arch = petsc4py.lib.getPathArchPETSc()
    return os.path.realpath(os.path.join(petsc4py.get_config()["PETSC_DIR"], arch or ""))


if __name__ == "__main__":
    print(petsc_dir())
