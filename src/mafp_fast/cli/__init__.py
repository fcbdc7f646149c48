"""The `mafp-fast` command. numba is imported only once a command runs."""

import contextlib
import os
import sys
import traceback
from argparse import Namespace
from collections.abc import Sequence

from ..extras import MissingExtra
from ..kernels.runtime import JitDisabled
from . import exits
from .arguments import parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code."""
    try:
        try:
            return _run(parser().parse_args(argv))
        finally:
            if sys.stdout is not None:
                sys.stdout.flush()  # a closed pipe or a full disk shows here, not as Python exits
    except KeyboardInterrupt:
        print("mafp-fast: interrupted", file=sys.stderr)
        return exits.INTERRUPTED
    except BrokenPipeError:
        _discard_unwritten_output()
        return exits.BROKEN_PIPE
    except (ValueError, OSError, MemoryError, MissingExtra, JitDisabled) as error:
        print(f"mafp-fast: error: {_cause(error)}", file=sys.stderr)
        _discard_unwritten_output()
        return exits.BAD_INPUT
    except Exception:
        traceback.print_exc()
        print("mafp-fast: this is a fault in mafp_fast, not in your input", file=sys.stderr)
        return exits.INTERNAL_ERROR


def _run(options: Namespace) -> int:
    if options.command == "solve":
        from . import solving

        return solving.run(options)
    if options.command == "compile":
        from . import compiling

        compiling.run()
    elif options.command == "demo":
        from . import demo

        demo.run()
    elif options.command == "paper":
        from .. import paper

        paper.run(options.output, quick=options.quick, overwrite=options.overwrite)
    else:
        from .. import benchmarks
        from . import compiling

        with contextlib.suppress(OSError):  # so that no measurement includes the compiler, where there is a cache
            compiling.fill_cache()
        benchmarks.run(options.suites, as_json=options.json, quick=options.quick, data=options.data, seed=options.seed)
    return exits.SUCCESS


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error) or type(error).__name__


def _discard_unwritten_output() -> None:
    """Else Python tries again as it exits, complains, and changes the exit code."""
    try:
        if sys.stdout is not None:
            sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
