import os

import pytest

from worlds import SHARED

# Whatever a test does, it cannot reach the real download service.
os.environ["FIELDCAST_COPERNICUS_URL"] = "http://127.0.0.1:9"


@pytest.fixture
def shared():
    if not SHARED.is_dir():
        pytest.skip("the reference data folder, ../shared, is absent")
    return SHARED
