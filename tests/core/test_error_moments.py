"""The moments for lambda and the J test, on arrays."""

import numpy as np
import pytest
from linearmodels.iv import IV2SLS
from oracle import random_network, standardise
from scipy import linalg, sparse

from sm_nagmm.core.fixed_effects import FixedEffects
from sm_nagmm.core.kelejian_test import j_test, joint_basis
from sm_nagmm.core.spatial_error import pair_sums
from sm_nagmm.core.spatial_error.effects import ErrorEffects
from sm_nagmm.core.spatial_error.estimator import minimise
from sm_nagmm.core.spatial_error.quadratic_moments import QuadraticMoments
from sm_nagmm.core.variance.dependence import Dependence
from sm_nagmm.exceptions import InputError

UNITS = 12
PERIODS = 4
CODES = {"unit": np.tile(np.arange(UNITS), PERIODS), "year": np.repeat(np.arange(PERIODS), UNITS)}
ABSORBED = [(), ("unit",), ("year",), ("unit", "year")]


def panel_weights(seed=0):
    links = random_network(np.random.default_rng(seed), UNITS) + np.roll(np.eye(UNITS), 1, axis=1)
    return np.kron(np.eye(PERIODS), standardise(links))


def dense_forms(kind, absorbed):
    """Return the moments, Q, and each matrix Q A Q."""
    weights = sparse.csr_array(panel_weights())
    sets = tuple(CODES[name] for name in absorbed)
    fixed_effects = None
    if sets:
        fixed_effects = FixedEffects(sets)
    effects = ErrorEffects.of(weights, fixed_effects)
    moments = QuadraticMoments(weights, kind, effects)
    q = np.eye(UNITS * PERIODS)
    if sets:
        dummies = np.hstack([np.eye(codes.max() + 1)[codes] for codes in sets])
        q = q - dummies @ np.linalg.pinv(dummies)
    return moments, q, q @ np.array([moments.dot(row) for row in q]).transpose(1, 2, 0)


@pytest.mark.parametrize("absorbed", ABSORBED)
def test_moments_have_mean_zero_after_demeaning(absorbed):
    for form in dense_forms("het", absorbed)[2]:
        assert np.abs(form).max() > 0.05
        np.testing.assert_allclose(np.diag(form), 0, atol=1e-13)
    np.testing.assert_allclose(np.einsum("aii->a", dense_forms("hom", absorbed)[2]), 0, atol=1e-13)


@pytest.mark.parametrize("absorbed", ABSORBED)
@pytest.mark.parametrize(("kind", "block_products"), [("het", 50), ("hom", 200)])
def test_traces_equal_the_dense_ones(kind, block_products, absorbed, monkeypatch):
    monkeypatch.setattr(pair_sums, "_BLOCK_PRODUCTS", block_products)
    moments, _, forms = dense_forms(kind, absorbed)
    np.testing.assert_allclose(moments._traces, np.einsum("aij,bij->ab", forms, forms))


def test_panel_covariance_sums_over_pairs_of_units():
    moments, q, _ = dense_forms("het", ("unit",))
    rng = np.random.default_rng(1)
    m = panel_weights()[:UNITS, :UNITS]
    errors = q @ rng.normal(size=len(q))
    linear = rng.normal(size=(2, len(q)))
    table = errors.reshape(PERIODS, UNITS)
    pairs = np.array([m.T @ m, (m + m.T) / 2]) * (table.T @ table) * (1 - np.eye(UNITS))
    scores = (linear * errors).reshape(2, PERIODS, UNITS).sum(axis=1)
    expected = 2 * np.einsum("aij,bij->ab", pairs, pairs) + scores @ scores.T
    np.testing.assert_allclose(moments.covariance(errors, linear), expected)


@pytest.mark.parametrize("seed", range(20))
def test_the_minimum_is_global(seed):
    rng = np.random.default_rng(seed)
    polynomials = rng.normal(size=(2, 3))
    root = rng.normal(size=(2, 2))
    bound = rng.uniform(0.1, 3)
    values = np.append(
        np.linspace(-bound, bound, 2001), minimise(polynomials, root.T @ root, bound)
    )
    heights = np.sum((root @ polynomials @ values ** np.arange(3)[:, None]) ** 2, axis=0)
    assert abs(values[-1]) <= bound
    assert heights[-1] <= heights.min() * (1 + 1e-12)


def test_effects_that_the_filter_would_mix_are_refused():
    weights = panel_weights()
    unit = CODES["unit"]
    year = CODES["year"]
    changing = linalg.block_diag(*(panel_weights(seed)[:UNITS, :UNITS] for seed in range(PERIODS)))
    island = weights * (unit > 0)[:, None]
    for matrix, codes in [
        (weights[1:, 1:], unit[1:]),
        (changing, unit),
        (island, year),
        (weights, unit // 4),
    ]:
        with pytest.raises(InputError, match="cannot be absorbed with error_w"):
            ErrorEffects.of(sparse.csr_array(matrix), FixedEffects((codes,)))


def test_j_test_is_the_squared_t_ratio_of_the_rival():
    rng = np.random.default_rng(0)
    n = 80
    x = np.column_stack([np.ones(n), rng.normal(size=n)])
    z = rng.normal(size=(n, 4))
    lags = z @ rng.normal(size=(4, 2)) + rng.normal(size=(n, 2))
    y = lags[:, 0] + x[:, 1] * rng.normal(size=n)
    own, other = (np.linalg.qr(np.hstack([x, part]))[0] * n**0.5 for part in (z[:, :3], z[:, 2:]))
    basis = joint_basis(own, other)
    exog = np.column_stack([x, lags[:, 0]])
    errors = Dependence("HC0")
    peer = IV2SLS(y, x, lags, z).fit(cov_type="robust")
    test = j_test(y, exog, 0.3 * lags[:, 1] + x @ [1, 2], basis, errors)
    assert basis.shape[1] == 6
    assert test == pytest.approx((peer.tstats.iloc[-1] ** 2, peer.pvalues.iloc[-1], 1))
    assert np.isnan(j_test(y, exog, exog @ [1, 2, 3], basis, errors).statistic)
