#!/usr/bin/env bash
# Installs what the tests need, then runs every check and test. Arguments go to Maven.
set -euo pipefail
cd "$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")"
# shellcheck source=scripts/prerequisites.sh
source scripts/prerequisites.sh

packages=(
  # Mounting, and the checks
  libfuse2 fuse3 shellcheck
  # Programs that the tests run on mounts, and the disks and faults that they make
  attr e2fsprogs fio gcc git libc6-dev linux-libc-dev make mount python3 rsync sqlite3 util-linux util-linux-extra vim
  # The tests of the command and its packages
  bsdutils groff-base iproute2 systemd
)
mapfile -t tools < <(missing_build_tools)
install_packages "${packages[@]}" "${tools[@]}"

if ((EUID != 0)); then
  echo "test.sh: the tests make mounts and namespaces, which needs root; run: sudo ./test.sh" >&2
  exit 3
fi

# A script is any file that starts with a shell's #! line or ends in .sh.
mapfile -t scripts < <(find . \( -name .git -o -name target \) -prune -o -type f \
  -exec awk 'FILENAME ~ /\.sh$/ || /^#!.*[\/ ](ba)?sh$/ { print FILENAME } { nextfile }' {} +)
shellcheck --external-sources "${scripts[@]}"

exec mvn -B --no-transfer-progress verify "$@"
