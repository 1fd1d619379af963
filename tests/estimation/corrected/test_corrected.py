"""fit_corrected against published values, linearmodels, and a dense literal estimator."""

import numpy as np
import pandas as pd
import pytest
from corrected_world import (
    N,
    assert_same,
    literal_fit,
    literal_moments,
    literal_sar,
    literal_with_islands,
    long_panel,
    sample,
    sar,
)
from linearmodels.iv import IV2SLS
from numpy.testing import assert_allclose
from oracle import random_data, standardise, two_steps
from scipy import linalg

from sm_nagmm import SARNAGMM, SpilloverNAGMM, UncertaintySet
from sm_nagmm.exceptions import (
    CorrectionWarning,
    CovarianceWarning,
    IdentificationError,
    InputError,
    WeakInstrumentWarning,
)

# The samples are tiny, so that the dense definitions stay fast.
pytestmark = pytest.mark.filterwarnings("ignore::sm_nagmm.exceptions.NAGMMWarning")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("p_drop", "p_add", "expected"),
    [
        (0, 0, [43.528473, -0.999276, -0.265650, 0.461487, 0.144825]),
        (0.2, 0, [42.324684, -0.973786, -0.262514, 0.480541, 0.167649]),
        (0.2, 0.05, [41.957548, -0.953554, -0.260422, 0.480642, 0.166687]),
    ],
)
def test_columbus_values_of_an_independent_prototype(crime, p_drop, p_add, expected):
    fit = crime().fit_corrected(p_drop, p_add)
    assert_allclose([*fit.params, fit.bse.iloc[-1]], expected, atol=6e-7)
    assert fit.hansen.df == 3


@pytest.mark.parametrize("cov_type", ["HC0", "cluster"])
@pytest.mark.parametrize("transform", ["r", "o"])
@pytest.mark.parametrize("absorb", [None, "group"])
@pytest.mark.parametrize("weights", [None, "size"])
def test_rates_of_zero_give_2sls(absorb, weights, transform, cov_type):
    data, links = sample(islands=transform == "o")
    if transform == "r":
        g = standardise(links)
    else:
        g = links
    clusters = np.arange(N) // 2
    model = SARNAGMM.from_formula(
        "y ~ x1 + t",
        data,
        w=links,
        transform=transform,
        absorb=absorb,
        sample_weights=weights,
        instrumented="t",
        instruments="z",
    )
    if cov_type == "cluster":
        keywords = {"groups": clusters}
        reference_options = {"cov_type": "clustered", "clusters": clusters}
    else:
        keywords = None
        reference_options = {}
    fit = model.fit_corrected(cov_type=cov_type, cov_kwds=keywords)
    own = data[["x1", "z"]].to_numpy()
    levels = pd.get_dummies(data.group * bool(absorb)) * 1.0
    expected = IV2SLS(
        data.y.to_numpy(),
        np.c_[levels, data.x1],
        np.c_[data.t, g @ data.y],
        np.c_[data.z, g @ own, g @ g @ own],
        weights=data.get(weights),
    ).fit(**reference_options)
    for found in (fit.params, fit.two_stage):
        assert_allclose(found[-3:], expected.params[-3:], rtol=1e-8)
    assert_allclose(fit.bse[-3:], expected.std_errors[-3:], rtol=1e-8)
    assert_allclose(fit.resid, expected.resids, atol=1e-8)
    assert "differs from 2SLS" not in str(fit.summary())


def test_false_links_in_groups_that_are_never_listed_and_rates_by_focal_unit():
    data, links = sample()
    doubted = np.equal.outer(*[data.group.to_numpy()] * 2) * (1 - np.eye(N))
    model = sar(data, links, uncertainty=UncertaintySet.groups(data.group), sample_weights="size")
    expected = literal_fit(*literal_sar(data, links, data.rate, 0.02, doubted), data["size"])
    assert_same(model.fit_corrected("rate", 0.02), expected)
    assert_same(model.fit_corrected(data.rate[::-1], 0.02), expected)


@pytest.mark.parametrize("ready_made", [False, True])
def test_known_unequal_weights(ready_made):
    data, links = sample()
    links *= np.random.default_rng(1).uniform(0.5, 3, links.shape)
    if ready_made:
        model = sar(data, standardise(links))
    else:
        model = sar(data, links, transform="r")
    assert_same(model.fit_corrected(0.3), literal_fit(*literal_sar(data, links, 0.3)))


def test_hac_errors():
    data, links = sample()
    kernel = np.maximum(1 - np.abs(np.subtract.outer(range(N), range(N))) / 4, 0)
    fit = sar(data, links).fit_corrected(0.3, cov_type="HAC", cov_kwds={"kernel_weights": kernel})
    assert_same(fit, literal_fit(*literal_sar(data, links, 0.3), dependent=kernel))


@pytest.mark.parametrize("peer_islands", [None, False])
def test_the_islands_moment(peer_islands):
    data, links = sample()
    fit = sar(data, links).fit_corrected(0.3, use_islands=True, use_peer_islands=peer_islands)
    assert_same(fit, literal_fit(*literal_with_islands(data, links, peer_islands is None)))


def test_an_islands_intercept_enters_only_their_moment():
    data, links = sample()
    moments, z = literal_with_islands(data, links, False)
    intercept = np.zeros(z.shape)
    intercept[:, -1] = z[:, -1]
    fit = sar(data, links, islands="intercept").fit_corrected(0.3)
    assert_same(fit, literal_fit(np.insert(moments, 3, intercept, axis=2), z))


def test_peers_outside_the_regression():
    data, links = sample()
    fitted = np.arange(N) % 5 > 0
    fit = sar(data, links, subset=fitted, keep_peers=True).fit_corrected(0.3, 0.02)
    expected = literal_sar(data, links, 0.3, 0.02, two_steps(links))
    assert_same(fit, literal_fit(*expected, weights=fitted))


def test_peers_outside_the_regression_belong_to_no_group():
    data, links = sample(islands=False)
    fitted = np.arange(N) % 5 > 0
    moved = data.assign(group=np.where(fitted, data.group, 0))
    one, two = (
        sar(x, links, subset=fitted, keep_peers=True, absorb="group") for x in (data, moved)
    )
    assert_allclose(one.fit_corrected().params, one.fit(np.inf).params)
    assert_allclose(one.fit_corrected(0.3, 0.02).params, two.fit_corrected(0.3, 0.02).params)


def test_a_factor_of_the_focal_unit_and_a_trusted_network():
    data, links = sample(islands=False)
    road = standardise(np.roll(np.eye(N), 7, axis=1) + np.eye(N)[::-1])
    g = standardise(links)
    model = SpilloverNAGMM.from_formula(
        'y ~ x1 + z + lag(x1) + lag(x1):z + lag(x2, "road")',
        data,
        w=links,
        networks={"road": road},
        w_lags=1,
    )
    fit = model.fit_corrected(0.3)
    x1, x2, z, y = data[["x1", "x2", "z", "y"]].to_numpy().T
    own = np.c_[np.ones(N), x1, z, road @ x2]
    expected = literal_moments(
        links,
        np.c_[own, 0 * y, 0 * y, y],
        lambda i, j: np.array([0, 0, 0, 0, x1[j], z[i] * x1[j], 0]),
        lambda i, row: np.r_[own[i], np.kron([1, z[i]], row @ np.c_[x1, g @ x1])],
        0.3,
    )
    assert_same(fit, literal_fit(*expected))


@pytest.mark.parametrize("hac", [False, True])
def test_a_panel_with_unit_effects_pools_each_units_periods(hac):
    data, links = long_panel()
    kernel = np.eye(N) + hac * 0.4 * (np.eye(N, k=1) + np.eye(N, k=-1))
    if hac:
        options = {"cov_type": "HAC", "cov_kwds": {"kernel_weights": kernel}}
    else:
        options = {}
    shuffled = data.sample(frac=1, random_state=0)
    model = sar(shuffled, links, ids="unit", time="t", absorb="unit", align="label")
    within = data - data.groupby("unit").transform("mean")
    moments, z = literal_sar(within, np.kron(np.eye(3), links), 0.3)
    expected = literal_fit(moments[:, 1:, 1:], z[:, 1:], None, np.kron(np.ones((3, 3)), kernel))
    assert_same(model.fit_corrected(0.3, **options), expected)


def test_a_network_for_each_period_and_a_past_outcome():
    data, links = long_panel()
    changing = {t: np.roll(links, t, axis=(0, 1)) for t in range(3)}
    model = sar(data, changing, "y ~ x1 + past(y)", ids="unit", time="t")
    later = data[N:].assign(x2=data.y.to_numpy()[:-N])
    moments = literal_sar(later, linalg.block_diag(changing[1], changing[2]), 0.3)
    expected = literal_fit(*moments, dependent=np.kron(np.ones((2, 2)), np.eye(N)))
    assert_same(model.fit_corrected(0.3), expected)


def test_small_groups_are_clustered_even_at_rates_of_zero():
    data, links = long_panel()
    model = sar(data, links, ids="unit", time="t", absorb="unit")
    clustered = model.fit_corrected(cov_type="cluster", cov_kwds={"groups": "unit"})
    assert_allclose(model.fit_corrected().bse, clustered.bse)


def test_an_outcome_lag_that_differs_by_focal_unit():
    data, links = sample(islands=False)
    fit = sar(data, links, "y ~ x1 + z + lag(y):z", lag_instruments="x1").fit_corrected(0.3)
    x, z, y = data[["x1", "z", "y"]].to_numpy().T
    own = np.c_[np.ones(N), x, z]
    lags = np.c_[x, standardise(links) @ x]
    expected = literal_moments(
        links,
        np.c_[own, 0 * y, 0 * y, y],
        lambda i, j: np.array([0, 0, 0, z[i] * y[j], y[j], 0]),
        lambda i, row: np.r_[own[i], np.kron([1, z[i]], row @ lags)],
        0.3,
    )
    assert_same(fit, literal_fit(*expected))
    with pytest.raises(NotImplementedError, match="plain lags"):
        fit.impacts()


def test_effects_and_origins_change_nothing():
    rng = np.random.default_rng(0)
    data, links = long_panel()
    panel = {"ids": "unit", "time": "t", "absorb": "unit + t"}
    moved = data.assign(y=data.y + rng.normal(size=N)[data.unit] + data.t**2, x1=data.x1 + data.t)
    fits = [sar(x, links, **panel).fit_corrected(0.3, 0.01) for x in (data, moved)]
    assert_same(fits[0], (fits[1].params, fits[1].bse))
    assert_allclose(sar(data, links, **panel).fit_corrected().params, fits[0].two_stage)
    data, links = sample()
    moved = data.assign(y=data.y + 1e4, x1=1e-3 * data.x1 + 50)
    for absorb in (None, "group"):
        one, two = (sar(x, links, absorb=absorb).fit_corrected(0.3, 0.02) for x in (data, moved))
        assert_allclose([one.alpha, one.bse.iloc[-1]], [two.alpha, two.bse.iloc[-1]], rtol=1e-7)


def test_the_order_of_the_rows_changes_nothing():
    data, links = sample()
    order = np.random.default_rng(0).permutation(N)
    shuffled = data.iloc[order].reset_index(drop=True), links[np.ix_(order, order)]
    one, two = (
        sar(*x, absorb="group").fit_corrected("rate", 0.02) for x in ((data, links), shuffled)
    )
    assert_same(one, (two.params, two.bse))


def test_the_share_of_false_links_is_another_way_to_give_the_rate(crime):
    fit = crime().fit_corrected(0.2, p_false=0.1)
    assert_allclose(fit.p_add, 0.1 * 236 / (652 - 236 * 0.9 / 0.8))
    again = crime().fit_corrected(0.2, fit.p_add)
    assert_allclose([again.p_false, again.alpha], [0.1, fit.alpha])


def test_lags_that_do_not_hold_are_left_out(crime):
    durbin = crime("CRIME ~ INC + HOVAL + lag(INC)").fit_corrected(0.2)
    assert "W3_INC" not in durbin.instrument_names
    assert "'W3_INC'" in str(durbin.summary())
    unsampled = crime().fit_corrected(0.1, p_unsampled=0.2)
    assert_allclose(unsampled.params, crime(w_lags=1).fit_corrected(1 - 0.9 * 0.8).params)
    with pytest.raises(IdentificationError, match="p_unsampled"):
        crime("CRIME ~ INC + lag(INC)").fit_corrected(p_unsampled=0.2)


def test_missing_links_never_build_the_uncertainty_set(crime, monkeypatch):
    model = crime()
    monkeypatch.setattr("sm_nagmm.network.uncertainty.in_sample.steps_set", None)
    assert "0.4805" in str(model.fit_corrected(0.2).summary())
    with pytest.raises(TypeError):
        model.fit_corrected(0.2, 0.05)


def test_warnings(crime, w):
    with pytest.warns(WeakInstrumentWarning, match="At these rates"):
        fit = crime().fit_corrected(0.2, 0.25)
    assert "are weak" in str(fit.summary())
    with pytest.warns(CovarianceWarning, match="not positive"):
        crime().fit_corrected(
            0.2, cov_type="HAC", cov_kwds={"kernel_weights": 1 - two_steps(w.full()[0])}
        )
    data, g = random_data(0, 120)
    with pytest.warns(CorrectionWarning, match="absorb"):
        sar(data.assign(group=data.index // 8), g, "y ~ x1 + C(group)").fit_corrected(0.2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"p_drop": 1}, "below 1"),
        ({"p_drop": 30}, "such as 0.25"),
        ({"p_drop": np.nan}, "p_drop must"),
        ({"p_drop": None}, "p_drop must"),
        ({"p_drop": [0.1, 0.2]}, "error_path"),
        ({"p_drop": "INC"}, "Each unit's"),
        ({"p_drop": "rate"}, "not known"),
        ({"p_drop": 0.95}, "true links among"),
        ({"p_add": -0.1}, "p_add must"),
        ({"p_drop": 0.6, "p_add": 0.4}, "p_drop . p_add"),
        ({"p_add": 0.5}, "only 236 are observed"),
        ({"p_drop": 0.7, "p_add": 0.01}, "every one would be a true link"),
        ({"p_drop": 0.7, "p_false": 0.1}, "impossible"),
        ({"p_add": 0.1, "p_false": 0.1}, "only one"),
        ({"p_unsampled": 1}, "p_unsampled must"),
        ({"p_unsampled": 0.1, "use_peer_islands": True}, "second lag"),
        ({"use_islands": "yes"}, "True or False"),
        ({"cov_type": "nonrobust"}, "unequal variances"),
    ],
)
def test_bad_options(crime, options, message):
    with pytest.raises(InputError, match=message):
        crime().fit_corrected(**options)


def test_models_that_cannot_be_corrected():
    data, links = long_panel()
    panel = {"ids": "unit", "time": "t"}
    first = data[data.t == 0]
    unit_effects = panel | {"absorb": "unit"}
    changing = {t: np.roll(links, t, axis=(0, 1)) for t in range(3)}
    by_period = {"cov_type": "cluster", "cov_kwds": {"groups": "t"}}
    cases = [
        (sar(first, links, error_w=links), {}, "error_w"),
        (sar(first, links, absorb="group + year"), {}, "one set"),
        (sar(first, links, absorb="group"), {"p_unsampled": 0.1}, "same peers"),
        (sar(first, links * (1 + np.arange(N))), {"p_add": 0.01}, "0/1 links"),
        (sar(first, standardise(links).T), {}, "columns of the weights"),
        (sar(first, links), {"undirected": True}, "returned"),
        (sar(data, links, absorb="group", **panel), {}, "within each period"),
        (sar(data, links, **panel), by_period, "last over the periods"),
        (sar(data, links, **panel), {"cov_type": "driscoll-kraay"}, "last over the periods"),
        (sar(data[:-1], links, missing="drop", **unit_effects), {}, "balanced"),
        (sar(data, changing, **unit_effects), {}, "same network"),
        (sar(data, links, "y ~ x1 + z + lag(x1):z", **unit_effects), {}, "factor"),
        (sar(data, links, **unit_effects), {"use_islands": True}, "islands"),
        (sar(data, links, **panel, absorb="unit + group:t"), {}, "keep their members"),
    ]
    for model, options, message in cases:
        with pytest.raises(InputError, match=message):
            model.fit_corrected(0.2, **options)
