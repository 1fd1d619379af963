"""What the user is told when the guard or a bound, and not the data, sets a number."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from misspecified_world import N, misspecified, models
from numpy.testing import assert_allclose
from oracle import quietly

from sm_nagmm import SARNAGMM, compare, compare_networks, simulate
from sm_nagmm.exceptions import BoundWarning, GuardWarning, IslandWarning, UnstableWarning

# The project's configuration ignores this warning.
pytestmark = pytest.mark.filterwarnings("error::sm_nagmm.exceptions.GuardWarning")

FORMULA = "y ~ x1 + x2"
DATA, W = misspecified(0)
LIMIT = "the guard's limit"
NAIVE = "kept naive by the guard"


def flat(report):
    return " ".join(str(report).split())


def legend(figure):
    return " ".join(text.get_text() for text in figure.legends[0].get_texts())


def options_for(mark):
    """Return the arguments of fit under which the default gets this mark."""
    if mark == LIMIT:
        return {}
    naive = SARNAGMM.from_formula(FORMULA, DATA, w=W).fit(np.inf).alpha
    return {"bounds": (naive - 0.01, naive + 0.01)}


def marked_fit(mark):
    with pytest.warns(GuardWarning):
        return SARNAGMM.from_formula(FORMULA, DATA, w=W).fit(**options_for(mark))


@pytest.mark.parametrize("kind", ["sar", "durbin", "spillover", "own"])
def test_the_warning_names_the_coefficient_at_the_limit(kind):
    model = models(DATA, W)[kind]()
    with pytest.warns(GuardWarning, match="no estimate.*rho_path") as caught:
        results = model.fit()
    naive = model.fit(np.inf, pseudo_true=False)
    moves = ((results.params - naive.params) / naive.bse).abs()
    (name,) = moves.index[np.isclose(moves, 2, rtol=1e-5)]
    assert [x.filename for x in caught] == [__file__]
    assert f"keep {name} within two" in str(caught[0].message)
    assert ("lag(x)" in str(caught[0].message)) == (kind != "own")


def test_the_band_is_that_of_the_reported_errors_with_absorbed_effects():
    data = DATA.assign(block=np.arange(N) % 80)
    with quietly():
        model = SARNAGMM.from_formula(FORMULA, data, w=W, absorb="block")
        results = model.fit()
        naive = model.fit(np.inf, pseudo_true=False)
    assert_allclose(abs(results.alpha - naive.alpha), 2 * naive.bse["W_y"], rtol=1e-5)


def test_a_bound_beyond_the_band_changes_nothing():
    free = marked_fit(LIMIT)
    reach = 1.001 * abs(free.alpha - free.naive.alpha)
    with pytest.warns(GuardWarning, match=LIMIT):
        bounded = free.model.fit(bounds=(free.naive.alpha - reach, free.naive.alpha + reach))
    assert_allclose(bounded.alpha, free.alpha, rtol=1e-6)


def test_with_two_lags_of_the_outcome_the_edge_of_stability_is_a_bound():
    rng = np.random.default_rng(0)
    data = DATA.assign(z=rng.random(N) < 0.5).astype(float)
    loop = 0.95 * W + 0.03 * data.z.to_numpy()[:, None] * W
    seen = simulate.perturb_links(W, p_add=0.3, seed=1)
    data["y"] = np.linalg.solve(np.eye(N) - loop, data.x1 + data.x2 + data.e)
    with quietly():
        model = SARNAGMM.from_formula(FORMULA + " + z + z:lag(y)", data, w=seen, transform="r")
        results = model.fit(bounds=(None, None))
        unguarded = model.fit("unguarded", bounds=(None, None))
        assert UnstableWarning in map(type, unguarded.warnings)
    assert UnstableWarning not in map(type, results.warnings)
    assert results.rho == np.inf
    assert "makes the model unstable" in str(results.warnings[-1])


def test_fits_that_the_guard_did_not_set_are_not_marked(crime):
    guarded = marked_fit(LIMIT)
    model = guarded.model
    with pytest.warns(BoundWarning):
        on_bound = model.fit(bounds=(0.9, 0.95))
    others = [crime().fit(), guarded.naive, marked_fit(NAIVE).naive, on_bound]
    others += [model.fit(guarded.rho), crime().fit("unguarded")]
    for results in others:
        assert GuardWarning not in map(type, results.warnings)
        shown = flat(results.summary()) + flat(compare([results])) + repr(results)
        assert LIMIT not in shown
        assert NAIVE not in shown


@pytest.mark.parametrize("mark", [LIMIT, NAIVE])
def test_the_mark_outlives_saving_and_other_standard_errors(mark):
    results = marked_fit(mark)
    small = marked_fit(mark)
    small.remove_data()
    copies = [results, small, results.get_robustcov_results("HC1")]
    copies += [pickle.loads(pickle.dumps(x)) for x in copies]
    for each in copies:
        (notice,) = each.warnings
        assert isinstance(notice, GuardWarning)
        assert str(notice) == str(results.warnings[0])
        assert mark in repr(each)
        for report in (each.summary(), each.summary2()):
            assert f"(auto: {mark}" in flat(report)
            assert str(notice) in flat(report)
        cells = compare({"naive": each.naive, "default": each}).tables[0]
        expected = {LIMIT: "limit", NAIVE: "naive"}[mark]
        assert cells.loc["Set by the guard"].tolist() == ["", expected]


@pytest.mark.parametrize("mark", [LIMIT, NAIVE])
def test_plots_mark_the_fit(mark):
    results = marked_fit(mark)
    path = results.rho_path([1e9, 1e10])
    path.remove_data()
    assert mark in legend(pickle.loads(pickle.dumps(path)).plot())
    assert mark in legend(results.plot_sensitivity([0.3, 0.5]))
    assert "guard" not in legend(results.naive.rho_path([1e9, 1e10]).plot())


def test_a_comparison_of_networks_marks_only_the_fits_that_the_guard_set():
    networks = {"ring": W, "far": np.roll(W, 100, axis=1)}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        comparison = compare_networks(FORMULA, DATA, networks)
    (notice,) = (x.message for x in caught if x.category is GuardWarning)
    assert str(notice).startswith("ring: This default fit is only")
    comparison = pickle.loads(pickle.dumps(comparison))
    assert comparison.summary_frame()["guard_limit"].tolist() == [True, False]
    assert "Set by the guard limit Direct" in flat(comparison.summary())
    labels = [x.get_text() for x in comparison.plot().axes[0].get_yticklabels()]
    assert labels == [f"ring\n({LIMIT})", "far"]


def test_monte_carlo_is_silent_and_follows_the_guard():
    # Half of the true links are two steps long in the network that the model is given.
    observed = sum(np.roll(np.eye(N), k, axis=1) for k in (-1, 1))
    true = observed + sum(np.roll(np.eye(N), k, axis=1) for k in (-2, 2))
    params = {"x1": 3, "x2": 3, "W_y": 0.5}
    design = simulate.Design(true, DATA[["x1", "x2"]], params, observed_w=observed)
    table = simulate.monte_carlo(design, 4, seed=0, progress=False).query("parameter == 'W_y'")
    with quietly():
        seeds = np.random.SeedSequence(0).spawn(4)
        fits = [design.model(design.draw(seed)).fit() for seed in seeds]
    assert any(GuardWarning in map(type, fit.warnings) for fit in fits)
    assert_allclose(table["bias"].iloc[0], np.mean([fit.alpha for fit in fits]) - 0.5)


def explosive_fit():
    """Fit data whose naive alpha is unstable, so that the widened bound holds the path."""
    data = DATA.assign(y=np.linalg.solve(np.eye(N) - 1.4 * W, DATA.x1 + DATA.x2 + DATA.e))
    with quietly():
        return SARNAGMM.from_formula(FORMULA, data, w=W).fit()


def test_a_path_that_a_bound_holds_still_says_so():
    results = explosive_fit()
    with quietly():
        path = results.rho_path()
        ax = path.plot().axes[0]
        assert "A bound holds alpha still" in flat(path.summary())
        results.remove_data()
    assert 0 < np.ptp(path.params["W_y"].to_numpy()) < 1e-8
    assert f"held at {results.alpha:.4f} by a bound" in flat(results.summary())
    assert "itself unstable" in str(results.warnings[-1])
    assert "held by a bound" in ax.get_title()
    bottom, top = ax.get_ylim()
    assert bottom < results.alpha - 0.05 and results.alpha + 0.05 < top


def test_a_path_that_ends_on_bounds_names_them():
    results = marked_fit(NAIVE)
    assert f"{results.bounds[1]:.4f} (a bound)" in flat(results.summary())
    assert "(a bound)" not in flat(results.model.fit(np.inf, bounds=(None, None)).summary())


def test_the_summary_says_when_alphas_interval_reaches_instability(crime):
    with quietly():
        fits = [crime().fit(rho) for rho in (1.0, np.inf)]
    assert [fit.conf_int().loc["W_CRIME", 1] > 1 for fit in fits] == [True, False]
    fits[0].remove_data()
    saved = pickle.loads(pickle.dumps(fits))
    assert ["past the stable range" in flat(fit.summary()) for fit in saved] == [True, False]


def test_an_island_is_not_blamed_for_a_move_that_comes_from_centring():
    rng = np.random.default_rng(0)
    size = 2000
    links = 1.0 * (rng.random((size, size)) < 15 / size) * (1 - np.eye(size))
    links[0] = 0
    data = pd.DataFrame({"x": rng.normal(3, 3, size)})
    # The degree is left out of the model, and only lags that are not centred hold it.
    shocks = data.x + 0.3 * links.sum(axis=1) + rng.normal(size=size)
    data["y"] = np.linalg.solve(np.eye(size) - 0.02 * links, shocks)
    options = {"w": links, "transform": "o"}
    with quietly():
        plain = SARNAGMM.from_formula("y ~ x", data, **options).fit(np.inf, pseudo_true=False)
        other = SARNAGMM.from_formula("y ~ x", data, islands="intercept", **options)
        centred = other.fit(np.inf, pseudo_true=False)
        without = SARNAGMM.from_formula(
            "y ~ x", data, subset=data.index > 0, keep_peers=True, **options
        ).fit(np.inf)
    error = max(plain.bse["W_y"], centred.bse["W_y"])
    assert abs(centred.alpha - plain.alpha) > 2 * error
    assert abs(without.alpha - plain.alpha) < error / 2
    assert IslandWarning not in map(type, plain.warnings)
