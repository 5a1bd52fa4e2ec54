#!/bin/sh
# build-release.sh COMMIT DIRECTORY [MAVEN_FLAG...]: builds a commit of this repository in DIRECTORY,
# unless it is built there already. The compatibility tests run it.
set -eu
root=$(readlink -f -- "$(dirname -- "$0")/..")
commit=$1 directory=$2
shift 2

# Two test JVMs may ask at once.
mkdir -p -- "$(dirname -- "$directory")"
exec 9>"$directory.lock"
flock 9
[ "$(cat -- "$directory/built" 2>/dev/null)" != "$commit" ] || exit 0

# The tests run as root, in a checkout that may be someone else's.
repository() {
  git -c "safe.directory=$root" -C "$root" "$@"
}

if ! repository cat-file -e "$commit^{commit}"; then
  echo "build-release.sh: the history of $root lacks commit $commit;" \
    "use a full clone, or run: git fetch --unshallow" >&2
  exit 1
fi
rm -rf -- "$directory"
mkdir -- "$directory"
repository archive "$commit" | tar -x -C "$directory"
cd -- "$directory"
mvn -B -q -Dquick -Dmaven.test.skip package -pl fs-cli -am "$@"
echo "$commit" >built
