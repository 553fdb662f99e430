#!/usr/bin/env bash
# Builds the tarball into build/ and checks it. A warning fails, as an error does.
set -euo pipefail
cd "$(dirname "$0")/.."
root=$PWD
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir -p build

cd "$work"
export MAKEFLAGS=-j2 _R_CHECK_CRAN_INCOMING_REMOTE_=false _R_CHECK_SYSTEM_CLOCK_=false
# The PDF manual is checked where LaTeX is installed, with fonts that every installation has.
export R_RD4PDF=times,hyper
command -v pdflatex >/dev/null || set -- --no-manual "$@"
R CMD build "$root"
cp cyclelife_*.tar.gz "$root/build/"
status=0
R CMD check --as-cran "$@" cyclelife_*.tar.gz || status=$?
cp cyclelife.Rcheck/00check.log "$root/build/check.log"
if [ "$status" -ne 0 ] || grep -qE '^Status:.*(WARNING|ERROR)' "$root/build/check.log"; then
  exit 1
fi
