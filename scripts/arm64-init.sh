#!/bin/bash
# The first process of the machine that arm64.sh starts. It tries what depends on the architecture:
# the layout of libfuse's structures, the flags of open, and the numbers of system calls.
set -euo pipefail
trap 'echo "arm64: failed in line $LINENO"; tail -n 30 /tmp/*.log; busybox poweroff -f' ERR

export PATH=/opt/larder/bin:/usr/bin:/usr/sbin HOME=/tmp/home
JAVA_HOME=$(dirname "$(dirname /usr/lib/jvm/*-openjdk-arm64/bin/java | head -n 1)")
# Emulation is too slow for the usual deadlines.
export JAVA_HOME LARDER_JAVA_OPTS='-Dlarder.leaseMillis=120000 -Dlarder.handshakeMillis=120000'
mkdir -p /proc /sys /dev /run /tmp
busybox mount -t proc none /proc
busybox mount -t sysfs none /sys
busybox mount -t devtmpfs none /dev
busybox mount -t tmpfs none /tmp
ln -s /proc/self/fd /dev/fd
ln -sf /proc/mounts /etc/mtab
echo 'root:x:0:0::/tmp/home:/bin/sh' >/etc/passwd
busybox ip link set lo up
[[ -e /dev/fuse ]] || busybox insmod "$(find /usr/lib/modules -name 'fuse.ko*')"
mkdir /tmp/{home,export,one,two}
cd /tmp
echo "arm64: $(uname -m), Linux $(uname -r)"

coproc larder serve export --log-file server.log
read -r _ <&"${COPROC[0]}"
# The first handshakes run in the interpreter, and may take too long.
for _ in 1 2 3; do larder mount 127.0.0.1:7733 one --log-file one.log --timeout 120 && break; done
for _ in 1 2 3; do larder mount 127.0.0.1:7733 two --log-file two.log --timeout 120 --write-back && break; done
[[ $(grep -c fuse.larder /proc/mounts) == 2 ]]

for writer in one two; do
  echo "arm64: working in $writer"
  reader=$([[ $writer == one ]] && echo two || echo one)
  here=$writer/$writer there=$reader/$writer
  mkdir "$here"
  echo first >"$here/file"
  [[ $(<"$there/file") == first ]]
  echo second >>"$here/file"
  [[ $(<"$there/file") == $'first\nsecond' ]]

  chmod 640 "$here/file"
  touch -d @1000000000 "$here/file"
  touch -a -d @1100000000 "$here/file"
  ln "$here/file" "$here/link"
  ln -s file "$here/symlink"
  mkfifo "$here/fifo"
  [[ $(stat -c '%a %Y %h %s' "$there/file") == '640 1000000000 2 13' && -p $there/fifo ]]
  [[ $(readlink "$there/symlink") == file && $(stat -f -c %b "$here") -gt 0 ]]
  mv "$here/link" "$here/moved"
  [[ ! -e $there/link && -e $there/moved ]]

  dd if=/usr/bin/bash of="$here/direct" bs=64K oflag=nofollow status=none
  dd if="$there/direct" iflag=direct bs=1M status=none | cmp - /usr/bin/bash
  chmod +x "$here/direct"
  [[ $("$there/direct" -c 'echo ran') == ran ]]

  tar -c -C /etc . >tree.tar
  mkdir "$here/tree"
  tar -x -C "$here/tree" -f tree.tar
  tar -d -C "$there/tree" -f tree.tar

  [[ $(flock "$here/file" sh -c "flock --nonblock $there/file true; echo \$?") == 1 ]]
  sqlite3 "$here/db" 'create table t(x); insert into t values (42)'
  [[ $(sqlite3 "$there/db" 'select x from t') == 42 ]]
  rm -r "$here/tree"
done

echo direct >export/one/file
timeout 60 bash -c 'until grep -qx direct one/one/file; do sleep 0.2; done'
larder unmount one
larder unmount two
[[ $(<export/two/file) == $'first\nsecond' ]]
echo "arm64: all passed"
busybox poweroff -f
