"""The impacts of a corrected fit, and what it says of itself."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracle import random_data, standardise

from sm_nagmm import SARNAGMM, SpilloverNAGMM
from sm_nagmm.core.corrected.settling import settles_on_any_network
from sm_nagmm.exceptions import UnstableError, UnstableWarning

N = 60


def dynamic_fit(alpha, own, lagged):
    """Fit a panel with next to no disturbances, on a network without islands."""
    rng = np.random.default_rng(0)
    w = standardise(np.maximum(random_data(0, N)[1] > 0, np.roll(np.eye(N), 1, axis=1)))
    y = np.zeros(N)
    frames = []
    for t in range(8):
        x = rng.normal(size=N)
        shock = x + own * y + lagged * w @ y + 1e-6 * rng.normal(size=N)
        y = np.linalg.solve(np.eye(N) - alpha * w, shock)
        frames.append(pd.DataFrame({"y": y, "x": x, "u": range(N), "t": t}))
    data = pd.concat(frames, ignore_index=True)
    model = SARNAGMM.from_formula("y ~ x + past(y) + lag(past(y))", data, w=w, ids="u", time="t")
    return model.fit_corrected()


def test_the_long_run_of_a_model_that_is_stable_on_any_network():
    total = dynamic_fit(0.4, 0.6, -0.24).impacts(horizon="long").total["x"]
    assert_allclose(total, 1 / (0.6 * 0.4), rtol=1e-4)


def test_a_long_run_that_depends_on_the_network_or_does_not_exist():
    with pytest.warns(UnstableWarning, match="on some networks"):
        total = dynamic_fit(0, 0.7, -0.4).impacts(horizon="long").total["x"]
    assert_allclose(total, 1 / 0.7, rtol=1e-4)
    with pytest.raises(UnstableError, match="die out"):
        dynamic_fit(0.4, 0.5, 0.2).impacts(horizon="long")


def test_stability_on_any_network_against_the_roots_at_each_eigenvalue():
    rng = np.random.default_rng(0)
    eigenvalues = np.outer([0, 0.5, 1], np.exp(1j * np.linspace(0, np.pi, 60))).ravel()
    verdicts = []
    for _ in range(40):
        own = np.r_[0, rng.uniform(-0.6, 0.6, 2)]
        lagged = rng.uniform(-0.4, 0.4, 3)
        roots = [np.roots(np.eye(3)[0] - own - value * lagged) for value in eigenvalues]
        verdicts.append(np.abs(roots).max() < 1)
        assert settles_on_any_network(own, lagged) == verdicts[-1]
    assert 5 < sum(verdicts) < 35


@pytest.mark.filterwarnings("ignore::sm_nagmm.exceptions.NAGMMWarning")
def test_impacts_are_averaged_over_the_rows_without_sample_weights():
    data, g = random_data(0, N)
    links = 1.0 * (g > 0)
    degrees = links.sum(axis=1)
    fitted = np.arange(N) % 4 > 0
    model = SpilloverNAGMM.from_formula(
        "y ~ x1 + lag(x1)", data.assign(s=1 + degrees**2), w=links, transform="o",
        sample_weights="s", subset=fitted, keep_peers=True,
    )  # fmt: skip
    fit = model.fit_corrected(0.2)
    expected = fit.params["W_x1"] * degrees[fitted].mean() / 0.8
    assert_allclose(fit.impacts().indirect["x1"], expected)


@pytest.mark.filterwarnings("ignore::sm_nagmm.exceptions.NAGMMWarning")
@pytest.mark.parametrize("islands", [0, 2])
def test_the_summary_counts_only_the_islands_of_the_regression(islands):
    data, g = random_data(0, N)
    links = np.maximum(g > 0, np.roll(np.eye(N), 1, axis=1))
    links[: 10 + islands] = 0
    model = SARNAGMM.from_formula(
        "y ~ x1 + x2", data, w=links, subset=np.arange(N) >= 10, keep_peers=True
    )
    fit = model.fit_corrected()
    text = " ".join(str(fit.summary()).split())
    assert set(re.findall(r"(\d+) islands(?! made)", text)) == {str(islands)}
    assert fit.alpha != pytest.approx(fit.two_stage["W_y"])
    assert "differs from 2SLS" in text


def test_refusals_advise_only_what_a_corrected_fit_has(crime):
    fit = crime().fit_corrected(0.2)
    for name in ("compare_j", "calc_cov_params", "get_bse"):
        with pytest.raises(NotImplementedError) as refused:
            getattr(fit, name)()
        assert not re.search("sargan|get_robustcov_results|rho", str(refused.value))
