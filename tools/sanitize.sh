#!/usr/bin/env bash
# Runs tests/cpp under ThreadSanitizer, and then that and the R tests under AddressSanitizer and
# UBSan. Any report fails. It needs GCC on Linux.
set -euo pipefail
cd "$(dirname "$0")/.."
work=$PWD/build/sanitize
rm -rf "$work"
mkdir -p "$work/library" "$work/thread"

# Eigen's and the standard library's assertions see overruns that stay inside one allocation.
# Below -O2 its templates are not inlined.
common="-O2 -g1 -fno-omit-frame-pointer -UNDEBUG -D_GLIBCXX_ASSERTIONS"
# Flattened and instrumented, the kernel would take over ten minutes to compile.
common+=" -Dflatten=noinline"
address="-fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all"
eigen=$(Rscript -e 'cat(system.file("include", package = "RcppEigen"))')
read -ra compile <<<"$(R CMD config CXX17) -std=c++17 -pthread $common"
compile+=(-Iinst/include -isystem "$eigen")
# GCC's run-time libraries cannot start under the address randomisation of newer kernels.
run() { if setarch -R true 2>/dev/null; then setarch -R "$@"; else "$@"; fi; }

echo "== ThreadSanitizer: tests/cpp"
for source in tests/cpp/*.cpp src/units/{core,sampler,narrow,wide}.cpp; do
  printf '%s\0-o\0%s\0' "$source" "$work/thread/${source//\//-}.o"
done | xargs -0 -n 3 -P 2 "${compile[@]}" -fsanitize=thread -c
"${compile[@]}" -fsanitize=thread "$work"/thread/*.o -o "$work/thread/test"
TSAN_OPTIONS=halt_on_error=1 run "$work/thread/test"

echo "== AddressSanitizer and UBSan: tests/cpp"
mkdir "$work/cyclelife"
tar c --exclude='*.o' --exclude='*.so' DESCRIPTION NAMESPACE R data inst src |
  tar x -C "$work/cyclelife"
printf 'CXX17 = %s %s\nCXX17FLAGS = %s\n' "$(R CMD config CXX17)" "$address" "$common" \
  >"$work/Makevars"
MAKEFLAGS=-j2 R_MAKEVARS_USER=$work/Makevars \
  R CMD INSTALL --no-test-load -l "$work/library" "$work/cyclelife" >"$work/install.log" 2>&1 ||
  { cat "$work/install.log" && exit 1; }
read -ra flags <<<"$address"
"${compile[@]}" "${flags[@]}" tests/cpp/*.cpp \
  "$work"/cyclelife/src/units/{core,sampler,narrow,wide}.o -o "$work/test"
run "$work/test"

echo "== AddressSanitizer and UBSan: tests/testthat"
# R itself is not instrumented, so the run-time library must load first; and R leaks by design.
preload="$(g++ -print-file-name=libasan.so) $(g++ -print-file-name=libstdc++.so)"
status=0
run env LD_PRELOAD="$preload" R_LIBS="$work/library${R_LIBS:+:$R_LIBS}" \
  ASAN_OPTIONS="detect_leaks=0:log_path=$work/report" \
  UBSAN_OPTIONS="print_stacktrace=1:log_path=$work/report" \
  Rscript tools/run-tests.R tests/testthat || status=$?
if compgen -G "$work/report*" >/dev/null; then
  cat "$work"/report*
  exit 1
fi
[ "$status" -eq 0 ] && echo "The sanitizers report nothing."
