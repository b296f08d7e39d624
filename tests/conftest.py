import os
from pathlib import Path

import pytest

from imrisearch import caches

# numba's own cache would keep a kernel whose callee, in another file, has been edited.
caches.use_numba_cache()


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real test data. Tests that need it skip without it, except in CI."""
    folder = Path(os.environ.get("IMRI_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("No real test data: set IMRI_TEST_DATA.")
    return folder
