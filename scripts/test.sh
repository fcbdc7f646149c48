#!/bin/sh
# Runs the tests in a virtual environment of its own. Arguments go to pytest, with paths from the top of the checkout.
# In another environment, TEST_OLDEST=1 runs them on the oldest version of each dependency that pyproject.toml accepts,
# and TEST_NUMBA=0.62 on that version of numba.
set -eu
. "$(dirname -- "$0")/environment.sh"
if [ -n "${TEST_OLDEST:-}" ]; then
    floors=$(sed -n '/^dependencies = /{s/.*\[//; s/[]",]//g; s/>=/==/g; p;}' "$root/pyproject.toml")
    # Unquoted, so that each is a requirement of its own.
    enter_environment oldest dev ${floors:?}
elif [ -n "${TEST_NUMBA:-}" ]; then
    enter_environment "numba-$TEST_NUMBA" dev "numba==$TEST_NUMBA.*"
else
    enter_environment dev dev
fi
if [ -n "${TEST_OLDEST:-}${TEST_NUMBA:-}" ]; then
    # A cache holds one version of each kernel, so two numbas that shared it would undo each other's work.
    export NUMBA_CACHE_DIR="$venv/kernels"
fi
cd "$root"
# Otherwise each worker would compile, and inside a test.
mafp-fast compile >&2
exec python -m pytest -n 2 --dist worksteal "$@"
