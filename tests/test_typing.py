"""A user's type checker sees the names that the package loads lazily."""

import subprocess
import sys
from pathlib import Path

import mafp_fast as mf


def test_every_public_name_is_known_to_mypy(tmp_path):
    program = "import mafp_fast as mf\n" + "".join(f"mf.{name}\n" for name in dir(mf))
    options = ["--config-file=", "--follow-imports=silent", "--no-site-packages", f"--cache-dir={tmp_path}"]
    done = subprocess.run(
        [sys.executable, "-m", "mypy", *options, "-c", program],
        cwd=Path(mf.__file__).parents[1],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
