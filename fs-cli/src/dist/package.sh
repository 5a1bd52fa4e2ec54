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

rm -rf "$stage"
install -D -m 755 -t "$tree/bin" "$root/bin/larder"
install -D -m 755 -t "$tree/sbin" "$dist/mount.larder"
ln -s mount.larder "$tree/sbin/mount.fuse.larder"
install -D -m 755 -t "$tree/share/larder" "$dist/archive-classes" "$dist/move-cache"
install -D -m 644 -t "$tree/share/larder" "$target/larder.jar" "$dist/compiler.json"
install -D -m 644 -t "$tree/share/larder/lib" "$target"/lib/*.jar
for libraries in "$target"/native/*; do
  install -D -m 644 -t "$tree/share/larder/native/${libraries##*/}" "$libraries"/*.so
done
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
