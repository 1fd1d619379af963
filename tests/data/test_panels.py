"""Past values, long-run impacts, and the errors of panels."""

import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IV2SLS
from linearmodels.panel import PooledOLS
from numpy.testing import assert_allclose
from oracle import quietly, random_network

from sm_nagmm import SARNAGMM, SpilloverNAGMM, exceptions

UNITS = 40


def panel(periods, own=0.4, peers=0.1, seed=0):
    rng = np.random.default_rng(seed)
    g = random_network(rng, UNITS, 5)
    y = np.zeros(UNITS)
    waves = []
    for year in range(2000, 2000 + periods):
        x, noise = rng.normal(size=(2, UNITS))
        y = np.linalg.solve(np.eye(UNITS) - 0.3 * g, x + own * y + peers * g @ y + 0.3 * noise)
        waves.append(pd.DataFrame({"unit": range(UNITS), "year": year, "x": x, "y": y}))
    return pd.concat(waves, ignore_index=True), pd.DataFrame(g)


def build(formula, data, w, kind=SARNAGMM, **options):
    return kind.from_formula(formula, data, w=w, **{"ids": "unit", "time": "year", **options})


@pytest.mark.parametrize("seed", range(3))
def test_the_past_follows_unit_and_period(seed):
    data, w = panel(6, seed=seed)
    data = data.sample(frac=0.9, random_state=seed)
    with pytest.raises(exceptions.InputError, match=r"missing: 'past\(x, 2\)'"):
        build("y ~ past(x, 2)", data, w)
    model = build("y ~ x + past(np.exp(x), k=2) + past(past(y))", data, w, missing="drop")
    earlier = data.assign(year=data.year + 2)
    both = data.merge(earlier, on=["unit", "year"], suffixes=("", "_before"))
    assert model.exog_names[2:4] == ["past(np.exp(x), k=2)", "past(past(y))"]
    assert_allclose(model.exog[:, 2:4], np.column_stack([np.exp(both.x_before), both.y_before]))


@pytest.mark.parametrize(
    "spelling",
    [
        lambda year: year * 5,
        lambda year: year.astype(str),
        lambda year: "wave " + (year - 1992).astype(str),
        lambda year: pd.to_datetime(year.astype(str)),
        lambda year: pd.Timestamp("2020-01-01") + pd.to_timedelta(7 * year, unit="D"),
        lambda year: pd.PeriodIndex(year.astype(str), freq="Y"),
        lambda year: (year // 2).astype(str) + "H" + (year % 2 + 1).astype(str),
        lambda year: pd.Categorical.from_codes(year - 2000, list("zxbca"), ordered=True),
    ],
)
def test_periods_of_any_type(spelling):
    data, w = panel(5)
    expected = build("y ~ x + past(y)", data, w).fit(np.inf)
    spelt = data.assign(year=spelling(data.year)).sample(frac=1, random_state=0)
    results = build("y ~ x + past(y)", spelt, w).fit(np.inf)
    assert_allclose(results.params, expected.params)
    assert_allclose(results.predict(spelt).sort_index(), expected.predict())


def test_periods_whose_order_is_in_doubt():
    data, w = panel(5)
    with pytest.raises(exceptions.InputError, match=r"pd\.Categorical"):
        build("y ~ x + past(y)", data.assign(year=data.year.map(lambda t: "zxbca"[t % 5])), w)
    gapped = data[data.year != 2002]
    with pytest.warns(exceptions.AlignmentWarning, match="gaps count as periods"):
        assert build("y ~ x + past(y)", gapped, w).nobs == 2 * UNITS
    quarters = gapped.year.map(lambda t: f"{t // 4 + 1500}Q{t % 4 + 1}")
    for year in (quarters, gapped.year.map(lambda t: f"2020-0{t - 1999}-01")):
        with pytest.warns(exceptions.AlignmentWarning, match="gaps count as periods"):
            assert build("y ~ x + past(y)", gapped.assign(year=year), w).nobs == 2 * UNITS
    with pytest.raises(exceptions.InputError, match="cannot be told"):
        build("y ~ x + past(y)", data.assign(year="t" + (data.year - 2005).astype(str)), w)
    stated = gapped.assign(year=pd.Categorical(gapped.year, ordered=True))
    assert build("y ~ x + past(y)", stated, w).nobs == 3 * UNITS


def test_an_index_of_unit_and_period():
    data, w = panel(4)
    options = {"absorb": "unit + year"}
    expected = build("y ~ x + past(x)", data, w, **options).fit(
        cov_type="cluster", cov_kwds={"groups": "unit"}
    )
    indexed = data.set_index(["unit", "year"]).sample(frac=1, random_state=0)
    for names in ({}, {"time": None}, {"ids": None}, {"ids": None, "time": None}):
        model = build("y ~ x + past(x)", indexed, w, **options, **names)
        results = model.fit(cov_type="cluster", cov_kwds={"groups": "unit"})
        assert_allclose(results.bse, expected.bse)
        assert_allclose(results.predict(indexed), results.predict())
    yearly = dict.fromkeys(range(2000, 2004), w)
    model = build("y ~ x + past(x)", indexed, yearly, ids=None, time=None, **options)
    assert_allclose(model.fit(np.inf, cov_type="HC1").params, expected.naive.params)


def test_the_levels_of_an_index_are_told_by_the_weights_or_by_their_names():
    data, w = panel(4)
    expected = build("y ~ x", data, w).fit(np.inf).params
    unnamed = {"ids": None, "time": None, "missing": "drop"}
    swapped = data.set_index(["year", "unit"]).rename_axis(["a", "b"])
    assert_allclose(build("y ~ x", swapped, w, **unnamed).fit(np.inf).params, expected)
    data, w = panel(UNITS)
    square = data.set_index(["year", "unit"])
    assert_allclose(build("y ~ x", square, w, **unnamed).exog, build("y ~ x", data, w).exog)
    with pytest.raises(exceptions.AlignmentError, match="which level"):
        build("y ~ x", square.rename_axis(["a", "b"]), w, **unnamed)


def test_new_data_keep_the_models_calendar():
    data, w = panel(6)
    results = build("y ~ x + past(y)", data, w).fit(np.inf)
    with pytest.raises(exceptions.InputError, match="No row has a period"):
        results.predict(data[data.year.isin([2000, 2004])], w=w)
    later = data.assign(year=data.year + 30)
    assert_allclose(results.predict(later, w=w), results.predict())


def test_long_run_impacts_are_where_a_lasting_change_settles():
    # The coefficients' sizes add up to more than one, so stability takes the eigenvalues.
    data, w = panel(8, own=0.8, peers=-0.25)
    results = build("y ~ x + past(y) + lag(past(y)) + past(x, 2)", data, w).fit()
    b = results.params
    g = w.to_numpy()
    change = np.zeros((UNITS, UNITS))
    for _ in range(400):
        carried = b["past(y)"] * change + b["W_past(y)"] * g @ change
        pushed = (b["x"] + b["past(x, 2)"]) * np.eye(UNITS)
        change = np.linalg.solve(np.eye(UNITS) - results.alpha * g, pushed + carried)
    found = results.impacts(horizon="long")
    assert list(found.index) == ["x"]
    assert_allclose(
        found.loc["x", ["direct", "total"]], np.array([change.trace(), change.sum()]) / UNITS
    )
    assert list(results.impacts().index) == ["x", "past(x, 2)"]
    along = results.rho_path([results.rho]).impacts(horizon="long")
    assert_allclose(along, found)


@pytest.mark.parametrize("periods", [6, 18])
def test_no_long_run_when_shocks_grow(periods):
    data, w = panel(periods, own=0.6, peers=0.3)
    with quietly():
        results = build("y ~ x + past(y) + lag(past(y))", data, w).fit(np.inf)
    assert results.impacts().loc["x", "total"] > 1
    with pytest.raises(exceptions.UnstableError, match="die out"):
        results.impacts(horizon="long")


def test_long_run_refusals():
    data, w = panel(5)
    data["kind"] = np.where(
        data.x > 0, "c", np.where((data.year == 2000) & (data.x < -1), "a", "b")
    )
    for term in ("standardize(x)", "kind"):
        with quietly():
            results = build(f"y ~ {term} + past({term}) + past(y)", data, w).fit(np.inf)
        with pytest.raises(NotImplementedError, match="another scale"):
            results.impacts(horizon="long")
    with pytest.raises(exceptions.InputError, match="hides the function"):
        build("y ~ x + past(y)", data.assign(past=1), w)
    with pytest.raises(exceptions.InputError, match="needs a model with past"):
        build("y ~ x", data, w).fit(np.inf).impacts(horizon="long")
    with pytest.raises(NotImplementedError, match="only as past"):
        build("y ~ x + past(y):x", data, w).fit(np.inf).impacts(horizon="long")


def test_a_past_outcome_with_unit_effects_warns_in_a_short_panel():
    data, w = panel(5)
    for formula, options in [("", {"absorb": "unit"}), (" + C(unit)", {"lag_instruments": "x"})]:
        with pytest.warns(exceptions.DynamicPanelWarning, match="4 periods"):
            build("y ~ x + past(y)" + formula, data, w, **options)
    assert not build("y ~ x + past(y)", data, w, absorb="year").fit(np.inf).warnings
    assert build("y ~ x + past(x)", data, w, absorb="unit").nobs == 4 * UNITS
    assert not build("y ~ x + past(y)", *panel(32), absorb="unit").fit(np.inf).warnings


def test_two_way_clusters_equal_linearmodels():
    data, w = panel(32)
    model = build("y ~ x", data, w)
    peer = IV2SLS(data.y, model.exog[:, :2], model.exog[:, 2], model.instrument[:, 2:])
    expected = peer.fit(cov_type="clustered", clusters=data[["unit", "year"]].to_numpy()).std_errors
    for groups in (["unit", "year"], data[["unit", "year"]], (data.unit, data.year.to_numpy())):
        with pytest.warns(exceptions.CovarianceWarning, match="only 32 clusters"):
            results = model.fit(
                np.inf, cov_type="cluster", cov_kwds={"groups": groups}, pseudo_true=False
            )
        assert_allclose(results.bse, expected, rtol=1e-8)
    assert "(40 and 32 clusters)" in str(results.summary())


@pytest.mark.parametrize("lags", [None, 0, 5])
def test_driscoll_kraay_equals_linearmodels(lags):
    data, w = panel(50)
    data = data.sample(frac=1, random_state=0)
    options = {"cov_type": "driscoll-kraay"}
    if lags is not None:
        options["cov_kwds"] = {"maxlags": lags}
    model = build("y ~ x", data, w)
    results = model.fit(np.inf, pseudo_true=False, **options)
    # Least squares on the first stage's fit, with the structural residuals, has the same scores.
    first = model.instrument @ np.linalg.lstsq(model.instrument, model.exog, rcond=None)[0]
    index = pd.MultiIndex.from_frame(data[["unit", "year"]])
    outcome = pd.Series(first @ results.params + results.resid.to_numpy(), index)
    if lags is None:
        bandwidth = {}
    else:
        bandwidth = {"bandwidth": lags}
    peer = PooledOLS(outcome, pd.DataFrame(first, index)).fit(
        cov_type="kernel", debiased=False, **bandwidth
    )
    assert_allclose(results.bse, peer.std_errors, rtol=1e-8)


def test_driscoll_kraay_needs_many_periods():
    data, w = panel(5)
    with pytest.warns(exceptions.CovarianceWarning, match="with 5 they"):
        build("y ~ lag(x)", data, w, SpilloverNAGMM).fit(cov_type="driscoll-kraay")
    with pytest.raises(exceptions.InputError, match="needs a panel"):
        build("y ~ x", data[:UNITS], w, time=None).fit(cov_type="driscoll-kraay")
