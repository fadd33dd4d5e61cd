#!/usr/bin/env bash
# Runs the DOLFINx and TAO programs of examples/clients, in the environment of environment.yml. Each judges its own error.
# shellcheck source=tests/packaging/support.sh
source "$(dirname "$0")/support.sh"

enter_python "$SCRATCH/python"
CFLAGS=-O0 "$python" -m pip install --quiet . || exit

for method in saddle nscraig pbcgstab ptfqmr subminres gkbcraig; do
  check "DOLFINx, $method" prints "Problem, nest, $method: " on_ranks 2 "$python" examples/clients/dolfinx_flow.py $method
done
check "DOLFINx notices a wrong answer" refuses_with "L2 error" \
  on_ranks 1 env PETSC_OPTIONS="-flow_ksp_atol 0.1 -flow_snes_atol 0.1" "$python" examples/clients/dolfinx_flow.py

export PETSC_OPTIONS="-ksp_type saddle -ksp_error_if_not_converged"
for ranks in 1 2; do
  check "TAO on $ranks ranks" prints "pdipm, saddle: " on_ranks $ranks "$python" examples/clients/tao_control.py
done
PETSC_OPTIONS+=" -tao_max_it 2"
check "TAO notices a wrong answer" refuses_with "error in the control" on_ranks 1 "$python" examples/clients/tao_control.py
report
