"""The estimator with validated rows, against its formulas written out with dense matrices."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from linearmodels.iv import IV2SLS
from numpy.linalg import inv, pinv
from numpy.testing import assert_allclose
from scipy import linalg, sparse, stats

from sm_nagmm.core.validated.balance import balancing_weights
from sm_nagmm.core.validated.estimate import estimate_validated
from sm_nagmm.core.validated.sample import TrueLag, ValidatedSample
from sm_nagmm.core.validated.share import share_named
from sm_nagmm.core.variance.dependence import Dependence
from sm_nagmm.exceptions import IdentificationError, InputError

N = 240
GROUPS = np.arange(24).repeat([4, 6, 20] * 8)
HC0 = Dependence("HC0")
MODELS = {
    "plain": {},
    "several lags": {"rich": True},
    "absorbed": {"rich": True, "absorbed": (GROUPS,)},
    "two sets absorbed": {"absorbed": (GROUPS, np.arange(N) % 3)},
    "outside peers": {"rich": True, "outside": 30},
    "weighted": {"weighted": True},
    "everything": {"rich": True, "outside": 30, "weighted": True, "absorbed": (GROUPS,)},
}
DEPENDENCES = {
    "HC0": HC0,
    "groups": Dependence("cluster", GROUPS),
    "across groups": Dependence("cluster", np.arange(N) % 31),
    "HAC": Dependence("HAC", kernel=sparse.diags([0.5, 1, 0.5], [-1, 0, 1], (N, N)).tocsr()),
}


def normalised(links):
    np.fill_diagonal(links, 0)
    return links / np.maximum(links.sum(axis=1, keepdims=True), 1e-300)


def draw(seed=0, rich=False, outside=0, weighted=False, absorbed=(), exact=False, share=0.4):
    """A rich model adds an endogenous regressor, a contextual effect and a lag with a factor."""
    rng = np.random.default_rng(seed)
    size = N + outside
    shape = (size, size)
    true = normalised(rng.lognormal(size=shape) * (rng.random(shape) < 0.02))
    reported = normalised(1.0 * ((true * rng.random(shape) > 0.05) | (rng.random(shape) < 0.003)))
    if exact:
        reported = true
    x, z, factor, noise = rng.normal(size=(4, size))
    d = z + 0.5 * noise + rng.normal(size=size)
    y = np.linalg.solve(np.eye(size) - 0.5 * true, 1 + 2 * x + rich * d + noise * np.abs(x))
    nodes = np.sort(rng.choice(size, N, replace=False))
    own = [x]
    if not absorbed:
        own.append(np.ones(size))
    regressors = [*own, reported @ y]
    lags = [TrueLag(len(own), y, True)]
    lagged = [reported @ x, reported @ reported @ x]
    if rich:
        regressors += [d, reported @ x, factor * (reported @ y)]
        lags.append(TrueLag(len(own) + 2, x, False))
        lags.append(TrueLag(len(own) + 3, y, True, factor[nodes]))
        own.append(z)
        lagged += [reported @ z, factor * (reported @ x)]
    validated = rng.random(N) < share
    sample = ValidatedSample(
        outcome=y[nodes],
        regressors=np.column_stack(regressors)[nodes],
        instruments=np.column_stack(own + lagged),
        own_instruments=list(range(len(own))),
        lags=lags,
        validated=validated,
        true_weights=sparse.csr_array(true[nodes][validated]),
        absorbed=absorbed,
    )
    if outside:
        sample = replace(sample, nodes=nodes)
    if weighted:
        sample = replace(sample, sample_weights=rng.uniform(0.5, 2, N))
    return sample


def dummies(sample, rows, sets):
    """Return the roots of the rows' weights, and their weighted dummies."""
    roots = np.ones(N)
    if sample.sample_weights is not None:
        roots = np.sqrt(sample.sample_weights)
    columns = np.hstack([np.zeros((N, 1)), *(np.eye(codes.max() + 1)[codes] for codes in sets)])
    return roots[rows], (roots[:, None] * columns)[rows]


def within(sample, rows):
    """The matrix that weights and demeans some rows, and its rank."""
    roots, d = dummies(sample, rows, sample.absorbed)
    annihilator = np.eye(len(d)) - d @ pinv(d, 1e-10)
    return annihilator * roots, round(np.trace(annihilator))


def literal_columns(sample):
    """Z on all rows, and Z* and R* on V."""
    q = sample.on_rows(sample.instruments)
    m = within(sample, slice(None))[0]

    def fit(v):
        fitted = sample.instruments @ pinv(m @ q) @ m @ v
        if sample.absorbed:
            fitted += np.average(v - sample.on_rows(fitted), weights=sample.sample_weights)
        return fitted

    z = list(q.T[sample.own_instruments])
    z_star = []
    r_star = sample.regressors[sample.validated]
    true = sample.true_weights.toarray()
    for lag in sample.lags:
        factor = 1
        if lag.factor is not None:
            factor = lag.factor[sample.validated]
        z.append(sample.on_rows(fit(sample.regressors[:, lag.position])))
        z_star.append(factor * (true @ fit(sample.on_rows(lag.source))))
        r_star[:, lag.position] = factor * (true @ lag.source)
    return np.column_stack(z), np.column_stack(z_star), r_star


def left_by_effects(sample, rows, dependence, free):
    if not sample.absorbed or dependence.groups is GROUPS:
        return np.ones(rows.sum())
    d = dummies(sample, rows, sample.absorbed[:1])[1]
    left = 1 - np.diag(d @ pinv(d))
    return left * free / left.sum()


def literal(sample, dependence):
    v = sample.validated
    z, z_star, r_star = literal_columns(sample)
    m_v, free_v = within(sample, v)
    m_n, free_n = within(sample, ~v)
    z_v = m_v @ z[v]
    z_n = m_n @ z[~v]
    both = np.hstack([z_v, m_v @ z_star])
    r_v = m_v @ r_star
    y_v = m_v @ sample.outcome[v]
    y_n = m_n @ sample.outcome[~v]
    lags = [lag.position for lag in sample.lags]
    pi = inv(z_v.T @ z_v) @ z_v.T @ r_v[:, lags]
    r_n = m_n @ sample.regressors[~v]
    r_n[:, lags] = z_n @ pi
    balanced = z_n
    if sample.absorbed:
        balanced = z_n * balancing_weights(GROUPS, v)[~v, None]
    h = balanced.T @ z_n @ inv(z_v.T @ z_v)
    slopes = np.vstack([both.T @ r_v, balanced.T @ r_n])
    intercept = np.concatenate([both.T @ y_v, balanced.T @ y_n])

    def residuals(theta):
        return y_v - r_v @ theta, (r_v[:, lags] - z_v @ pi) @ theta[lags], y_n - r_n @ theta

    theta = pinv(both @ pinv(both) @ r_v) @ y_v
    covariances = []
    for step in range(3):
        e, f, u = residuals(theta)
        cross = -(e @ f) / free_v * h @ z_v.T @ both
        lower = f @ f / free_v * h @ z_v.T @ z_v @ h.T + u @ u / free_n * balanced.T @ balanced
        covariances.append(np.block([[e @ e / free_v * both.T @ both, cross.T], [cross, lower]]))
        if step < 2:
            weighting = inv(covariances[-1])
            solver = inv(slopes.T @ weighting @ slopes) @ slopes.T @ weighting
            theta = solver @ intercept
    left_v = left_by_effects(sample, v, dependence, free_v) - np.diag(z_v @ pinv(z_v))
    left_n = left_by_effects(sample, ~v, dependence, free_n)
    scores = np.zeros((N, len(intercept)))
    scores[v] = np.hstack([both * e[:, None], -(z_v @ h.T) * f[:, None]])
    scores[v] /= np.sqrt(np.maximum(left_v, 1e-8))[:, None]
    scores[~v, both.shape[1] :] = balanced * (u / np.sqrt(np.maximum(left_n, 1e-8)))[:, None]
    return SimpleNamespace(
        theta=theta,
        solver=solver,
        slopes=slopes,
        intercept=intercept,
        scores=scores,
    )


def minimised_j(exact, covariance):
    whitener = inv(linalg.cholesky(covariance, lower=True))
    return np.linalg.lstsq(whitener @ exact.slopes, whitener @ exact.intercept, rcond=None)[1][0]


@pytest.mark.parametrize("dependence", DEPENDENCES.values(), ids=DEPENDENCES)
@pytest.mark.parametrize("options", MODELS.values(), ids=MODELS)
def test_the_estimate_its_sandwich_and_j_are_the_formulas(options, dependence):
    sample = draw(**options)
    found = estimate_validated(sample, dependence)
    exact = literal(sample, dependence)
    scores = exact.scores
    df = len(exact.intercept) - len(exact.theta)
    pairs = np.eye(N)
    if dependence.kernel is not None:
        pairs = dependence.kernel.toarray()
    if dependence.groups is not None:
        pairs = dependence.groups[:, None] == dependence.groups
        is_informative = np.abs(scores).max(axis=1) > 1e-8
        count = len(set(dependence.groups[sample.validated & is_informative]))
        scores[sample.validated] *= np.sqrt(count / (count - 1))
    meat = scores.T @ pairs @ scores
    j = minimised_j(exact, meat)
    pvalue = stats.chi2.sf(j, df)
    if dependence.groups is not None:
        for part in (sample.validated, ~sample.validated):
            scores[part & is_informative] -= scores[part & is_informative].mean(axis=0)
        j = minimised_j(exact, scores.T @ pairs @ scores)
        pvalue = stats.f.sf(j * (count - df) / (count * df), df, count - df)
    assert_allclose(found.params, exact.theta, rtol=1e-7)
    assert_allclose(found.covariance, exact.solver @ meat @ exact.solver.T, rtol=1e-6)
    assert_allclose(found.hansen, (j, pvalue, df), rtol=1e-6)


def test_the_validated_rows_alone_and_their_strength_are_those_of_2sls():
    sample = draw()
    z, z_star, r_star = literal_columns(sample)
    z = z[sample.validated]
    excluded = np.column_stack([z[:, 2], z_star])
    y = sample.outcome[sample.validated]
    peer = IV2SLS(y, r_star[:, :2], r_star[:, 2], excluded).fit(cov_type="unadjusted")
    found = estimate_validated(sample, HC0)
    assert_allclose(found.alone_params, peer.params)
    r2 = peer.first_stage.diagnostics["partial.rsquared"].iloc[0]
    assert_allclose(found.strength, [np.inf, np.inf, r2 / (1 - r2) * (len(y) - 4) / 2])
    both = np.hstack([z, z_star])
    residuals = peer.resids.to_numpy() / np.sqrt(1 - np.diag(z @ pinv(z)))
    influence = pinv(both @ pinv(both) @ r_star) * residuals
    assert_allclose(found.alone_covariance, influence @ influence.T)


@pytest.mark.parametrize("dependence", DEPENDENCES.values(), ids=DEPENDENCES)
@pytest.mark.parametrize("absorbed", [(), (GROUPS,)])
def test_with_every_row_validated_it_is_2sls(absorbed, dependence):
    found = estimate_validated(draw(rich=True, absorbed=absorbed, share=1), dependence)
    assert_allclose(found.params, found.alone_params)
    assert_allclose(found.covariance, found.alone_covariance)


def test_exact_reports_of_an_exogenous_lag_give_least_squares_on_each_part():
    sample = draw(exact=True)
    x = sample.instruments[:, :3]
    lags = [TrueLag(2, x[:, 0], False)]
    found = estimate_validated(replace(sample, regressors=x, instruments=x, lags=lags), HC0)
    # The two parts are pooled by their residual variances, in two steps.
    v = sample.validated
    theta = pinv(x[v]) @ sample.outcome[v]
    for _ in range(2):
        squares = (sample.outcome - x @ theta) ** 2
        spread = np.sqrt(np.where(v, squares[v].mean(), squares[~v].mean()))
        theta = pinv(x / spread[:, None]) @ (sample.outcome / spread)
    assert_allclose(found.params, theta)
    assert found.hansen.df == 3


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("options", MODELS.values(), ids=MODELS)
def test_units_and_repeated_instruments_change_nothing(options, seed):
    sample = draw(seed, **options)
    rng = np.random.default_rng(seed)
    units = 10 ** rng.uniform(-7, 7, sample.regressors.shape[1])
    instruments = np.hstack([sample.instruments, sample.instruments[:, :1]])
    rescaled = replace(
        sample,
        outcome=1e6 * sample.outcome,
        regressors=sample.regressors * units,
        instruments=instruments * 10 ** rng.uniform(-7, 7, instruments.shape[1]),
        own_instruments=[*sample.own_instruments, instruments.shape[1] - 1],
        lags=[replace(lag, source=lag.source * units[lag.position]) for lag in sample.lags],
    )
    before = estimate_validated(sample, HC0)
    after = estimate_validated(rescaled, HC0)
    back = units / 1e6
    assert_allclose(after.params * back, before.params, rtol=1e-7)
    assert_allclose(after.covariance * np.outer(back, back), before.covariance, rtol=1e-6)
    assert_allclose(after.hansen, before.hansen, rtol=1e-6)
    assert_allclose(after.strength, before.strength, rtol=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_the_order_of_the_rows_changes_nothing(seed):
    sample = draw(seed, outside=30, absorbed=(GROUPS,))
    order = np.random.default_rng(seed).permutation(N)
    among_validated = np.cumsum(sample.validated) - 1
    shuffled = replace(
        sample,
        outcome=sample.outcome[order],
        regressors=sample.regressors[order],
        validated=sample.validated[order],
        true_weights=sample.true_weights[among_validated[order][sample.validated[order]]],
        nodes=sample.nodes[order],
        absorbed=(GROUPS[order],),
    )
    before = estimate_validated(sample, Dependence("cluster", GROUPS))
    after = estimate_validated(shuffled, Dependence("cluster", GROUPS[order]))
    assert_allclose(after.params, before.params)
    assert_allclose(after.covariance, before.covariance)
    assert_allclose(after.hansen, before.hansen)


@pytest.mark.parametrize("drawn_together", [0, 0.5, 1], ids=["rows", "both", "whole groups"])
def test_balancing_gives_small_and_large_groups_the_same_say_in_both_parts(drawn_together):
    rng = np.random.default_rng(0)
    sizes = np.tile([1, 3, 30], 40_000)
    codes = np.arange(len(sizes)).repeat(sizes)
    rates = np.full(len(sizes), 0.2)
    if drawn_together == 0.5:
        rates = rng.beta(0.2, 0.8, len(sizes))
    if drawn_together == 1:
        rates = rng.random(len(sizes)) < 0.2
    validated = rng.random(len(codes)) < rates[codes]
    weights = balancing_weights(codes, validated)[np.cumsum(sizes) - 1]
    in_validated = np.maximum(np.bincount(codes, validated) - 1, 0)
    in_others = np.maximum(np.bincount(codes, ~validated) - 1, 0) * weights
    for size in (3, 30):
        assert_allclose(in_others[sizes == size].sum(), in_validated[sizes == size].sum(), 0.05)


def test_an_endogenous_factor_is_replaced_by_its_fit():
    sample = draw(rich=True)
    lag = replace(sample.lags[2], factor=sample.regressors[:, 3], factor_is_endogenous=True)
    sample = replace(sample, lags=[*sample.lags[:2], lag])
    z, z_star, r_star = literal_columns(sample)
    fitted = sample.instruments @ pinv(sample.instruments) @ lag.factor
    z_star[:, 2] *= (fitted / lag.factor)[sample.validated]
    both = np.hstack([z[sample.validated], z_star])
    expected = pinv(both @ pinv(both) @ r_star) @ sample.outcome[sample.validated]
    assert_allclose(estimate_validated(sample, HC0).alone_params, expected)


def test_what_the_validated_rows_cannot_tell_is_refused():
    sample = draw()
    with pytest.raises(IdentificationError, match="Validate more rows"):
        estimate_validated(draw(share=0), HC0)
    with pytest.raises(IdentificationError, match="remain after any absorbed effects"):
        estimate_validated(draw(absorbed=(np.cumsum(sample.validated),)), HC0)
    with pytest.raises(IdentificationError, match="one cluster"):
        estimate_validated(sample, Dependence("cluster", sample.validated.astype(int)))
    only_others = np.column_stack([sample.regressors, ~sample.validated])
    with pytest.raises(IdentificationError, match="do not identify"):
        estimate_validated(replace(sample, regressors=only_others), HC0)
    instruments = np.column_stack([sample.instruments, ~sample.validated])
    with pytest.raises(IdentificationError, match="cannot stand for the rest"):
        estimate_validated(replace(sample, instruments=instruments, own_instruments=[0, 1, 4]), HC0)


def test_only_the_true_peers_of_validated_rows_need_data():
    sample = draw(outside=30)
    is_outside = ~np.isin(np.arange(N + 30), sample.nodes)
    is_peer = sample.true_weights.toarray().any(axis=0)

    def without(unknown):
        assert unknown.any()
        source = np.where(unknown, np.nan, sample.lags[0].source)
        instruments = np.where(unknown[:, None], np.nan, sample.instruments)
        return replace(sample, instruments=instruments, lags=[TrueLag(2, source, True)])

    found = estimate_validated(without(is_outside & ~is_peer), HC0)
    assert_allclose(found.params, estimate_validated(sample, HC0).params)
    with pytest.raises(InputError, match="true peer with no value"):
        estimate_validated(without(is_outside & is_peer), HC0)


def test_the_share_named_is_a_mean_over_the_rows_with_true_peers():
    true = sparse.csr_array([[0, 3, 1, 0, 0], [0, 0, 0, 0, 0], [1, 1, 0, 0, 0], [5.0, 0, 0, 0, 0]])
    named = sparse.csr_array([[0, 1, 0, 1, 0], [1, 0, 0, 0, 0], [0, 0, 0, 0, 1], [2, 0, 0, 0, 0]])
    validated = np.array([True, True, True, False, True])
    shares = np.array([0.75, 0, 1])
    assert_allclose(share_named(true, named, validated, HC0), (shares.mean(), stats.sem(shares)))
    clusters = Dependence("cluster", np.array([0, 1, 0, 1, 2]))
    expected = 2 * (1 - shares.mean()) / 3
    assert_allclose(share_named(true, named, validated, clusters)[1], expected)
