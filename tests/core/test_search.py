"""The global minimum, the other estimators, the bounds, and the path."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracle import Literal, quietly, random_data, standardise
from scipy import linalg, optimize

from sm_nagmm import SARNAGMM, SpilloverNAGMM, UncertaintySet, exceptions
from sm_nagmm.core.nagmm.moments import LinearMoments
from sm_nagmm.core.nagmm.scalar_search import global_minima


def brute_force(function, grid):
    """Refine every local minimum of the function on the grid."""
    values = function(grid)
    padded = np.concatenate([[np.inf], values, [np.inf]])
    lows = np.flatnonzero((values <= padded[:-2]) & (values <= padded[2:]))
    best = values.min()
    for i in lows[np.argsort(values[lows])[:4]]:
        fine = np.linspace(grid[max(i - 1, 0)], grid[min(i + 1, len(grid) - 1)], 201)
        best = min(best, function(fine).min())
    return best


def dense_grid(lower, upper):
    near_zero = np.geomspace(1e-9, 1e6, 600)
    grid = np.concatenate([np.linspace(max(lower, -5), min(upper, 5), 601), near_zero, -near_zero])
    return np.unique(np.clip(grid, lower, upper))


def profiled(literal, rho):
    """Vectorise the profile over alpha, by projecting out the other regressors' moments."""
    z = literal.instruments
    r = literal.regressors
    n = literal.n
    null = linalg.null_space((z.T @ r[:, :-1]).T)
    base = np.linalg.inv(literal.weight())
    spread = null.T @ (np.linalg.inv(literal.psi(np.ones(1), 1.0)) - base) @ null / rho

    def function(alphas):
        q = (z.T @ literal.y - np.outer(alphas, z.T @ r[:, -1])) @ null / n
        inverse = null.T @ base @ null + alphas[:, None, None] ** 2 * spread
        return np.einsum("ai,ai->a", q, np.linalg.solve(inverse, q[..., None])[..., 0])

    return function


@pytest.mark.parametrize("block", range(6))
def test_no_brute_force_search_finds_a_lower_criterion(block):
    for seed in range(60 * block, 60 * block + 60):
        rng = np.random.default_rng(seed)
        data, g = random_data(seed, 50, rng.choice([0, 0, 0.2, 0.6, -0.5]), rng.choice([0.03, 1]))
        omega = rng.choice(["2sls", "identity"])
        rho = 10 ** rng.uniform(-6, 6)
        bounds = [None, None, (-0.2, 3), (None, None)][seed % 4]
        weighting = None
        if omega != "2sls":
            weighting = np.eye(7)
        literal = Literal.sar(data.y, data[["x1", "x2"]], g, omega=weighting)
        with quietly():
            results = SARNAGMM.from_formula("y ~ x1 + x2", data, w=g, omega=omega).fit(
                rho, bounds=bounds
            )
        lower, upper = results.bounds
        function = profiled(literal, rho)
        ours = function(np.array([results.alpha]))[0]
        assert lower <= results.alpha <= upper
        assert_allclose(results.criterion, ours, rtol=1e-6)
        assert ours <= brute_force(function, dense_grid(lower, upper)) * (1 + 1e-9), seed


def test_the_solver_on_terms_with_wildly_different_widths():
    for seed in range(300):
        rng = np.random.default_rng(seed)
        k = rng.integers(2, 9)
        a, b = rng.normal(size=(2, k)) * 10 ** rng.uniform(-2, 1, (2, k))
        lam = 10 ** rng.uniform(-4, 6, k) * (rng.random(k) > 0.15)
        pairs = np.diag(lam)[None, None]
        moments = LinearMoments(a, b[:, None], pairs.copy, np.arange(1), np.eye(k))
        lower, upper = [(-1, 1), (-np.inf, np.inf), (0.3, 40)][seed % 3]

        def function(x, a=a, b=b, lam=lam):
            return ((a - np.outer(x, b)) ** 2 / (1 + np.outer(x**2, lam))).sum(axis=1)

        ours = function(global_minima(moments, np.ones(1), lower, upper))[0]
        assert ours <= brute_force(function, dense_grid(lower, upper)) * (1 + 1e-9), seed


@pytest.mark.parametrize("block", range(4))
def test_the_search_in_two_dimensions_against_brute_force(block):
    for seed in range(10 * block, 10 * block + 10):
        rng = np.random.default_rng(seed)
        data, g = random_data(seed, 40, rng.choice([0, 0.5]), rng.choice([0.1, 1]))
        rho = 10 ** rng.uniform(-3, 3)
        with quietly():
            model = SARNAGMM.from_formula("y ~ x1 + x2 + lag(x1)", data, w=g)
            results = model.fit(rho, bounds=(-1, 1))
        scales = UncertaintySet.from_weights(g).to_graph().sparse.toarray()
        literal = Literal(data.y, model.exog, model.instrument, data[["x1", "y"]], scales)
        grid = [(x, y) for x in np.sinh(np.linspace(-6, 6, 25)) for y in np.linspace(-1, 1, 13)]
        values = [literal.profile(np.array(point), rho) for point in grid]
        lowest = min(
            optimize.minimize(
                lambda x, literal=literal, rho=rho: np.log(literal.profile(x, rho)),
                grid[i],
                bounds=[(None, None), (-1, 1)],
            ).fun
            for i in np.argsort(values)[:4]
        )
        assert np.log(literal.profile(results.params.to_numpy()[-2:], rho)) <= lowest + 1e-7, seed
    with quietly():
        assert "not certified" in str(results.summary())


def test_fixed_weight_is_one_gls_step():
    data, g = random_data(3, n=80)
    literal = Literal.sar(data.y, data[["x1", "x2"]], g)
    model = SARNAGMM.from_formula("y ~ x1 + x2", data, w=g)
    assert_allclose(model.fit(2, method="fixed").params, literal.estimate("fixed", 2, np.ones(4)))
    expected = literal.gls(np.array([0.1]), 2)
    assert_allclose(model.fit(2, method="fixed", alpha_dagger=0.1).params, expected)
    assert_allclose(model.fit(2, method="fixed", start_params=[9, 9, 9, 0.1]).params, expected)


def test_iterated_estimate_is_a_fixed_point():
    data, g = random_data(3, n=80)
    model = SARNAGMM.from_formula("y ~ x1 + x2", data, w=g)
    results = model.fit(20, method="iterated")
    step = Literal.sar(data.y, data[["x1", "x2"]], g).gls(results.params.to_numpy(), 20)
    assert results.converged
    assert_allclose(results.params, step, rtol=1e-10)
    with pytest.warns(exceptions.ConvergenceWarning, match="in 2 steps"):
        stopped = model.fit(20, method="iterated", maxiter=2)
    assert (stopped.converged, stopped.cycle_length) == (False, 0)
    assert "NOT converged" in str(stopped.summary())


def test_a_cycle_is_reported():
    data, g = random_data(81, 30, alpha=0, strength=0.1)  # A draw on which the iteration cycles.
    with quietly():
        model = SARNAGMM.from_formula("y ~ x1 + x2", data, w=g, omega="identity")
        results = model.fit(1, method="iterated")
        assert "cycles among 2 points" in " ".join(str(results.summary()).split())
    assert (results.converged, results.cycle_length) == (False, 2)
    literal = Literal.sar(data.y, data[["x1", "x2"]], g, omega=np.eye(7))
    other = literal.gls(results.params.to_numpy(), 1)
    assert abs(other[-1] - results.alpha) > 0.1
    assert_allclose(literal.gls(other, 1), results.params, rtol=1e-8)


@pytest.mark.parametrize("method", ["cu", "fixed", "iterated"])
def test_an_estimate_on_a_bound_is_flagged(crime, method):
    with pytest.warns(exceptions.BoundWarning):
        results = crime().fit(1e5, method=method, bounds=(-0.3, 0.3))
    assert (results.alpha, results.on_bound) == (0.3, True)
    assert "lies on a bound" in str(results.summary())
    score = results.model.gradient_momcond(results.params).T @ results.weights
    assert_allclose((score @ results.model.momcond_mean(results.params))[:3], 0, atol=1e-5)


def test_default_bounds_follow_the_spectral_radius(crime, w):
    limit = 1 / np.linalg.eigvalsh(w.full()[0])[-1]
    assert_allclose(crime(transform="o").fit().bounds, (-limit, limit))
    assert round(limit, 3) == 0.163
    assert crime().fit().bounds == (-1, 1)
    data, g = random_data(4, n=200)
    spillover = SpilloverNAGMM.from_formula("outcome ~ t + lag(t) + x1", data, w=g).fit()
    assert spillover.bounds == (-np.inf, np.inf)
    assert spillover.alpha > 1


def test_an_unstable_estimate_prints_but_has_no_reduced_form(columbus, w, crime):
    g = standardise(w.full()[0])
    noise = np.random.default_rng(0).normal(size=49)
    columbus["y"] = np.linalg.solve(np.eye(49) - 1.3 * g, columbus.INC - columbus.HOVAL + noise)
    with pytest.warns(exceptions.NAGMMWarning) as caught:
        results = crime("y ~ INC + HOVAL").fit(np.inf)
    assert caught[0].category is caught[-1].category is exceptions.UnstableWarning
    assert "widened" in str(caught[0].message)
    assert 1.2 < results.alpha < 1.4
    assert not results.on_bound
    with pytest.warns(exceptions.CovarianceWarning, match="per-unit"):
        assert "stable range" in str(results.summary())
    with quietly():
        assert_allclose(results.bse, results.get_bse(cov_type="HC0"))
    for refused in (results.impacts, lambda: results.predict(kind="reduced")):
        with pytest.raises(exceptions.UnstableError, match="stable"):
            refused()
    with quietly():
        assert results.rho_path().params.iloc[-1, -1] == results.alpha


def test_small_rho_without_a_spillover_warns_and_the_default_does_not():
    data, g = random_data(5, n=300, alpha=0)
    model = SARNAGMM.from_formula("y ~ x1 + x2", data, w=g)
    with quietly():
        kinds = [type(notice) for notice in model.fit(1e-3).warnings]
    assert exceptions.SmallRhoWarning in kinds
    assert model.fit().warnings == []


@pytest.mark.parametrize("method", ["cu", "fixed", "iterated"])
def test_the_path_equals_single_fits_and_covers_the_move(crime, method):
    model = crime()
    path = model.fit(method=method).rho_path()
    for rho in path.rhos[::10]:
        single = model.fit(rho, method=method)
        assert_allclose(path.params.loc[rho], single.params, rtol=1e-10)
        assert_allclose(path.bse.loc[rho], single.bse, rtol=1e-8)
        found = [path.j_rho[rho], path.fit_improvement[rho], path.adjustment_size[rho]]
        assert_allclose(
            found, [single.j_rho, single.fit_improvement, single.adjustment_size], rtol=1e-8
        )
    alphas = path.summary_frame()["alpha"]
    limit = model.fit(1e-6, method=method).alpha
    assert path.rhos[-1] == np.inf
    assert path.fit_improvement.iloc[0] > 0.99 > 0.01 > path.fit_improvement.iloc[-2]
    move = abs(limit - alphas.iloc[-1])
    assert max(abs(alphas.iloc[0] - limit), abs(alphas.iloc[-2] - alphas.iloc[-1])) < 0.01 * move


def test_the_plot_draws_the_path(crime):
    results = crime().fit()
    path = results.rho_path()
    axes = path.plot().axes
    columns = [path.params["W_CRIME"], path.fit_improvement, path.j_rho]
    for ax, column in zip(axes, columns, strict=True):
        assert_allclose(ax.lines[0].get_ydata(), column.iloc[:-1])
        assert_allclose(ax.lines[1].get_ydata(), column.iloc[-1])
    band = axes[0].collections[0].get_paths()[0].vertices[:, 1]
    assert_allclose(band.max(), path.summary_frame()["conf_high"].max())


def test_errors_along_a_path_are_computed_once_and_show_progress(crime, monkeypatch, capsys):
    monkeypatch.setattr("sm_nagmm.results.nagmm.path._PROGRESS_DELAY_SECONDS", 0)
    path = crime().rho_path([1e4, "auto"])
    assert path.params.shape == (2, 4)
    assert capsys.readouterr().err == ""
    first = path.bse
    assert "Standard errors" in capsys.readouterr().err
    assert path.bse.equals(first)
    assert capsys.readouterr().err == ""
