"""Compiling and the disk cache. The package takes long to compile, so misses are tried on a small one like it."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from mafp_fast.kernels import layout, runtime

NOTICE = "mafp_fast: compiling kernels"
SMALL_PACKAGE = {
    "__init__": "",
    "constants": "CONSTANT = 1.0",
    "callee": """
from . import constants
from .runtime.compiler import kernel

@kernel
def constant():
    return constants.CONSTANT
""",
    "caller": """
from .callee import (
    constant,
)
from .runtime.compiler import CFunction, entry, inline

@entry("f8(f8)")
def shifted(x):
    return x + constant()

@inline
def _scaled(x):
    return x * constant()

scaled = CFunction(_scaled, "f8(f8)")
""",
    "apart": """
from .runtime.compiler import entry

@entry("f8(f8)")
def negated(x):
    return -x
""",
}
CALL = """
import ctypes
from small.apart import negated
from small.caller import scaled, shifted
{between}
print(shifted(1.0), ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(scaled.address)(3.0), negated(1.0))
print(*(int(unit.was_compiled) for unit in (shifted, scaled, negated)))
"""
FIRST, EDITED = "2.0 3.0 -1.0", "6.0 15.0 -1.0"
# Files above this size cannot be written, as on a nearly full disk: an index would fit, and no machine code.
FULL_DISK = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))"
# What a later numba might do to the interfaces that runtime/internals/ uses.
CHANGES_IN_NUMBA = {
    "missing": "from numba.core import no_such_module",
    "fails to compile": "from . import libraries; libraries.CalleeLibrary.add_ir_module = None",
    "counts a range differently": "from . import lowering; lowering._START, lowering._STOP = 0, 0",
    "fails to store": "dump_c_function = None",
    "gives a wrong value": "def restore_entry(function, content): return lambda *_: (0.0, 2)",
}


def run(code, folder=None, **variables):
    command = [sys.executable, "-B", "-c", code]
    environment = {name: value for name, value in (os.environ | variables).items() if value is not None}
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=600)


@pytest.fixture
def package(tmp_path):
    folder = tmp_path / "small"
    shutil.copytree(Path(runtime.__file__).parent, folder / "runtime", ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(layout.__file__, folder)
    for name, text in SMALL_PACKAGE.items():
        (folder / f"{name}.py").write_text(text)
    return folder


def call(package, between=""):
    """The three kernels' values, and which of them were compiled."""
    home = str(package.parent / "home")
    done = run(CALL.format(between=between), package.parent, NUMBA_CACHE_DIR=None, XDG_CACHE_HOME=home, HOME=home)
    assert done.returncode == 0, done.stderr
    values, compiled = done.stdout.splitlines()
    assert done.stderr.count(NOTICE) == ("1" in compiled)
    return values, compiled


def edit(package):
    (package / "constants.py").write_text("CONSTANT = 5.0")


def test_an_edit_recompiles_the_kernels_that_import_it_and_damage_is_a_miss(package):
    assert call(package) == (FIRST, "1 1 1")
    assert call(package) == (FIRST, "0 0 0")
    edit(package)
    assert call(package) == (EDITED, "1 1 0")
    files = list(package.rglob("*.kernel"))
    assert len(files) == 3
    for path in files:
        content = bytearray(path.read_bytes())
        content[len(content) // 8] ^= 1
        path.write_bytes(content)
    assert call(package) == (EDITED, "1 1 1")


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on the size of files")
def test_a_failed_write_after_an_edit_does_not_bring_back_the_old_code(package):
    call(package)
    edit(package)
    assert call(package, FULL_DISK) == (EDITED, "1 1 0")
    assert call(package) == (EDITED, "1 1 0")
    assert not list(package.rglob("*.partial"))


def test_code_imported_before_an_edit_is_not_stored_as_the_edited_code(package):
    assert call(package, "open('small/constants.py', 'w').write('CONSTANT = 5.0')") == (FIRST, "1 1 1")
    assert call(package) == (EDITED, "1 1 0")


def test_a_kernel_that_holds_an_address_is_not_cached(package):
    by_pointer = "import ctypes\nsame = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(lambda x: x)\n"
    (package / "callee.py").write_text(by_pointer + SMALL_PACKAGE["callee"].replace("constants.CONSTANT", "same(1.0)"))
    call(package)
    assert call(package) == (FIRST, "1 1 0")


def test_a_cache_that_cannot_be_written_is_still_read(package):
    call(package)
    # Permissions would not stop the superuser.
    read_only = "from small.runtime import cache; cache._is_writable = lambda folder: False"
    assert call(package, read_only) == (FIRST, "0 0 0")


@pytest.mark.skipif(os.name != "posix", reason="the home folder is moved by the variable HOME")
def test_kernels_run_where_no_cache_folder_can_be_made(package):
    # Files in the folders' places stop the superuser too.
    (package.parent / "home").touch()
    (package / "runtime" / "__pycache__").touch()
    assert call(package) == (FIRST, "1 1 1")
    assert not list(package.parent.rglob("*.kernel"))


@pytest.mark.parametrize("change", CHANGES_IN_NUMBA)
def test_public_numba_takes_over_when_a_private_interface(change, package):
    with (package / "runtime" / "internals" / "__init__.py").open("a") as file:
        file.write(CHANGES_IN_NUMBA[change])
    assert call(package) == (FIRST, "1 1 1")
    assert not list(package.rglob("*.kernel"))
    if change == "missing":
        assert call(package) == (FIRST, "0 0 0")
        edit(package)
        assert call(package, FULL_DISK if os.name == "posix" else "") == (EDITED, "1 1 0")
        assert call(package) == (EDITED, "1 1 0")


FORK = """
import os, signal, threading, time
from numba.core.compiler_lock import global_compiler_lock
from small.apart import negated
from small.caller import shifted

inside, original = threading.Event(), shifted._compile

def slow(*arguments, **options):
    with global_compiler_lock:
        inside.set()
        time.sleep(0.5)
    return original(*arguments, **options)

shifted._compile = slow
threading.Thread(target=shifted.load).start()
inside.wait()
if os.fork() == 0:
    signal.alarm(120)
    os._exit(int(shifted(1.0) - negated(1.0)))
print(os.waitstatus_to_exitcode(os.wait()[1]))
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_child_forked_while_another_thread_compiles_can_compile(package):
    assert run(FORK, package.parent, NUMBA_CACHE_DIR=None).stdout.split() == ["3"]
