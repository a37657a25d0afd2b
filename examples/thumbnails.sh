#!/bin/sh
# Shrink every file below a folder, keep a log, and list what failed.
# Usage: thumbnails.sh FOLDER OUTPUT_FOLDER
set -eu
mkdir -p "$2"
status=0
qfres down "$1" --discard 2 -o "$2" --skip-existing --json >"$2/log.jsonl" || status=$?
case $status in
0) echo "$(wc -l <"$2/log.jsonl") files are up to date" ;;
1) echo "$(grep -c '"failure":' "$2/log.jsonl") failed: see $2/log.jsonl" ;;
esac
exit $status
