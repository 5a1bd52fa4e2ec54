#!/usr/bin/env bash
# Usage: ./test.sh [--quick | --all] [MAVEN_FLAG...]
# Installs what the tests need, then runs the checks, and the tests that are not tagged "long".
# --all runs those too, and larger samples of the others. The scripts in scripts/ run some larger still.
# --quick runs only the lint, format and type checks and the unit tests, which need no root or FUSE.
set -euo pipefail
cd "$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")"
# shellcheck source=scripts/prerequisites.sh
source scripts/prerequisites.sh

packages=()
flags=()
if [[ ${1:-} == --all ]]; then
  shift
  flags=(-Dit.excludedTags=none -Dit.timeLimit=5400)
  # The tests of scale run beside three others.
  flags+=(-Dlarder.commandSeconds=240 -Djunit.jupiter.execution.timeout.default=6m)
fi
if [[ ${1:-} == --quick ]]; then
  shift
  phase='test'
else
  phase=verify
  packages=(
    # Mounting
    libfuse2 fuse3
    # Programs that the tests run on mounts, and the disks and faults that they make
    acl attr bindfs btrfs-progs e2fsprogs exfat-fuse exfatprogs fio gcc git inotify-tools libc6-dev linux-libc-dev
    make mount nodejs python3 rsync sqlite3 util-linux util-linux-extra vim xfsprogs
    # The tests of the command and its packages
    binutils bsdutils groff-base iproute2 systemd
    # Mounting over ssh, from an sshd that the tests start themselves
    openssh-client openssh-server strace tcsh
  )
  if ((EUID != 0)); then
    echo "test.sh: the tests make mounts and namespaces, which needs root; run: sudo ./test.sh" >&2
    echo "Without root, ./test.sh --quick runs the checks and the unit tests." >&2
    exit 3
  fi
fi
mapfile -t tools < <(missing_build_tools)
# Any shellcheck will do, so that a user who may not install packages can bring their own.
command -v shellcheck >/dev/null || tools+=(shellcheck)
install_packages "${packages[@]}" "${tools[@]}"

# A script is any file that starts with a shell's #! line or ends in .sh.
mapfile -t scripts < <(find . \( -name .git -o -name target \) -prune -o -type f \
  -exec awk 'FILENAME ~ /\.sh$/ || /^#!.*[\/ ](ba)?sh$/ { print FILENAME } { nextfile }' {} +)
shellcheck --external-sources "${scripts[@]}"

exec mvn -B --threads 2 --no-transfer-progress "$phase" "${flags[@]}" "$@"
