#!/bin/sh
# faults.sh [COUNT [SEED]]: crashes and bad links under four writing mounts, with a checker.
# faults.sh write-back [COUNT [SEED]]: the same, on mounts with --write-back.
# faults.sh disk: errors, kills and power loss at every disk call of every kind of change.
set -eu
run="$(dirname "$0")/long-test.sh"
if [ "${1:-}" = disk ]; then
  exec "$run" 'ServerDiskIT,CacheDiskIT,BatchCrashIT' -Dlarder.everyStep=true
fi
test=noVersionIsLostTornOrStale
if [ "${1:-}" = write-back ]; then
  test=writeBackKeepsItsPromises
  shift
fi
exec "$run" "StormIT#$test" -Dlarder.faults="${1:-1000}" -Dlarder.seed="${2:-1}"
