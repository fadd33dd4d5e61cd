#!/usr/bin/env bash
# usage: test_foreign_petsc.sh PETSC_DIR:BUILD...
# The plugin built for each PETSc runs in that one, and is refused by each of the others with a message.
# Each BUILD is one that `make all` has filled.
# shellcheck source=tests/packaging/support.sh
source "$(dirname "$0")/support.sh"

(($# >= 2)) || die "usage: $0 PETSC_DIR:BUILD PETSC_DIR:BUILD..."
export PETSC_DIR PETSC_ARCH=

for host; do
  PETSC_DIR=${host%%:*}
  for guest; do
    job=("${host#*:}/examples/saddle" -options_file "${guest#*:}/petsc-plugin.conf")
    if [[ $host == "$guest" ]]; then
      check "${guest#*:} in its own PETSc" runs_main_job "${job[@]}"
    else
      check "${guest#*:} in $PETSC_DIR" refuses_with "built for" on_ranks 2 "${job[@]}" -ksp_type gkbcraig
    fi
  done
done
report
