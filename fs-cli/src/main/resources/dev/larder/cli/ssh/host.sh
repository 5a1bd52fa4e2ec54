# A mount feeds this to sh on the host, with a call of main. It finds or receives Java and Larder,
# and then becomes the relay to the server. The mount sends bytes only when it is asked for them.
# shellcheck shell=sh

# A login script may have left its last line open.
say() {
  printf '\nlarder-ssh-1 %s\n' "$*"
}

fail() {
  say failed "$*"
  exit 1
}

# The flags keep it within any ulimit -v under which Larder can run.
is_java() {
  [ -x "$1" ] || return 1
  said=$(MALLOC_ARENA_MAX=1 "$1" -Xmx16m -Xint -XX:+UseSerialGC -XX:CompressedClassSpaceSize=16m \
    -XX:ErrorFile=/dev/null -version 2>&1 </dev/null)
  version=$(printf '%s\n' "$said" | sed -n 's/.* version "\([0-9]*\).*/\1/p')
  [ "${version:-0}" -ge 17 ] 2>/dev/null
}

find_java() {
  for java in "${JAVA_HOME:-}/bin/java" "$(command -v java)" /usr/lib/jvm/*/bin/java \
    "$base"/java/*/bin/java; do
    if is_java "$java"; then return 0; fi
  done
  return 1
}

# Whether the directory $1 holds the files that $2 lists with their checksums.
has_files() {
  (cd "$1" && printf '%s\n' "$2" | sha256sum -c) >/dev/null 2>&1
}

# Asks for files, and puts them in the directory $1 under a name that the mount gives.
receive() {
  parent=$base/$1
  mkdir -p "$parent" || fail "cannot write in $base"
  # Other versions that no mount has used for long, and transfers that were cut off.
  find "$base/programs" -mindepth 1 -maxdepth 1 -mtime +60 -exec rm -rf {} + 2>/dev/null
  find "$parent" -mindepth 1 -maxdepth 1 -name '.new.*' -mtime +0 -exec rm -rf {} + 2>/dev/null
  new=$(mktemp -d "$parent/.new.XXXXXX") || fail "cannot write in $base"
  trap 'rm -rf "$new"' EXIT
  trap 'exit 1' HUP PIPE TERM
  say "$@"
  read -r name list_bytes all_bytes || exit 1
  # In one piece, because some heads read more than they pass on.
  head -c "$all_bytes" >"$new/all" || fail "cannot store $all_bytes bytes in $base: make room there"
  head -c "$list_bytes" "$new/all" >"$new/list"
  sums='' at=$list_bytes
  while read -r size sum file; do
    if ! { mkdir -p "$(dirname "$new/files/$file")" &&
      tail -c "+$((at + 1))" "$new/all" 2>/dev/null | head -c "$size" >"$new/files/$file"; }; then
      fail "cannot store $all_bytes bytes in $base: make room there"
    fi
    sums=${sums:+$sums
}"$sum  $file"
    at=$((at + size))
  done <"$new/list"
  has_files "$new/files" "$sums" || fail "the copy arrived damaged: try again"
  chmod -R u+x "$new/files"
  received=$parent/$name
  if [ -e "$received" ] && ! has_files "$received" "$sums"; then rm -rf "$received"; fi
  # This fails if another mount was quicker.
  mv -T "$new/files" "$received" 2>/dev/null || [ -d "$received" ] || fail "cannot write in $base"
  rm -rf "$new"
  trap - EXIT HUP PIPE TERM
}

# Keeps what this script and the launcher change, for the commands of "larder run".
save_login() {
  export LARDER_LOGIN_NAMES='PATH JAVA_HOME CDPATH LC_ALL MALLOC_MMAP_THRESHOLD_ MALLOC_TRIM_THRESHOLD_ MALLOC_ARENA_MAX'
  for saved in $LARDER_LOGIN_NAMES; do
    eval "[ -z \"\${$saved+set}\" ] || export LARDER_LOGIN_$saved=\"\$$saved\""
  done
  # shellcheck disable=SC3045 # Every sh on Linux has it.
  LARDER_LOGIN_SETTINGS="umask $(umask); ulimit -Sn $(ulimit -Sn)"
  export LARDER_LOGIN_SETTINGS
}

# Usage: main NAME_OF_THIS_VERSION ITS_CHECKSUMS DIRECTORY_TO_MOUNT
main() {
  # shellcheck source=/dev/null
  say started "$(
    [ ! -e /run/ostree-booted ] || printf 'ostree '
    . /etc/os-release 2>/dev/null && printf '%s' "${ID:-}-${VERSION_ID:-} ${ID_LIKE:-}"
  )"
  save_login
  unset CDPATH
  [ "$(uname -s)" = Linux ] || fail "it runs $(uname -s), and Larder needs Linux"
  command -v sha256sum >/dev/null || fail "it lacks sha256sum: install coreutils there"
  # shellcheck disable=SC3045 # Every sh on Linux has it.
  address_kib=$(ulimit -v)
  if [ "$address_kib" != unlimited ] && [ "$address_kib" -lt 1048576 ]; then
    fail "'ulimit -v' is $address_kib there, and Java needs 1048576 (1 GiB): have that limit raised"
  fi
  base=$HOME/.larder
  umask 077
  if ! { mkdir -p "$base" && chmod 700 "$base"; }; then fail "cannot make $base a private directory"; fi
  [ "$(stat -L -c %u "$base")" = "$(id -u)" ] || fail "$base belongs to another user"

  if ! find_java; then
    receive java "$(uname -m)" "$(getconf GNU_LIBC_VERSION 2>/dev/null)"
    if ! find_java; then
      rm -rf "$received"
      say unusable-java
      exit 1
    fi
  fi

  program=$(readlink -f "$(command -v larder)" 2>/dev/null)
  program=${program%/*/*}
  if ! has_files "${program:-/usr}" "$2"; then
    program=$base/programs/$1
    has_files "$program" "$2" || receive programs
    touch "$program"
  fi

  # Machines that share a home directory cannot share a socket.
  machine=$(cat /etc/machine-id 2>/dev/null)
  state=$base/servers/${machine:-$(uname -n)}
  if ! { mkdir -p "$state" && cd "$state"; }; then fail "cannot write in $base"; fi
  unset JAVA_HOME
  PATH=${java%/*}:$PATH exec sh "${program:-/usr}/bin/larder" ssh-relay "$base" "$3"
}
