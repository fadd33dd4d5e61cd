#!/usr/bin/env bash
# usage: test_python.sh [OTHER_PETSC_DIR]
# pip installs the package from a tarball, a wheel and a git URL, for Debian's PETSc or the active conda environment's.
# Each time the command and the plugin run outside the source tree, with no environment variable.
# The package is refused by a petsc4py on another PETSc, which OTHER_PETSC_DIR holds, as Debian's do.
# shellcheck source=tests/packaging/support.sh
source "$(dirname "$0")/support.sh"

other_petsc=${1:-}
unset PETSC_DIR PETSC_ARCH
[[ -x $BUILD/examples/saddle ]] || build all || exit
version=$(make_variable VERSION)
MPIEXEC=$(make_variable MPIEXEC)
# How fast the plugin runs does not matter here.
export CFLAGS=-O0 MPIEXEC

# The application writes its system with the installed plugin loaded, and the installed command solves that.
command_and_plugin_run() (
  cd "$SCRATCH" && rm -f binaryoutput &&
    runs_main_job "$BUILD/examples/saddle" -dll_append "$(petscsaddle library)" -ksp_view_mat binary -ksp_view_rhs binary &&
    prints "CONVERGED_RTOL after" on_ranks 2 petscsaddle solve binaryoutput
)

check_installation() {
  enter_python "$SCRATCH/$1"
  check "pip installs from the $1" in_directory / "$python" -m pip install --no-cache-dir "$2"
  check "the command comes from the $1" prints "$SCRATCH/$1/" petscsaddle library
  check "the command and the plugin run from the $1" command_and_plugin_run
}

enter_python "$SCRATCH/tools"
"$python" -m venv --without-pip "$SCRATCH/without" || exit
package=$SCRATCH/petscsaddle-$version.tar.gz
check "the tools install" "$python" -m pip install hatchling
check "the source package is made" "$python" -m hatchling build --target sdist --directory "$SCRATCH"
check "without petsc4py, the build says so" refuses_with "Install petsc4py first" "$python" -m pip --python "$SCRATCH/without/bin/python" install "$package"
check "a wheel is made from the source package" "$python" -m pip wheel --no-cache-dir --wheel-dir "$SCRATCH" "$package"
check "make dist" build dist

# A tarball has no history to clone.
if [[ -e .git ]]; then check_installation git "git+file://$ROOT"; fi
check_installation tarball "$BUILD/petscsaddle-$version.tar.gz"
check_installation wheel "$SCRATCH"/petscsaddle-*.whl

use='PETSc.KSP().create().setType("saddle"); print("registered", PETSc.Options().getInt("answer", 0))'
check "the import leaves the script's arguments alone, and says nothing" diff <(echo registered 0) \
  <(on_ranks 1 "$python" -c "import petscsaddle; from petsc4py import PETSc; $use" -answer 42 -help -other 2>&1)
check "imported last" prints "registered 42" on_ranks 2 "$python" -c \
  "import sys, petsc4py; petsc4py.init(sys.argv); from petsc4py import PETSc; import petscsaddle; $use" -answer 42
check "the version is the header's" prints "[$version]" on_ranks 1 "$python" -c 'import petscsaddle; print(f"[{petscsaddle.__version__}]")'
check "solve() and the results" on_ranks 1 "$python" tests/packaging/python_package.py
check "solve() on each of two ranks" on_ranks 2 "$python" tests/packaging/python_package.py Solve.test_fields
check "the command" with_any_ranks "$python" tests/packaging/python_command.py
library=$(petscsaddle library)
cp "$library" "$SCRATCH"
check "with a copy that PETSc has loaded" on_ranks 1 env PETSC_OPTIONS="-dll_append $SCRATCH/libpetscsaddle.so" "$python" tests/packaging/python_package.py Results

if [[ $other_petsc ]]; then
  check "another PETSc is refused" refuses_with "was built for the PETSc in" env PETSC_DIR="$other_petsc" "$python" -c "import petscsaddle"
fi
# What an upgrade of PETSc in place does: the library no longer loads.
: >"$library"
check "a library that does not load is explained" refuses_with "has changed since" on_ranks 1 "$python" -c "import petscsaddle"
check "by the command too" refuses_with "has changed since" on_ranks 1 petscsaddle solve K.mtx
report
