"""Test the number, or the refusal, in each cell of the manual's table of what combines with what.

Small samples are held to the dense definitions. The correction and the spatial error make claims
about the truth, so they must find it in a large sample.
"""

import io
import re
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from dense_world import DenseWorld
from numpy.testing import assert_allclose
from option_worlds import GROUP_SIZE, OPTIONS, PERIODS, World
from oracle import gradient, quietly

import sm_nagmm
from sm_nagmm.exceptions import InputError

RHO = 20.0
SMALL_ROWS = 64
LARGE_ROWS = 48_000
P_DROP = 0.3
ERROR_LAG = 0.5


def draw(label, rows, **design):
    if "time" in OPTIONS[label].arguments:
        rows //= PERIODS
    return World(label, rows, **design)


class SmallFit:
    """An option's fit, beside its dense counterpart and the estimates that this gives."""

    def __init__(self, label):
        self.world = draw(label, SMALL_ROWS, noise=0.3)
        self.results = self.world.model().fit(RHO, cov_type="HC0")
        self.dense = DenseWorld(self.world, self.results.model)
        self.theta = self.dense.estimate(RHO)
        self.params = self.theta[: len(self.dense.names)]


small_fit = cache(SmallFit)


def check_path_and_robust_errors(label):
    fit = small_fit(label)
    dense = fit.dense
    naive = dense.estimate(np.inf)[: len(fit.params)]
    assert np.abs(fit.params - naive).max() > 1e-4
    # test_spatial_error.py has the default errors under error_w, which add lambda's own.
    is_pseudo_true = label != "`error_w`"
    if is_pseudo_true:
        influence = dense.influence(fit.theta, RHO)
    else:
        influence = dense.local_influence(fit.theta, RHO, fit.results.error_lag)

    def errors(kernel):
        return np.sqrt(np.diag(influence.T @ kernel @ influence))

    unit = fit.world.data["unit"].to_numpy()
    groups = unit[dense.rows] // 2
    clusters = {"groups": unit // 2, "use_correction": False}
    path = fit.results.model.rho_path(
        [RHO, np.inf], cov_type="cluster", cov_kwds=clusters, pseudo_true=is_pseudo_true
    )
    assert_allclose(path.params, [fit.params, naive], rtol=1e-6)
    assert_allclose(path.bse.iloc[0], errors(groups[:, None] == groups), rtol=1e-5)

    rows, columns = dense.regressors.shape
    found = fit.results.get_bse(cov_type="HC1", pseudo_true=is_pseudo_true)
    assert_allclose(found, errors(np.eye(rows) * rows / (rows - columns)), rtol=1e-5)

    distances = np.abs(np.subtract.outer(np.arange(fit.world.units), np.arange(fit.world.units)))
    kernel = np.maximum(1 - distances / 3, 0)
    found = fit.results.get_bse(
        cov_type="HAC", cov_kwds={"kernel_weights": kernel}, pseudo_true=is_pseudo_true
    )
    within_periods = np.kron(np.eye(fit.world.periods), kernel)
    assert_allclose(found, errors(within_periods[np.ix_(dense.rows, dense.rows)]), rtol=1e-5)


def check_impacts(label):
    fit = small_fit(label)
    found = fit.results.impacts().loc["x"]
    slopes = gradient(fit.dense.impacts, fit.params)
    errors = np.sqrt(np.diag(slopes.T @ fit.results.cov_params().to_numpy() @ slopes))
    assert_allclose(found[["direct", "indirect", "total"]], fit.dense.impacts(fit.params), 1e-6)
    assert_allclose(found[["direct_se", "indirect_se", "total_se"]], errors, rtol=1e-5)


def assert_predicts(results, fit, kind):
    data = fit.world.data
    changed = data.assign(x=data["x"] + data["unit"] % 3)
    found = results.predict(changed.sample(frac=1, random_state=0), kind=kind)
    assert_allclose(found.sort_index(), fit.dense.predict(fit.theta, changed, kind), atol=1e-6)


def check_prediction(label):
    fit = small_fit(label)
    assert_predicts(fit.results, fit, "structural")
    assert_predicts(fit.results, fit, "reduced")


def check_saving(label):
    fit = small_fit(label)
    file = io.BytesIO()
    fit.results.save(file)
    file.seek(0)
    opened = sm_nagmm.load(file)
    assert str(opened.summary()) == str(fit.results.summary())
    assert_allclose(opened.params, fit.params, rtol=1e-6)
    assert_predicts(opened, fit, "structural")
    # Another rho shows that the model came back whole, and not only its estimates.
    expected = fit.dense.estimate(2 * RHO)[: len(fit.params)]
    assert_allclose(opened.model.fit(2 * RHO).params, expected, rtol=1e-6)


def check_conf_set(label):
    """The set holds the values that are not rejected, and ends where the p-value is 5%."""
    fit = small_fit(label)
    finite_ends = []
    for budget in (0, 0.002, 0.02):
        pieces = fit.results.conf_set(budget)
        for value in np.linspace(-1, 2, 9):
            is_inside = any(low <= value <= high for low, high in pieces)
            assert is_inside == (fit.dense.anderson_rubin_pvalue(value, budget) > 0.05)
        finite_ends += [(end, budget) for end in np.ravel(pieces) if np.isfinite(end)]
    assert any(budget > 0 for _, budget in finite_ends)
    for end, budget in finite_ends:
        assert_allclose(fit.dense.anderson_rubin_pvalue(end, budget), 0.05, rtol=1e-6)


def assert_finds_the_truth(results, world):
    """Require each slope within four standard errors, and these too small to hide a bias."""
    truth = dict(world.truth)
    del truth["Intercept"]
    for name, value in truth.items():
        assert abs(results.params[name] - value) < 4 * results.bse[name] < abs(value) / 4, name


def check_corrected(label):
    world = draw(label, LARGE_ROWS, noise=0.5, p_drop=P_DROP)
    results = world.model().fit_corrected(p_drop=P_DROP)
    assert_finds_the_truth(results, world)
    # Without the correction the same test would fail.
    misses = (results.two_stage - pd.Series(world.truth)).abs() / results.bse
    assert misses.max() > 4


def check_spatial_error(label, **more):
    world = draw(label, LARGE_ROWS, noise=0.5, error_lag=ERROR_LAG)
    results = world.model(error_w=world.error_links, **more).fit(np.inf)
    assert_finds_the_truth(results, world)
    assert abs(results.error_lag - ERROR_LAG) < 4 * results.error_lag_se < 0.05


CHECKS = {
    "path, robust errors": check_path_and_robust_errors,
    "impacts": check_impacts,
    "prediction": check_prediction,
    "saving": check_saving,
    "`conf_set`": check_conf_set,
    "`fit_corrected`": check_corrected,
    "`error_w`": check_spatial_error,
}
CALLS = {
    "impacts": lambda world, more: world.model(**more).fit(RHO).impacts(),
    "prediction": lambda world, more: world.model(**more).fit(RHO).predict(kind="reduced"),
    "`conf_set`": lambda world, more: world.model(**more).fit(RHO).conf_set(0.02),
    "`fit_corrected`": lambda world, more: world.model(**more).fit_corrected(p_drop=P_DROP),
    "`error_w`": lambda world, more: world.model(error_w=world.error_links, **more).fit(RHO),
}
TWO_LAGS = (NotImplementedError, "needs a model with one lagged variable, and this one has 2")
NO_REDUCED_FORM = (NotImplementedError, r"need a reduced form, but 'W_np.tanh\(y\)' is a function")
MIXED_EFFECTS = (InputError, "cannot be absorbed with error_w, because the .* filter would mix")
REFUSALS = {
    ("`lag(x)`", "`conf_set`"): TWO_LAGS,
    ("`lag(x):z`", "`conf_set`"): TWO_LAGS,
    ("`lag(y):z`", "`conf_set`"): TWO_LAGS,
    ("`lag(y * z)`", "`conf_set`"): TWO_LAGS,
    ("`lag(past(y))`", "`conf_set`"): TWO_LAGS,
    ("`lag(np.tanh(y))`", "`conf_set`"): TWO_LAGS,
    ("`lag(np.tanh(y))`", "impacts"): NO_REDUCED_FORM,
    ("`lag(np.tanh(y))`", "prediction"): NO_REDUCED_FORM,
    ("`sample_weights`", "`error_w`"): (
        InputError,
        "with sample_weights, because the filter mixes",
    ),
    ("`keep_peers`", "`error_w`"): (InputError, "link to 13 peers outside it.*would bias lambda"),
    ("`absorb`", "`error_w`"): MIXED_EFFECTS,
    ("unit effects", "`error_w`"): MIXED_EFFECTS,
    ("`absorb`", "`fit_corrected`"): (InputError, "removes one set of group effects"),
    ("unit effects", "`fit_corrected`"): (InputError, "unit effects only from a balanced panel"),
    ("`error_w`", "`fit_corrected`"): (
        InputError,
        "does not extend to error_w, whose filter mixes",
    ),
}
# Where a cell says "some", the arguments that go beyond what works.
BEYOND = {
    "`absorb`": {"absorb": "group + weight"},
    "unit effects": {"subset": np.arange(SMALL_ROWS) > 0},
}


def read_table():
    """Return the manual's claim for each option and use."""
    page = (Path(__file__).parents[2] / "docs" / "models.md").read_text("utf-8")
    section = page.split("## What combines with what")[1]
    header, _, *rows = (
        [cell.strip() for cell in line.split("|")]
        for line in re.findall(r"(?m)^\|(.*)\|$", section)
    )
    return {
        (label, use): claim
        for labels, *claims in rows
        for label in labels.split(", ")
        for use, claim in zip(header[1:], claims, strict=True)
    }


TABLE = read_table()


def cells(*claims):
    return [cell for cell, claim in TABLE.items() if claim in claims]


def test_the_table_lists_what_is_tested_here():
    assert set(TABLE) == {(label, use) for label in OPTIONS for use in CHECKS}
    assert set(TABLE) - set(cells("yes")) == set(REFUSALS)
    assert set(TABLE.values()) == {"yes", "no", "some", "structural"}


@pytest.mark.parametrize(("label", "use"), cells("yes", "some"))
def test_the_number_is_right(label, use):
    with quietly():
        CHECKS[use](label)


def test_kept_peers_may_lie_beyond_the_links_of_error_w():
    whole_groups = np.arange(LARGE_ROWS) // GROUP_SIZE % 3 > 0
    with quietly():
        check_spatial_error("`lag(x)`", subset=whole_groups, keep_peers=True)


@pytest.mark.parametrize(("label", "use"), cells("structural"))
def test_the_structural_prediction_is_right(label, use):
    assert use == "prediction"
    with quietly():
        fit = small_fit(label)
        assert_predicts(fit.results, fit, "structural")


@pytest.mark.parametrize(("label", "use"), cells("no", "some", "structural"))
def test_the_refusal_names_its_cause(label, use):
    error, cause = REFUSALS[label, use]
    more = {}
    if TABLE[label, use] == "some":
        more = BEYOND[label]
    world = draw(label, SMALL_ROWS, noise=0.3)
    with quietly(), pytest.raises(error, match=cause):
        CALLS[use](world, more)
