# Shared by bench.sh and scripts/gluster.sh, which source it from the root of the checkout.
# shellcheck shell=bash
# shellcheck source=scripts/prerequisites.sh
source scripts/prerequisites.sh

classpath_file=integration-tests/target/test.classpath

# Installs the given Debian packages and those that a build and a mount need. Needs root.
prepare_machine() {
  local tools
  if ((EUID != 0)); then
    echo "${0##*/}: this starts servers and makes mounts, which needs root; run it with sudo" >&2
    return 3
  fi
  mapfile -t tools < <(missing_build_tools)
  install_packages libfuse2 fuse3 linux-libc-dev git "$@" "${tools[@]}"
}

# Builds Larder and its tests, unless no source has changed since the last time.
build_if_stale() {
  if [[ ! -f $classpath_file || ! -f fs-cli/target/larder.jar ]] ||
    [[ -n $(find pom.xml ./*/pom.xml ./*/src -newer $classpath_file -print -quit) ]]; then
    echo "Building" >&2
    mvn -B -q -Dquick -DskipTests package dependency:build-classpath \
      -Dmdep.outputFile=target/test.classpath >&2
    touch $classpath_file
  fi
}

# Runs the main class $1 of the benchmark's package.
run_bench_class() {
  LC_ALL=C.UTF-8 "${JAVA_HOME:+$JAVA_HOME/bin/}java" -XX:+UseSerialGC "-Dlarder.root=$PWD" \
    -cp "integration-tests/target/test-classes:$(<$classpath_file)" "dev.larder.it.bench.$1" "${@:2}"
}
