import gc

import pytest

from tests.support import CORPUS


@pytest.fixture
def corpus():
    if not CORPUS.is_dir():
        pytest.skip("the public instances are not beside this checkout")
    return CORPUS


def pytest_collection_finish():
    """Spares each garbage collection a search of all the modules and tests."""
    gc.freeze()
