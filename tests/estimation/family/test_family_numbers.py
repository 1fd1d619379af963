"""estimate_network against the estimator written out with dense matrices."""

import numpy as np
import pandas as pd
import pytest
from family_world import (
    ANCHORS,
    DenseFit,
    annihilator,
    by_rows,
    dense_decay,
    differences,
    members,
    quietly,
    random_links,
    sar_data,
)
from scipy import linalg, optimize, stats
from scipy.spatial.distance import cdist
from statsmodels.api import OLS

from sm_nagmm import DistanceDecay, SpilloverNAGMM

N = 240
RNG = np.random.default_rng(0)
POINTS = RNG.uniform(0, 15, (N, 2))
FAMILY = DistanceDecay(POINTS, k=12)
ONE = np.ones(N)
LINKS = {name: random_links(N, 3, RNG) for name in "abc"}
CANDIDATES = [by_rows(links) for links in LINKS.values()]


def power(decay):
    return dense_decay(POINTS, np.ravel(decay)[0], k=12)


def mix(shares):
    return np.tensordot([*shares, 1 - sum(shares)], CANDIDATES, axes=1)


DATA = sar_data(power(2), RNG)
MIXED = sar_data(mix([0.5, 0.3]), RNG, contextual=0.5)


def lagged(x, network=power, middles=(0.5,), orders=(2,), **span):
    """Take the first lags under four members, and higher ones under the middle."""
    columns = [network(decay) @ x for decay in members(ANCHORS, **span)]
    for decay in members(middles, **span):
        columns += [np.linalg.matrix_power(network(decay), order) @ x for order in orders]
    return np.column_stack(columns)


def plain_sar(network=power, data=DATA, **settings):
    x = data[["x1", "x2"]].to_numpy()
    y = data["y"].to_numpy()
    instruments = np.column_stack([ONE, x, lagged(x, network, **settings)])
    return DenseFit(y, lambda g: np.column_stack([ONE, x, network(g) @ y]), instruments, [1.5])


@pytest.fixture(scope="module")
def reference():
    return plain_sar()


@pytest.fixture(scope="module")
def results():
    return quietly("y ~ x1 + x2", DATA, FAMILY)


@pytest.mark.parametrize("transform", ["r", "spectral"])
@pytest.mark.parametrize("reach", [{}, {"k": 12}, {"cutoff": 1.5}])
@pytest.mark.parametrize("kind", ["power", "exponential"])
def test_every_kind_of_decay(kind, reach, transform):
    def network(decay):
        return dense_decay(POINTS, np.ravel(decay)[0], kind, transform=transform, **reach)

    distances = np.where(network(0) > 0, cdist(POINTS, POINTS), np.nan)
    distances = distances[np.isfinite(distances).any(axis=1)]
    span = {"unit": 1.0, "upper": 8.0}
    if kind == "exponential":
        nearest = np.median(np.nanmin(distances, axis=1))
        span = {"unit": 1 / np.nanmean(distances), "upper": 5 / nearest}
    if not reach:
        span["lower"] = span["unit"] / 4
    data = sar_data(network(1.5), np.random.default_rng(1), noise=0.05)
    family = DistanceDecay(POINTS, kind, transform=transform, **reach)
    plain_sar(network, data, **span).check(quietly("y ~ x1 + x2", data, family))


def test_bounds_set_the_range_and_the_instruments():
    found = quietly("y ~ x1 + x2", DATA, FAMILY, bounds=(1, 4))
    plain_sar(lower=1, upper=4).check(found)
    assert list(found.profile().index[[0, -1]]) == [1, 4]


@pytest.mark.parametrize(("w_lags", "orders"), [(1, ()), (3, (2, 3))])
def test_w_lags_is_the_highest_order(w_lags, orders):
    plain_sar(orders=orders).check(quietly("y ~ x1 + x2", DATA, FAMILY, w_lags=w_lags))


def test_covariances(reference):
    groups = DATA["group"].to_numpy()
    same_group = groups == groups[:, None]
    blocks = np.arange(N) // 4
    kernel = np.maximum(1 - cdist(POINTS, POINTS) / 2, 0)
    cases = [
        ("nonrobust", None, "classical", 1),
        ("HC1", None, None, N / (N - 5)),
        ("cluster", {"groups": "group"}, same_group, 1),
        ("cluster", {"groups": groups, "use_correction": True}, same_group, 40 / 39 * 239 / 235),
        ("cluster", {"groups": [groups, blocks]}, same_group | (blocks == blocks[:, None]), 1),
        ("HAC", {"coords": POINTS, "bandwidth": 2.0}, kernel, 1),
    ]
    for cov_type, cov_kwds, dependence, factor in cases:
        found = quietly("y ~ x1 + x2", DATA, FAMILY, cov_type=cov_type, cov_kwds=cov_kwds)
        reference.check(found, dependence, factor)


def hansen(fit, instruments):
    """Return the least two-step criterion of the moments, linearised at the estimate."""
    residuals = fit.residuals(fit.estimate)
    span = linalg.orth(instruments)
    root = linalg.cholesky((span.T * residuals**2) @ span, lower=True)
    whitened = linalg.solve(root, span.T)
    return linalg.lstsq(whitened @ fit.jacobian(), whitened @ residuals)[1]


def test_the_tests_and_the_first_stage(reference, results):
    assert results.hansen.df == 13 - 5
    assert results.hansen.statistic == pytest.approx(hansen(reference, reference.instruments), 1e-5)
    assert results.jtest()[1] == pytest.approx(stats.chi2.sf(results.jval, 8))
    instruments = reference.instruments
    classical = quietly("y ~ x1 + x2", DATA, FAMILY, cov_type="nonrobust")
    residuals = OLS(DATA["y"], instruments[:, :3]).fit().resid
    assert classical.no_spillover.df == 10
    expected = N * OLS(residuals, instruments).fit().rsquared
    assert classical.no_spillover.statistic == pytest.approx(expected)
    stage = OLS(power(reference.estimate[-1]) @ DATA["y"], instruments).fit(cov_type="HC1")
    assert results.first_stage_f["W_y"] == pytest.approx(stage.f_test(np.eye(13)[3:]).fvalue, 1e-5)


def test_the_profile_and_its_interval(reference, results):
    profile = results.profile()
    for decay, row in profile.iloc[::4].iterrows():
        assert row["criterion"] == pytest.approx(reference.criterion([decay]))
        assert row["alpha"] == pytest.approx(reference.coefficients([decay])[-1])
    decay = reference.estimate[-1]
    variance = np.mean(reference.residuals(reference.estimate) ** 2)
    divisor = variance * reference.covariance()[-1, -1] / reference.covariance("classical")[-1, -1]

    def excess(value, level):
        rise = reference.criterion([value]) - reference.criterion([decay])
        return rise / divisor - stats.chi2.isf(level, 1)

    for level, tolerance in ((0.05, 1e-4), (0.2, 5e-3), (0.01, 5e-3)):
        expected = [optimize.brentq(excess, end, decay, args=level) for end in (0, 8)]
        np.testing.assert_allclose(
            results.network_conf_int(level).loc["decay"], expected, tolerance
        )


@pytest.mark.parametrize("formula", ["y ~ x1 + x2", "y ~ x1 + x2 + lag(x1)"])
def test_the_intervals_of_the_lags_invert_the_criterion(formula, reference):
    fit = reference
    if "lag" in formula:
        x = DATA[["x1", "x2"]].to_numpy()
        sources = DATA[["x1", "y"]].to_numpy()
        instruments = np.column_stack([ONE, x, lagged(x, middles=(1 / 3, 2 / 3))])
        fit = DenseFit(
            fit.outcome, lambda g: np.column_stack([ONE, x, power(g) @ sources]), instruments, [2.0]
        )
    found = quietly(formula, DATA, FAMILY)
    least = fit.criterion(fit.estimate[-1:])
    variance = np.mean(fit.residuals(fit.estimate) ** 2)
    divisors = variance * np.diag(fit.covariance()) / np.diag(fit.covariance("classical"))
    members_tried = [fit.span.T @ fit.regressors([g]) for g in np.linspace(0, 8, 161)]

    def held_at(position, value, columns):
        rest = fit.span.T @ fit.outcome - value * columns[:, position]
        return linalg.lstsq(np.delete(columns, position, axis=1), rest)[1]

    limits = found.conf_int(0.1).to_numpy()
    for position in range(3, fit.count):
        for limit in limits[position]:
            rise = min(held_at(position, limit, columns) for columns in members_tried) - least
            assert np.sqrt(rise / divisors[position]) == pytest.approx(1.645, rel=0.01)
    np.testing.assert_allclose(np.diff(limits[:3])[:, 0], 2 * 1.644854 * found.bse[:3], rtol=1e-6)
    np.testing.assert_array_equal(found.summary_frame(0.1)[["conf_low", "conf_high"]], limits)


def check_impacts(results, fit, impact_matrix, variable="x1", rows=slice(None), **options):
    def impacts(point):
        matrix = impact_matrix(point)
        direct = matrix.diagonal()[rows].mean()
        total = matrix[rows].sum(axis=1).mean()
        return np.array([direct, total - direct, total])

    slopes = differences(impacts, fit.estimate)
    errors = np.sqrt(np.diag(slopes @ fit.covariance() @ slopes.T))
    found = results.impacts(**options).loc[variable].to_numpy()
    np.testing.assert_allclose(found[:6], [*impacts(fit.estimate), *errors], rtol=1e-4)


@pytest.mark.parametrize("reach", [{"k": 12}, {"transform": "spectral", "kind": "exponential"}])
def test_contextual_effects_and_their_impacts(reach):
    def network(decay):
        return dense_decay(POINTS, np.ravel(decay)[0], **reach)

    data = sar_data(network(2), np.random.default_rng(2), contextual=1.0, noise=0.2)
    x = data[["x1", "x2"]].to_numpy()
    y = data["y"].to_numpy()
    span = {"lower": 1.0, "upper": 4.0}
    if "kind" in reach:
        span["unit"] = N * (N - 1) / cdist(POINTS, POINTS).sum()
    instruments = np.column_stack([ONE, x, lagged(x, network, (1 / 3, 2 / 3), **span)])

    def regressors(g):
        return np.column_stack([ONE, x, network(g) @ np.column_stack([x[:, 0], y])])

    def impact_matrix(point):
        w = network(point[5])
        return np.linalg.solve(np.eye(N) - point[4] * w, point[1] * np.eye(N) + point[3] * w)

    fit = DenseFit(y, regressors, instruments, [2.0])
    found = quietly("y ~ x1 + x2 + lag(x1)", data, DistanceDecay(POINTS, **reach), (1, 4))
    fit.check(found)
    check_impacts(found, fit, impact_matrix)


def test_the_spillover_model_is_least_squares():
    def network(decay):
        return dense_decay(POINTS, np.ravel(decay)[0], "exponential", 12, transform="spectral")

    data = sar_data(network(1), np.random.default_rng(3), alpha=0, contextual=2.0)
    x = data[["x1", "x2"]].to_numpy()
    fit = DenseFit(
        data["y"].to_numpy(), lambda g: np.column_stack([ONE, x, network(g) @ x[:, 0]]), None, [1.0]
    )
    family = DistanceDecay(POINTS, "exponential", 12, transform="spectral")
    found = quietly("y ~ x1 + x2 + lag(x1)", data, family, (0, 4), model=SpilloverNAGMM)
    fit.check(found)
    check_impacts(found, fit, lambda point: point[1] * np.eye(N) + point[3] * network(point[4]))
    unit = 1 / cdist(POINTS, POINTS)[network(0) > 0].mean()
    tested = np.column_stack([fit.jacobian(), lagged(x[:, 0], network, upper=4, unit=unit)])
    assert found.hansen.df == 5
    assert found.hansen.statistic == pytest.approx(hansen(fit, tested), 1e-3)
    assert found.first_stage_f.empty


def test_an_endogenous_treatment_and_its_spillover():
    data = DATA.assign(y=1 + DATA["t"] + power(2) @ DATA["t"] + 0.3 * DATA["u"])
    t = data["t"].to_numpy()
    z = data["z"].to_numpy()
    instruments = np.column_stack([ONE, z, lagged(z)])
    fit = DenseFit(
        data["y"].to_numpy(), lambda g: np.column_stack([ONE, t, power(g) @ t]), instruments, [2.0]
    )
    options = {"model": SpilloverNAGMM, "instrumented": "t", "instruments": "z"}
    fit.check(quietly("y ~ t + lag(t)", data, FAMILY, **options))


def test_effects_weights_an_endogenous_control_and_chosen_instruments():
    x = DATA[["x1", "x2"]].to_numpy()
    y = DATA["y"].to_numpy()
    fit = DenseFit(
        y,
        lambda g: np.column_stack([x, DATA["t"], power(g) @ y]),
        np.column_stack([x, DATA["z"], lagged(x[:, 0])]),
        [2.0],
        annihilator(pd.get_dummies(DATA["group"]), DATA["size"]),
    )
    found = quietly(
        "y ~ x1 + x2 + t",
        DATA,
        FAMILY,
        cov_type="HC1",
        absorb="group",
        sample_weights="size",
        instrumented="t",
        instruments="z",
        lag_instruments="x1",
    )
    fit.check(found, factor=N / (N - 45))
    assert found.df_resid == N - 45
    expected = fit.residuals(fit.estimate) / np.sqrt(DATA["size"])
    np.testing.assert_allclose(found.resid, expected, atol=1e-5)


def test_a_lag_that_differs_by_kind_beside_a_trusted_network():
    x = DATA[["x1", "x2"]].to_numpy()
    y = DATA["y"].to_numpy()
    kind = DATA["kind"].to_numpy()[:, None]
    road = CANDIDATES[0] @ x[:, :1]
    lags = lagged(np.column_stack([x, road]))

    def regressors(g):
        lag = (power(g) @ y)[:, None]
        return np.column_stack([ONE, x, road, kind * lag, lag])

    def impact_matrix(point):
        system = np.eye(N) - (point[5] + point[4] * kind) * power(point[6])
        return np.linalg.solve(system, point[1] * np.eye(N) + point[3] * CANDIDATES[0])

    fit = DenseFit(y, regressors, np.column_stack([ONE, x, road, lags, kind * lags]), [2.0])
    formula = "y ~ x1 + x2 + lag(x1, 'road') + lag(y):kind"
    found = quietly(formula, DATA, FAMILY, networks={"road": LINKS["a"]})
    fit.check(found)
    check_impacts(found, fit, impact_matrix)


def test_an_intercept_for_islands():
    def network(decay):
        return dense_decay(POINTS, np.ravel(decay)[0], cutoff=1.0)

    data = sar_data(network(2), np.random.default_rng(4), noise=0.1)
    island = network(0).sum(axis=1) == 0
    assert island.any()
    x = data[["x1", "x2"]].to_numpy()
    y = data["y"].to_numpy()
    instruments = np.column_stack([ONE, x, island, lagged(x - x.mean(axis=0), network)])
    fit = DenseFit(y, lambda g: np.column_stack([ONE, x, island, network(g) @ y]), instruments, [2])
    fit.check(quietly("y ~ x1 + x2", data, DistanceDecay(POINTS, cutoff=1.0), islands="intercept"))


@pytest.mark.parametrize("transform", ["r", "spectral"])
def test_dropped_rows_are_cut_from_each_member(transform):
    kept = np.flatnonzero(np.arange(N) % 7)

    def network(decay):
        full = dense_decay(POINTS, np.ravel(decay)[0], "power", 12, transform=transform)
        if transform == "r":
            return by_rows(full[np.ix_(kept, kept)])
        return full[np.ix_(kept, kept)]

    data = sar_data(dense_decay(POINTS, 1, k=12, transform=transform), np.random.default_rng(5))
    x = data[["x1", "x2"]].to_numpy()[kept]
    y = data["y"].to_numpy()[kept]
    own = np.column_stack([ONE[kept], x])
    instruments = np.column_stack([own, lagged(x, network)])
    fit = DenseFit(y, lambda g: np.column_stack([own, network(g) @ y]), instruments, [1.0])
    family = DistanceDecay(POINTS, k=12, transform=transform)
    fit.check(quietly("y ~ x1 + x2", data, family, subset=data.index.isin(kept)))
    fit.check(quietly("y ~ x1 + x2", data.assign(x2=data["x2"][kept]), family, missing="drop"))


@pytest.mark.parametrize("k", [12, 60])
def test_peers_outside_the_regression(k):
    def network(decay):
        return dense_decay(POINTS, np.ravel(decay)[0], k=k)

    used = np.arange(N) % 5 > 0
    x = DATA[["x1", "x2"]].to_numpy()
    y = DATA["y"].to_numpy()
    instruments = np.column_stack([ONE, x, lagged(x, network)])[used]
    fit = DenseFit(
        y[used], lambda g: np.column_stack([ONE, x, network(g) @ y])[used], instruments, [2.0]
    )
    found = quietly("y ~ x1 + x2", DATA, DistanceDecay(POINTS, k=k), subset=used, keep_peers=True)
    fit.check(found)

    def impact_matrix(point):
        return point[1] * np.linalg.inv(np.eye(N) - point[3] * network(point[4]))

    check_impacts(found, fit, impact_matrix, rows=used)


def test_an_unbalanced_and_shuffled_panel():
    rng = np.random.default_rng(6)
    cells = rng.permutation(40 * 7)[:N]
    unit, period = np.divmod(cells, 7)

    def network(decay):
        among_units = dense_decay(POINTS[:40], np.ravel(decay)[0])
        return by_rows(among_units[np.ix_(unit, unit)] * (period == period[:, None]))

    data = sar_data(network(2), rng).assign(id=[f"u{i}" for i in unit], year=2000 + period)
    x = data[["x1", "x2"]].to_numpy()
    y = data["y"].to_numpy()
    fit = DenseFit(
        y,
        lambda g: np.column_stack([x, network(g) @ y]),
        np.column_stack([x, lagged(x, network, lower=0.25)]),
        [2.0],
        annihilator(pd.get_dummies(data[["id", "year"]].astype(str))),
    )
    family = DistanceDecay(pd.DataFrame(POINTS[:40], [f"u{i}" for i in range(40)]))
    options = {"ids": "id", "time": "year", "absorb": "id + year"}
    found = quietly("y ~ x1 + x2", data, family, **options)
    fit.check(found)
    check_impacts(found, fit, lambda p: p[0] * np.linalg.inv(np.eye(N) - p[2] * network(p[3])))
    options |= {"cov_type": "driscoll-kraay", "cov_kwds": {"maxlags": 1}}
    bartlett = np.maximum(1 - np.abs(period - period[:, None]) / 2, 0)
    fit.check(quietly("y ~ x1 + x2", data, family, **options), bartlett)


def test_long_run_impacts_with_a_past_outcome():
    rng = np.random.default_rng(7)

    def among_units(decay):
        return dense_decay(POINTS[:40], np.ravel(decay)[0], k=6)

    def network(decay):
        return np.kron(np.eye(6), among_units(decay))

    x = rng.normal(size=(7, 40))
    y = np.zeros((7, 40))
    for t in range(7):
        direct = x[t] + 0.3 * y[t - 1] + 0.2 * rng.normal(size=40)
        y[t] = np.linalg.solve(np.eye(40) - 0.4 * among_units(2), direct)
    year, unit = np.divmod(np.arange(280), 40)
    data = pd.DataFrame({"id": unit, "year": year, "x1": x.ravel(), "y": y.ravel()})
    own = np.column_stack([x[1:].ravel(), y[:-1].ravel()])
    outcome = y[1:].ravel()
    fit = DenseFit(
        outcome,
        lambda g: np.column_stack([ONE, own, network(g) @ outcome]),
        np.column_stack([ONE, own, lagged(own, network)]),
        [2.0],
    )
    family = DistanceDecay(POINTS[:40], k=6)
    found = quietly("y ~ x1 + past(y)", data, family, ids="id", time="year")
    fit.check(found)

    def impact_matrix(point):
        return point[1] * np.linalg.inv((1 - point[2]) * np.eye(N) - point[3] * network(point[4]))

    check_impacts(found, fit, impact_matrix, horizon="long")


def test_simulated_impacts_of_a_large_sample_are_close():
    rng = np.random.default_rng(8)
    points = rng.uniform(size=(1100, 2))
    data = sar_data(dense_decay(points, 2, k=8), rng)
    found = quietly("y ~ x1 + x2", data, DistanceDecay(points, k=8))

    def direct(point):
        w = dense_decay(points, point[2], k=8)
        return point[0] * np.linalg.inv(np.eye(1100) - point[1] * w).diagonal().mean(keepdims=True)

    point = np.array([found.params["x1"], found.alpha, found.network_params["decay"]])
    slopes = differences(direct, point)[0]
    covariance = found._fit.findings.covariance[np.ix_([1, 3, 4], [1, 3, 4])]
    row = found.impacts().loc["x1"]
    assert abs(row["direct"] - direct(point)[0]) < 4 * row["approximation_error"] < 0.01
    assert row["direct_se"] == pytest.approx(np.sqrt(slopes @ covariance @ slopes), rel=0.02)


def mixed_sar(data, contextual):
    x = data[["x1", "x2"]].to_numpy()
    y = data["y"].to_numpy()
    middles = [mix([1 / 3, 1 / 3])]
    sources = y[:, None]
    if contextual:
        middles += CANDIDATES
        sources = np.column_stack([x[:, 0], y])
    instruments = [ONE, x, *(w @ x for w in CANDIDATES), *(w @ w @ x for w in middles)]
    return DenseFit(
        y,
        lambda shares: np.column_stack([ONE, x, mix(shares) @ sources]),
        np.column_stack(instruments),
        [0.4, 0.3],
    )


def test_a_mix_with_contextual_effects():
    fit = mixed_sar(MIXED, contextual=True)
    found = quietly("y ~ x1 + x2 + lag(x1)", MIXED, LINKS)
    fit.check(found)
    assert found.network_params.sum() == pytest.approx(1)
    assert found.network_bse["c"] == pytest.approx(np.sqrt(fit.covariance()[-2:, -2:].sum()), 1e-5)

    def impact_matrix(point):
        w = mix(point[5:])
        return np.linalg.solve(np.eye(N) - point[4] * w, point[1] * np.eye(N) + point[3] * w)

    check_impacts(found, fit, impact_matrix)
    for share, row in found.profile().loc["a"].iloc[:-1:5].iterrows():
        best = optimize.minimize_scalar(
            lambda b, a=share: fit.criterion([a, b]), bounds=(0, 1 - share), options={"xatol": 1e-9}
        )
        assert row["criterion"] == pytest.approx(best.fun, rel=1e-6)


def test_a_share_at_zero_is_exact_and_still_counted():
    data = sar_data(mix([0.7, -0.2]), np.random.default_rng(9))
    found = quietly("y ~ x1 + x2", data, LINKS)
    assert found.network_params["b"] == 0
    fit = mixed_sar(data, contextual=False)
    share = optimize.minimize_scalar(lambda a: fit.criterion([a, 0]), (0.4, 0.8), tol=1e-12).x
    fit.estimate = np.array([*fit.coefficients([share, 0]), share, 0])
    fit.check(found)


def test_a_mix_in_the_spillover_model_is_a_regression_on_every_lag():
    data = sar_data(mix([0.5, 0.3]), np.random.default_rng(10), alpha=0, contextual=1.0)
    lags = [w @ data["x1"] for w in CANDIDATES]
    free = OLS(data["y"], np.column_stack([ONE, data[["x1", "x2"]], *lags])).fit(cov_type="HC0")
    total = free.t_test([0, 0, 0, 1, 1, 1])
    found = quietly("y ~ x1 + x2 + lag(x1)", data, LINKS, model=SpilloverNAGMM)
    assert found.alpha == pytest.approx(total.effect.item())
    assert found.bse["W_x1"] == pytest.approx(total.sd.item())
    np.testing.assert_allclose(found.network_params, free.params[3:] / found.alpha, rtol=1e-6)
    # Weights that are kept as given may differ in scale by far.
    scaled = dict(zip("abc", np.array(CANDIDATES) * [[[1e5]], [[1]], [[1e-3]]], strict=True))
    found = quietly("y ~ x1 + x2 + lag(x1)", data, scaled, model=SpilloverNAGMM, transform="o")
    effects = found.alpha * found.network_params * [1e5, 1, 1e-3]
    np.testing.assert_allclose(effects, free.params[3:], rtol=1e-6)


@pytest.mark.parametrize("kind", ["power", "exponential"])
@pytest.mark.parametrize("seed", range(3))
def test_units_and_the_order_of_rows_do_not_matter(kind, seed):
    rng = np.random.default_rng(seed)
    metres, dollars = 10.0 ** rng.uniform(-6, 6, 2)
    k = [None, 12, 30][seed]
    first = quietly("y ~ x1 + x2", DATA, DistanceDecay(POINTS, kind, k))
    data = DATA.assign(y=dollars * DATA["y"], x1=1e4 + DATA["x1"]).rename(index="u{}".format)
    points = pd.DataFrame(metres * POINTS, data.index).sample(frac=1, random_state=seed)
    shuffled = data.sample(frac=1, random_state=seed + 9)
    second = quietly("y ~ x1 + x2", shuffled, DistanceDecay(points, kind, k))
    if kind == "power":
        metres = 1
    assert second.alpha == pytest.approx(first.alpha, rel=1e-6)
    assert second.bse["W_y"] == pytest.approx(first.bse["W_y"], rel=1e-5)
    assert second.hansen.statistic == pytest.approx(first.hansen.statistic, rel=1e-5)
    np.testing.assert_allclose(metres * second.network_params, first.network_params, rtol=1e-5)
    np.testing.assert_allclose(metres * second.network_conf_int(), first.network_conf_int(), 1e-5)


def test_the_order_of_the_candidates_does_not_matter():
    first = quietly("y ~ x1 + x2", MIXED, LINKS)
    second = quietly("y ~ x1 + x2", MIXED, dict(reversed(LINKS.items())))
    np.testing.assert_allclose(second.summary_frame(), first.summary_frame(), atol=1e-5)
    np.testing.assert_allclose(second.network_bse[::-1], first.network_bse, rtol=1e-5)
    np.testing.assert_allclose(second.network_conf_int()[::-1], first.network_conf_int(), 1e-4)
    np.testing.assert_allclose(second.impacts(), first.impacts(), atol=1e-6)


def test_data_without_noise_give_the_truth():
    data = sar_data(power(2.5), np.random.default_rng(11), noise=0)
    found = quietly("y ~ x1 + x2", data, FAMILY)
    np.testing.assert_allclose([found.alpha, *found.network_params], [0.5, 2.5], rtol=1e-6)


def test_cigarettes(data_folder):
    panel = pd.read_csv(data_folder / "cigarettes" / "panel.csv")
    states = pd.read_csv(data_folder / "cigarettes" / "states.csv", index_col="state")
    points = states[["longitude", "latitude"]]
    found = quietly(
        "logc ~ logp + logy + lag(logp) + lag(logy)",
        panel,
        DistanceDecay(points, metric="euclidean", transform="spectral"),
        model=SpilloverNAGMM,
        ids="state",
        time="year",
        absorb="state + year",
    )
    figures = [*found.params, *found.network_params, *found.network_bse]
    expected = [-0.9076, 0.6538, 0.2541, -0.8155, 2.9399, 0.3498]
    np.testing.assert_allclose(figures, expected, atol=5e-5)


@pytest.mark.parametrize("seed", range(6))
def test_the_best_mix_is_found_whatever_the_sign_of_alpha(seed):
    rng = np.random.default_rng(seed)
    candidates = {k: random_links(N, k, rng) for k in range(1, 7)}
    x = DATA["x1"].to_numpy()
    lags = np.column_stack([by_rows(links) @ x for links in candidates.values()])
    y = x + lags @ rng.normal(0, 0.2, 6) + rng.normal(size=N)
    within = annihilator(np.column_stack([ONE, x]))
    least = min(optimize.nnls(sign * within @ lags, within @ y)[1] for sign in (1, -1))
    found = quietly("y ~ x1 + lag(x1)", DATA.assign(y=y), candidates, model=SpilloverNAGMM)
    assert np.linalg.norm(found.resid) == pytest.approx(least, rel=1e-9)
    assert list(found.network_params.index) == list("123456")
