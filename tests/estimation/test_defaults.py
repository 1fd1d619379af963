"""The guard on the default rho, the range of the path, and islands."""

import pickle

import numpy as np
import pytest
from misspecified_world import N, misspecified, models
from numpy.testing import assert_allclose
from oracle import quietly, random_data

from sm_nagmm import SARNAGMM, exceptions


@pytest.mark.parametrize("kind", ["sar", "durbin", "spillover", "own"])
def test_the_guard_is_the_smallest_rho_within_two_errors(kind):
    model = models(*misspecified(0))[kind]()
    with quietly():
        results = model.fit()
        unguarded = model.fit("unguarded")
        naive = model.fit(np.inf, pseudo_true=False)
        above = model.rho_path(results.rho * np.array([1, 1.5, 10, 1e3])).params
        below = model.fit(results.rho * 0.9999).params
        text = " ".join(str(results.summary()).split())
        unguarded_text = " ".join(str(unguarded.summary()).split())
    if kind == "own":
        lags = slice(0, None)
    else:
        lags = slice(3, None)
    assert results.rho == model.auto_rho > unguarded.rho
    assert ((above - naive.params).abs() <= 2 * naive.bse).iloc[:, lags].all(axis=None)
    assert ((below - naive.params).abs() > 2 * naive.bse).iloc[lags].any()
    assert f"{unguarded.rho:.4g}) alpha would be {unguarded.alpha:.4f}" in text
    assert "a fault of the model" in text
    assert "a fault of the model would look the same" in unguarded_text


@pytest.mark.parametrize("method", ["cu", "fixed", "iterated"])
def test_the_guard_follows_the_estimator_and_the_bounds(method):
    data, g = misspecified(1)
    model = SARNAGMM.from_formula("y ~ x1 + x2", data, w=g, omega="identity")
    with quietly():
        naive, free = (model.fit(rho, method=method).alpha for rho in (np.inf, "unguarded"))
    edge = naive + 0.01 * (free - naive)
    if free > naive:
        bounds = (-1, edge)
    else:
        bounds = (edge, 1)
    results = model.fit(method=method, bounds=bounds)
    assert (results.rho, results.alpha) == (np.inf, naive)
    assert "onto a bound" in str(results.warnings[-1])
    with pytest.warns(exceptions.BoundWarning):
        assert model.fit(method=method, bounds=(naive + 0.01, 1)).rho == np.inf


def test_where_the_guard_does_not_bind_nothing_changes(crime):
    results = crime().fit()
    unguarded = crime().fit("unguarded")
    assert results.rho == unguarded.rho
    assert results.params.equals(unguarded.params)
    text = " ".join(str(results.summary()).split())
    assert "guard" not in text
    assert "fault of the model" not in text
    assert list(results.rho_path(["auto", "unguarded"]).rhos) == [results.rho]


@pytest.mark.parametrize("kind", ["sar", "durbin"])
def test_the_summary_gives_the_range_of_the_path(kind):
    with quietly():
        results = models(*misspecified(2))[kind]().fit()
        alphas = results.rho_path().params.iloc[:, -1]
        text = str(results.summary())
        results.remove_data()
    assert f"from {alphas.min():.4f} to {alphas.max():.4f}" in text
    assert str(pickle.loads(pickle.dumps(results)).summary()) == text


def with_islands(seed):
    data, g = misspecified(seed)
    g[:8] = 0
    y = np.linalg.solve(np.eye(N) - 0.5 * g, data.x1 + data.x2 + data.e)
    # The origin of x puts the islands into the instruments, and that of y into the error.
    return data.assign(y=y + 10, x1=data.x1 + 5), g


@pytest.mark.parametrize("formula", ["y ~ x1 + x2", "y ~ x1 + x2 + lag(x1)"])
@pytest.mark.parametrize("seed", range(3))
def test_with_their_own_intercept_no_origin_matters(seed, formula):
    data, g = with_islands(seed)
    shifts = np.random.default_rng(seed).normal(size=3) * 100
    moved = data.assign(y=data.y + shifts[0], x1=data.x1 + shifts[1], x2=data.x2 + shifts[2])
    first, second = (
        SARNAGMM.from_formula(formula, frame, w=g, islands="intercept").fit(
            np.inf, pseudo_true=False
        )
        for frame in (data, moved)
    )
    slopes = first.params.index.difference(["Intercept", "Island"])
    assert len(slopes) == len(first.params) - 2
    assert_allclose(first.params[slopes], second.params[slopes], rtol=1e-8)
    assert_allclose(first.bse[slopes], second.bse[slopes], rtol=1e-8)
    assert list(first.impacts().index) == ["x1", "x2"]


def test_the_island_warning_gives_both_numbers():
    data, g = with_islands(0)
    own = SARNAGMM.from_formula("y ~ x1 + x2", data, w=g, islands="intercept").fit(np.inf)
    x = data[["x1", "x2"]].to_numpy()
    alone = g.sum(axis=1) == 0
    regressors = np.column_stack([np.ones(N), x, alone, g @ data.y])
    z = np.column_stack([regressors[:, :4], g @ (x - x.mean(0)), g @ g @ (x - x.mean(0))])
    first_stage = z @ np.linalg.lstsq(z, regressors, rcond=None)[0]
    assert_allclose(own.params, np.linalg.lstsq(first_stage, data.y, rcond=None)[0], rtol=1e-8)
    with pytest.warns(exceptions.IslandWarning, match="8 islands") as caught:
        kept = SARNAGMM.from_formula("y ~ x1 + x2", data, w=g).fit(np.inf)
    assert all(f"{fit.alpha:.3f}" in str(caught[0].message) for fit in (own, kept))
    assert "islands='intercept'" in str(kept.summary())


def test_an_intercept_that_is_already_there_is_not_added():
    data, g = with_islands(0)
    data["alone"] = g.sum(axis=1) == 0
    options = {"w": g, "islands": "intercept", "lag_instruments": "x1 + x2"}
    expected = SARNAGMM.from_formula("y ~ x1 + x2", data, **options).fit(np.inf).alpha
    for formula, absorb in (("y ~ x1 + x2 + alone", None), ("y ~ x1 + x2", "alone")):
        results = SARNAGMM.from_formula(formula, data, absorb=absorb, **options).fit(np.inf)
        assert "Island" not in results.params
        assert_allclose(results.alpha, expected)
    data, g = misspecified(0)
    assert (
        "Island" not in SARNAGMM.from_formula("y ~ x1 + x2", data, **options | {"w": g}).exog_names
    )


def test_an_exact_fit_with_absorbed_effects_has_no_misfit():
    data, g = random_data(0, n=80)
    data["y"] = np.linalg.solve(np.eye(80) - 0.4 * g, 10 * data.x1 + data.group + 2 * data.year)
    with pytest.warns(exceptions.NoAdjustmentWarning, match="exact"):
        results = SARNAGMM.from_formula("y ~ x1 + x2", data, w=g, absorb="group + year").fit(1.0)
    assert (results.sigma2, results.j_rho) == (0, 0)
