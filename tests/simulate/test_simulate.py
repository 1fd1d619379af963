"""The data generators, the pseudo-true value, the runner, and quick versions of the studies."""

import confidence_sets
import default_rho
import interval_coverage
import joblib
import numpy as np
import pandas as pd
import paper_simulation
import pytest
from numpy.testing import assert_allclose
from oracle import Literal, quietly, random_data, standardise, two_steps
from scipy import optimize

from sm_nagmm import simulate
from sm_nagmm.exceptions import InputError, UnstableError


def test_the_papers_network():
    w, uncertainty = simulate.paper_network(6000, seed=0)
    degrees = np.diff(w.indptr)
    assert_allclose(np.bincount(degrees) / 6000, np.full(6, 1 / 6), atol=0.02)
    assert_allclose(w.sum(axis=1), degrees > 0)
    assert w.multiply(uncertainty.to_graph().sparse).nnz == w.nnz
    assert 60 < uncertainty.m / 6000 < 80 / 1.2


@pytest.mark.slow
def test_perturbing_a_users_own_network(w):
    true = w.full()[0]
    draws = np.array(
        [simulate.perturb_links(w, 0.3, 0.1, seed=seed).sparse.toarray() for seed in range(60)]
    )
    assert set(np.unique(draws)) == {0, 1}
    assert_allclose(draws[:, true > 0].mean(), 0.7, atol=0.015)
    assert_allclose(draws[:, two_steps(true) > true].mean(), 0.1, atol=0.01)
    assert not draws[:, two_steps(true) == 0].any()
    assert list(simulate.perturb_links(w, 0.3, seed=0).unique_ids) == w.id_order
    sums = simulate.perturb_links(standardise(true), 0.3, 0.1, seed=0).sum(axis=1)
    assert_allclose(sums[sums > 0], 1)


def test_outcomes_solve_their_models():
    data, g = random_data(0)
    x = data[["x1", "x2"]].to_numpy()
    y = simulate.sar_outcome(g, data[["x1", "x2"]], [1, 2], 0.4, data.e, gamma=[0, 3])
    assert_allclose(y, 0.4 * g @ y + x @ [1, 2] + g @ x @ [0, 3] + data.e, atol=1e-10)
    assert_allclose(
        simulate.spillover_outcome(g, x, [1, 2], [3, 0], data.e),
        x @ [1, 2] + 3 * g @ x[:, 0] + data.e,
    )
    with pytest.raises(UnstableError, match="stable"):
        simulate.sar_outcome(g, x, [1, 2], 1.0, data.e)
    with pytest.raises(InputError, match="'W_x9'"):
        simulate.Design(g, data[["x1"]], {"x1": 1, "W_x9": 1})


def clustered_design():
    """Return a design, its regressors and observed network, and its outcome's mean and variance."""
    data, true = random_data(0, n=50)
    g = simulate.perturb_links(true, 0.3, 0.1, seed=1).toarray()
    x = data[["x1", "x2"]]
    scale = 1 + data.z.abs().to_numpy()
    params = {"Intercept": 1, "x1": 2, "x2": -1, "W_y": 0.5}
    design = simulate.Design(true, x, params, observed_w=g, error_scale=scale, clusters=data.group)
    groups = data.group.to_numpy()
    correlation = 0.5 * np.eye(50) + 0.5 * np.equal.outer(groups, groups)
    covariance = np.outer(scale, scale) * correlation
    m = np.linalg.inv(np.eye(50) - 0.5 * true)
    mean = m @ (1 + x.to_numpy() @ [2, -1])
    variance = np.diag(m @ covariance @ m.T)
    return design, x, g, mean, variance


def test_the_pseudo_true_value_minimises_the_expected_moments():
    design, x, g, mean, variance = clustered_design()
    literal = Literal.sar(mean, x, g)
    literal.sources = np.sqrt(mean**2 + variance)[:, None]
    expected = optimize.minimize_scalar(
        literal.profile, bounds=(0, 1), args=(0.5,), options={"xatol": 1e-10}
    )
    assert_allclose(design.pseudo_true(0.5)["W_y"], expected.x, rtol=1e-6)


@pytest.mark.slow
def test_a_design_draws_outcomes_with_its_mean_and_variance():
    design, _, _, mean, variance = clustered_design()
    draws = np.array([design.draw(seed).y for seed in range(600)])
    assert_allclose(draws.var(axis=0), variance, rtol=0.25)
    assert np.abs((draws.mean(axis=0) - mean) / np.sqrt(variance / 600)).max() < 4


def test_the_runner_reports_what_single_fits_give():
    design = simulate.paper_design(100, 0.2, 0.05, seed=0)
    variances = {"local": {"pseudo_true": False}}
    table = simulate.monte_carlo(
        design, 12, rhos=[np.inf, "auto"], variances=variances, alpha=0.4, seed=1, progress=False
    )
    rows = []
    for seed in np.random.SeedSequence(1).spawn(12):
        data = design.draw(seed)
        with quietly():
            results = design.model(data).fit(pseudo_true=False)
        low, high = results.conf_int(0.4).loc["W_y"]
        target = design.pseudo_true(results.rho, data=data)["W_y"]
        rows.append((results.alpha - 0.6, low <= target <= high, low <= 0.6 <= high))
    errors, covered, covered_true = np.array(rows).T
    row = table.query("parameter == 'W_y' and rho == 'auto'").iloc[0]
    expected = [
        errors.mean(),
        errors.std(ddof=1) / 12**0.5,
        np.sqrt(np.mean(errors**2)),
        covered.mean(),
        covered_true.mean(),
    ]
    assert_allclose(
        row[["bias", "bias_se", "rmse", "coverage", "coverage_true"]].astype(float), expected
    )


@pytest.mark.slow
def test_the_numbers_do_not_depend_on_the_workers(capsys):
    design = simulate.paper_design(100, 0.2, 0.05, seed=0)
    serial, parallel = (simulate.monte_carlo(design, 60, seed=1, n_jobs=jobs) for jobs in (1, 2))
    pd.testing.assert_frame_equal(serial, parallel, check_exact=True)
    assert "/60" in capsys.readouterr().err


@pytest.mark.slow
def test_quick_paper_simulation():
    # Figures from Hoshino's tables for alpha, n = 500, identity weight and rho = 1/8.
    published = [
        (0, 0, "naive", 0.000, 0.024),
        (0, 0, "cu", 0.002, 0.023),
        (0.3, 0, "naive", -0.159, 0.161),
        (0.3, 0, "cu", -0.155, 0.157),
        (0.3, 0.1, "naive", -0.275, 0.321),
        (0.3, 0.1, "fixed", -0.244, 0.277),
        (0.3, 0.1, "cu", -0.069, 0.177),
    ]
    paper = pd.DataFrame(published, columns=["p_drop", "p_add", "estimator", "bias", "rmse"])
    paper = paper.assign(parameter="alpha", omega="identity", n=500, rho=0.125)
    designs = [(500, 0, 0), (500, 0.3, 0), (500, 0.3, 0.1)]
    draws = pd.concat(
        paper_simulation.run(x, seed, 15, [0.125]) for x in designs for seed in range(1, 9)
    )
    assert paper_simulation.compare(paper, draws, 15)["agrees"].all()
    assert not paper_simulation.compare(paper.assign(bias=paper.bias + 0.3), draws, 15)[
        "agrees"
    ].any()


@pytest.mark.parametrize(
    "design",
    [
        ("SAR", "iid", "correct", 0.6),
        ("SAR", "iid", "correct", 0),
        ("SAR", "heteroskedastic", "dropped and added", 0.6),
        ("spillover", "clustered", "correct", 0.6),
    ],
    ids=str,
)
@pytest.mark.slow
def test_quick_coverage(design):
    table = interval_coverage.run(design, 200, methods=["cu"], rhos=[0.125])
    default, _, local = table.itertuples()
    # Three simulation errors below 95% at 200 draws.
    assert default.coverage >= 0.95 - 3 * np.sqrt(0.95 * 0.05 / 200)
    assert (local.coverage < 0.5) == (design[-1] == 0)


@pytest.mark.slow
def test_quick_default_rho():
    none = default_rho.run(0, 0, 200)
    clear = default_rho.run(0.6, 0.05, 200)
    assert none["default"] <= 1.2
    assert none["small"] > 5
    assert clear["kept"] >= 0.7


@pytest.mark.parametrize("case", ["worst for the estimate", "worst for the test"])
@pytest.mark.slow
def test_confidence_sets_cover_at_the_true_budget_and_not_at_half_of_it(case):
    row = confidence_sets.run(case, 60)
    assert row["share bounded"] == 1
    assert row["coverage"] >= 0.95 - 3 * np.sqrt(0.95 * 0.05 / 60)
    # Sets that were wider than they need be would still cover here.
    assert row["at half the budget"] < 0.5


@pytest.mark.slow
def test_confidence_sets_keep_their_level_on_the_true_network():
    row = confidence_sets.run("none", 200)
    assert row["share bounded"] == 1
    assert abs(row["coverage"] - 0.95) < 3 * np.sqrt(0.95 * 0.05 / 200)


@pytest.mark.slow
def test_confidence_sets_are_unbounded_at_the_size_of_random_link_errors():
    row = confidence_sets.run("links dropped and added", 20)
    assert row["share bounded"] == 0
    assert np.isnan(row["coverage"])


def test_simulated_variances_give_nearly_the_exact_pseudo_true_value(monkeypatch):
    def value():
        design = simulate.paper_design(400, 0.2, 0.1, seed=0)
        return design.pseudo_true(0.125, data=design.draw(1))

    exact = value()
    monkeypatch.setattr("sm_nagmm.simulate.design._EXACT_UNITS", 0)
    assert_allclose(value(), exact, rtol=0.001)


def test_a_designs_own_omega_stands_unless_omegas_are_passed():
    data, g = random_data(0, n=60)
    params = {"Intercept": 1, "x1": 2, "x2": -1, "W_y": 0.5}

    def run(model_options, **options):
        design = simulate.Design(g, data[["x1", "x2"]], params, model_options=model_options)
        return simulate.monte_carlo(design, 3, variances=None, seed=0, progress=False, **options)

    own = {"omega": "identity"}
    pd.testing.assert_frame_equal(run(own), run({}, omegas=["identity"]))
    pd.testing.assert_frame_equal(run(own, omegas=("2sls",)), run({}))
    assert not np.allclose(run(own).bias, run({}).bias)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_the_multiprocessing_backend():
    design = simulate.paper_design(100, 0.2, seed=0)
    options = {"variances": None, "seed": 0, "progress": False, "redraw_links": True}
    with joblib.parallel_config(backend="multiprocessing", n_jobs=2):
        parallel = simulate.monte_carlo(design, 4, **options)
    pd.testing.assert_frame_equal(parallel, simulate.monte_carlo(design, 4, **options))


def test_the_runner_corrects_on_redrawn_links():
    design = simulate.paper_design(200, 0.3, 0.01, seed=0)
    corrections = {"right": {}, "low": {"p_drop": 0.1, "p_false": 0.05}}
    table = simulate.monte_carlo(
        design, 6, corrections=corrections, redraw_links=True, alpha=0.5, seed=1, progress=False
    )
    rows = []
    for seed in np.random.SeedSequence(1).spawn(6):
        with quietly():
            model = design.model(design.draw(seed), w=design.draw_network(seed.spawn(1)[0]))
            fits = [model.fit_corrected(0.3, 0.01), model.fit_corrected(0.1, p_false=0.05)]
            low, high = fits[0].conf_int(0.5).loc["W_y"]
            rows.append([model.fit(np.inf).alpha, *(x.alpha for x in fits), low <= 0.6 <= high])
    found = table.query("parameter == 'W_y'")[1:]
    expected = np.mean(rows, axis=0)
    assert found.correction.tolist()[1:] == ["right", "low"]
    assert_allclose([*(found.bias + 0.6), found.coverage_true.iloc[1]], expected)
    alone = simulate.monte_carlo(
        design, 6, methods=["corrected"], redraw_links=True, seed=1, progress=False
    )
    assert_allclose(alone.bias, table.query("correction == 'right'").bias)
    with pytest.raises(InputError, match="p_drop or p_add"):
        simulate.monte_carlo(simulate.paper_design(100), redraw_links=True)


@pytest.mark.slow
def test_a_design_draws_link_errors_at_its_rates(columbus, w):
    true = w.full()[0]
    design = simulate.Design(true, columbus[["INC"]], {"INC": 1, "W_y": 0.5}, p_drop=0.3, p_add=0.1)
    draws = np.zeros((60, 49, 49))
    for seed, draw in enumerate(draws):
        links = design.draw_network(seed).to_frame()
        draw[links.focal, links.neighbor] = links.weight
    assert_allclose(draws[:, true > 0].mean(), 0.7, atol=0.015)
    assert_allclose(draws[:, two_steps(true) > true].mean(), 0.1, atol=0.01)
    assert_allclose(design.model(design.draw(0)).lag(np.eye(49)), standardise(draws[0]))
