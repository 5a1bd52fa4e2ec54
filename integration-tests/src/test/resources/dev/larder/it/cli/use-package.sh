#!/usr/bin/env bash
# Installs, uses and removes the Debian package in $BUILT. Run it in new mount, network and PID
# namespaces, from an empty directory.
set -euxo pipefail

mkdir layers export point
mount -t tmpfs none layers
for directory in /usr /etc /var; do
  mkdir -p "layers$directory"/{upper,work}
  mount -t overlay none "$directory" \
    -o "lowerdir=$directory,upperdir=layers$directory/upper,workdir=layers$directory/work"
done
mount -t tmpfs none /run
ip link set lo up

# Container images tell dpkg to leave out manual pages.
dpkg --install --path-include='*' --no-triggers "$BUILT"/larder_*_all.deb
[[ $(dpkg-query -W -f '${Depends}' larder) == *java17-runtime-headless*fuse3* ]]
[[ $(command -v larder) == /usr/bin/larder && -s /usr/share/larder/larder.jsa ]]

for page in larder larder-mount larder-key-add mount.larder; do
  groff -man -Tutf8 -ww -z <(zcat /usr/share/man/man?/"$page".?.gz) 2>warnings
  [[ ! -s warnings ]]
done
[[ $(zcat /usr/share/man/man1/larder-mount.1.gz) == *'cache\-size SIZE'* ]]
completed=$(bash -c '
  source /usr/share/bash-completion/completions/larder
  COMP_WORDS=(larder mount --cache-s) COMP_CWORD=2 COMP_LINE="larder mount --cache-s"
  _complete_larder
  echo "${COMPREPLY[*]}"')
[[ $completed == --cache-size ]]
systemd-analyze verify --man=no larder-server@test.service larder-mount@test.service 2>warnings
if grep larder warnings; then exit 1; fi

coproc server { exec larder serve export --key-file "$PWD/key"; }
read -r ready <&"${server[0]}"
[[ $ready == *' on 127.0.0.1:7733' ]]

options="key-file=$PWD/key,cache-dir=$PWD/cache,cache-size=64M"
env -i "HOME=$PWD" mount -t larder 127.0.0.1:7733 point -o "$options"
echo through >point/file
[[ $(<export/file) == through && $(findmnt -no FSTYPE point) == fuse.larder ]]
mount -o remount,ro point
[[ $(touch point/new 2>&1) == *'Read-only file system' && $(findmnt -no OPTIONS point) == ro,nosuid,nodev,* ]]
[[ $(mount -o remount,cache-size=1G point 2>&1) == *"cannot change 'cache-size=1G'"* ]]
mount -o remount,rw point
ln -s file point/link
[[ $(<point/link) == through ]]
[[ $(larder status point --json) == *'"limit_bytes":67108864'* ]]
umount point

# With no pause, although the last mount's process may still be closing the same cache.
echo "127.0.0.1 $PWD/point larder $options,_netdev,nofail,ro,strictatime,nosymfollow,soft 0 0" >/etc/fstab
mount -a -s
mount -a
[[ $(cat point/link 2>&1) == *'Too many levels of symbolic links' ]]
[[ $(mount -o remount,rw "$PWD/point" 2>&1) == *'was mounted read-only'* ]]
mount -o remount,noexec "$PWD/point"
[[ $(findmnt -no OPTIONS point) == ro,nosuid,nodev,noexec,*nosymfollow* ]]
[[ $(<point/file) == through && $(touch point/new 2>&1) == *'Read-only file system' ]]
larder unmount point

status=0
mount -t larder 127.0.0.1:7734 point -o "$options" || status=$?
[[ $status == 32 ]]

dpkg --purge --no-triggers larder
[[ ! -e /usr/bin/larder && ! -e /usr/share/larder && ! -L /usr/sbin/mount.fuse.larder ]]
echo removed
