"""What network errors could do to the true alpha."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracle import Literal, quietly, random_data
from scipy import linalg, optimize, stats

from sm_nagmm import SARNAGMM, simulate
from sm_nagmm.exceptions import InputError


def fit(data, g, **options):
    with quietly():
        return SARNAGMM.from_formula(
            "y ~ x1 + x2", data, w=g, omega=options.pop("omega", "2sls")
        ).fit(**options)


def excluded_basis(literal):
    return np.linalg.qr(literal.instruments)[0][:, 3:]


def residuals_at(literal, value):
    x = literal.regressors[:, :3]
    target = literal.y - value * literal.regressors[:, 3]
    return target - x @ np.linalg.lstsq(x, target, rcond=None)[0]


@pytest.mark.parametrize("options", [{}, {"omega": "identity"}, {"cov_type": "HC0"}])
@pytest.mark.parametrize("value", [-0.6, 0.05, 1.5])
def test_required_adjustment_is_the_least_norm_over_all_links(value, options):
    data, g = random_data(1, n=60)
    literal = Literal.sar(data.y, data[["x1", "x2"]], g)
    z = excluded_basis(literal)
    u = residuals_at(literal, value)
    if "cov_type" in options:
        covariance = (z.T * u**2) @ z
    else:
        covariance = np.mean(u**2) * np.eye(4)
    whiten = np.linalg.inv(np.linalg.cholesky(covariance)) @ z.T
    q = whiten @ u
    h = value * whiten[:, literal.focal] * literal.y[literal.neighbor]

    def ridge(log_penalty):
        return np.linalg.solve(h.T @ h + np.exp(log_penalty) * np.eye(literal.m), h.T @ q)

    root = optimize.brentq(
        lambda x: np.sum((q - h @ ridge(x)) ** 2) - stats.chi2.ppf(0.9, 4), -10, 20
    )
    found = fit(data, g, **options).required_adjustment([value], alpha=0.1)
    assert_allclose(found[value], np.linalg.norm(ridge(root)) / np.linalg.norm(g), rtol=1e-7)


def test_no_adjustment_can_explain_a_spillover_away():
    results = fit(*random_data(1, n=60))
    assert results.no_spillover.pvalue < 0.05
    assert results.required_adjustment([0, results.naive.alpha]).tolist() == [np.inf, 0]
    assert results.required_adjustment(0, alpha=results.no_spillover.pvalue * 0.99)[0] == 0


@pytest.mark.parametrize("seed", range(12))
def test_budget_zero_gives_the_anderson_rubin_set(seed):
    data, g = random_data(seed, n=60, strength=[1, 0.15, 0.02][seed % 3])
    literal = Literal.sar(data.y, data[["x1", "x2"]], g)
    y = residuals_at(literal, 0)
    lag = residuals_at(literal, 0) - residuals_at(literal, 1)
    form = excluded_basis(literal) @ excluded_basis(literal).T - stats.chi2.ppf(
        0.95, 4
    ) / 60 * np.eye(60)
    a = lag @ form @ lag
    b = -2 * y @ form @ lag
    c = y @ form @ y
    if b**2 < 4 * a * c:
        if a > 0:
            expected = []
        else:
            expected = [(-np.inf, np.inf)]
    else:
        low, high = np.sort(np.roots([a, b, c]))
        if a > 0:
            expected = [(low, high)]
        else:
            expected = [(-np.inf, low), (high, np.inf)]
    assert_allclose(fit(data, g).conf_set(0), expected, rtol=1e-8)


@pytest.mark.parametrize("seed", range(6))
def test_the_set_is_where_the_required_adjustment_is_within_budget(seed):
    results = fit(*random_data(seed, n=300, alpha=0.1 * seed))
    values = np.sinh(np.linspace(-6, 6, 2001))
    required = results.required_adjustment(values)
    for budget in (0.01, 0.1, 1.0, required.min() * 1.0001):
        inside = sum(
            ((low <= values) & (values <= high) for low, high in results.conf_set(budget)),
            np.zeros(2001),
        )
        assert (inside == (required <= budget)).all()


@pytest.mark.slow
def test_the_test_of_no_spillover_keeps_its_size_on_a_wrong_network():
    design = simulate.paper_design(200, 0.5, 0.1, alpha=0, seed=0)
    with quietly():
        pvalues = [
            design.model(design.draw(seed)).fit(np.inf).no_spillover.pvalue for seed in range(300)
        ]
    assert stats.kstest(pvalues, "uniform").pvalue > 0.001


@pytest.mark.parametrize("seed", range(30))
def test_worst_case_bias_rises_with_kappa(seed):
    results = fit(*random_data(seed, n=50), omega=["identity", "2sls"][seed % 2])
    norms = results.worst_case_bias(0.1)["operator_norm"]
    assert (np.diff(norms) >= -1e-10 * norms.max()).all()
    assert norms.iloc[0] < norms.iloc[-1]


def test_worst_case_bias_is_the_norm_of_the_papers_matrix():
    data, g = random_data(1, n=50)
    results = fit(data, g, omega="identity")
    literal = Literal.sar(data.y, data[["x1", "x2"]], g, omega=np.eye(7))
    gamma = literal.instruments[literal.focal].T * literal.y[literal.neighbor] / 50
    pi = literal.instruments.T @ literal.regressors / 50
    psi = np.linalg.inv(np.eye(7) + literal.m / 2 * gamma @ gamma.T)
    matrix = (
        0.3 * np.linalg.norm(g) * results.alpha * linalg.solve(pi.T @ psi @ pi, pi.T @ psi @ gamma)
    )
    expected = [*np.linalg.norm(matrix, axis=1), np.linalg.norm(matrix, 2)]
    assert_allclose(results.worst_case_bias(0.3, [2]).loc[2], expected, rtol=1e-8)


def test_the_plot_draws_the_curve(crime):
    results = crime().fit()
    x, y = results.plot_sensitivity(budget=0.02).axes[0].lines[0].get_data()
    assert_allclose(y, results.required_adjustment(x))


def test_bad_arguments(crime):
    results = crime().fit()
    with quietly():
        few = crime().fit(cov_type="cluster", cov_kwds={"groups": "CP"})
    with pytest.raises(InputError, match="budget must be a finite number that is zero or more"):
        results.conf_set(-1)
    with pytest.raises(InputError, match="alpha=95 is not a significance level"):
        results.conf_set(0.1, alpha=95)
    with pytest.raises(InputError, match="hypothesised values must be finite"):
        results.required_adjustment([np.nan])
    with pytest.raises(InputError, match=r"kappa is rho / alpha\^2 and must be positive"):
        results.worst_case_bias(0.1, [0])
    with pytest.raises(InputError, match="covariance of the moments is not positive definite"):
        few.conf_set(0.1)
