"""Formulas and arguments that could be misread, and prediction's treatment of new data."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose
from oracle import quietly, random_data, standardise

from sm_nagmm import SARNAGMM, SpilloverNAGMM, UncertaintySet, simulate
from sm_nagmm.exceptions import (
    AlignmentError,
    FormulaWarning,
    IdentificationError,
    InputError,
    WeightsError,
)

N = 150


def varied(seed=0):
    """Return data with a column of each type, and their network."""
    data, g = random_data(seed, n=N)
    rng = np.random.default_rng(seed)
    levels = rng.choice(["low", "mid", "high"], N)
    columns = {
        "edu": pd.Categorical(levels, ["none", "low", "mid", "high"], ordered=True),
        "text": rng.choice(list("abc"), N),
        "string": pd.array(rng.choice(list("uv"), N), dtype="string"),
        "bins": pd.qcut(data.z, 3),
        "flag": rng.random(N) < 0.4,
        "nullable": pd.array(rng.integers(0, 9, N), dtype="Int64"),
        "small": rng.integers(0, 250, N).astype(np.uint8),
        "big": rng.integers(20_000, 30_000, N),
        "name": [f"u{i}" for i in range(N)],
    }
    return data.assign(**columns), pd.DataFrame(g, columns["name"], columns["name"])


def build(formula, data, w, kind=SARNAGMM, **options):
    with quietly():
        return kind.from_formula(formula, data, w=w, **{"ids": "name", **options})


TERMS = [
    "I(edu >= 'mid')",
    "edu.cat.codes",
    "text.map({'a': 1.0, 'b': 2.0, 'c': 5.0})",
    "C(text.map({'a': 'N', 'b': 'S', 'c': 'N'}))",
    "C(text, Sum):z",
    "string * flag",
    "bins",
    "C(nullable % 3) + bs(z, df=4):string",
    "center(t)",
    "I(z - z.mean())",
]


@pytest.mark.parametrize("term", TERMS)
def test_columns_are_patsys_own(term):
    data, w = varied()
    plain = data.astype({"string": object, "nullable": int})
    expected = patsy.dmatrix(f"x1 + {term}", plain)
    model = build(f"y ~ x1 + {term}", data, w)
    assert model.exog_names[:-1] == expected.design_info.column_names
    assert_allclose(model.exog[:, :-1], expected)


@pytest.mark.parametrize("seed", range(8))
def test_predicting_the_data_equals_predicting_the_sample(seed):
    data, w = varied(seed)
    rng = np.random.default_rng(seed)
    terms = [
        *rng.choice(TERMS, 1),
        rng.choice(["lag(edu)", "lag(x2):flag", "I(big**5 / 1e22)", "small"]),
    ]
    data.loc[rng.choice(N, 4), "x1"] = np.nan
    options = {"missing": "drop", "keep_peers": bool(seed % 2)}
    with quietly():
        results = build(f"y ~ x1 + {' + '.join(terms)}", data, w, **options).fit(np.inf)
    loaded = pickle.loads(pickle.dumps(results))
    shuffled = data.sample(frac=1, random_state=seed)
    retyped = shuffled.astype({"edu": object, "text": "category", "nullable": int, "small": int})
    for kind in ("structural", "reduced", "trend"):
        expected = results.predict(kind=kind)
        for new in (data, shuffled, retyped, shuffled.dropna(subset="x1")):
            if not (options["keep_peers"] and len(new) < N and "mean" in terms[0]):
                assert_allclose(loaded.predict(new, kind=kind).sort_index(), expected, atol=1e-9)


def test_unused_and_unseen_categories():
    data, w = varied()
    results = build("y ~ x1 + edu + text", data, w).fit(np.inf)
    assert results.model.exog_names[1:3] == ["edu[T.mid]", "edu[T.high]"]
    for change in ({"text": "d"}, {"edu": "none"}, {"edu": "other"}):
        with pytest.raises(InputError, match="has not seen"):
            results.predict(data.assign(**change))


@pytest.mark.parametrize("missing", ["raise", "drop"])
@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("C(text.map({'a': 'N', 'b': 'S'}))", "mapping lacks"),
        ("pd.cut(z, [0, 1, 2, 9])", "undefined"),
        ("C(np.where(z > 0, group, np.nan))", "undefined"),
        ("z.shift(1)", r"past\(x\)"),
    ],
)
def test_a_nan_made_by_a_transform_is_no_level(term, message, missing):
    with pytest.raises(InputError, match=message):
        build(f"y ~ x1 + {term}", *varied(), missing=missing, eval_env={"pd": pd})


def test_whole_numbers_do_not_overflow():
    data, w = varied()
    names = {"fifth": lambda values: values**5}
    model = build("y ~ I(small * small) + fifth(big) + I(nullable // 2)", data, w, eval_env=names)
    expected = [data.small.astype(float) ** 2, data.big.astype(float) ** 5, data.nullable // 2]
    assert_allclose(model.exog[:, 1:4], np.array(expected, dtype=float).T)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x1 + nullable | group", "absorb="),
        ("y ~ x1 + (1 | group)", "absorb="),
        ("y ~ x1 | group", "absorb="),
        ("y ~ I(group^2)", r"I\(x\*\*2\)"),
        ("y ~ x1^2", r"I\(x\*\*2\)"),
        ("y ~ (x1 + x2)^2", r"\(a \+ b\)\*\*2"),
        ("y ~ I(group & year)", "Compare first"),
        ("y ~ I(~group)", "x == 0"),
        ("y ~ I((x1 > 0) + flag)", "To count"),
        ("y ~ poly(x1, 2)", r"x \+ I\(x\*\*2\)"),
        ("y ~ lag(y:z)", r"lag\(x \* z\)"),
        ("y ~ x1 %in% group", "a:b"),
        ("y ~ .", "no '.'"),
        ("y ~ log(big)", "np.log"),
        ("y ~ factor(group)", r"C\(\.\.\.\)"),
    ],
)
def test_formulas_from_r(formula, message):
    with pytest.raises(InputError, match=message):
        build(formula, *varied())


def test_pythons_logic_still_works():
    data, w = varied()
    model = build("y ~ x1 + I((z > 0) & ~flag | (group == 1)) + I(nullable & 4)", data, w)
    expected = [(data.z > 0) & ~data.flag | (data.group == 1), data.nullable.astype(int) & 4]
    assert_allclose(model.exog[:, [1, 3]], np.array(expected, dtype=float).T)


@pytest.mark.parametrize(
    ("kind", "formula"),
    [
        (SARNAGMM, "y ~ x1 + I(y > 0)"),
        (SARNAGMM, "np.exp(y) ~ x1 + y:z"),
        (SARNAGMM, "I(y / big) ~ x1 + np.abs(y)"),
        (SpilloverNAGMM, "y ~ x1 + lag(center(y))"),
        (SpilloverNAGMM, "y ~ lag(t) + lag(y)"),
        (SpilloverNAGMM, "np.log(1 + 100 * y**2 / big) ~ lag(frame['y'] * z)"),
        (SARNAGMM, "frame.y ~ x1 + I(y**2)"),
    ],
)
def test_the_outcome_is_never_exogenous(kind, formula):
    with pytest.raises(IdentificationError, match="outcome stands among"):
        build(formula, *varied(), kind)


def test_functions_of_the_outcome_that_are_allowed():
    data, w = varied()
    assert "np.log(big)" in build("I(y / big) ~ x1 + np.log(big)", data, w).instrument_names
    assert "z" in build("I(y - z) ~ x1 + z", data, w).instrument_names
    model = build("y ~ x1 + x2 + lag(y > 1)", data, w)
    assert not [name for name in model.instrument_names if "y" in name]
    with quietly():
        results = model.fit(np.inf)
    assert_allclose(results.predict(data), results.fittedvalues)
    with pytest.raises(NotImplementedError, match="none is known"):
        results.impacts()
    with pytest.raises(IdentificationError, match="as 'twin'"):
        SARNAGMM(data.y, data[["x1"]].assign(twin=data.y), w=w.to_numpy())


def test_a_lag_of_one_of_the_outcomes_variables_warns():
    data, w = varied()
    for outcome in ("I(big - y)", "y.div(big)", "I(y * big)"):
        with pytest.warns(FormulaWarning, match=r"instrumented='lag\(y\)'"):
            SARNAGMM.from_formula(f"{outcome} ~ x1 + lag(y)", data, w=w, ids="name")
    for formula, options in [("big + lag(big)", {}), ("lag(y)", {"instrumented": "lag(y)"})]:
        model = SARNAGMM.from_formula(
            f"I(big - y) ~ x1 + {formula}", data, w=w, ids="name", **options
        )
        assert "W_y" not in model.instrument_names
    with pytest.raises(IdentificationError, match="outcome stands among"):
        build("y ~ x1", data, w, absorb="C(y > 2)")


def test_a_variable_means_the_same_for_rows_and_for_peers():
    data, w = varied()
    options = {"subset": data.text != "a", "keep_peers": True}
    data["v"] = data.x2 * np.where(options["subset"], 1, 4)
    raw, scaled = (
        build(f"y ~ x1 + {x} + lag({x})", data, w, **options).fit(np.inf).impacts().loc[x, "total"]
        for x in ("v", "standardize(v, center=False)")
    )
    assert_allclose(scaled, raw * data.v.std(ddof=0))
    model = build("y ~ bs(v, df=3) + text + lag(text)", data, w, **options)
    assert [x for x in model.exog_names if "text" in x] == [
        "text[T.c]",
        "W_text[T.c]",
        "W_text[T.a]",
    ]


def test_outside_series_are_matched_by_label():
    data, w = varied()
    names = {"s": data.group.sample(frac=1, random_state=0), "v": data.z[::-1]}
    expected = build("y ~ x1 + z", data, w, absorb="group", subset=data.t > -3).fit(np.inf).params
    for absorb in ("s", "s.astype(str)", "C(s)", "C(group * 2 // 2)"):
        model = build("y ~ x1 + v", data, w, absorb=absorb, subset=data.t > -3, eval_env=names)
        assert_allclose(model.fit(np.inf).params, expected)


def test_masks_are_not_positions_or_labels():
    data, w = varied()
    exog = data[["x1", "t"]].assign(const=1.0)
    g = w.to_numpy()
    with quietly():
        expected = SARNAGMM(data.y, exog, w=g, instrumented="t", instruments=data.z)
        for mask in (
            [False, True, False],
            np.array([0, 1, 0]),
            pd.Series({"t": True, "const": False, "x1": False}),
        ):
            model = SARNAGMM(data.y, exog, w=g, instrumented=mask, instruments=data.z)
            assert model.instrument_names == expected.instrument_names
    with pytest.raises(InputError, match="one value for each"):
        SARNAGMM(data.y, exog, w=g, lagged=[True])
    for subset in (data.flag * 1, data.flag.to_numpy() * 1.0, (data.flag * 1)[::-1]):
        assert_allclose(build("y ~ x1", data, w, subset=subset).endog, data.y[data.flag])
    data["number"] = np.arange(1, N + 1)
    model = build("y ~ x1", data, w.to_numpy(), ids="number", subset=data.number[data.flag])
    assert_allclose(model.endog, data.y[data.flag])


def test_the_callers_column_comes_before_a_level_of_the_index():
    data, w = varied()
    indexed = data.rename_axis("trend")
    assert_allclose(build("y ~ trend", indexed, w).exog[:, 1], np.arange(N))
    assert_allclose(build("y ~ trend", indexed, w, eval_env={"trend": data.z}).exog[:, 1], data.z)


def test_columns_that_share_a_name():
    data, w = varied()
    x = data[["x1", "x2"]].to_numpy()
    z = data[["z", "e"]].to_numpy()
    g = w.to_numpy()
    by_label = SARNAGMM(data.y, pd.DataFrame(x), w=g, instruments=pd.DataFrame(z))
    assert_allclose(by_label.instrument, SARNAGMM(data.y, x, w=g, instruments=z).instrument)
    groups = data[["group", "year"]]
    twins = SARNAGMM(data.y, x, w=g, absorb=groups.set_axis(["g", "g"], axis=1))
    assert_allclose(
        twins.fit(np.inf).params, SARNAGMM(data.y, x, w=g, absorb=groups).fit(np.inf).params
    )
    for option in ("ids", "time", "absorb", "sample_weights"):
        with pytest.raises(InputError, match="several columns named 'big'"):
            build("y ~ x1", pd.concat([data, data.big], axis=1), w, **{option: "big"})
    with pytest.raises(InputError, match="share a name"):
        build("y ~ x1 + Intercept", data.assign(Intercept=data.z), w)


def test_equal_classes_with_class_effects():
    data, _ = varied()
    classes = np.arange(N) // 10
    links = np.equal.outer(classes, classes) - np.eye(N)
    for kind, formula in ((SARNAGMM, "y ~ x1"), (SpilloverNAGMM, "y ~ t + lag(t)")):
        with pytest.raises(IdentificationError, match="groups of equal size"):
            build(formula, data.assign(room=classes), links, kind, absorb="room", ids=None)


def test_what_cannot_fit_is_refused_before_it_is_allocated():
    n = 20_000
    w = simulate.paper_network(n, seed=0)[0]
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(n, 2)), columns=["x", "y"]).assign(
        name=lambda d: "p" + d.index.astype(str)
    )
    doubted = UncertaintySet.groups(np.zeros(n))
    with quietly():
        results = build("y ~ x", data, w, ids=None, uncertainty=doubted, keep_row_sums=True).fit(
            1.0
        )
    tracemalloc.start()
    for formula, options, message in [
        ("y ~ name", {}, "ids="),
        ("y ~ C(x.rank() % 900):C(np.arange(20_000) % 900)", {}, "810,000"),
        ("y ~ x", {"w_lags": 5000}, "w_lags"),
    ]:
        with pytest.raises(IdentificationError, match=message):
            build(formula, data, w, ids=None, **options)
    with pytest.raises(WeightsError, match="max_links"):
        results.adjustment_by_unit()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3e7


def test_a_panels_prediction_matches_unit_and_period():
    data, w = varied()
    panel = pd.concat([data.assign(wave=0), varied(1)[0].assign(wave=1)], ignore_index=True)
    order = np.random.default_rng(0).permutation(2 * N)
    new = panel.iloc[order].reset_index(drop=True)
    results = build("y ~ x1", panel, w, time="wave").fit(np.inf)
    expected = results.predict(kind="reduced").iloc[order]
    assert_allclose(results.predict(new, kind="reduced"), expected)
    with pytest.raises(InputError, match="'typo' is not a column"):
        results.predict(new, ids="typo")
    for lacking in ("wave", "name"):
        with pytest.raises(AlignmentError, match="both the unit and the period"):
            results.predict(new.drop(columns=lacking))
    exog = panel[["x1"]].assign(c=1.0).to_numpy()
    labels = {"ids": new.name.to_numpy(), "time": new.wave.to_numpy()}
    results = SARNAGMM(
        panel.y.to_numpy(), exog, w=w, ids=panel.name.to_numpy(), time=panel.wave.to_numpy()
    ).fit(np.inf)
    assert_allclose(results.predict(exog[order], kind="reduced", **labels), expected)
    with pytest.raises(AlignmentError, match="time="):
        results.predict(exog[order], ids=labels["ids"])


def test_new_weights_are_treated_as_the_models_were():
    data, w = varied()
    links = (w > 0) * 1.0
    results = build("y ~ x1", data, links).fit(np.inf)
    doubled = links * (1 + np.eye(N, k=1))
    b = results.params
    expected = b.Intercept + b.x1 * data.x1 + results.alpha * standardise(doubled) @ data.y
    assert_allclose(results.predict(w=doubled), expected)
    assert_allclose(results.predict(data, w=doubled), expected)
    relabelled = data.set_axis(sorted(data.name))
    results = build("y ~ x1", relabelled, w, ids=None, align="position").fit(np.inf)
    assert_allclose(results.predict(w=w), results.predict())
    assert_allclose(results.predict(relabelled, w=w), results.predict())


def test_new_units_need_every_network():
    data, w = varied()
    road = w.iloc[::-1].set_axis(w.index) * (1 - np.eye(N)) > 0
    results = build('y ~ x1 + lag(x2, "road")', data, w, networks={"road": road}).fit(np.inf)
    with pytest.raises(InputError, match="their own 'road'"):
        results.predict(data, w=w)
    assert_allclose(results.predict(data, w=w, networks={"road": road}), results.predict())
    arrays = SARNAGMM(
        data.y,
        data[["x1", "x2"]].assign(c=1.0),
        w=w,
        ids=data.name,
        networks={"road": road},
        lagged=["x1", ("y", "road")],
    )
    formula = build('y ~ x1 + x2 + lag(x1) + lag(y, "road")', data, w, networks={"road": road})
    assert_allclose(arrays.fit(np.inf).params[3:], formula.fit(np.inf).params[3:])
