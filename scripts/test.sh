#!/bin/sh
# Runs the tests in a virtual environment of its own. Arguments go to pytest, with paths from the top of the checkout.
# TEST_NUMBA=0.61 runs them on that version of numba, in another environment.
set -eu
. "$(dirname -- "$0")/environment.sh"
if [ -n "${TEST_NUMBA:-}" ]; then
    enter_environment "numba-$TEST_NUMBA" dev "numba==$TEST_NUMBA.*"
    # A cache holds one version of each kernel, so two numbas that shared it would undo each other's work.
    export NUMBA_CACHE_DIR="$venv/kernels"
else
    enter_environment dev dev
fi
cd "$root"
# Otherwise each worker would compile, and inside a test.
mafp-fast compile >&2
exec python -m pytest -n 2 "$@"
