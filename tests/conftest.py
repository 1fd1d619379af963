import os
import warnings
from pathlib import Path

import matplotlib
import pytest
from threadpoolctl import threadpool_limits

matplotlib.use("Agg")
with warnings.catch_warnings(action="ignore"):
    import geopandas
    import linearmodels  # noqa: F401
    import spreg  # noqa: F401
    from libpysal import examples, io


@pytest.fixture(autouse=True, scope="session")
def one_thread():
    # The matrices are small, and test workers already fill the cores.
    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True)
def close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")


@pytest.fixture(scope="session")
def _columbus():
    return geopandas.read_file(examples.get_path("columbus.shp"))


@pytest.fixture
def columbus(_columbus):
    return _columbus.copy()


@pytest.fixture(scope="session")
def gal():
    return examples.get_path("columbus.gal")


@pytest.fixture
def w(gal):
    """Columbus contiguity, binary, labelled '1' to '49' in the order of the rows."""
    file = io.open(gal)
    weights = file.read()
    file.close()
    return weights


@pytest.fixture
def crime(columbus, gal):
    """Build the Columbus model, with any argument replaced."""
    from sm_nagmm import SARNAGMM

    def build(formula="CRIME ~ INC + HOVAL", data=columbus, **options):
        return SARNAGMM.from_formula(formula, data, **{"w": gal, "ids": "POLYID", **options})

    return build


@pytest.fixture(scope="session")
def data_folder():
    if not os.environ.get("SM_NAGMM_DATA"):
        pytest.skip("SM_NAGMM_DATA is not set")
    return Path(os.environ["SM_NAGMM_DATA"])
