"""Every linearisation against finite differences, and the robust errors against other software."""

import numpy as np
import pandas as pd
import pytest
import spreg
from libpysal import graph, weights
from linearmodels.iv import IV2SLS, IVGMM
from numpy.testing import assert_allclose
from oracle import Literal, gradient, quietly, random_data, standardise, two_steps
from scipy import sparse

from sm_nagmm import SARNAGMM, SpilloverNAGMM, exceptions, simulate
from sm_nagmm.core.feedback.reduced_form import ReducedForm
from sm_nagmm.core.variance import influence, plugin

METHODS = ["cu", "fixed", "iterated"]
VARIANTS = {
    "sar": (SARNAGMM, "y ~ x1 + x2", ["y"], {}),
    "identity": (SARNAGMM, "y ~ x1 + x2", ["y"], {"omega": "identity"}),
    "row sums": (SARNAGMM, "y ~ x1 + x2", ["y"], {"keep_row_sums": True}),
    "durbin": (SARNAGMM, "y ~ x1 + x2 + lag(x1)", ["x1", "y"], {}),
    "durbin, row sums": (SARNAGMM, "y ~ x1 + x2 + lag(x1)", ["x1", "y"], {"keep_row_sums": True}),
    "spillover": (
        SpilloverNAGMM,
        "outcome ~ t + lag(t) + x1",
        ["t"],
        {"instrumented": "t", "instruments": "z"},
    ),
}


def fitted(variant, data, g, rho, **options):
    kind, formula, _, settings = VARIANTS[variant]
    with quietly():
        return kind.from_formula(formula, data, w=g, **settings).fit(rho, **options)


def plugin_inputs(results):
    fit = results._fit
    system = fit.analysis.problem.system
    stages = influence.linearise(
        system, fit.analysis.options.search, fit.solution, fit.analysis.naive
    )
    return system, stages, ReducedForm(fit.inputs.sample.network.matrix, results.alpha)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("variant", VARIANTS)
def test_per_unit_variance_is_the_derivative_in_each_units_weight(variant, method):
    data, g = random_data(1, n=30)
    results = fitted(variant, data, g, 8.0, method=method, cov_type="HC0")
    model = results.model
    _, _, sources, settings = VARIANTS[variant]
    omega = None
    if "omega" in settings:
        omega = np.eye(model.nmoms)
    literal = Literal(
        model.endog,
        model.exog,
        model.instrument,
        data[sources],
        two_steps(g),
        omega,
        "keep_row_sums" in settings,
    )
    theta = results.params.to_numpy()
    slopes = gradient(
        lambda counts: literal.estimate(method, 8.0, theta, counts), np.ones(30), 1e-4
    )
    slopes -= slopes.mean(axis=0)
    assert_allclose(results.cov_params(), slopes.T @ slopes, rtol=1e-5)
    clustered = pd.DataFrame(slopes).groupby(data.group).sum().to_numpy()
    with pytest.warns(exceptions.CovarianceWarning, match="only 4 clusters"):
        other = results.get_robustcov_results("cluster", {"groups": "group"})
    assert_allclose(other.bse, np.linalg.norm(clustered, axis=0), rtol=1e-5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("variant", [name for name in VARIANTS if name != "spillover"])
def test_plugin_linearisation_is_the_derivative_in_the_outcome(variant, method):
    data, g = random_data(1, n=30)
    results = fitted(variant, data, g, 8.0, method=method)
    y = data.y.to_numpy()
    directions = np.random.default_rng(0).normal(size=(30, 3))

    def refit(amounts):
        moved = data.assign(y=y + directions @ amounts)
        return fitted(variant, moved, g, 8.0, method=method).params.to_numpy()

    direct, through_outcome, _ = plugin._coefficients(
        *plugin_inputs(results), y, results.params.size - 1
    )
    slopes = ((np.eye(30) - results.alpha * g).T @ direct + through_outcome) / 30
    assert_allclose(directions.T @ slopes, gradient(refit, np.zeros(3)), rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize("variant", ["sar", "row sums", "durbin, row sums"])
def test_plugin_variance_is_that_of_a_linear_plus_quadratic_form(variant):
    data, g = random_data(1, n=30)
    results = fitted(variant, data, g, 8.0)
    inputs = plugin_inputs(results)
    u = results.resid.to_numpy()
    m = np.linalg.inv(np.eye(30) - results.alpha * g)
    lead = results.params.size - 1
    direct, at_mean, _ = plugin._coefficients(*inputs, data.y.to_numpy() - m @ u, lead)
    # The gradient is linear in y, so its changes give the quadratic forms' matrices.
    at_zero = plugin._coefficients(*inputs, np.zeros(30), lead)[1]
    hessians = np.array([plugin._coefficients(*inputs, e, lead)[1] - at_zero for e in np.eye(30)])
    forms = m.T @ hessians.transpose(2, 0, 1) @ m / 2
    a = direct + m.T @ at_mean
    d = np.einsum("aii->ia", forms)
    s2, m3, m4 = (np.mean(u**power) for power in (2, 3, 4))
    traces = np.einsum("aij,bji->ab", forms, forms)
    variance = (
        s2 * a.T @ a + 2 * s2**2 * traces + m3 * (a.T @ d + d.T @ a) + (m4 - 3 * s2**2) * d.T @ d
    )
    assert_allclose(results.cov_params(), variance / 30**2, rtol=1e-8)


@pytest.mark.parametrize("keep_row_sums", [False, True])
@pytest.mark.parametrize(
    ("alpha", "p_add"), [(0.99, 0), (0.99, 0.02), (0.6, 0.1), (-0.8, 0.05), (0, 0)]
)
def test_large_sample_plugin_is_within_half_a_percent(alpha, p_add, keep_row_sums, monkeypatch):
    monkeypatch.setattr(plugin, "_DENSE_FALLBACK_UNITS", 0)
    design = simulate.paper_design(1200, 0, p_add, alpha=alpha, seed=3)
    data = design.draw(4)
    data["y"] += np.random.default_rng(5).exponential(size=1200) ** 2  # Skewed, with heavy tails.
    with quietly():
        model = design.model(data, keep_row_sums=keep_row_sums)
        results, again = (model.fit(0.125, bounds=(-0.995, 0.995)) for _ in range(2))
    fit = results._fit
    exact = plugin.plugin_covariance(
        *plugin_inputs(results), fit.residuals, fit.expected_outcome, 3, 1200
    )
    assert fit.covariance.error > 0
    assert_allclose(results.bse, np.sqrt(np.diag(exact.matrix)), rtol=0.005)
    assert results.bse.equals(again.bse)


@pytest.mark.parametrize(
    ("formula", "options", "method"),
    [
        ("y ~ x1 + x2", {}, "cu"),
        ("y ~ x1 + x2", {"keep_row_sums": True}, "fixed"),
        ("y ~ x1 + x2 + lag(x1):x2", {"absorb": "half"}, "iterated"),
    ],
)
def test_a_large_paths_shared_plugin_is_within_its_stated_error(formula, options, method):
    n = 30_000
    rng = np.random.default_rng(0)
    g = sparse.diags([np.full(n - k, 0.25) for k in (1, 1, 170, 170)], [-1, 1, -170, 170])
    data = pd.DataFrame(
        {"x1": rng.normal(size=n), "x2": rng.normal(size=n), "half": np.arange(n) % 2}
    )
    data["y"] = simulate.sar_outcome(
        g, data[["x1", "x2"]], [1, -1], 0.4, rng.normal(size=n), transform="r"
    )
    model = SARNAGMM.from_formula(formula, data, w=g, transform="r", **options)
    path = model.rho_path(method=method)
    shared = path.bse
    gaps = []
    for fit in path._fits[::10]:
        alone = model.fit(fit.solution.rho, method=method)
        gaps.append(np.abs(shared.loc[alone.rho] / alone.bse - 1).max())
        assert gaps[-1] <= (fit.covariance.error - alone._fit.covariance.error) / 2 + 1e-6 < 0.0025
    assert max(gaps) > 1e-12  # Otherwise nothing was shared.


def test_the_multiplier_solves_a_long_directed_cycle():
    n = 5000
    cycle = sparse.csr_array((np.ones(n), (np.arange(n), (np.arange(n) + 1) % n)))
    values = np.random.default_rng(0).normal(size=n)
    solved = ReducedForm(cycle, 0.9995).dot(values)
    assert_allclose(solved - 0.9995 * (cycle @ solved), values, atol=1e-8)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
def test_the_origin_of_y_does_not_change_the_naive_errors(crime, columbus, cov_type):
    shifted = crime(data=columbus.assign(CRIME=columbus.CRIME + 1000))
    errors = [model.fit(np.inf, cov_type=cov_type).bse.iloc[1:] for model in (crime(), shifted)]
    assert_allclose(*errors, rtol=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_local_variance_at_finite_rho(method):
    data, g = random_data(2, n=60)
    results = fitted("sar", data, g, 5.0, method=method, pseudo_true=False)
    literal = Literal.sar(data.y, data[["x1", "x2"]], g)
    if method == "fixed":
        anchor = results.naive.params
    else:
        anchor = results.params
    psi = literal.psi(anchor.to_numpy(), 5.0)
    pi = literal.instruments.T @ literal.regressors
    gain = np.linalg.solve(pi.T @ psi @ pi, pi.T @ psi) @ literal.instruments.T
    squares = results.resid.to_numpy() ** 2
    assert_allclose(results.cov_params(), squares.mean() * gain @ gain.T, rtol=1e-8)
    robust = results.get_robustcov_results("HC0")
    assert_allclose(robust.cov_params(), gain * squares @ gain.T, rtol=1e-8)


@pytest.mark.parametrize(
    ("cov_type", "cov_kwds", "theirs"),
    [
        ("nonrobust", {}, {"cov_type": "unadjusted"}),
        ("HC0", {}, {"cov_type": "robust"}),
        ("HC1", {}, {"cov_type": "robust", "debiased": True}),
        ("cluster", {"groups": "block"}, {"cov_type": "clustered"}),
        (
            "cluster",
            {"groups": "block", "use_correction": True},
            {"cov_type": "clustered", "debiased": True},
        ),
    ],
)
def test_local_errors_and_tests_equal_linearmodels(cov_type, cov_kwds, theirs):
    data, g = random_data(6, n=200)
    data["block"] = np.arange(200) // 5
    results = fitted(
        "sar", data, g, np.inf, cov_type=cov_type, cov_kwds=cov_kwds, pseudo_true=False
    )
    literal = Literal.sar(data.y, data[["x1", "x2"]], g)
    x = literal.regressors[:, :3]
    lag = literal.regressors[:, 3]
    z = literal.instruments[:, 3:]
    if cov_kwds:
        clusters = {"clusters": data.block.to_numpy()}
    else:
        clusters = {}
    assert_allclose(
        results.cov_params(), IV2SLS(literal.y, x, lag, z).fit(**theirs, **clusters).cov, rtol=1e-8
    )

    weight = {"weight_type": theirs["cov_type"], **clusters}
    if cov_type != "nonrobust":
        assert_allclose(
            results.hansen.statistic,
            IVGMM(literal.y, x, lag, z, **weight).fit().j_stat.stat,
            rtol=1e-8,
        )
        restricted = IVGMM(literal.y, x[:, :2], x[:, 2], np.column_stack([x[:, 2], z]), **weight)
        assert_allclose(results.no_spillover.statistic, restricted.fit().j_stat.stat, rtol=1e-8)
    stage = IV2SLS(lag, np.column_stack([x, z]), None, None).fit(
        cov_type=theirs["cov_type"], **clusters
    )
    wald = stage.wald_test(np.eye(7)[3:], np.zeros(4)).stat
    assert_allclose(results.first_stage.loc["W_y", "f_statistic"], wald / 4 * 193 / 200, rtol=1e-8)
    partial = IV2SLS(literal.y, x, lag, z).fit().first_stage.diagnostics["partial.rsquared"]
    assert_allclose(results.first_stage["partial_r2"], partial, rtol=1e-8)


def test_weak_instruments_warn():
    data, g = random_data(7, n=100, strength=0.01)
    with quietly():
        results = SARNAGMM.from_formula("y ~ x1 + x2", data, w=g).fit(np.inf)
        assert exceptions.WeakInstrumentWarning in map(type, results.warnings)
        assert "are weak" in str(results.summary())


def test_white_and_hac_errors_equal_spreg(crime, columbus, w):
    points = columbus[["X", "Y"]].to_numpy()
    w.transform = "r"
    y = columbus[["CRIME"]].to_numpy()
    x = columbus[["INC", "HOVAL"]].to_numpy()
    results = crime().fit(np.inf, pseudo_true=False)
    with quietly():
        kernel = weights.Kernel(
            points, bandwidth=6.0, function="triangular", ids=list(columbus.POLYID)
        )
        white = spreg.GM_Lag(y, x, w=w, w_lags=2, robust="white")
        hac = spreg.GM_Lag(y, x, w=w, w_lags=2, robust="hac", gwk=kernel)
    assert_allclose(results.get_robustcov_results("HC0").cov_params(), white.vm, rtol=1e-8)
    no_diagonal = graph.Graph.from_sparse(sparse.coo_array(kernel.full()[0] - np.eye(49)))
    for options in (
        {"kernel_weights": kernel},
        {"kernel_weights": no_diagonal},
        {"coords": points, "bandwidth": 6},
        {"coords": ["X", "Y"], "bandwidth": 6},
    ):
        assert_allclose(
            results.get_robustcov_results("HAC", options).cov_params(), hac.vm, rtol=1e-8
        )
    with pytest.warns(exceptions.WeightsWarning, match="divided by their diagonal"):
        scaled = results.get_robustcov_results("HAC", {"kernel_weights": 0.75 * kernel.sparse})
    assert_allclose(scaled.cov_params(), hac.vm, rtol=1e-8)
    with pytest.raises(exceptions.WeightsError, match="untransformed"):
        results.get_robustcov_results("HAC", {"kernel_weights": standardise(kernel.full()[0])})


def test_a_covariance_that_is_not_semidefinite_is_reported(crime):
    hostile = np.where(np.eye(49), 1, -np.random.default_rng(0).integers(0, 2, (49, 49)) * 2 + 1.0)
    with quietly():
        results = crime().fit(cov_type="HAC", cov_kwds={"kernel_weights": hostile})
    with pytest.warns(exceptions.CovarianceWarning, match="not positive semidefinite"):
        assert np.linalg.eigvalsh(results.cov_params())[0] < 0
    assert "not positive semidefinite" in " ".join(str(results.summary()).split())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cov_type": "hc0"}, "Did you mean 'HC0'"),
        ({"cov_type": "cluster"}, "needs cov_kwds"),
        ({"cov_type": "cluster", "cov_kwds": {"group": "CP"}}, "Did you mean 'groups'"),
        ({"cov_type": "cluster", "cov_kwds": {"groups": np.zeros(49)}}, "one cluster"),
        ({"cov_type": "cluster", "cov_kwds": {"groups": np.arange(48)}}, "48 values"),
        ({"cov_type": "cluster", "cov_kwds": {"groups": [None, *range(48)]}}, "missing"),
        (
            {"cov_type": "cluster", "cov_kwds": {"groups": ["CP", "EW", "NSA"]}},
            "one-way or two-way",
        ),
        ({"cov_kwds": {"groups": "CP"}}, "cov_type='cluster'"),
        ({"cov_type": "HAC", "cov_kwds": {"coords": ["X", "Y"]}}, "'bandwidth' or 'k'"),
        ({"cov_type": "HAC"}, "kernel_weights"),
    ],
)
def test_bad_covariance_options(crime, options, message):
    with pytest.raises(exceptions.InputError, match=message):
        crime().fit(**options)


@pytest.mark.parametrize("kernel", ["triangular", "uniform", "epanechnikov", "bisquare", "parzen"])
def test_hac_in_a_panel_applies_within_each_period(kernel):
    g = random_data(0, 40)[1]
    places = np.random.default_rng(0).random((40, 2))
    waves = [random_data(t, 40)[0].assign(unit=range(40), period=t) for t in range(2)]
    data = pd.concat(waves, ignore_index=True).drop([3, 50])
    data[["east", "north"]] = places[data.unit]
    z = np.linalg.norm(places[data.unit][:, None] - places[data.unit], axis=2) / 0.2
    heights = {
        "triangular": 1 - z,
        "uniform": 1,
        "epanechnikov": 1 - z**2,
        "bisquare": (1 - z**2) ** 2,
        "parzen": np.where(z < 0.5, 1 - 6 * z**2 + 6 * z**3, 2 * (1 - z) ** 3),
    }[kernel] * ((z <= 1) & np.equal.outer(*[data.period.to_numpy()] * 2))
    options = {"coords": ["east", "north"], "bandwidth": 0.2, "kernel": kernel}
    with quietly():
        model = SARNAGMM.from_formula(
            "y ~ x1 + x2", data, w=pd.DataFrame(g), ids="unit", time="period"
        )
        results = model.fit(np.inf, cov_type="HAC", cov_kwds=options, pseudo_true=False)
        found = results.cov_params()
    explained = model.instrument @ np.linalg.lstsq(model.instrument, model.exog, rcond=None)[0]
    scores = np.linalg.pinv(explained) * results.resid.to_numpy()
    assert_allclose(found, scores @ heights @ scores.T, rtol=1e-8)


def test_a_noisy_plugin_turns_exact_if_it_can_and_warns_if_not(monkeypatch):
    monkeypatch.setattr(plugin, "VARIANCE_TOLERANCE", 1e-9)
    monkeypatch.setattr("sm_nagmm.estimation.nagmm.fit.VARIANCE_TOLERANCE", 1e-9)
    monkeypatch.setattr(plugin, "_MOST_PAIRS", 30)
    design = simulate.paper_design(1100, 0, 0.1, seed=0)
    model = design.model(design.draw(1))
    exact = model.fit().bse
    monkeypatch.setattr(plugin, "_DENSE_FALLBACK_UNITS", 0)
    with pytest.warns(exceptions.CovarianceWarning, match="noisy"):
        assert_allclose(model.fit().bse, exact, rtol=0.005)
