#!/bin/sh
# Compile the draw with warnings as errors, and run its tests under the address and
# undefined-behaviour sanitizers. This needs GCC on Linux.
set -eu
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
headers=$("$PYTHON" -c 'import sysconfig; print(sysconfig.get_paths()["include"])')
flags="-std=c11 -O3 -ffp-contract=off -fno-math-errno -fno-trapping-math -fPIC -shared"
warnings="-Wall -Wextra -Wconversion -Wshadow -Werror"
sanitizers="-fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all"

gcc $flags $warnings -isystem "$headers" "$1" -o "$folder/plain.so" -lm
gcc $flags $sanitizers -g -isystem "$headers" "$1" -o "$folder/_inverse.so" -lm

# Python itself is not instrumented, and keeps some memory until it ends.
LD_PRELOAD="$(gcc -print-file-name=libasan.so) $(gcc -print-file-name=libstdc++.so)" \
  ASAN_OPTIONS=detect_leaks=0 PYTHONMALLOC=malloc \
  "$PYTHON" -m pytest -q --capture=sys "--compiled-draw=$folder/_inverse.so" tests/shots/test_inverse*.py
