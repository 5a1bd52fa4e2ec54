#!/bin/sh
# simulate.sh [FAULTS [SEED]]: write-back's simulation, for longer than in CI.
set -eu
cd "$(dirname "$0")/.."
exec mvn -B -q -Dquick test -pl integration-tests -am -Dtest=WriteBackSimulationTest \
  -Dsurefire.failIfNoSpecifiedTests=false -Dlarder.faults="${1:-100000}" -Dlarder.seed="${2:-1}"
