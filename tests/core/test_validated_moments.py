"""The estimator with validated rows, against its formulas written out with dense matrices."""

from dataclasses import replace

import numpy as np
import pytest
from linearmodels.iv import IV2SLS
from numpy.linalg import pinv
from numpy.testing import assert_allclose
from scipy import sparse, stats
from validated_oracle import GROUPS, N, literal_columns, literal_fit, normalised

from sm_nagmm.core.validated.balance import balancing_weights
from sm_nagmm.core.validated.estimate import estimate_validated
from sm_nagmm.core.validated.sample import TrueLag, ValidatedSample
from sm_nagmm.core.validated.share import share_named
from sm_nagmm.core.variance.dependence import Dependence
from sm_nagmm.exceptions import IdentificationError, InputError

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


@pytest.mark.parametrize("dependence", DEPENDENCES.values(), ids=DEPENDENCES)
@pytest.mark.parametrize("options", MODELS.values(), ids=MODELS)
def test_the_estimate_its_sandwich_and_j_are_the_formulas(options, dependence):
    sample = draw(**options)
    found = estimate_validated(sample, dependence)
    params, covariance, hansen = literal_fit(sample, dependence)
    assert_allclose(found.params, params, rtol=1e-7)
    assert_allclose(found.covariance, covariance, rtol=1e-6)
    assert_allclose(found.hansen, hansen, rtol=1e-6)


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
