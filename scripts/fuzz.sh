#!/bin/sh
# fuzz.sh [RUNS [SEED]]: Jazzer on the decoders of frames, journals and keys.
# An input that breaks one is saved as integration-tests/target/crash-*.
set -eu
exec "$(dirname "$0")/long-test.sh" FuzzIT -Dlarder.runs="${1:-30000000}" -Dlarder.seed="${2:-1}"
