"""The comparison of candidate networks."""

import pickle

import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IV2SLS
from oracle import quietly, random_data, random_network

from sm_nagmm import SARNAGMM, SpilloverNAGMM, compare_networks
from sm_nagmm.exceptions import AlignmentError, AlignmentWarning, BoundWarning, InputError

FORMULA = "y ~ x1 + x2"
N = 120
DATA, FIRST = random_data(0, N)
NETWORKS = {"first": FIRST, "second": random_network(np.random.default_rng(5), N)}
X = DATA[["x1", "x2"]].to_numpy()


def compared(formula=FORMULA, data=DATA, networks=NETWORKS, **options):
    with quietly():
        return compare_networks(formula, data, networks, **options)


def lags(w, values, orders=(1, 2)):
    return np.hstack([np.linalg.matrix_power(w, order) @ values for order in orders])


def squared_t(*arrays, **options):
    fit = IV2SLS(*arrays, weights=options.pop("weights", None))
    return fit.fit(**({"cov_type": "robust"} | options)).tstats.iloc[-1] ** 2


def test_each_row_is_that_networks_own_fit():
    frame = compared(rho=50.0, cov_type="HC1", w_lags=3).summary_frame(alpha=0.1)
    assert list(frame.index) == list(NETWORKS)
    for name, w in NETWORKS.items():
        with quietly():
            fit = SARNAGMM.from_formula(FORMULA, DATA, w=w, w_lags=3).fit(50.0, cov_type="HC1")
        expected = {
            "links": np.count_nonzero(w),
            "alpha": fit.alpha,
            "alpha_low": fit.conf_int(0.1).loc["W_y", 0],
            "naive_alpha": fit.naive.alpha,
            "naive_alpha_se": fit.naive.bse["W_y"],
            "total_x1": fit.impacts().loc["x1", "total"],
            "naive_total_x2_se": fit.naive.impacts().loc["x2", "total_se"],
            "direct_x1": fit.impacts().loc["x1", "direct"],
            "indirect_x2_se": fit.impacts().loc["x2", "indirect_se"],
            "naive_indirect_x1": fit.naive.impacts().loc["x1", "indirect"],
            "hansen_pvalue": fit.hansen.pvalue,
            "j_rho": fit.j_rho,
            "adjustment_size": fit.adjustment_size,
            "required_adjustment": fit.required_adjustment(fit.naive.alpha, 0.1).iloc[0],
        }
        assert frame.loc[name, list(expected)].to_dict() == pytest.approx(expected)


@pytest.mark.parametrize("clustered", [False, True])
def test_j_test_is_the_t_test_of_the_rivals_lag(clustered):
    groups = np.arange(N) // 3
    y = DATA[["y"]].to_numpy()
    if clustered:
        ours = {"cov_type": "cluster", "cov_kwds": {"groups": groups}}
    else:
        ours = {}
    if clustered:
        theirs = {"cov_type": "clustered", "clusters": groups}
    else:
        theirs = {}
    tests = compared(**ours).j_tests
    assert len(tests) == 2
    for (null, rival), test in tests.iterrows():
        pair = NETWORKS[null], NETWORKS[rival]
        lagged = np.hstack([w @ y for w in pair])
        instruments = np.hstack([lags(w, X) for w in pair])
        expected = squared_t(y, np.column_stack([np.ones(N), X]), lagged, instruments, **theirs)
        assert test.statistic == pytest.approx(expected)


def test_j_test_with_contextual_effects_and_absorbed_groups():
    y = DATA[["y"]].to_numpy()
    own = np.column_stack([np.eye(4)[DATA.group], X])
    (null, rival) = NETWORKS.values()
    x1 = X[:, :1]
    x2 = X[:, 1:]
    excluded = [np.hstack([lags(w, x1, (2, 3)), lags(w, x2)]) for w in (null, rival)]
    other = IV2SLS(y, np.hstack([own, rival @ x1]), rival @ y, excluded[1]).fit()
    endogenous = np.hstack([null @ y, other.fitted_values])
    expected = squared_t(
        y, np.hstack([own, null @ x1]), endogenous, np.hstack([*excluded, rival @ x1])
    )
    comparison = compared("y ~ x1 + x2 + lag(x1)", absorb="group")
    assert comparison.j_tests.statistic["first", "second"] == pytest.approx(expected * (N - 4) / N)
    assert "Adjustment needed" not in comparison.summary().as_text()


def test_j_test_with_sample_weights_and_peers_outside_the_sample():
    kept = np.arange(N) % 5 > 0
    weights = 1 + X[:, 0] ** 2
    y = DATA[["y"]].to_numpy()
    comparison = compared(subset=kept, keep_peers=True, sample_weights=weights)
    tests = comparison.j_tests
    links = comparison.summary_frame()["links"]
    assert list(links) == [np.count_nonzero(w[kept]) for w in NETWORKS.values()]
    lagged = np.hstack([w @ y for w in NETWORKS.values()])
    instruments = np.hstack([lags(w, X) for w in NETWORKS.values()])
    arrays = (x[kept] for x in (y, np.column_stack([np.ones(N), X]), lagged, instruments))
    assert tests.statistic.iloc[0] == pytest.approx(squared_t(*arrays, weights=weights[kept]))


def test_the_spillover_model():
    comparison = compared("outcome ~ x1 + lag(x1)", model=SpilloverNAGMM)
    (null, rival) = NETWORKS.values()
    x1 = X[:, :1]
    own = np.column_stack([np.ones(N), x1, null @ x1, rival @ x1])
    assert comparison.j_tests.statistic.iloc[0] == pytest.approx(
        squared_t(DATA.outcome.to_numpy(), own, None, None)
    )


def test_j_tests_ignore_rho_the_units_of_y_and_the_order_of_rows():
    order = np.random.default_rng(0).permutation(N)
    data = DATA.iloc[order].reset_index(drop=True).assign(y=lambda d: 1e4 * d.y)
    networks = {name: w[np.ix_(order, order)] for name, w in NETWORKS.items()}
    pd.testing.assert_frame_equal(
        compared(data=data, networks=networks, rho=np.inf).j_tests, compared().j_tests
    )


def test_the_same_network_twice_has_no_test():
    comparison = compared(networks={"a": FIRST, "b": FIRST.copy()})
    assert comparison.j_tests.pvalue.isna().all()
    assert "predicts nothing new" in comparison.summary().as_text()


def test_a_unit_that_one_network_lacks_leaves_every_fit():
    names = pd.Index([f"u{i}" for i in range(N)])
    data = DATA.assign(name=names, x1=DATA.x1.mask(DATA.index == 50))
    full, other = (pd.DataFrame(1.0 * (w > 0), names, names) for w in NETWORKS.values())
    networks = {"full": full, "part": other.iloc[3:, 3:]}
    with pytest.raises(AlignmentError, match=r"network 'part'.*missing='drop'.*117 rows"):
        compared(data=data.fillna(0), networks=networks, ids="name")
    options = {"ids": "name", "missing": "drop", "rho": np.inf, "subset": DATA.index < 110}
    with pytest.warns(AlignmentWarning, match="3 rows .* missing from 'part'"):
        comparison = compare_networks(FORMULA, data, networks, **options)
    by_hand = SARNAGMM.from_formula(FORMULA, data.iloc[3:110], w=full, ids="name", missing="drop")
    assert comparison.summary_frame().nobs.tolist() == [106, 106]
    assert comparison.fits["full"].alpha == pytest.approx(by_hand.fit(np.inf).alpha)


def test_options_by_network_and_the_callers_names():
    def twice(values):
        return 2 * values

    networks = dict.fromkeys(("shares", "sums"), 1.0 * (FIRST > 0))
    with quietly():
        comparison = compare_networks(
            "y ~ twice(x1) + x2", DATA, networks, transform={"shares": "r", "sums": "o"}
        )
        sums = SARNAGMM.from_formula(FORMULA, DATA, w=networks["sums"], transform="o").fit()
    assert comparison.fits["sums"].alpha == pytest.approx(sums.alpha)
    assert comparison.fits["shares"].alpha != pytest.approx(sums.alpha)


def test_warnings_name_their_network():
    low, high = sorted((fit.alpha, name) for name, fit in compared(rho=np.inf).fits.items())
    with pytest.warns(BoundWarning, match=f"^{high[1]}: ") as caught:
        comparison = compare_networks(
            FORMULA, DATA, NETWORKS, rho=np.inf, bounds=(-1, (low[0] + high[0]) / 2)
        )
    assert [x.filename for x in caught] == [__file__]
    assert [type(x) for x in comparison.warnings[high[1]]] == [BoundWarning]
    assert comparison.warnings[low[1]] == []
    assert f"{high[1]}: The estimate lies on a bound" in comparison.summary().as_text()


def test_a_model_without_a_reduced_form_has_no_impacts():
    frame = compared("y ~ x1 + x2 + lag(np.tanh(y))", w_lags=3).summary_frame()
    assert frame["alpha"].notna().all()
    assert not any("total" in column for column in frame)


def test_an_unstable_fit_has_no_impacts():
    comparison = compared(rho=np.inf, bounds=(1.5, 2))
    assert not any("total" in column for column in comparison.summary_frame())
    assert "stable range" in comparison.summary().as_text()
    assert cells(comparison, "Impacts")[0] == ["unstable", "unstable"]
    with pytest.raises(InputError, match="No fit has impacts"):
        comparison.plot("x1")


def cells(comparison, label):
    """Return the cells of a row of the summary's estimates, and those of the next row."""
    rows = comparison.summary().tables[1].data
    position = [row[0] for row in rows].index(label)
    return rows[position][1:], rows[position + 1][1:]


def test_an_unstable_fit_beside_a_stable_one_is_named():
    networks = {"shares": FIRST, "tenfold": 10 * FIRST}
    comparison = compared(networks=networks, transform="o", rho=np.inf, bounds=(0.2, 2))
    impacts = comparison.fits["shares"].impacts().loc["x1"]
    assert comparison.summary_frame()["stable"].tolist() == [True, False]
    for kind in ("direct", "indirect", "total"):
        values, errors = cells(comparison, f"{kind.capitalize()} impact, x1")
        assert values == [f"{impacts[kind]:.4f}", "unstable"]
        assert errors == [f"({impacts[f'{kind}_se']:.4f})", ""]
    assert "(nan)" not in comparison.summary().as_text()
    (ax,) = comparison.plot("x1").axes
    assert ax.get_yticklabels()[1].get_text() == "tenfold\n(unstable)"


def test_each_networks_lambda_is_shown():
    comparison = compared(error_w=NETWORKS, rho=np.inf)
    with quietly():
        models = [SARNAGMM.from_formula(FORMULA, DATA, w=w, error_w=w) for w in NETWORKS.values()]
        fits = [model.fit(np.inf) for model in models]
    values, errors = cells(comparison, "Error lambda")
    assert values == [f"{fit.error_lag:.4f}" for fit in fits]
    assert errors == [f"({fit.error_lag_se:.4f})" for fit in fits]
    assert "lambda" not in compared().summary().as_text()


def test_summary_plot_and_pickle():
    networks = {f"net {i}": random_network(np.random.default_rng(i), N) for i in range(7)}
    comparison = compared(networks=networks)
    text = comparison.summary().as_text()
    frame = comparison.summary_frame()
    assert "Every candidate can be wrong" in text
    assert max(map(len, text.splitlines())) <= 80
    assert f"{comparison.j_tests.pvalue['net 1', 'net 6']:.3f}" in text
    latex = comparison.summary().as_latex()
    assert latex.count("Adjusted alpha &") == 1
    assert latex.count(" & ".join(networks)) == 2
    assert " & ".join(f"{alpha:.4f}" for alpha in frame["alpha"]) in latex
    assert pickle.loads(pickle.dumps(comparison)).summary().as_text() == text
    for impact, column in ((None, "alpha"), ("x1", "total_x1")):
        (ax,) = comparison.plot(impact).axes
        assert [x.get_text().split("\n")[0] for x in ax.get_yticklabels()] == list(networks)
        for drawn, name in zip(ax.containers, (f"naive_{column}", column), strict=True):
            np.testing.assert_allclose(drawn.lines[0].get_xdata().astype(float), frame[name])
    with pytest.raises(InputError, match="Valid choices: 'x1', 'x2'"):
        comparison.plot("x3")


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"networks": {"one": FIRST}}, InputError, "two or more"),
        ({"networks": [FIRST, FIRST]}, InputError, "dict"),
        ({"networks": {"a": FIRST, "b": FIRST[1:, 1:]}}, AlignmentError, "network 'b'"),
        ({"model": "sar"}, InputError, "SpilloverNAGMM"),
        ({"cov_typ": "HC0"}, TypeError, "Did you mean 'cov_type'"),
        ({"w": FIRST}, TypeError, "'w'"),
        ({"transform": {"first": "r"}}, InputError, "one for each"),
    ],
)
def test_bad_input(options, error, message):
    with pytest.raises(error, match=message):
        compared(**options)
