"""The correction with first lags as its only lagged instruments."""

import pickle

import numpy as np
import pytest
from corrected_world import (
    N,
    assert_same,
    literal_fit,
    literal_sar,
    literal_with_islands,
    long_panel,
    sample,
    sar,
)
from numpy.testing import assert_allclose

from sm_nagmm import UncertaintySet, compare
from sm_nagmm.exceptions import IdentificationError, InputError

pytestmark = pytest.mark.filterwarnings("ignore::sm_nagmm.exceptions.NAGMMWarning")
# The constant, two covariates and their first lags come first among the literal instruments.
FIRST = [0, 1, 2, 3, 4]


def test_first_lags_against_the_sum_over_pairs():
    data, links = sample()
    doubted = np.equal.outer(*[data.group.to_numpy()] * 2) * (1 - np.eye(N))
    moments, z = literal_sar(data, links, data.rate, 0.02, doubted)
    model = sar(data, links, uncertainty=UncertaintySet.groups(data.group))
    fit = model.fit_corrected("rate", 0.02, first_lags=True)
    assert_same(fit, literal_fit(moments[:, FIRST], z[:, FIRST]))
    assert fit.instrument_names == ["Intercept", "x1", "x2", "W_x1", "W_x2"]


def test_the_islands_moment_comes_without_its_second_lag():
    data, links = sample()
    moments, z = literal_with_islands(data, links, peer_islands=False)
    fit = sar(data, links).fit_corrected(0.3, first_lags=True, use_islands=True)
    assert_same(fit, literal_fit(moments[:, [*FIRST, -1]], z[:, [*FIRST, -1]]))


CASES = {
    "plain": ({}, {}),
    "sums": ({"transform": "o"}, {}),
    "groups": ({"absorb": "group", "sample_weights": "size"}, {"p_add": 0.02}),
    "peers": ({"subset": np.arange(N) % 5 > 0, "keep_peers": True}, {}),
    "islands": ({"islands": "intercept"}, {"use_islands": True}),
    "endogenous": ({"instrumented": "x2", "instruments": "z"}, {"cov_type": "HC1"}),
    "panel": ({"ids": "unit", "time": "t", "absorb": "unit + t"}, {}),
}


@pytest.mark.parametrize("case", CASES)
def test_first_lags_are_the_model_with_one_lag_and_stand_in_the_usual_summary(case):
    model_options, options = CASES[case]
    data, links = sample()
    if case == "panel":
        data, links = long_panel()
    model = sar(data, links, **model_options)
    fit = model.fit_corrected(0.3, first_lags=True, **options)
    one_lag = sar(data, links, w_lags=1, **model_options)
    expected = one_lag.fit_corrected(0.3, use_peer_islands=False, **options)
    assert_same(fit, (expected.params, expected.bse))

    usual = pickle.loads(pickle.dumps(model.fit_corrected(0.3, **options)))
    words = " ".join(str(usual.summary()).split())
    assert "2SLS corrected first lags" in words
    assert f"{usual.alpha:.4f} {fit.alpha:.4f}" in words
    assert "first lags" not in str(fit.summary())


def test_the_path_takes_first_lags(crime):
    path = crime().error_path([0.1, 0.2], first_lags=True)
    fit = crime().fit_corrected(0.2, first_lags=True)
    assert_allclose(path.params.iloc[-1], fit.params)
    assert_allclose(path.bse.iloc[-1], fit.bse)
    assert "does without the instruments 'W2_INC'" in " ".join(str(path.summary()).split())


def test_a_comparison_tells_the_two_fits_apart(crime):
    fits = {
        "usual": crime().fit_corrected(0.2),
        "ours": crime().fit_corrected(0.2, first_lags=True),
    }
    assert compare(fits).tables[0].loc["Estimator"].tolist() == [
        "corrected",
        "corrected, first lags",
    ]


def test_missing_units_already_imply_first_lags(crime):
    fit = crime().fit_corrected(0.1, p_unsampled=0.2)
    assert_same(crime().fit_corrected(0.1, p_unsampled=0.2, first_lags=True), (fit.params, fit.bse))


def test_a_durbin_model_needs_second_lags(crime):
    durbin = crime("CRIME ~ INC + HOVAL + lag(INC) + lag(HOVAL)")
    assert "first lags" not in str(durbin.fit_corrected(0.1).summary())
    with pytest.raises(IdentificationError, match="first_lags=True"):
        durbin.fit_corrected(0.1, first_lags=True)


def test_bad_uses_of_first_lags(crime):
    with pytest.raises(InputError, match="adds a second lag"):
        crime().fit_corrected(0.1, first_lags=True, use_peer_islands=True)
    with pytest.raises(InputError, match="first_lags must be True or False"):
        crime().error_path(first_lags="yes")
