#!/usr/bin/env bash
# Builds the conda recipe, which then runs its own tests in a fresh environment.
# shellcheck source=tests/packaging/support.sh
source "$(dirname "$0")/support.sh"

check "rattler-build installs" micromamba create --yes --prefix "$SCRATCH/tools" --override-channels --channel conda-forge rattler-build
check "the recipe builds" micromamba run --prefix "$SCRATCH/tools" \
  rattler-build build --recipe packaging/conda --channel conda-forge --output-dir "$SCRATCH/channel"
check "the package has the header's version" compgen -G "$SCRATCH/channel/*/petscsaddle-$(make_variable VERSION)-*.conda"
report
