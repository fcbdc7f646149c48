import os
from pathlib import Path

import pytest

# The tests start more ranks than there are cores, so a rank that waits must sleep. MPICH's would spin.
os.environ.setdefault("MPIR_CVAR_ENABLE_HEAVY_YIELD", "1")


@pytest.fixture(scope="session")
def shared_data():
    """The public test problems, which are kept beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public test problems are not in ../shared/data beside the checkout")
    return folder
