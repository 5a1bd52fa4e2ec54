#!/usr/bin/env bash
# Mounts a directory from a fresh clone: installs what is missing, builds if needed, and mounts.
set -euo pipefail

root=$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")
# shellcheck source=scripts/prerequisites.sh
source "$root/scripts/prerequisites.sh"

usage() {
  cat <<'END'
Usage: ./mount.sh [USER@]HOST:PATH DIR [FLAG...]  mount a directory over ssh
       ./mount.sh HOST:PORT DIR [FLAG...]         mount a 'larder serve'
       ./mount.sh DIR [FLAG...]                   mount a server of your own, which stops at unmount

DIR is created if it is missing. The flags are those of 'bin/larder mount --help'.
END
}

needs_build() {
  local jar=$root/fs-cli/target/larder.jar
  [[ ! -f $jar || -n $(find "$root"/pom.xml "$root"/fs-*/pom.xml "$root"/fs-*/src/main \
    -type f -newer "$jar" -print -quit) ]]
}

build() {
  echo "Building Larder..." >&2
  (cd "$root" && mvn -B -q -Dquick -Dmaven.test.skip -Dmaven.jar.forceCreation package -pl fs-cli -am >&2)
}

# Whether the source $1 is mounted on $2, and its process lives.
is_mounted() {
  local source
  source=$(findmnt -nrt fuse.larder -o SOURCE --mountpoint "$2") || return
  source=$(printf %b "$source")
  [[ $source == "$1" || $source == "$1:7733" ]] && "$root/bin/larder" status -- "$2" &>/dev/null
}

# Prints $1 as it must be typed in a shell.
quoted() {
  printf %q "$1"
}

case ${1:-} in
  -h | --help) usage && exit 0 ;;
  '' | -*) usage >&2 && exit 2 ;;
esac

if (($# > 1)) && [[ $2 != -* ]]; then
  server=$1 directory=$2
  shift 2
  from=("$server")
elif [[ ! -e $1 && $1 =~ ^[^/]+: ]]; then
  echo "mount.sh: $1 looks like a server; name the directory to mount it on, too" >&2
  exit 2
else
  server='' directory=$1
  shift
  [[ ${XDG_DATA_HOME:-} == /* ]] || XDG_DATA_HOME=$HOME/.local/share
  export_directory=$XDG_DATA_HOME/larder/export
  # With the export as its source, a second run can tell this mount from others.
  # shellcheck disable=SC2001 # Older versions of bash cannot repeat a match.
  from=(--serve "$export_directory" -o "fsname=$(sed 's/[\\",]/\\&/g' <<<"$export_directory")")
fi

packages=(libfuse2 fuse3)
# What follows the colon is a port, or else a path to mount over ssh.
if [[ $server == *:* && ! $server =~ :[0-9]+(/|$) ]] && ! command -v ssh >/dev/null; then
  packages+=(openssh-client)
fi
if needs_build; then
  mapfile -t tools < <(missing_build_tools)
  install_packages "${packages[@]}" "${tools[@]}"
  build
else
  install_packages "${packages[@]}"
fi

[[ -n $server ]] || mkdir -p -- "$export_directory"
# If this fails, the mount clears a dead mount point, or says what else is wrong.
mkdir -p -- "$directory" 2>/dev/null || true
if (($# == 0)) && is_mounted "${server:-$export_directory}" "$directory"; then
  echo "$(quoted "$directory") is mounted already"
else
  "$root/bin/larder" mount "${from[@]}" "$directory" "$@"
  # A mount in the foreground has ended by now.
  [[ ! " $* " =~ \ (--foreground|-v*fv*)\  ]] || exit 0
  echo "Mounted $(quoted "$directory")"
fi
if [[ -n $server ]]; then
  echo "The files live on the server $server"
else
  echo "The files live in $(quoted "$export_directory")"
fi
echo "To unmount: $(quoted "$root/bin/larder") unmount $(quoted "$directory")"
