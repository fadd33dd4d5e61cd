#!/usr/bin/env bash
# Runs the petsc4py and Fortran programs of examples/clients with every method. Each judges its own true residual.
# shellcheck source=tests/packaging/support.sh
source "$(dirname "$0")/support.sh"

enter_python "$SCRATCH/python"
CFLAGS=-O0 "$python" -m pip install --quiet . || exit

build all || exit
read -ra petsc_flags <<<"$(make_variable PETSC_CFLAGS) $(make_variable PETSC_LIBS)"
check "the Fortran client compiles" "$(make_variable FC)" -Wall -Werror -ffree-line-length-none examples/clients/fortran_remap.F90 "${petsc_flags[@]}" -o "$SCRATCH/fortran"

for run in 1:subminres 2:subminres 2:gkbcraig 2:nscraig 2:pbcgstab 2:ptfqmr; do
  ranks=${run%:*} method=${run#*:}
  export PETSC_OPTIONS="-options_file $BUILD/petsc-plugin.conf -ksp_type $method"
  # Only subminres has block norms to print.
  block_norms=$([[ $method != subminres ]] || echo " 1 flux ")
  check "petsc4py, $run" prints "${block_norms:-$method: }" on_ranks "$ranks" "$python" examples/clients/petsc4py_darcy.py
  check "Fortran, $run" prints "$method: " on_ranks "$ranks" "$SCRATCH/fortran"
done

export PETSC_OPTIONS="-options_file $BUILD/petsc-plugin.conf -ksp_type subminres -ksp_max_it 1"
check "petsc4py notices an unfinished solve" refuses_with "true residual" on_ranks 1 "$python" examples/clients/petsc4py_darcy.py
check "Fortran notices an unfinished solve" refuses_with "true residual" on_ranks 1 "$SCRATCH/fortran"
report
