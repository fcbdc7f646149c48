#!/bin/sh
# Runs the tests in a virtual environment of its own. Arguments go to pytest, with paths from the top of the checkout.
set -eu
. "$(dirname -- "$0")/environment.sh"
enter_environment dev dev
cd "$root"
# Otherwise each worker would compile, and inside a test.
mafp-fast compile >&2
exec python -m pytest -n 2 "$@"
