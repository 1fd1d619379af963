"""Networks, sets, reports, comparisons and tables that earlier releases pickled still open."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import saved
from numpy.testing import assert_allclose
from saved.make_objects import OBJECTS, figures

FOLDER = Path(saved.__path__[0]) / "objects"
FILES = sorted(FOLDER.glob("*/*.pkl"))


@pytest.mark.filterwarnings("ignore::sm_nagmm.exceptions.NAGMMWarning")
@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_an_object_pickled_by_a_release_gives_the_same_figures(path):
    expected = json.loads(path.with_suffix(".json").read_text())
    loaded = pickle.loads(path.read_bytes())
    saved_again = pickle.loads(pickle.dumps(loaded))
    for item in (loaded, saved_again):
        found = figures(path.stem, item)
        for name, values in expected.items():
            if np.asarray(values).dtype.kind == "U":
                assert found[name] == values, name
            else:
                assert_allclose(found[name], values, rtol=1e-7, err_msg=name)


def test_each_release_has_all_of_its_objects():
    releases = {path.parent.name for path in FILES}
    assert releases >= {"1.0", "1.1"}
    for release in releases:
        expected = {name for name, (since, _, _) in OBJECTS.items() if since <= release}
        assert {path.stem for path in FILES if path.parent.name == release} == expected
