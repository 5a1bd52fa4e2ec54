#!/bin/sh
# soak.sh [SECONDS]: one server on a 256 MiB heap under 200 busy protocol clients.
set -eu
exec "$(dirname "$0")/long-test.sh" SoakIT -Dlarder.clients=200 -Dlarder.seconds="${1:-600}"
