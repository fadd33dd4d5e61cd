# A Spack recipe. It has not been run: the project's tests have no Spack.
#
# Copy it to packages/petscsaddle/package.py in a Spack repository of your own, then, at the top of the source tree:
#
#     spack dev-build petscsaddle@0.3.0 ^petsc+hypre+mumps+suite-sparse
#
# Before Spack 1.0, leave out the second import.

from spack.package import *
from spack_repo.builtin.build_systems.makefile import MakefilePackage


class Petscsaddle(MakefilePackage):
    """Saddle-point solvers and preconditioners that load into unmodified PETSc applications."""

    version("0.3.0")

    depends_on("c", type="build")
    depends_on("pkgconfig", type="build")
    depends_on("python@3.9:", type="test")
    depends_on("mpi")
    depends_on("petsc@3.18: +mpi +shared")

    @property
    def build_targets(self) -> list[str]:
        return [f"PETSC_DIR={self.spec['petsc'].prefix}", "PETSC_ARCH=", f"PREFIX={self.prefix}"]

    @property
    def install_targets(self) -> list[str]:
        return [*self.build_targets, "install"]

    def setup_run_environment(self, env: EnvironmentModifications) -> None:
        env.set("PETSCSADDLE_OPTIONS_FILE", join_path(self.prefix.share, "petscsaddle", "petsc-plugin.conf"))
