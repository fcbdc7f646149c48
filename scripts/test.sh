#!/bin/sh
# Runs the tests in a virtual environment of its own. Arguments go to pytest, with paths from the top of the checkout.
set -eu
. "$(dirname -- "$0")/environment.sh"
enter_environment dev dev
cd "$root"
# Loading one kernel compiles them all. Otherwise each worker would do so, and inside a test.
python -c 'from mafp_fast.kernels.pieces.measures import measure; measure.load()'
exec python -m pytest -n 2 "$@"
