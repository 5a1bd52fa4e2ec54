#!/usr/bin/env bash
# Tests and measures two Larder servers on a GlusterFS volume that exists for this run alone.
# usage: scripts/gluster.sh [standby] [takeover] [cut] [suite] [failover] [cost] [--update-docs]     (default: all)
set -euo pipefail
script=$(readlink -f "${BASH_SOURCE[0]}")
cd "${script%/*/*}"
# shellcheck source=scripts/measuring.sh
source scripts/measuring.sh

# Gluster refuses bricks on loopback. This address exists only in the private network namespace.
address=192.0.2.1

start_volume() {
  local directory network option view
  # This namespace's copies of the machine's Larder mounts would keep them from ending.
  umount --all --lazy --no-canonicalize --types fuse.larder
  ip link set lo up
  # Hide the machine's own Gluster state, logs and sockets.
  for directory in /var/lib/glusterd /var/log/glusterfs /run; do
    mount -t tmpfs tmpfs "$directory"
  done

  # The first view is mounted from another network namespace, so that a test can cut its link.
  ip link add brick type bridge
  ip address add "$address/24" dev brick
  ip link set brick up
  ip netns add machine-a
  ip link add link-a master brick up type veth peer name eth0 netns machine-a
  ip -n machine-a address add 192.0.2.2/24 dev eth0
  ip -n machine-a link set eth0 up
  ip -n machine-a link set lo up

  glusterd
  gluster --mode=script volume create larder replica 2 \
    "$address:$scratch/brick1" "$address:$scratch/brick2" force
  for option in quick-read stat-prefetch write-behind open-behind; do
    gluster --mode=script volume set larder "performance.$option" off
  done
  # How soon a brick takes the locks from a machine that has died. docs/scaling.md explains these.
  for option in tcp-user-timeout=10 keepalive-time=4; do
    [[ -n ${GLUSTER_DEFAULT_TIMEOUTS:-} ]] ||
      gluster --mode=script volume set larder "server.${option%=*}" "${option#*=}"
  done
  gluster --mode=script volume start larder
  for view in a b; do
    mkdir "$scratch/$view"
    [[ $view == a ]] && network=/run/netns/machine-a || network=/proc/self/ns/net
    nsenter "--net=$network" mount -t glusterfs -o attribute-timeout=0,entry-timeout=0,direct-io-mode=enable \
      "$address:/larder" "$scratch/$view"
    [[ $(findmnt -no FSTYPE "$scratch/$view") == fuse.glusterfs ]]
  done
}

# This shell is process 1 of its namespaces: when it ends, so do Gluster and all mounts.
run_inside() {
  local step status=0 flags=("-Dlarder.storageA=$scratch/a" "-Dlarder.storageB=$scratch/b")
  # Every sync waits for two bricks, so the tests with many rounds need longer.
  flags+=(-Dlarder.commandSeconds=1800 -Djunit.jupiter.execution.timeout.default=31m)
  start_volume >/dev/null
  for step in "${steps[@]}"; do
    echo "== $step"
    if case $step in
      standby) scripts/long-test.sh ActiveAndStandbyIT -o "${flags[@]}" ;;
      takeover) scripts/long-test.sh 'TakeoverIT,HandoverIT' -o "${flags[@]}" ;;
      cut) scripts/long-test.sh CutOffIT -o "${flags[@]}" -Dlarder.storageLinkA=link-a -Dlarder.leaseSeconds=10 ;;
      suite) scripts/long-test.sh SharedStorageIT -o "${flags[@]}" ;;
      failover) scripts/long-test.sh 'FailoverIT,HalfDonePublishIT' -o "${flags[@]}" ;;
      cost) run_bench_class ClusterCost "$scratch/a" "$scratch/b" "${cost_flags[@]}" ;;
      esac then
      echo "== $step passed"
    else
      echo "== $step FAILED"
      status=1
    fi
  done
  return $status
}

# With a trap, the shell waits for its child to end before it cleans up.
trap 'exit 130' INT TERM

steps=()
cost_flags=()
for argument in "$@"; do
  case $argument in
  standby | takeover | cut | suite | failover | cost) steps+=("$argument") ;;
  --update-docs) cost_flags=("$argument") ;;
  *)
    sed -n 's/^# usage/usage/p' "$script" >&2
    exit 2
    ;;
  esac
done
((${#steps[@]})) || steps=(standby takeover cut suite failover cost)

if (($$ == 1)) && [[ -n ${LARDER_GLUSTER_SCRATCH:-} ]]; then
  scratch=$LARDER_GLUSTER_SCRATCH
  run_inside
  exit
fi

prepare_machine glusterfs-server iproute2 util-linux python3 sqlite3 attr
build_if_stale
# The namespace has no network, so a small test makes Maven fetch its test runner now.
[[ -d integration-tests/target/failsafe-reports ]] || scripts/long-test.sh RelayIT

scratch=$(mktemp -d -t larder-gluster.XXXXXX)
trap 'rm -rf --one-file-system "$scratch"' EXIT
chmod 755 "$scratch"
LARDER_GLUSTER_SCRATCH=$scratch unshare --net --mount --propagation private \
  --pid --mount-proc --kill-child "$script" "$@"
