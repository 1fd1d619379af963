"""One variable has one row of impacts, however the formula spells it."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracle import quietly

from sm_nagmm import SARNAGMM
from sm_nagmm.exceptions import InputError

UNITS = 100
RING = sum(np.roll(np.eye(UNITS), step, axis=1) for step in (-2, -1, 1, 3)) / 4


def sample():
    rng = np.random.default_rng(0)
    n = 4 * UNITS
    w = np.kron(np.eye(4), RING)
    data = pd.DataFrame({"unit": np.arange(n) % UNITS, "year": np.arange(n) // UNITS})
    data["x"] = rng.normal(5, 2, n)
    data["z"] = rng.normal(0, 3, n)
    data["c"] = rng.choice(["a", "b", "c"], n)
    lagged = data["x"] + (data["c"] == "b")
    own = data["z"] + lagged + 0.5 * w @ lagged + rng.normal(0, 0.3, n)
    return data.assign(y=np.linalg.solve(np.eye(n) - 0.3 * w, own))


def model(terms):
    with quietly():
        return SARNAGMM.from_formula(
            f"y ~ z + {terms}", sample(), w=RING, ids="unit", time="year", lag_instruments="z"
        )


@pytest.mark.parametrize(
    ("terms", "plain", "horizon"),
    [
        ("C(c) + lag(c)", "c + lag(c)", "short"),
        ("0 + c + lag(c)", "c + lag(c)", "short"),
        ("c + lag(C(c, Treatment('b')))", "c + lag(c)", "short"),
        ("center(x) + lag(x)", "x + lag(x)", "short"),
        ("standardize(x) + lag(x)", "standardize(x) + lag(standardize(x))", "short"),
        ("x + lag(x / 100)", "x + lag(x)", "short"),
        ("center(x) + past(x) + lag(past(x))", "x + past(x) + lag(past(x))", "long"),
        ("C(c) + past(c)", "c + past(c)", "long"),
    ],
)
def test_spellings_give_the_same_impacts(terms, plain, horizon):
    with quietly():
        results = model(terms).fit(np.inf, pseudo_true=False)
        expected = model(plain).fit(np.inf, pseudo_true=False).impacts(horizon=horizon)
        corrected = model(terms).fit_corrected(0.0)
    assert_allclose(results.impacts(horizon=horizon), expected, rtol=1e-6)
    corrected.remove_data()
    opened = pickle.loads(pickle.dumps(corrected))
    assert_allclose(opened.impacts(horizon=horizon)["total"], expected["total"], rtol=1e-6)


def test_other_functions_of_a_variable_keep_their_own_rows():
    with quietly():
        results = model("x + I(x**2) + lag(np.abs(x - 5))").fit(np.inf)
    assert list(results.impacts().index) == ["z", "x", "I(x ** 2)", "np.abs(x - 5)"]


@pytest.mark.parametrize("terms", ["1 + [x ~ c]", "[x + year ~ c + unit]", "1 | unit | x ~ c"])
def test_other_packages_instruments_are_explained(terms):
    with pytest.raises(InputError, match="instrumented='t' and instruments='z'"):
        model(terms)
