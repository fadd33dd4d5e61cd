#!/usr/bin/env bash
# In an active conda environment, make and bootstrap use that environment's PETSc, though the system may have another.
# shellcheck source=tests/packaging/support.sh
source "$(dirname "$0")/support.sh"

[[ ${CONDA_PREFIX:-} ]] || die "Activate the environment of environment.yml first."
unset PETSC_DIR PETSC_ARCH
prefix=$SCRATCH/prefix

check "the demo" prints "ptfqmr" scripts/bootstrap demo
check "install with PREFIX on the command line" build install PREFIX="$prefix"
check "install with PREFIX in the environment" env PREFIX="$prefix" make install
for library in libpetsc libmpi libHYPRE libdmumps; do
  check "$library is the environment's" prints "=> $CONDA_PREFIX/lib/" grep "$library" <(ldd "$prefix/lib/libpetscsaddle.so")
done
check "the main job" in_directory / runs_main_job "$BUILD/examples/saddle" -options_file "$prefix/share/petscsaddle/petsc-plugin.conf"
check "a BUILD that a compiler's package has set is ignored" diff <(echo build) \
  <(BUILD=x86_64-conda-linux-gnu CONDA_TOOLCHAIN_BUILD=x86_64-conda-linux-gnu make_variable BUILD)
if [[ -x /usr/bin/pkg-config ]]; then
  check "the system's pkg-config finds it too" prints "$CONDA_PREFIX/lib" make print-PETSC_LIBDIR PKG_CONFIG=/usr/bin/pkg-config
fi
report
