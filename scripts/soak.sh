#!/bin/sh
# soak.sh [SECONDS [CLIENTS]]: one server on a 256 MiB heap under busy protocol clients.
set -eu
exec "$(dirname "$0")/long-test.sh" SoakIT -Dlarder.seconds="${1:-600}" -Dlarder.clients="${2:-200}"
