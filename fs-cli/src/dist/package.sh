#!/bin/sh
# Makes the tarball and the Debian package from the built jars. Both hold the same tree.
# Usage: package.sh VERSION
set -eu
umask 022

version=$1
dist=$(dirname -- "$(readlink -f -- "$0")")
root=${dist%/*/*/*}
target=$root/fs-cli/target
stage=$target/stage
tree=$stage/larder-$version

# For machines that have only fuse3: this machine's libfuse 2, which may not go without its licence.
carry_libfuse() {
  for licence in /usr/share/doc/libfuse2*/copyright /usr/share/licenses/*fuse*/* \
    /usr/share/common-licenses/LGPL-2.1 /usr/share/licenses/spdx/LGPL-2.1-only.txt; do
    [ ! -f "$licence" ] || install -D -m 644 -t "$tree/share/doc/larder/libfuse" "$licence"
  done
  for pair in amd64:x86-64 aarch64:AArch64; do
    library=$(PATH=$PATH:/usr/sbin:/sbin ldconfig -p | sed -n "s/^.libfuse\.so\.2 (libc6,${pair#*:}.* => //p" | head -n 1)
    if [ -n "$library" ] && [ -d "$tree/share/doc/larder/libfuse" ]; then
      install -D -m 644 -T "$library" "$tree/share/larder/libfuse/${pair%:*}/libfuse.so.2"
      file=$(readlink -f "$library")
      echo "share/larder/libfuse/${pair%:*} holds an unchanged libfuse ${file##*.so.} of the system that built this." \
        "Its source is at https://github.com/libfuse/libfuse. The system's own library is used if there is one." \
        >>"$tree/share/doc/larder/libfuse/README"
    fi
  done
  [ -d "$tree/share/larder/libfuse" ] ||
    echo "package.sh: libfuse 2 or its licence is missing here, so the packages mount only where it is installed" >&2
}

rm -rf "$stage"
install -D -m 755 -t "$tree/bin" "$root/bin/larder"
install -D -m 755 -t "$tree/sbin" "$dist/mount.larder"
ln -s mount.larder "$tree/sbin/mount.fuse.larder"
install -D -m 755 -t "$tree/share/larder" "$dist/archive-classes" "$dist/move-cache" "$dist/prune-updatedb"
install -D -m 755 -t "$tree/share/larder/fuse3" "$dist/fuse3/fusermount"
install -D -m 644 -t "$tree/share/larder" "$target/larder.jar" "$dist/compiler.json"
install -D -m 644 -t "$tree/share/larder/lib" "$target"/lib/*.jar
for libraries in "$target"/native/*; do
  install -D -m 644 -t "$tree/share/larder/native/${libraries##*/}" "$libraries"/*.so
done
carry_libfuse
install -D -m 644 -t "$tree/lib/systemd/system" "$dist"/systemd/*.service
install -D -m 644 -t "$tree/share/man/man8" "$dist/man/mount.larder.8"
install -D -m 644 -t "$tree/share/doc/larder" "$root/README.md"
install -D -m 644 -t "$tree/share/doc/larder/docs" "$root"/docs/*.*
"${JAVA_HOME:+$JAVA_HOME/bin/}java" -cp "$target/larder.jar" dev.larder.cli.dist.Manuals "$tree/share"
gzip -9n "$tree"/share/man/man?/*

tar -C "$stage" --owner=0 --group=0 --sort=name -czf "$target/larder-$version.tar.gz" "larder-$version"

if ! command -v dpkg-deb >/dev/null; then
  echo "package.sh: dpkg-deb is missing, so there is only the tarball" >&2
  exit 0
fi
deb=$stage/deb
install -D -m 755 -t "$deb/DEBIAN" "$dist/deb/postinst" "$dist/deb/prerm"
install -m 644 -t "$deb/DEBIAN" "$dist/deb/triggers"
mv "$tree" "$deb/usr"
sed -e "s/@VERSION@/$version/" -e "s/@SIZE@/$(du -sk "$deb/usr" | cut -f1)/" \
  "$dist/deb/control" >"$deb/DEBIAN/control"
(cd "$deb" && find usr -type f -exec md5sum {} + >DEBIAN/md5sums)
# The jars are compressed already, so a stronger method only takes longer.
dpkg-deb --root-owner-group -Zgzip --build "$deb" "$target/larder_${version}_all.deb" >/dev/null
rm -rf "$stage"
