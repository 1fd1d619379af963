"""Lag terms, peers, weights and panels, alone and in every pair, against the dense definitions."""

import pickle
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import spreg
from libpysal import weights
from linearmodels.iv import IV2SLS
from numpy.testing import assert_allclose
from oracle import gradient, quietly, random_data, random_network, standardise, two_steps
from scipy import sparse
from study import OPTIONS, Study, Terms

from sm_nagmm import SARNAGMM, SpilloverNAGMM, exceptions, simulate
from sm_nagmm.core.feedback.impacts import feedback

RHO = 20.0
SINGLES = [(name,) for name in OPTIONS]
PAIRS = [*SINGLES, *combinations(OPTIONS, 2)]


def fitted(study, rho=RHO, **options):
    model = study.model()
    with quietly():
        results = model.fit(rho, **{"cov_type": "HC0", **options})
        assert np.isfinite(results.bse).all()
    return results


def with_effects(literal, results):
    """Add the dummies' coefficients that minimise the criterion at the other parameters."""
    theta = results.params.to_numpy()
    k = len(results.params)
    z = literal.instruments.T
    weighted = (z @ literal.regressors[:, k:]).T @ literal.psi(theta, results.rho)
    left = z @ (literal.y - literal.regressors[:, :k] @ theta)
    return np.append(
        theta, np.linalg.solve(weighted @ z @ literal.regressors[:, k:], weighted @ left)
    )


def score(literal, theta, rho, counts=1):
    shifts = 1e-20j * np.eye(len(theta))
    return np.array([literal.criterion(theta + h, rho, counts).imag for h in shifts]) * 1e20


@pytest.mark.parametrize("chosen", PAIRS, ids=" & ".join)
def test_options_combine(chosen):
    study = Study(chosen)
    results = fitted(study, pseudo_true=False)
    model = results.model
    literal = study.literal(results.model)
    theta = with_effects(literal, results)
    assert_allclose(
        model.exog, study.regressors(model.exog_names, study.data)[study.rows], atol=1e-12
    )
    assert_allclose(results.criterion, literal.criterion(theta, RHO), rtol=1e-8)
    assert_allclose(score(literal, theta, RHO), 0, atol=1e-9)
    residuals = (literal.y - literal.regressors @ theta) / np.sqrt(study.weights)
    assert_allclose(results.resid, residuals, atol=1e-9)

    is_own = np.isin(model.exog_names, model.instrument_names)
    excluded = ~np.isin(model.instrument_names, model.exog_names)
    own = np.column_stack([model.exog[:, is_own], study.dummies])
    peer = IV2SLS(
        model.endog,
        own,
        model.exog[:, ~is_own],
        model.instrument[:, excluded],
        weights=study.weights,
    ).fit(cov_type="robust")
    order = np.r_[: is_own.sum(), own.shape[1] : len(peer.params)]
    ours = np.argsort(~is_own, kind="stable")
    assert_allclose(results.naive.params.iloc[ours], peer.params.iloc[order], rtol=1e-8)
    assert_allclose(results.naive.bse.iloc[ours], peer.std_errors.iloc[order], rtol=1e-8)

    params = results.params
    for horizon in ("short", "long")[: 1 + ("past" in chosen)]:
        found = results.impacts(horizon=horizon).loc["x"]

        def dense(values, long_run=horizon == "long"):
            return study.impacts(pd.Series(values, params.index), long_run)

        assert_allclose(found[["direct", "total"]], dense(params.to_numpy()), rtol=1e-8)
        if len(chosen) == 1 or "keep_peers" in chosen:
            slopes = gradient(dense, params.to_numpy())
            errors = np.sqrt(np.diag(slopes.T @ results.cov_params().to_numpy() @ slopes))
            assert_allclose(found[["direct_se", "total_se"]], errors, rtol=1e-6)

    loaded = pickle.loads(pickle.dumps(results))
    assert_allclose(loaded.predict(study.data), results.fittedvalues, atol=1e-9)
    changed = study.data.assign(x=study.data.x + study.data.unit % 3)
    unfed = [x for x in params.index if study.parts(x)[1] not in ("y", "I(y * b)")]
    change = (study.regressors(unfed, changed) - study.regressors(unfed, study.data)) @ params[
        unfed
    ]
    shuffled = changed.sample(frac=1, random_state=0)
    found = (
        loaded.predict(shuffled, kind="reduced") - results.predict(kind="reduced")
    ).sort_index()
    assert_allclose(found, (study.loop(params) @ change)[study.rows], atol=1e-8)


@pytest.mark.parametrize(
    "chosen",
    [
        *SINGLES[:8],
        ("sample_weights", "absorb", "lag(x):z"),
        ("keep_peers", "keep_row_sums", "lag(y):z", "link_scales"),
    ],
    ids=" & ".join,
)
def test_adjustment_and_per_unit_errors(chosen):
    study = Study(chosen)
    results = fitted(study)
    literal = study.literal(results.model)
    k = len(results.params)
    theta = with_effects(literal, results)
    value, changes, _ = literal.adjust(theta, RHO)
    assert_allclose(results.criterion, value, rtol=1e-8)
    assert_allclose(results.adjustment()["adjustment"], changes, atol=1e-9)
    assert_allclose(results.adjustment(top=5)["adjustment"].abs(), np.sort(abs(changes))[:-6:-1])
    size = np.linalg.norm(changes) / np.linalg.norm(study.networks["W"][study.rows])
    assert_allclose(results.adjustment_size, size, rtol=1e-7)
    by_unit = results.adjustment_by_unit()
    assert list(by_unit["time"]) == list(study.of_rows("year"))
    sums = [np.bincount(literal.focal, x, literal.n) for x in (abs(changes), changes, changes**2)]
    assert_allclose(by_unit[["total", "net", "size"]].T, [*sums[:2], sums[2] ** 0.5], atol=1e-8)

    hessian = gradient(lambda at: score(literal, at, RHO), theta)
    mixed = gradient(lambda counts: score(literal, theta, RHO, counts), np.ones(literal.n))
    slopes = -mixed @ np.linalg.inv(hessian)[:, :k]
    slopes -= slopes.mean(axis=0)
    assert_allclose(results.bse, np.linalg.norm(slopes, axis=0), rtol=1e-5)


@pytest.mark.parametrize("method", ["fixed", "iterated"])
def test_the_other_estimators(method):
    study = Study(("lag(y):z", "networks", "sample_weights", "keep_peers"))
    results = fitted(study, method=method)
    theta = results.params.to_numpy()
    assert_allclose(theta, study.literal(results.model).estimate(method, RHO, theta), rtol=1e-7)


def test_the_plugin_variance_follows_a_receivers_factor():
    """With a nearly exact fit, the plug-in is the variance of the estimator's derivative in y."""
    data, g = random_data(1, n=40)
    data["y"] = np.linalg.solve(
        np.eye(40) - 0.4 * g, data.x1 + data.z * (g @ data.x2) + 0.02 * data.e
    )
    road = random_network(np.random.default_rng(0), 40)

    formula = 'y ~ x1 + lag(x2):z + lag(x1, "road")'
    options = {"w": g, "networks": {"road": road}}
    with quietly():
        results = SARNAGMM.from_formula(formula, data, **options).fit(3.0)
    assert "plug-in" in str(results.summary())
    model = results.model
    theta = results.params.to_numpy()
    y = data.y.to_numpy()

    def literal(y):
        terms = [(3, data.z.to_numpy(), data.x2.to_numpy()), (4, np.ones(40), y)]
        regressors = np.column_stack([model.exog[:, :4], g @ y])
        return Terms(y, regressors, model.instrument, y, two_steps(g), None, False, terms)

    hessian = gradient(lambda at: score(literal(y), at, 3.0), theta)
    slopes = -gradient(lambda y: score(literal(y), theta, 3.0), y) @ np.linalg.inv(hessian)
    linear = np.linalg.solve(np.eye(40) - results.alpha * g.T, slopes)
    assert_allclose(
        results.bse, np.sqrt(results.sigma2) * np.linalg.norm(linear, axis=0), rtol=1e-3
    )


def test_instruments_of_each_kind_of_term():
    data, g = random_data(0, n=80)
    road = random_network(np.random.default_rng(1), 80)
    x = data.x1.to_numpy()
    z = data.z.to_numpy()
    plain = {"W_x1": g @ x, "W2_x1": g @ g @ x}
    expected = {
        "lag(y):z": {"W_x1:z": z * (g @ x), "W2_x1:z": z * (g @ g @ x)},
        "lag(y * z)": {
            "W_(x1:I(1.0 * (z)))": g @ (z * x),
            "W_(W_x1:I(1.0 * (z)))": g @ (z * (g @ x)),
        },
        'lag(y, "road")': {
            "road_x1": road @ x,
            "W_road_x1": g @ road @ x,
            "road_W_x1": road @ g @ x,
            "road2_x1": road @ road @ x,
        },
    }
    for term, more in expected.items():
        model = SARNAGMM.from_formula(f"y ~ x1 + {term}", data, w=g, networks={"road": road})
        found = pd.DataFrame(model.instrument, columns=model.instrument_names).iloc[:, 2:]
        pd.testing.assert_frame_equal(found, pd.DataFrame(plain | more), check_like=True)


def test_regimes_are_coded_as_patsy_would():
    data, g = random_data(0, n=120)
    data["sex"] = np.where(data.z > 0, "f", "m")

    def names(formula, kind=SARNAGMM):
        return kind.from_formula(formula, data, w=g).exog_names[2:]

    assert names("y ~ x1 + lag(y):sex") == ["W_y:sex[T.m]", "W_y"]
    assert names("y ~ x1 + lag(y) * z") == ["z", "W_y:z", "W_y"]
    assert names("y ~ t + lag(t):sex", SpilloverNAGMM) == ["W_t:sex[f]", "W_t:sex[m]"]
    assert names("y ~ t + sex:lag(t) + lag(t)", SpilloverNAGMM) == ["W_t", "W_t:sex[T.m]"]


def test_the_constants_lags_as_spreg_builds_them():
    data, g = random_data(0, n=80)
    links = 0.2 * (g > 0)
    ones = np.ones((80, 1))
    model = SARNAGMM.from_formula("y ~ x1", data, w=links, lag_instruments="1 + x1", transform="o")
    assert model.instrument_names[2:] == ["W_Intercept", "W_x1", "W2_Intercept", "W2_x1"]
    x = np.column_stack([ones, data.x1])
    with quietly():
        peer = spreg.TSLS(
            data[["y"]].to_numpy(),
            x[:, 1:],
            links @ data[["y"]].to_numpy(),
            np.hstack([links @ x, links @ links @ x]),
            w=weights.full2W(links),
            spat_diag=False,
        )
        results = model.fit(np.inf, pseudo_true=False)
        from_arrays = SARNAGMM(data.y, x, w=links, lag_instruments=[0, 1], transform="o").fit(
            np.inf
        )
    assert_allclose([results.params, from_arrays.params], [peer.betas.ravel()] * 2, rtol=1e-8)
    assert_allclose(results.bse, peer.std_err, rtol=1e-8)


def test_sample_weights_as_linearmodels_defines_them():
    data, g = random_data(0, n=120)
    data["weight"] = 40 * np.exp(data.z)
    with quietly():
        model = SARNAGMM.from_formula("y ~ x1 + x2", data, w=g, sample_weights=data.weight[::-1])
        results = model.fit(np.inf, pseudo_true=False)
    peer = IV2SLS(
        data.y, model.exog[:, :3], model.exog[:, 3], model.instrument[:, 3:], weights=data.weight
    )
    assert_allclose(results.bse, peer.fit(cov_type="unadjusted").std_errors, rtol=1e-8)
    assert "Sample weights:   weight" in str(results.summary())
    with pytest.raises(exceptions.InputError, match=r"positive.*subset="):
        SARNAGMM.from_formula("y ~ x1", data, w=g, sample_weights="z")


def test_second_round_on_first_round_friends():
    rng = np.random.default_rng(0)
    n = 400
    data = pd.DataFrame({"first": np.arange(n) % 2 == 0, "taught": rng.integers(0, 2, n) * 1.0})
    links = (rng.random((n, n)) < 0.02) & data["first"].to_numpy() & ~np.eye(n, dtype=bool)
    share = standardise(links) @ data.taught
    data["buys"] = 0.3 + 0.5 * share + rng.normal(0, 0.1, n)
    data.loc[data["first"], "buys"] = np.nan
    options = {"w": links * 1.0, "missing": "drop", "w_lags": 0}
    with pytest.raises(exceptions.WeightsError, match="No two units"):
        SpilloverNAGMM.from_formula("buys ~ lag(taught)", data, **options)
    with quietly():
        model = SpilloverNAGMM.from_formula("buys ~ lag(taught)", data, keep_peers=True, **options)
        results = model.fit()
    second = ~data["first"]
    assert_allclose(results.params[::-1], np.polyfit(share[second], data.buys[second], 1))
    assert "of the rows dropped, 200 kept as peers" in " ".join(str(results.summary()).split())
    assert_allclose(model.lag(data.taught), share[second])


def test_which_rows_serve_as_peers():
    data, g = random_data(0, n=100)
    data.loc[[5, 20], "x1"] = np.nan
    data.loc[40, "y"] = np.nan
    data.loc[60, "t"] = -100
    with quietly():
        options = {"w": g, "missing": "drop", "subset": data.index != 60}
        cut = SARNAGMM.from_formula("y ~ x1 + lag(np.log(t + 50))", data, **options)
        assert "keep_peers=True" in str(cut.fit().summary())
        kept = SARNAGMM.from_formula(
            "y ~ x1 + lag(np.log(t + 50))", data, keep_peers=True, **options
        )
        results = kept.fit(np.inf)
    assert "keep_peers=True" not in str(results.summary())
    nodes = data.drop([40, 60])
    network = standardise(g[np.ix_(nodes.index, nodes.index)])
    rows = nodes.x1.notna()
    assert_allclose(kept.exog[:, -1], (network @ nodes.y)[rows])
    filled = nodes.x1.fillna(nodes.x1.mean())
    assert_allclose(
        kept.instrument[:, kept.instrument_names.index("W_x1")], (network @ filled)[rows]
    )
    # A peer whose equation is unknown keeps the part of its outcome that is not its peers'.
    b = results.params
    alpha = results.alpha
    own = b.Intercept + b.x1 * nodes.x1 + b.iloc[2] * network @ np.log(nodes.t + 50)
    own = own.fillna(nodes.y - alpha * network @ nodes.y)
    expected = np.linalg.solve(np.eye(98) - alpha * network, own)[rows]
    assert_allclose(results.predict(kind="reduced"), expected)


def test_peers_without_a_row_cannot_be_kept():
    data, g = random_data(0, n=100)
    options = {"w": pd.DataFrame(g), "missing": "drop", "align": "label", "keep_peers": True}
    with pytest.warns(exceptions.AlignmentWarning, match="subset="):
        SARNAGMM.from_formula("y ~ x1", data[data.z > -1], **options)


def test_trouble_with_a_further_network_names_it():
    data, g = random_data(0, n=100)
    names = [f"u{i}" for i in range(100)]
    formula = 'y ~ x1 + lag(x2, "road")'
    options = {"w": pd.DataFrame(g, names, names).iloc[::-1, ::-1], "networks": {"road": g}}
    with pytest.warns(exceptions.AlignmentWarning, match=r"networks\['road'\].*another order"):
        SARNAGMM.from_formula(formula, data.set_axis(names), **options)
    with pytest.raises(exceptions.AlignmentError, match="In error_w: There are 50"):
        SARNAGMM.from_formula("y ~ x1", data, w=g, error_w=g[:50, :50])


def test_bounds_and_stability_follow_the_whole_reduced_form():
    rng = np.random.default_rng(0)
    n = 150
    g, road = (standardise(np.roll(np.eye(n), k, 1) + np.roll(np.eye(n), -k, 1)) for k in (1, 7))
    data = pd.DataFrame({"x": rng.normal(size=n)})

    def model(alpha, other, scale=1.0):
        y = np.linalg.solve(
            np.eye(n) - alpha * g - other * road, data.x + 0.01 * rng.normal(size=n)
        )
        options = {"w": g * scale, "networks": {"road": road}, "transform": "o"}
        return SARNAGMM.from_formula('y ~ x + lag(y, "road")', data.assign(y=y), **options)

    results = model(0.3, 0.5).fit()
    limit = 1 - results.naive.params["road_y"]
    assert_allclose(results.bounds, (-limit, limit), rtol=1e-9)
    results = model(0.3, 0.5, scale=3.0).fit()
    for bound in results.bounds:
        loop = 3 * bound * g + results.naive.params["road_y"] * road
        assert_allclose(np.abs(np.linalg.eigvals(loop)).max(), 1)
    with quietly():
        results = model(0.6, 0.55).fit(np.inf)
        assert "together have a spectral radius" in " ".join(str(results.summary()).split())
    assert abs(results.alpha) < 1
    for call in (results.impacts, lambda: results.predict(kind="reduced")):
        with pytest.raises(exceptions.UnstableError, match="together"):
            call()


def test_simulated_impacts_state_their_error():
    w = simulate.paper_network(600, seed=0)[0]
    operators = [
        sparse.csr_array(x) for x in (np.eye(600), w, sparse.diags(np.arange(600.0) % 2) @ w)
    ]
    a = np.array([0, 0.4, 0.3])
    b = np.array([1, 0.5, 0])
    order = np.arange(600.0)
    exact, rough = (feedback(operators, a, np.arange(500), order, limit) for limit in (600, 0))
    assert abs((rough.levels - exact.levels)[0] @ b) <= 4 * rough.error(b) < 0.01
    assert_allclose(rough.levels[1], exact.levels[1], rtol=1e-10)
    assert_allclose(rough.slopes[0, 1] @ b, exact.slopes[0, 1] @ b, rtol=0.05)


@pytest.mark.parametrize(
    ("formula", "options", "error", "message"),
    [
        ('y ~ x1 + lag(x1, "raod")', {"networks": {"road": None}}, exceptions.InputError, "'road'"),
        ("y ~ x1", {"networks": {"W": None}}, exceptions.InputError, "taken"),
        ("y ~ x1 + lag(x1, 1)", {}, exceptions.InputError, r"past\(x, k\)"),
        ("y ~ x1 + past(x1)", {}, exceptions.InputError, "needs a panel"),
        ("y ~ x1 + past(lag(x1))", {}, exceptions.InputError, r"lag\(past\(x\)\)"),
        ("y ~ x1 + lag(x1):y", {}, exceptions.IdentificationError, "outcome stands among"),
        ("y ~ x1", {"sample_weights": "wieght"}, exceptions.InputError, "not a column"),
        ("y ~ x1", {"islands": "drop"}, exceptions.InputError, "'keep', 'intercept'"),
    ],
)
def test_refusals(formula, options, error, message):
    data, g = random_data(0)
    with pytest.raises(error, match=message):
        SARNAGMM.from_formula(formula, data, w=g, **options)
