# shellcheck shell=bash
# What the scripts share. They source it from the top of the source tree.

ROOT=$PWD
# Tools and PETSc builds outlive a checkout, so they are kept outside it.
CACHE=${PETSCSADDLE_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/petscsaddle}
# As in the makefile: a BUILD that conda-forge's compilers have set is no directory.
[[ ${BUILD:-} != "${CONDA_TOOLCHAIN_BUILD:-}" ]] || unset BUILD
export BUILD=${BUILD:-build}
# shellcheck disable=SC2034 # for the scripts that source this file
LINTERS=$CACHE/linters

die() {
  printf '%s\n' "$@" >&2
  exit 1
}

have() {
  command -v "$1" >/dev/null
}

make_variable() {
  make --silent --no-print-directory -C "$ROOT" "print-$1"
}

# Builds the targets on every core, unless MAKEFLAGS says otherwise.
build() {
  MAKEFLAGS=${MAKEFLAGS:--j$(nproc)} make --silent --no-print-directory "$@"
}

# Runs a command under which MPI starts also as root, and with fewer cores than ranks.
with_any_ranks() {
  OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 OMPI_MCA_rmaps_base_oversubscribe=1 OMPI_MCA_mpi_yield_when_idle=1 \
    PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 "$@" </dev/null
}

# Runs a program on the given number of ranks.
on_ranks() {
  local launcher
  read -ra launcher <<<"$(make_variable MPIEXEC)"
  with_any_ranks timeout 300 "${launcher[@]}" -n "$@"
}

# Prints one field of the RESULT line in the output of examples/saddle.
result_field() {
  awk -v name="$1" '$1 == "RESULT" { for (i = 2; i < NF; i += 2) if ($i == name) print $(i + 1) }' <<<"$2"
}

# Whether that output shows convergence and a recomputed residual within the default tolerance.
is_solved() {
  awk -v reason="$(result_field reason "$1")" -v residual="$(result_field residual "$1")" \
    'BEGIN { exit !(reason ~ /^CONVERGED_/ && residual ~ /^[0-9]/ && residual <= 1e-8) }'
}

# Installs those of the Debian packages that are missing.
install_packages() {
  local package missing=() as_root=()
  for package; do
    [[ $(dpkg-query --show --showformat='${db:Status-Status}' "$package" 2>/dev/null) == installed ]] || missing+=("$package")
  done
  ((${#missing[@]})) || return 0

  local own_petsc="To use a PETSc of your own, set PETSC_DIR and PETSC_ARCH. With micromamba or conda in PATH, PETSc needs no root."
  local ask="Have an administrator run: apt-get install ${missing[*]}"
  have apt-get || die "There is no apt-get here. Install this system's equivalent of: ${missing[*]}" "$own_petsc"
  if (($(id -u) != 0)); then
    have sudo || die "Packages are missing, and you are not root and have no sudo." "$ask" "$own_petsc"
    as_root=(sudo)
  fi
  echo "Installing ${missing[*]}" >&2
  local apt=("${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get --quiet --yes -o DPkg::Lock::Timeout=300)
  "${apt[@]}" update >&2 || echo "The package lists could not be updated; trying the old ones." >&2
  "${apt[@]}" install --no-install-recommends "${missing[@]}" >&2 || die "The installation failed." "$ask" "$own_petsc"
}

# Installs the packages named as COMMAND:PACKAGE, or as NAME for both, whose command is missing.
install_commands() {
  local pair packages=()
  for pair; do have "${pair%:*}" || packages+=("${pair#*:}"); done
  install_packages "${packages[@]}"
}

# Makes a virtual environment, to keep pip away from the system's Python.
create_python_environment() {
  python3 -c 'import ensurepip' 2>/dev/null || install_packages python3-venv
  python3 -m venv "$1"
}

# usage: build_once PREFIX FILE COMMAND...
# Unless PREFIX holds FILE, runs the command in a scratch directory, with $prefix set and its output in PREFIX.log.
build_once() {
  local prefix=$1 work
  [[ ! -e $prefix/$2 ]] || return 0
  echo "Building ${prefix##*/}; the log is $prefix.log" >&2
  mkdir -p "$CACHE" && work=$(mktemp -d) || return
  (
    # A half-installed prefix would pass for a cached one.
    trap 'rm -rf "$work" "$prefix"' EXIT
    unset MAKEFLAGS PETSC_DIR PETSC_ARCH PETSC_OPTIONS
    cd "$work" || exit
    { time "${@:3}"; } >"$prefix.log" 2>&1 || die "$(tail -n 40 "$prefix.log")" "${prefix##*/} did not build; see $prefix.log"
    trap 'rm -rf "$work"' EXIT
  )
}

have_conda() {
  have micromamba || have conda
}

create_conda_environment() {
  if have micromamba; then micromamba create --yes "$@"; else conda env create "$@"; fi
}

# Prints the prefix of the environment of environment.yml, after making it unless it is cached.
conda_environment() {
  local prefix
  prefix=$CACHE/conda-$(sha256sum <"$ROOT/environment.yml" | cut -c -8)
  have_conda || die "Neither micromamba nor conda is in PATH. Install one of them."
  build_once "$prefix" lib/libpetsc.so create_conda_environment --prefix "$prefix" --file "$ROOT/environment.yml" && echo "$prefix"
}

# Runs a command in that environment.
in_conda() {
  local prefix
  prefix=$(conda_environment) || return
  if have micromamba; then micromamba run --prefix "$prefix" "$@"; else conda run --no-capture-output --prefix "$prefix" "$@"; fi
}

passed=0
failed=0

# Counts a command as one check, and shows its output only if it fails.
check() {
  local description=$1 output
  shift
  if output=$("$@" 2>&1); then
    passed=$((passed + 1))
  else
    failed=$((failed + 1))
    printf 'FAILED: %s\n%s\n' "$description" "$output"
  fi
}

report() {
  echo "$passed passed, $failed failed"
  ((passed > 0 && failed == 0))
}
