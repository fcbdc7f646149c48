"""scikit-learn and cvxpy are extras."""

import importlib
import subprocess
import sys

import pytest


def test_the_package_loads_neither():
    code = (
        "import sys, mafp_fast as mf; [getattr(mf, name) for name in dir(mf)]; "
        "print({'sklearn', 'cvxpy'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.strip() == "set()"


@pytest.mark.parametrize(
    ("module", "needed", "package"), [("estimators", "sklearn", "scikit-learn"), ("cvxpy_solver", "cvxpy", "cvxpy")]
)
def test_a_missing_dependency_says_what_to_install(module, needed, package, monkeypatch):
    monkeypatch.setitem(sys.modules, needed, None)
    monkeypatch.delitem(sys.modules, f"mafp_fast.{module}", raising=False)
    with pytest.raises(ImportError, match=rf"pip install {package}.*\.\[{needed}\]"):
        importlib.import_module(f"mafp_fast.{module}")
