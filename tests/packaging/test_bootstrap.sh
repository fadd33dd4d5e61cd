#!/usr/bin/env bash
# What bootstrap and make do on a machine without PETSc. The package managers, sudo and the user's identity are mocks.
# shellcheck source=tests/packaging/support.sh
source "$(dirname "$0")/support.sh"

mocks=$SCRATCH/bin
calls=$SCRATCH/calls

mock() {
  printf '#!/bin/sh\n%s\n' "$2" >"$mocks/$1"
  chmod +x "$mocks/$1"
}

# PATH holds nothing else, so the real package manager is out of reach.
bootstrap() {
  : >"$calls"
  env -u PETSC_DIR -u CONDA_PREFIX PATH="$mocks" PETSCSADDLE_CACHE="$SCRATCH/cache" BUILD="$SCRATCH/build" "$@" scripts/bootstrap demo
}

mkdir "$mocks"
for tool in bash cut dirname env mkdir mktemp nproc rm sha256sum tail; do ln -s "$(command -v $tool)" "$mocks"; done
mock dpkg-query 'exit 1'
mock pkg-config 'exit 1'
mock make 'echo make was reached; exit 1'
mock id 'echo 1000'
check "no apt-get" refuses_with "There is no apt-get" bootstrap

mock apt-get "echo apt-get \"\$*\" >>$calls"
check "neither root nor sudo" refuses_with "Have an administrator run: apt-get install gcc libc6-dev petsc-dev" bootstrap
check "neither root nor sudo: nothing is tried" test ! -s "$calls"
check "a PETSc of one's own" refuses_with "make was reached" bootstrap PETSC_DIR="$SCRATCH"
check "a PETSc of one's own: nothing is installed" test ! -s "$calls"

mock sudo 'exit 1'
check "a sudo that refuses" refuses_with "Have an administrator run" bootstrap

mock sudo "echo sudo >>$calls; exec \"\$@\""
check "sudo" refuses_with "make was reached" bootstrap
check "sudo: it installs PETSc" grep -qzP 'sudo\napt-get .* install .*petsc-dev' "$calls"

mock id 'echo 0'
check "root" refuses_with "make was reached" bootstrap
check "root: it installs PETSc" grep -q 'install .*petsc-dev' "$calls"
check "root: no sudo" test -z "$(grep sudo "$calls")"

mkdir -p "$SCRATCH/active/lib/pkgconfig" && touch "$SCRATCH/active/lib/pkgconfig/PETSc.pc"
check "an active conda environment with no compiler" refuses_with "c-compiler make pkg-config" bootstrap CONDA_PREFIX="$SCRATCH/active"
check "an active conda environment: nothing is installed" test ! -s "$calls"

for manager in conda micromamba; do
  mock $manager "echo $manager \"\$*\" >>$calls; case \$1 in run) echo the environment was entered; exit 1;; esac"
  mock id 'echo 0'
  check "root with $manager gets Debian's PETSc" refuses_with "make was reached" bootstrap
  mock id 'echo 1000'
  check "$manager" refuses_with "the environment was entered" bootstrap
  check "$manager: it makes the environment, without sudo" grep -qzP "^$manager .*create .*environment.yml\n$manager run .*bootstrap demo\n$" "$calls"
done
mock micromamba 'echo no such package; exit 1'
check "an environment that cannot be made" refuses_with "no such package" bootstrap

check "an unknown command" refuses_with usage scripts/bootstrap dmeo
check "make without PETSc" refuses_with "PETSc not found" env -u PETSC_DIR -u CONDA_PREFIX make PKG_CONFIG=false
check "make with a wrong PETSC_DIR" refuses_with "No PETSc.pc under" make PETSC_DIR="$SCRATCH"
report
