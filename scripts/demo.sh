#!/bin/sh
# Runs the demo in a virtual environment of its own. Arguments go to `mafp-fast demo`.
set -eu
. "$(dirname -- "$0")/environment.sh"
enter_environment demo demo
exec mafp-fast demo "$@"
