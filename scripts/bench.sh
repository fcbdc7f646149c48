#!/bin/sh
# Runs `mafp-fast bench [SUITE ...] [--json] [--quick] [--data DIR]` in the tests' environment, which has the peers.
set -eu
. "$(dirname -- "$0")/environment.sh"
enter_environment dev dev
exec mafp-fast bench "$@"
