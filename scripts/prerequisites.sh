# Shared by mount.sh and test.sh.
# shellcheck shell=bash

larder_launcher=$(readlink -f -- "$(dirname -- "${BASH_SOURCE[0]}")/../bin/larder")

# Succeeds if the Debian package $1, or one that provides it, is installed.
has_package() {
  # shellcheck disable=SC2016 # These are dpkg-query's variables.
  dpkg-query -W -f '${db:Status-Status} ${Package} ${Provides} \n' 2>/dev/null |
    grep -E "^installed( .*)? ${1//+/\\+}[ ,]" >/dev/null
}

# Prints the packages that a build needs and this machine lacks, however it got its Java and Maven.
missing_build_tools() {
  local tool
  for tool in $(lacking_build_tools); do
    package_of "$tool"
  done
}

lacking_build_tools() {
  [[ $("${JAVA_HOME:+$JAVA_HOME/bin/}javac" -version 2>&1) =~ javac\ (1[7-9]|[2-9][0-9]) ]] || echo jdk
  command -v mvn >/dev/null || echo maven
}

package_of() {
  "$larder_launcher" install-advice "$1" | sed 's/.* //'
}

# Installs those of the given Debian packages that are missing, and says so first. If it may not,
# it prints the command that does and fails.
install_packages() {
  local package missing=() elevate=()
  (($#)) || return 0
  if ! command -v dpkg-query >/dev/null; then
    echo "This is not a Debian system, so nothing is installed here." >&2
    for package in $(lacking_build_tools); do
      [[ " $* " == *" $(package_of "$package") "* ]] || continue
      echo "Building needs $package; $("$larder_launcher" install-advice "$package")" >&2
      missing+=("$package")
    done
    return $((${#missing[@]} ? 3 : 0))
  fi
  for package in "$@"; do
    has_package "$package" || missing+=("$package")
  done
  ((${#missing[@]})) || return 0

  echo "These Debian packages are missing and will be installed: ${missing[*]}" >&2
  if [[ " ${missing[*]} " == *" openssh-server "* ]]; then
    echo "Debian's openssh-server starts the system's ssh service, which is not used here." >&2
    echo "To turn it off afterwards: systemctl disable --now ssh" >&2
  fi
  if ((EUID != 0)); then
    # With no terminal, sudo must not wait for a password.
    elevate=(sudo)
    [[ -t 0 ]] || elevate+=(-n)
  fi
  local apt=("${elevate[@]}" env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=120)
  if "${elevate[@]}" true 2>/dev/null; then
    # One broken source fails the update, while the others may still have the packages.
    "${apt[@]}" update >&2 || true
    "${apt[@]}" install -y --no-install-recommends "${missing[@]}" >&2 && return 0
  fi
  echo "Cannot install them. Run this, then try again:" >&2
  echo "  sudo apt-get update && sudo apt-get install ${missing[*]}" >&2
  return 3
}
