#!/usr/bin/env bash
# usage: test_python.sh [OTHER_PETSC_DIR]
# pip installs the package from a source package. The package then works with no
# environment variable, and is refused by a petsc4py on another PETSc, which OTHER_PETSC_DIR holds, as Debian's do.
# shellcheck source=tests/packaging/support.sh
source "$(dirname "$0")/support.sh"

other_petsc=${1:-}
version=$(make_variable VERSION)
unset PETSC_DIR PETSC_ARCH
# How fast the plugin runs does not matter here.
export CFLAGS=-O0

# Debian installs petsc4py and SciPy for its own Python alone.
"${CLIENT_PYTHON:-/usr/bin/python3}" -m venv --without-pip --system-site-packages "$SCRATCH/with" || exit
"${CLIENT_PYTHON:-/usr/bin/python3}" -m venv --without-pip "$SCRATCH/without" || exit
python=$SCRATCH/with/bin/python
package=$SCRATCH/petscsaddle-$version.tar.gz

check "the tools install" "$python" -m pip install hatchling
check "the source package is made" "$python" -m hatchling build --target sdist --directory "$SCRATCH"
check "without petsc4py, the build says so" refuses_with "Install petsc4py first" "$python" -m pip --python "$SCRATCH/without/bin/python" install "$package"
check "the source package installs" "$python" -m pip install --no-cache-dir "$package"

use='PETSc.KSP().create().setType("saddle"); print("registered", PETSc.Options().getInt("answer"))'
check "imported first" prints "registered 42" on_ranks 2 "$python" -c "import petscsaddle; from petsc4py import PETSc; $use" -answer 42
check "imported before petsc4py.init()" prints "registered 42" on_ranks 1 "$python" -c \
  "import sys, petsc4py, petscsaddle; petsc4py.init(sys.argv); from petsc4py import PETSc; $use" -answer 42
check "imported last" prints "registered 7" on_ranks 2 "$python" -c \
  "import petsc4py; petsc4py.init('-answer 7'); from petsc4py import PETSc; import petscsaddle; $use"
check "the version is the header's" prints "[$version]" on_ranks 1 "$python" -c 'import petscsaddle; print(f"[{petscsaddle.__version__}]")'
check "solve() and the results" on_ranks 1 "$python" tests/packaging/python_package.py
check "solve() on each of two ranks" on_ranks 2 "$python" tests/packaging/python_package.py Solve.test_fields
library=$(find "$SCRATCH/with" -name libpetscsaddle.so)
cp "$library" "$SCRATCH"
check "with a copy that PETSc has loaded" on_ranks 1 env PETSC_OPTIONS="-dll_append $SCRATCH/libpetscsaddle.so" "$python" tests/packaging/python_package.py Results

if [[ $other_petsc ]]; then
  check "another PETSc is refused" refuses_with "was built for the PETSc in" env PETSC_DIR="$other_petsc" "$python" -c "import petscsaddle"
fi
# What an upgrade of PETSc in place does: the library no longer loads.
: >"$library"
check "a library that does not load is explained" refuses_with "has changed since" on_ranks 1 "$python" -c "import petscsaddle"
report
