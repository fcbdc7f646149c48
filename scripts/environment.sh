# Sourced by the other scripts. `enter_environment NAME EXTRAS [REQUIREMENT...]` makes .venv-NAME in the checkout,
# installs the package there with those extras, and puts it first on PATH. Set PYTHON to choose the interpreter.

root=$(CDPATH='' cd -- "$(dirname -- "$0")/.." && pwd)

find_python() {
    if [ -n "${PYTHON:-}" ]; then set -- "$PYTHON"; else set -- python3 python3.13 python3.12 python3.11 python; fi
    for candidate; do
        if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$candidate"
            return
        fi
    done
    echo "Python 3.11 or newer is needed; set PYTHON to its path." >&2
    return 1
}

enter_environment() {
    venv="$root/.venv-$1" extras=$2
    shift 2
    # Written last, so that a broken install, a moved checkout or new requirements start it afresh.
    stamp="$root $extras $(cksum <"$root/pyproject.toml")"
    if [ "$(cat "$venv/installed" 2>/dev/null)" != "$stamp" ] || [ ! -x "$venv/bin/python" ]; then
        python=$(find_python)
        echo "Installing into $venv" >&2
        "$python" -m venv --clear "$venv"
        "$venv/bin/python" -m pip install --quiet --disable-pip-version-check --editable "$root[$extras]" "$@" >&2
        printf '%s\n' "$stamp" >"$venv/installed"
    fi
    PATH="$venv/bin:$PATH"
}
