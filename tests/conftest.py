import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("PIXONBAYES_DATA")
    if not folder:
        pytest.skip("set PIXONBAYES_DATA to the folder of published light curves")
    return Path(folder)
