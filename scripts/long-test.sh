#!/bin/sh
# long-test.sh TESTS [MAVEN_FLAG...]: builds, and runs integration tests with no overall time limit.
set -eu
cd "$(dirname "$0")/.."
tests=$1
shift
exec mvn -B -q -Dquick verify -pl integration-tests -am -Dtest=none \
  -Dsurefire.failIfNoSpecifiedTests=false -Dit.excludedTags=none -Dit.timeLimit=0 -Dit.forks=1 \
  -Dtest.jvmFlags=-XX:+UseSerialGC -Dit.test="$tests" "$@"
