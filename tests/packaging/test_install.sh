#!/usr/bin/env bash
# From the tarball and from a clone: the installed plugin works once its source tree is gone, and uninstalls cleanly.
# shellcheck source=tests/packaging/support.sh
source "$(dirname "$0")/support.sh"

build all dist || exit
version=$(make_variable VERSION)
# Programs linked against version 0.1 ask for this name.
soname=libpetscsaddle.so.0.1
application=$BUILD/examples/saddle
# The other trees are built only to be installed.
export CFLAGS=-O0

# Inside another source tree, the default build directory applies.
make_in() {
  BUILD=build build -C "$@"
}

# Root passes the tree to an ordinary user first.
demo_without_root() {
  local as_user=()
  if (($(id -u) == 0)); then
    chmod a+rx "$SCRATCH" && chown -R nobody "$1" || return
    as_user=(setpriv --reuid=nobody --regid=nogroup --clear-groups)
  fi
  "${as_user[@]}" env HOME="$1" BUILD=build "$1/scripts/bootstrap" demo
}

files_under() {
  find "$1" ! -type d -printf '%P\n' | LC_ALL=C sort
}

links_through_pkg_config() {
  local library=$1 flags
  shift
  read -ra flags <<<"$(PKG_CONFIG_PATH=$prefix/lib/pkgconfig pkg-config --cflags --libs petscsaddle)"
  "$(make_variable CC)" -Iexamples -Isrc tests/packaging/linked.c tests/support/check.c "${problem_objects[@]}" "${flags[@]/#-lpetscsaddle/$library}" "$@" -o "$SCRATCH/linked" &&
    on_ranks 2 "$SCRATCH/linked"
}
read -ra problem_objects <<<"$(make_variable PROBLEM_OBJECTS)"

tree=$SCRATCH/petscsaddle-$version
prefix=$SCRATCH/from-tarball
stage=$SCRATCH/stage
check "the tarball unpacks" tar -xzf "$BUILD/petscsaddle-$version.tar.gz" -C "$SCRATCH"
check "the demo runs from the tarball, without root" prints "ptfqmr" demo_without_root "$tree"
check "the top-level options file works from the top" in_directory "$tree" runs_main_job build/examples/saddle -options_file petsc-plugin.conf
check "install" make_in "$tree" install PREFIX="$prefix"

check "install with DESTDIR" make_in "$tree" install PREFIX="$SCRATCH/final" DESTDIR="$stage"
check "DESTDIR leaves PREFIX itself alone" test ! -e "$SCRATCH/final"
check "the staged files" diff <(files_under "$stage$SCRATCH/final") - <<END
include/petscsaddle.h
lib/libpetscsaddle.a
lib/libpetscsaddle.so
lib/$soname
lib/libpetscsaddle.so.$version
lib/pkgconfig/petscsaddle.pc
share/petscsaddle/petsc-plugin.conf
END
check "no staged file names DESTDIR" test -z "$(grep -rlF "$stage" "$stage")"
cp -a "$stage$SCRATCH/final" "$SCRATCH/final"
touch "$stage$SCRATCH/final/lib/libother.so"
check "uninstall" make_in "$tree" uninstall PREFIX="$SCRATCH/final" DESTDIR="$stage"
check "uninstall removes its own files and no others" diff <(files_under "$stage$SCRATCH/final") - <<<lib/libother.so
check "clean" make_in "$tree" clean
check "clean removes all that was built" diff <(files_under "$tree/build") /dev/null

rm -rf "$tree"
for installed in "$prefix" "$SCRATCH/final"; do
  check "the main job from $installed" in_directory / runs_main_job "$application" -options_file "$installed/share/petscsaddle/petsc-plugin.conf"
done
check "the soname" prints "[$soname]" readelf --dynamic "$prefix/lib/libpetscsaddle.so"
check "pkg-config's version" prints "$version" env PKG_CONFIG_PATH="$prefix/lib/pkgconfig" pkg-config --modversion petscsaddle
check "linking the shared library" links_through_pkg_config -lpetscsaddle -Wl,-rpath,"$prefix/lib"
check "linking the static library" links_through_pkg_config "$prefix/lib/libpetscsaddle.a"

# A tarball has no history to clone.
if [[ -e .git ]]; then
  tree=$SCRATCH/clone
  prefix=$SCRATCH/from-clone
  check "clone" git clone --quiet "file://$ROOT" "$tree"
  check "the tarball holds every committed file" test -z "$(git -C "$tree" ls-files | grep -vxFf <(tar -tzf "$BUILD/petscsaddle-$version.tar.gz" | cut -d/ -f2-))"
  check "install from the clone" make_in "$tree" install PREFIX="$prefix"
  rm -rf "$tree"
  check "the main job from the clone" in_directory / runs_main_job "$application" -options_file "$prefix/share/petscsaddle/petsc-plugin.conf"
fi
report
