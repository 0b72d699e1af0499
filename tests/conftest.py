import os
from importlib import import_module
from pathlib import Path

import pytest
from hypothesis import settings
from reference import QUICK, quick_pair
from threadpoolctl import threadpool_limits

import pixonbayes as pb

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes():
    # ArviZ 0.23 writes a stamp on its first import of the day, and crashes if two do so at once.
    import_module("arviz")


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("PIXONBAYES_DATA")
    if not folder:
        pytest.skip("set PIXONBAYES_DATA to the folder of published light curves")
    return Path(folder)


@pytest.fixture(scope="session", autouse=True)
def _one_thread():
    # Test processes run side by side, and BLAS threads would fight over their cores.
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def fitted():
    return pb.fit(*quick_pair(), redshift=0.5, line_width=(2000, 100), **QUICK)
