#!/usr/bin/env bash
# Measures Larder beside sshfs, rclone, bindfs and the local disk. See --help and docs/benchmark.md.
set -euo pipefail
cd "$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")"
# shellcheck source=scripts/measuring.sh
source scripts/measuring.sh

packages=(sshfs bindfs openssh-server gcc libc6-dev make python3 rsync sqlite3)
# An rclone that is named, or on the PATH, may be newer than Debian's.
[[ " $* " == *" --rclone"[\ =]* ]] || command -v rclone >/dev/null || packages+=(rclone)
prepare_machine "${packages[@]}"
# Every sshd needs this empty directory, which only the system's service creates.
mkdir -p /run/sshd
build_if_stale
run_bench_class Bench "$@"
