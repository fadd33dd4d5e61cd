# shellcheck shell=bash
# What the packaging tests share. Each is silent unless it fails, and ends with `N passed, N failed`.
set -uo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/../.." || exit
source scripts/common.sh

BUILD=$(realpath -m "$BUILD")
SCRATCH=$(mktemp -d)
trap 'rm -rf "$SCRATCH"' EXIT
unset PETSC_OPTIONS

# The main job: the program, given as a command, solves a Stokes problem on two ranks with gkbcraig.
runs_main_job() {
  local output
  output=$(on_ranks 2 "$@" -problem cavity2d -n 8 -ksp_type gkbcraig -ksp_view 2>&1) && is_solved "$output" && [[ $output == *"type: gkbcraig"* ]] && return
  echo "$output"
  return 1
}

prints() {
  local text=$1 output
  shift
  output=$("$@" 2>&1) && [[ $output == *"$text"* ]] && return
  printf 'expected success and "%s" in:\n%s\n' "$text" "$output"
  return 1
}

# The command ends with an error that contains the text: neither a crash, nor a hang that `timeout` ends.
# Only the signals of a crash count, because launchers send others to the ranks that are left.
refuses_with() {
  local text=$1 output status
  shift
  output=$("$@" 2>&1)
  status=$?
  ((status != 0 && status != 124)) && [[ $output == *"$text"* ]] && ! grep -qiE 'signal (number )?(4|6|7|8|11)\b|segmentation' <<<"$output" && return
  printf 'expected an error with "%s", got status %d and:\n%s\n' "$text" "$status" "$output"
  return 1
}

# Makes a virtual environment that sees petsc4py, puts it first in PATH, and sets $python.
# Debian installs petsc4py for its own Python alone.
enter_python() {
  "${CONDA_PREFIX:-/usr}/bin/python3" -m venv --without-pip --system-site-packages "$1" || exit
  PATH=$1/bin:$PATH
  # shellcheck disable=SC2034 # for the scripts that source this file
  python=$1/bin/python
}

in_directory() (
  cd "$1" && shift && "$@"
)
