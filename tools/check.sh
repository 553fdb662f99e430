#!/usr/bin/env bash
# Builds the tarball into build/ and checks it. A warning fails, as an error does.
set -euo pipefail
cd "$(dirname "$0")/.."
root=$PWD
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir -p build

cd "$work"
export MAKEFLAGS=-j2 _R_CHECK_CRAN_INCOMING_=false _R_CHECK_SYSTEM_CLOCK_=false
R CMD build "$root"
cp cyclelife_*.tar.gz "$root/build/"
status=0
R CMD check --as-cran --no-manual "$@" cyclelife_*.tar.gz || status=$?
cp cyclelife.Rcheck/00check.log "$root/build/check.log"
if [ "$status" -ne 0 ] || grep -qE '^Status:.*(WARNING|ERROR)' "$root/build/check.log"; then
  exit 1
fi
