import os
from pathlib import Path

import pytest
from hypothesis import settings

from tests.support import Workshop

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=200)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    for item in items:
        if "real_data" in item.fixturenames or item.path.parent.name == "whole_jobs":
            item.add_marker("slow")


@pytest.fixture(scope="session")
def real_data():
    if not os.environ.get("ECIBGEN_REAL_DATA"):
        pytest.skip("ECIBGEN_REAL_DATA does not name the folder of real imagery")
    return Path(os.environ["ECIBGEN_REAL_DATA"])


@pytest.fixture
def shop(tmp_path):
    return Workshop(tmp_path)
