# shellcheck shell=bash
# What the scripts that build PETSc share. They source it after common.sh.

# What every build needs, cached or not.
# Debian ranks Open MPI above MPICH, so where both are installed mpicc and mpiexec stay Open MPI's.
# shellcheck disable=SC2034 # for the scripts that source this file
MPICH_PACKAGES=(gcc make pkg-config python3 mpich libmpich-dev libblas-dev liblapack-dev)

# Unpacks that release of PETSc from PyPI's source package, and enters it.
enter_petsc_source() {
  local pip=$CACHE/pip/bin/pip
  { [[ -x $pip ]] || create_python_environment "$CACHE/pip"; } &&
    "$pip" download --no-deps --no-binary petsc "petsc==$1" &&
    tar -xzf "petsc-$1.tar.gz" && cd "petsc-$1" &&
    export PETSC_DIR=$PWD PETSC_ARCH=arch
}

# Configures for Debian's MPICH, with C alone.
# shellcheck disable=SC2154 # build_once sets prefix
configure_petsc() {
  python3 ./configure --prefix="$prefix" --with-cc=mpicc.mpich --with-cxx=0 --with-fc=0 --with-cudac=0 --with-mpiexec=mpiexec.mpich --with-x=0 "$@"
}

# Takes variables for make. Without MAKE_LOAD, PETSc compiles one file at a time on a busy machine.
# shellcheck disable=SC2120 # test-petsc-releases passes some
make_petsc() {
  make MAKE_NP="$(nproc)" MAKE_LOAD=1000 "$@" all && make install
}

# usage: compile_petsc VERSION CONFIGURE_OPTION...
compile_petsc() {
  enter_petsc_source "$1" && configure_petsc "${@:2}" && make_petsc
}

# Without a working mpicc, PETSc can end up with no MPI at all; with the wrong ScaLAPACK, with two.
require_mpich_alone() {
  local libraries
  libraries=$(ldd "$1/lib/libpetsc.so")
  [[ $libraries == *libmpich.so* && $libraries != *libopen-pal* ]] || die "$1 is not linked to MPICH alone; delete it and run this again."
}

# usage: require_feature PETSC_DIR MACRO
require_feature() {
  grep -q "define $2 1" "$1/include/petscconf.h" || die "$1 was built without $2; delete it and run this again."
}
