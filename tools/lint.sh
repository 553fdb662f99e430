#!/usr/bin/env bash
# Style checks on all code, and type checks on the C++ source.
set -euo pipefail
cd "$(dirname "$0")/.."

list() { find "$@" -type f \( -name '*.cpp' -o -name '*.h' \) ! -name RcppExports.cpp | sort; }

echo "lintr"
Rscript -e '
  library(cyclelife)
  lints <- lintr::lint_dir(".", pattern = "[.](R|Rmd|Rmd[.]orig)$")
  print(lints)
  quit(status = as.integer(length(lints) > 0))'

echo "layers"
Rscript tools/layers.R

echo "clang-format"
list src inst/include tests | xargs clang-format --dry-run --Werror

mapfile -t flags < <(Rscript -e '
  linked <- c("Rcpp", "RcppEigen", "RcppParallel")
  folders <- c(R.home("include"), sapply(linked, function(name) system.file("include", package = name)))
  writeLines(c("-std=c++17", "-Iinst/include", paste0("-isystem", folders)))')
sources() { list src | grep '\.cpp$'; }

echo "compiler warnings"
sources | xargs -P 2 -I{} g++ "${flags[@]}" -Wall -Wextra -Wpedantic -Werror -fsyntax-only {}

echo "clang-tidy"
sources | xargs -P 2 -I{} clang-tidy --quiet {} -- "${flags[@]}" 2>&1 |
  { grep -v ' warnings\? generated\.$' || true; }
