import os
from pathlib import Path

import pytest

# The workers that run the tests take the cores. Tests of threads set this themselves.
os.environ.setdefault("SEQDIFF_THREADS", "1")


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and reference values."""
    folder = os.environ.get("SEQDIFF_SHARED")
    if not folder:
        pytest.skip("set SEQDIFF_SHARED to the folder of real data")
    return Path(folder)


def pytest_itemcollected(item):
    if "shared" in getattr(item, "fixturenames", ()):
        item.add_marker("real")


def pytest_make_parametrize_id(val):
    """Compressed bytes hold the time, and parallel workers must agree on the tests' names."""
    return f"{len(val)} bytes" if isinstance(val, bytes) else None
