#!/usr/bin/env bash
# Runs every fuzz target for the given time, JOBS of them at once.
#
# usage: [JOBS=2] fuzz.sh 5m
#
# A running node covers other lines each time, so most inputs look new. Shrinking each for
# long would take all the time.
set -euo pipefail
cd "$(dirname "$0")/.."

grep -rHo --exclude-dir=bin --include='*_test.go' '^func Fuzz[A-Za-z]*' . | sed -E 's|/[^/]*:func | |' |
	xargs -L 1 -P "${JOBS:-2}" sh -c '
		out=$(go test "$1" -run "^$" -fuzz "^$2\$" -fuzztime "$0" -fuzzminimizetime 20x -parallel 1 2>&1)
		status=$?
		echo "$1 $2: $(echo "$out" | grep execs | tail -n 1)"
		[ $status -eq 0 ] || { echo "$out" | tail -n 30; exit 1; }' "$1"
