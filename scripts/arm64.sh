#!/usr/bin/env bash
# Mounts and runs programs on an emulated arm64 machine, with Debian's kernel and Java for it.
# Run it by hand on Debian, after a build. It takes some minutes, and keeps its downloads in
# integration-tests/target/arm64.
set -euo pipefail

root=$(readlink -f -- "$(dirname -- "${BASH_SOURCE[0]}")/..")
# shellcheck source=scripts/prerequisites.sh
source "$root/scripts/prerequisites.sh"
work=$root/integration-tests/target/arm64
system=$work/system

# apt gets a database of its own, so this machine's packages and architectures stay as they are.
arm_apt() {
  apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o APT::Sandbox::User="$(id -un)" \
    -o Dir::State="$work/apt" -o Dir::State::status="$work/apt/status" -o Dir::Cache="$work/apt" "$@"
}

unpack_system() {
  mkdir -p "$work"/apt/{lists,archives}/partial "$system"
  touch "$work/apt/status"
  # One broken source fails the update, while the others may still have the packages.
  arm_apt update || true
  arm_apt install -y --download-only --no-install-recommends linux-image-cloud-arm64 \
    "$(package_of java)" \
    busybox-static bash dash coreutils diffutils findutils grep sed tar util-linux libc-bin libfuse2 fuse3 sqlite3
  for directory in bin sbin lib; do
    mkdir -p "$system/usr/$directory"
    ln -sfn "usr/$directory" "$system/$directory"
  done
  for package in "$work"/apt/archives/*.deb; do
    dpkg-deb --fsys-tarfile "$package" | tar -x --keep-directory-symlink -C "$system"
  done
  mv "$system"/boot/vmlinuz-* "$work/kernel"
  find "$system/usr/lib/modules" -type f ! -name 'fuse.ko*' -delete
  rm -rf "$system"/usr/share/{doc,man,locale}
  touch "$work/unpacked"
}

[[ -f $root/fs-cli/target/larder.jar ]] || { echo "arm64.sh: build Larder first" >&2 && exit 2; }
install_packages qemu-system-arm cpio
[[ -f $work/unpacked ]] || unpack_system

rm -rf "$system/opt/larder"
mkdir -p "$system/opt/larder/share/larder"
cp -r "$root/bin" "$system/opt/larder"
cp -r "$root"/fs-cli/target/{larder.jar,lib,native} "$root/fs-cli/src/dist/compiler.json" "$system/opt/larder/share/larder"
install -m 755 "$root/scripts/arm64-init.sh" "$system/init"
(cd "$system" && find . | cpio --quiet -o -H newc -R 0:0) >"$work/initramfs"

timeout -k 5 1500 qemu-system-aarch64 -machine virt -cpu cortex-a72 -smp 2 -m 3072 -nic none -nographic -no-reboot \
  -kernel "$work/kernel" -initrd "$work/initramfs" -append 'console=ttyAMA0 quiet panic=-1' </dev/null | tee "$work/console"
grep -q '^arm64: all passed' "$work/console"
