"""Panels with past values: any shape and order, outside variables, calendars and forecasts."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracle import quietly

from sm_nagmm import SARNAGMM
from sm_nagmm.exceptions import (
    AlignmentWarning,
    DynamicPanelWarning,
    IdentificationError,
    InputError,
)


def ring(units):
    return sum(np.roll(np.eye(units), step, axis=1) for step in (-2, -1, 1, 3)) / 4


def panel(units=30, periods=8, seed=0):
    rng = np.random.default_rng(seed)
    inverse = np.linalg.inv(np.eye(units) - 0.3 * ring(units))
    effects = rng.normal(size=units)
    y = np.zeros(units)
    waves = []
    for year in range(periods):
        x = 2 * rng.normal(size=units)
        y = inverse @ (x + 0.3 * y + effects + 0.3 * rng.normal(size=units))
        waves.append(pd.DataFrame({"unit": range(units), "year": year, "x": x, "y": y}))
    return pd.concat(waves, ignore_index=True)


def build(formula, data, **options):
    arguments = {"w": ring(data["unit"].nunique()), "ids": "unit", "time": "year", "align": "label"}
    return SARNAGMM.from_formula(formula, data, **(arguments | options))


def wide(data, name):
    return data.pivot(index="year", columns="unit", values=name).to_numpy()


@pytest.mark.parametrize("order", ["by period", "by unit", "shuffled"])
@pytest.mark.parametrize("shape", [(46, 30), (48, 17), (30, 4), (12, 12), (9, 25), (100, 6)])
def test_two_way_effects_in_any_shape_and_order(shape, order):
    data = panel(*shape)
    rows = {
        "by period": data,
        "by unit": data.sort_values(["unit", "year"]),
        "shuffled": data.sample(frac=1, random_state=0),
    }[order]
    with pytest.warns(DynamicPanelWarning):
        model = build("y ~ x + past(y)", rows.reset_index(drop=True), absorb="unit + year")
    with quietly():
        results = model.fit(np.inf)

    def within(values):
        values = values - values.mean(axis=0)
        return (values - values.mean(axis=1, keepdims=True)).ravel()

    w = ring(shape[0]).T
    y = wide(data, "y")
    own = [wide(data, "x")[1:], y[:-1]]
    regressors = np.column_stack([within(x) for x in [*own, y[1:] @ w]])
    lags = [*own, *(x @ w for x in own), *(x @ w @ w for x in own)]
    instruments = np.column_stack([within(x) for x in lags])
    fitted = instruments @ np.linalg.lstsq(instruments, regressors, rcond=None)[0]
    expected = np.linalg.lstsq(fitted, within(y[1:]), rcond=None)[0]
    assert_allclose(results.params, expected, rtol=1e-8)


def test_a_regressor_that_unit_effects_explain_is_named():
    data = panel(46, 30)
    data["area"] = np.random.default_rng(0).normal(size=46)[data["unit"]]
    with pytest.raises(IdentificationError, match="'area' does not vary"):
        build("y ~ x + area", data, absorb="unit + year")


@pytest.mark.parametrize("kind", ["series", "shuffled series", "array"])
def test_an_outside_variable_goes_back_with_the_columns(kind):
    data = panel()
    people = pd.Series(np.random.default_rng(1).uniform(0.3, 3, len(data)))
    given = {"series": people, "shuffled series": people[::-1], "array": people.to_numpy()}[kind]
    before = data.copy()
    model = build("y ~ x + past(x / people)", data, eval_env={"people": given})
    expected = (data["x"] / people).groupby(data["unit"]).shift().dropna()
    assert_allclose(model.exog[:, 2], expected)
    assert data.equals(before)


def test_what_past_cannot_shift_is_refused():
    data = panel()
    names = {"other": data.abs() + 1, "scale": 2.0, "codes": pd.Series(np.arange(1000) % 3)}
    for term in ("past(x / other.y)", "past(x / other['y'])"):
        with pytest.raises(InputError, match="Make it a column of the data"):
            build(f"y ~ x + {term}", data, eval_env=names)
    model = build("y ~ x + past(x * unit.map(codes) / scale)", data, eval_env=names)
    assert_allclose(model.exog[:, 2], (data["x"] * (data["unit"] % 3) / 2)[:-30])


@pytest.mark.parametrize("past", ["past(y)", "past(y - past(y))", "lag(past(y))"])
def test_the_long_run_of_a_change_is_refused(past):
    with quietly():
        results = build(f"I(y - past(y)) ~ x + {past}", panel(periods=12)).fit(np.inf)
    with pytest.raises(NotImplementedError, match="in levels"):
        results.impacts(horizon="long")


def test_the_model_in_levels_gives_the_long_run_of_an_error_correction():
    data = panel(periods=12)
    with quietly():
        results = build("y ~ x + past(y) + lag(past(y))", data).fit(np.inf)
    params = results.params
    expected = params["x"] / (1 - params[["past(y)", "W_past(y)", "W_y"]].sum())
    assert_allclose(results.impacts(horizon="long").loc["x", "total"], expected)


@pytest.mark.parametrize(
    "calendar",
    [
        [201900 + 100 * (month // 12) + month % 12 + 1 for month in range(26)],
        pd.bdate_range("2024-01-01", periods=26),
    ],
    ids=["months as numbers", "business days"],
)
def test_the_advice_on_a_calendar_keeps_every_period(calendar):
    data = panel(periods=26)
    expected = build("y ~ x + past(x)", data)
    data["year"] = pd.Index(calendar)[data["year"]]
    with pytest.warns(AlignmentWarning, match=r"pd.Categorical\(values, ordered=True\)"):
        assert build("y ~ x + past(x)", data).nobs < expected.nobs
    advised = build("y ~ x + past(x)", data, time=pd.Categorical(data["year"], ordered=True))
    assert_allclose(advised.exog, expected.exog)


@pytest.mark.parametrize("with_w", [False, True])
@pytest.mark.parametrize("formula", ["y ~ x", "y ~ x + past(y)"])
def test_forecasts_carry_the_unit_effects(formula, with_w):
    data = panel()
    w = ring(30)
    with quietly():
        results = build(formula, data[data["year"] < 7], absorb="unit").fit(np.inf)
    params = results.params
    y = wide(data, "y")
    explained = params["x"] * wide(data, "x") + params.get("past(y)", 0) * np.roll(y, 1, axis=0)
    first = int("past" in formula)
    effects = (y - results.alpha * y @ w.T - explained)[first:7].mean(axis=0)
    expected = np.linalg.solve(np.eye(30) - results.alpha * w, effects + explained[7])
    coming = data[data["year"] >= 7 - first].sample(frac=1, random_state=0)
    coming["y"] = coming["y"].mask(coming["year"] == 7)
    options = {}
    if with_w:
        options["w"] = w
    assert_allclose(results.predict(coming, kind="reduced", **options).sort_index(), expected)


def test_forecasts_that_need_what_is_unknown_are_refused():
    data = panel()
    seen = data[data["year"] < 7]
    coming = data[data["year"] == 7]
    with pytest.raises(NotImplementedError, match="leave out the period effects"):
        build("y ~ x", seen, absorb="unit + year").fit(np.inf).predict(coming)
    results = build("y ~ x", seen, absorb="unit").fit(np.inf)
    with pytest.raises(NotImplementedError, match="The units 30 are not in the regression"):
        results.predict(panel(31).query("year == 7"), w=ring(31))
    changing = dict.fromkeys(range(6), ring(30)) | {6: ring(30).T}
    results = build("y ~ x", seen, w=changing, absorb="unit").fit(np.inf)
    with pytest.raises(InputError, match="Pass it as w="):
        results.predict(coming)


def test_the_advice_to_use_dummies_gives_the_absorbed_fit():
    data = panel()
    absorbed = build("y ~ x", data, absorb="year").fit(np.inf)
    with pytest.raises(NotImplementedError, match=r"C\(group\).*lag_instruments="):
        absorbed.predict(panel(31), w=ring(31))
    advised = build("y ~ x + C(year)", data, lag_instruments="x").fit(np.inf)
    assert_allclose(advised.params[["x", "W_y"]], absorbed.params)


@pytest.mark.parametrize("folder", ["cigarettes", "produc"])
def test_the_standard_dynamic_panel_on_real_data(data_folder, folder):
    file, formula = {
        "cigarettes": ("panel.csv", "logc ~ logp + logy + past(logc)"),
        "produc": ("states.csv", "np.log(gsp) ~ np.log(emp) + unemp + past(np.log(gsp))"),
    }[folder]
    data = pd.read_csv(data_folder / folder / file)
    options = {"ids": "state", "time": "year", "absorb": "state + year"}
    options["w"] = data_folder / folder / "edges.csv"
    with quietly():
        as_sorted = SARNAGMM.from_formula(formula, data, **options).fit(np.inf)
        shuffled = data.sample(frac=1, random_state=0)
        expected = SARNAGMM.from_formula(formula, shuffled, **options).fit(np.inf)
    assert_allclose(as_sorted.params, expected.params, rtol=1e-8)
