#!/usr/bin/env bash
# The ways to load the plugin into a program that is not linked to it, and what the library exports.
# shellcheck source=tests/packaging/support.sh
source "$(dirname "$0")/support.sh"

build all || exit
application=$BUILD/examples/saddle
library=$BUILD/libpetscsaddle.so
options_file=$BUILD/petsc-plugin.conf

exported_symbols() {
  nm --dynamic --defined-only "$library" | awk '{ print $3 }' | sort
}

public_symbols() {
  { sed -nE 's/^PETSCSADDLE_EXTERN [^(]*[ *]([A-Za-z_]+)[[(;].*/\1/p' include/petscsaddle.h && echo PetscDLLibraryRegister_petscsaddle; } | sort
}

cd "$SCRATCH" || exit
check "without the plugin the type is unknown" refuses_with "Unable to find requested KSP type gkbcraig" runs_main_job "$application"
check "-options_file" runs_main_job "$application" -options_file "$options_file"
check "-dll_append" runs_main_job "$application" -dll_append "$library"
check "PETSC_OPTIONS with -options_file" runs_main_job env PETSC_OPTIONS="-options_file $options_file" "$application"
check "PETSC_OPTIONS with -dll_append" runs_main_job env PETSC_OPTIONS="-dll_append $library" "$application"
check "loading it twice" runs_main_job "$application" -dll_append "$library,$library"
cp "$options_file" .petscrc
check ".petscrc" runs_main_job "$application"
rm .petscrc
cd "$ROOT" || exit

check "the exported symbols are the public ones" diff <(exported_symbols) <(public_symbols)

# A recipe is a run of commented options in the options file.
while read -ra recipe; do
  output=$(on_ranks 2 "$application" -problem darcy -n 8 -options_file "$options_file" -ksp_type saddle "${recipe[@]}" -options_left 2>&1)
  check "the recipe ${recipe[*]} solves: $output" is_solved "$output"
  check "the recipe ${recipe[*]} has no unused option: $output" grep -q "no unused options" <<<"$output"
done < <(awk '/^# -/ { recipe = recipe substr($0, 2); next } recipe { print recipe; recipe = "" } END { print recipe }' petsc-plugin.conf)
report
