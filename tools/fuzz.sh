#!/usr/bin/env bash
# Fuzzes the core that reads records for $FUZZ_SECONDS (600), under AddressSanitizer and UBSan.
# It needs clang and its run-time libraries: on Debian 12, clang and libclang-rt-14-dev.
set -euo pipefail
cd "$(dirname "$0")/.."
work=build/fuzz
mkdir -p "$work/corpus"

clang++ -std=c++17 -O1 -g -D_GLIBCXX_ASSERTIONS -Iinst/include \
  -fsanitize=fuzzer,address,undefined,float-cast-overflow -fno-sanitize-recover=all \
  tests/fuzz/read.cpp src/read/*.cpp -o "$work/read"

# The first byte picks the part to fuzz, and the last ones are its settings.
seed=0
for text in '2 days, 01:02:03.5' '="1-02:03:04:500"' '14-Mar-24 9:06 PM' '03/14/2024 09:06:00.0' \
  '2024-02-29T23:59:59+05:30' 'a,b\r\n1,"0:00:05"\n\n2,1d 0:00:10'; do
  printf "1${text}000" >"$work/corpus/time-$((++seed))"
  printf "0${text}0000" >"$work/corpus/text-$seed"
done

# The sanitizers' run-time libraries cannot start under the address randomisation of newer kernels.
run() { if setarch -R true 2>/dev/null; then setarch -R "$@"; else "$@"; fi; }
run "$work/read" "$work/corpus" -max_total_time="${FUZZ_SECONDS:-600}" -max_len=2048 -timeout=5 \
  -rss_limit_mb=1024 -artifact_prefix="$work/" -print_final_stats=1
echo "The fuzzer found nothing."
