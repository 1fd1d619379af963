"""Awkward variables, formulas and options."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IV2SLS
from numpy.testing import assert_allclose
from oracle import quietly, standardise

from sm_nagmm import SARNAGMM, UncertaintySet
from sm_nagmm.exceptions import (
    IdentificationError,
    InputError,
    NoAdjustmentWarning,
    RedundantInstrumentWarning,
)


def test_collinear_lags_are_dropped_and_named():
    rng = np.random.default_rng(0)
    sizes = np.repeat([4, 7], 15)
    group = np.arange(30).repeat(sizes)
    blocks = np.equal.outer(group, group) & ~np.eye(len(group), dtype=bool)
    data = pd.DataFrame(rng.normal(size=(len(group), 2)), columns=["x", "y"]).assign(
        region=group % 3
    )
    with pytest.warns(RedundantInstrumentWarning, match=r"W_C\(region\)\[T.1\]"):
        model = SARNAGMM.from_formula("y ~ x + C(region)", data, w=blocks)
    with quietly():
        results = model.fit(np.inf)
        assert "Redundant:" in str(results.summary())
    peer = IV2SLS(model.endog, model.exog[:, :-1], model.exog[:, -1], model.instrument[:, 4:]).fit()
    assert model.instrument_names[4:] == ["W_x", "W2_x"]
    assert_allclose(results.jtest(), (peer.sargan.stat, peer.sargan.pval, 1), rtol=1e-8)

    equal = group < 15
    with pytest.warns(RedundantInstrumentWarning, match="W2_x"):
        SARNAGMM.from_formula("y ~ x", data[equal], w=blocks[np.ix_(equal, equal)])


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("CRIME ~ INC + HOVAL + I(INC - 2 * HOVAL)", {}, "repeats 'INC', 'HOVAL'"),
        ("CRIME ~ INC + CP + I(1 - CP)", {}, "repeats 'Intercept', 'CP'"),
        ("CRIME ~ INC + I(0 * CP)", {}, "all zero"),
        ("CRIME ~ INC + C(CP > 5)", {}, "all zero|single category"),
        ("CRIME ~ 1", {}, "too few instruments.*W_CRIME"),
        ("CRIME ~ INC", {"w_lags": 0}, "too few instruments"),
        ("CRIME ~ INC + HOVAL", {"instrumented": "HOVAL", "w_lags": 1}, "too few instruments"),
        (
            "CRIME ~ INC + HOVAL",
            {"instrumented": "HOVAL", "instruments": "HOVAL"},
            "'HOVAL' is endogenous",
        ),
        (
            "CRIME ~ INC + HOVAL",
            {"instrumented": "HOVAL", "instruments": "twin"},
            "instrument itself",
        ),
        ("CRIME ~ INC", {"instruments": "np.log(CRIME)"}, "instrument itself"),
        ("CRIME ~ INC + lag(CRIME)", {}, "adds the outcome's lag"),
        ("CRIME ~ INC + CP", {"absorb": "CP"}, "'CP' does not vary within"),
        ("I(0 * CRIME + 3) ~ INC", {}, "does not vary"),
        ("CRIME ~ INC + HOVAL", {"subset": range(6)}, "6 rows"),
    ],
)
def test_models_that_are_not_identified(crime, columbus, formula, options, message):
    with quietly(), pytest.raises(IdentificationError, match=message):
        crime(formula, columbus.assign(twin=2 * columbus.HOVAL), **options)


@pytest.mark.parametrize("method", ["cu", "fixed", "iterated"])
@pytest.mark.parametrize("rho", ["auto", 1.0])
def test_a_just_identified_model_gives_the_naive_estimate(crime, method, rho):
    model = crime("CRIME ~ INC", w_lags=1)
    with pytest.warns(NoAdjustmentWarning, match="just identified"):
        results = model.fit(rho, method=method)
    z = model.instrument
    r = model.exog
    assert_allclose(results.params, np.linalg.solve(z.T @ r, z.T @ model.endog))
    assert (results.j_rho, results.fit_improvement, results.adjustment_size, results.sargan.df) == (
        0,
        0,
        0,
        0,
    )
    assert_allclose(results.bse, results.naive.bse)
    assert "nothing can be adjusted" in " ".join(str(results.summary()).split())
    assert len(str(results.rho_path().summary()))


@pytest.mark.parametrize("term", ["I(INC * 1e9)", "I(INC * 1e-9)", "I(INC + 1e8)"])
@pytest.mark.parametrize(
    "options", [{}, {"rho": np.inf}, {"cov_type": "HC0", "method": "iterated"}]
)
def test_scale_and_origin_of_a_regressor(crime, term, options):
    plain = crime().fit(**options)
    moved = crime(f"CRIME ~ {term} + HOVAL").fit(**options)
    assert_allclose(moved.params.iloc[2:], plain.params.iloc[2:], rtol=1e-6)
    assert_allclose(moved.bse.iloc[2:], plain.bse.iloc[2:], rtol=1e-6)
    assert_allclose(moved.tvalues.iloc[1], plain.tvalues.iloc[1], rtol=1e-6)


def test_a_large_constant_before_the_intercept_in_an_array(crime, columbus, w):
    exog = np.column_stack([columbus.INC + 1e8, columbus.HOVAL, np.ones(49)])
    assert_allclose(
        SARNAGMM(columbus.CRIME.to_numpy(), exog, w=w).fit().alpha, crime().fit().alpha, rtol=1e-6
    )


def test_identity_weight_with_extreme_scales_is_refused(crime):
    with pytest.raises(InputError, match="rescale"):
        crime("CRIME ~ I(INC * 1e9) + HOVAL", omega="identity")


@pytest.mark.parametrize("dtype", [object, "string", "string[pyarrow]"])
@pytest.mark.parametrize("column", ["INC", "CRIME"])
def test_numbers_read_as_text(crime, columbus, dtype, column):
    text = columbus[column].astype(str)
    for cells, shown in (
        (text.str.replace(".", ","), ","),
        (text.mask(text.index == 7, "n/a"), "row 7 is 'n/a'"),
    ):
        with pytest.raises(InputError, match=f"'{column}' holds text.*{shown}"):
            crime(data=columbus.assign(**{column: cells.astype(dtype)}))
    with pytest.raises(InputError, match="hold text"):
        crime(f"HOVAL ~ np.log({column})", columbus.assign(**{column: text.astype(dtype)}))


@pytest.mark.parametrize(
    "dtype",
    [
        "Float64",
        "Int64",
        "float32",
        "int8",
        "uint8",
        "int64[pyarrow]",
        "double[pyarrow]",
        "decimal",
    ],
)
def test_numeric_dtypes(crime, columbus, dtype):
    whole = columbus[["POLYID", "CRIME", "INC", "HOVAL"]].round().astype(float)
    if dtype == "decimal":
        converted = whole.map(Decimal)
    else:
        converted = whole.astype(dtype)
    formula = "CRIME ~ I(INC**2) + HOVAL"
    assert_allclose(
        crime(formula, converted).fit().params, crime(formula, whole).fit().params, rtol=1e-10
    )


@pytest.mark.parametrize("dtype", ["bool", "boolean", "bool[pyarrow]", "category", "text"])
def test_booleans_and_categories(crime, columbus, dtype):
    side = columbus.EW.map({0: "east", 1: "west"})
    special = {"category": pd.Categorical(side, ["north", "east", "west", "south"]), "text": side}
    if dtype in special:
        column = special[dtype]
    else:
        column = columbus.EW.astype(bool).astype(dtype)
    expected = crime("CRIME ~ EW + INC + HOVAL").fit().params
    results = crime("CRIME ~ side + INC + HOVAL", columbus.assign(side=column)).fit()
    assert_allclose(results.params, expected, rtol=1e-10)
    assert_allclose(results.predict(columbus.assign(side=column)), results.fittedvalues)


def test_a_boolean_outcome_is_zero_and_one(crime, columbus):
    data = columbus.assign(high=columbus.CRIME > 35, number=(columbus.CRIME > 35) * 1.0)
    assert_allclose(
        *(crime(f"{y} ~ INC + HOVAL", data).fit(np.inf).params for y in ("high", "number"))
    )


@pytest.mark.parametrize("dtype", ["Float64", "double[pyarrow]", object])
def test_missing_values_in_any_dtype(crime, columbus, dtype):
    gapped = columbus.assign(INC=columbus.INC.astype(dtype).mask(columbus.index == 30))
    with pytest.raises(InputError, match=r"'INC' in 1 row.* \(31\)"):
        crime(data=gapped)
    formula = "CRIME ~ center(INC) + HOVAL"
    expected = crime(formula, columbus.drop(30), missing="drop").fit().params
    assert_allclose(crime(formula, gapped, missing="drop").fit().params, expected)


def test_names_with_spaces_and_accents(crime, columbus):
    data = columbus.rename(columns={"INC": "revenu médian", "CRIME": "crime rate"})
    results = crime('Q("crime rate") ~ Q("revenu médian") + HOVAL', data).fit()
    assert_allclose(results.params, crime().fit().params)
    with pytest.raises(InputError, match=r"Q\("):
        crime("crime rate ~ HOVAL", data)


@pytest.mark.parametrize("missing", ["raise", "drop"])
def test_the_logarithm_of_zero(crime, missing):
    with pytest.raises(InputError, match=r"'np.log\(OPEN\)' is infinite"):
        crime("CRIME ~ INC + np.log(OPEN)", missing=missing)


def test_local_functions_and_stateful_transforms(columbus, gal):
    def shrink(values):
        return values / factor

    factor = 10
    formula = "CRIME ~ shrink(center(INC)) + bs(HOVAL, df=3)"
    results = SARNAGMM.from_formula(formula, columbus, w=gal, ids="POLYID").fit(np.inf)
    change = results.predict(columbus.assign(INC=columbus.INC + 5), kind="trend") - results.predict(
        kind="trend"
    )
    assert_allclose(change, results.params["shrink(center(INC))"] * 0.5)


@pytest.mark.parametrize(
    "term", ["lag(INC):lag(HOVAL)", "np.log(lag(INC))", "lag(lag(INC))", "lag(INC, 2)"]
)
def test_lags_must_be_linear_in_the_network(crime, term):
    with pytest.raises(InputError, match="not a plain lag"):
        crime(f"CRIME ~ HOVAL + {term}")


def test_mistyped_keywords_list_the_valid_ones(crime, columbus, w):
    results = crime().fit()
    for call, hint in [
        (lambda: crime(uncertanty=w), "uncertainty"),
        (lambda: SARNAGMM(columbus.CRIME, columbus.INC, w=w, wlags=1), "w_lags"),
        (lambda: crime().fit(covtype="HC0"), "cov_type"),
        (lambda: results.rho_path(rho=[1]), "rhos"),
        (lambda: results.predict(kinds="trend"), "kind"),
        (lambda: UncertaintySet.from_weights(w, oder=1), "order"),
    ]:
        with pytest.raises(TypeError, match=f"Did you mean '{hint}'.*Valid choices"):
            call()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"align": "labels"}, "'auto', 'label', 'position'"),
        ({"transform": "row"}, "'auto', 'r', 'o', 'spectral'"),
        ({"omega": "optimal"}, "'2sls', 'identity'"),
        ({"omega": np.eye(3)}, "7 by 7.*W2_HOVAL"),
        ({"omega": -np.eye(7)}, "positive definite"),
        ({"omega": np.triu(np.ones((7, 7)))}, "symmetric"),
        ({"missing": "none"}, "'raise', 'drop'"),
        ({"w_lags": 1.5}, "whole number"),
        ({"keep_row_sums": "no"}, "True or False"),
        ({"formula": "CRIME ~ INCOME"}, "INCOME"),
        ({"formula": "INC + HOVAL"}, "one outcome"),
        ({"absorb": "district"}, "'district'"),
        ({"subset": [999]}, "subset must"),
    ],
)
def test_bad_model_options(crime, options, message):
    with pytest.raises(InputError, match=message):
        crime(**options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rho": 0}, "penalty.*spreg and R call rho, is alpha"),
        ({"rho": -0.4}, "penalty"),
        ({"rho": np.nan}, "positive number"),
        ({"rho": "automatic"}, "'auto'"),
        ({"method": "cue"}, "'cu', 'fixed', 'iterated'"),
        ({"bounds": (1, -1)}, "lower < upper"),
        ({"start_params": [1, 2]}, "4 finite numbers"),
        ({"alpha_dagger": 0.5}, "method='fixed'"),
    ],
)
def test_bad_fit_options(crime, options, message):
    with pytest.raises(InputError, match=message):
        crime().fit(**options)


def test_joint_tests_do_not_depend_on_scale(crime):
    fits = [crime(f"CRIME ~ {term} + HOVAL").fit() for term in ("INC", "I(INC * 1e9)")]
    assert_allclose(*(fit.wald_test(np.eye(4)[1:]).statistic for fit in fits))


def test_dates_do_not_become_dummies(crime, columbus):
    with pytest.raises(InputError, match="'day' holds dates"):
        crime("CRIME ~ INC + day", columbus.assign(day=pd.date_range("2020", periods=49)))


def test_an_exact_fit_reports_no_misfit(crime, columbus, w):
    y = np.linalg.solve(
        np.eye(49) - 0.5 * standardise(w.full()[0]), 1 + columbus.INC - columbus.HOVAL
    )
    with pytest.warns(NoAdjustmentWarning, match="exact"):
        results = crime(data=columbus.assign(CRIME=y)).fit(1)
    assert_allclose(results.params, [1, 1, -1, 0.5])
    assert (results.j_rho, results.fit_improvement) == (0, 0)
    assert np.isnan(results.sargan.statistic)


def test_a_rho_lost_in_rounding_is_refused(crime):
    one_link = crime(uncertainty=UncertaintySet.from_pairs([(1, 2)]))
    for model, accurate, lost in ((one_link, 1e-9, 1e-18), (crime(), 1e-60, 1e-300)):
        assert_allclose(model.fit(accurate).bse, model.fit(1e-6).bse, rtol=1e-4)
        with pytest.raises(InputError, match="too small"):
            model.fit(lost)


def test_many_fixed_effects_warn_of_the_divisor(crime, columbus):
    model = crime(data=columbus.assign(pair=np.arange(49) // 2), absorb="pair")
    with quietly():
        texts = [" ".join(map(str, model.fit(np.inf, cov_type=x).warnings)) for x in ("HC0", "HC1")]
    assert ["57% of the degrees" in text for text in texts] == [True, False]


def test_large_whole_numbers_neither_overflow_nor_merge(crime, columbus):
    data = columbus.assign(
        cents=(columbus.INC * 1e9).astype("int64"), code=2**60 + columbus.CP.astype(int)
    )
    results = crime("CRIME ~ C(code) + I(cents**2) + HOVAL", data).fit(np.inf)
    assert results.params.index[1] == f"C(code)[T.{2**60 + 1}]"
    assert_allclose(results.alpha, crime("CRIME ~ CP + I(INC**2) + HOVAL").fit(np.inf).alpha)
