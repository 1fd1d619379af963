"""Spillovers, contextual effects, endogenous regressors, fixed effects, panels and link scales."""

import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IV2SLS
from numpy.testing import assert_allclose
from oracle import Literal, quietly, random_data, standardise, two_steps
from scipy import linalg, sparse

from sm_nagmm import SARNAGMM, SpilloverNAGMM, UncertaintySet
from sm_nagmm.core.fixed_effects import FixedEffects
from sm_nagmm.exceptions import AlignmentError, InputError, WeightsError

IV = {"instrumented": "t", "instruments": "z"}
# Each gives the model, then by name: exogenous and endogenous regressors, excluded instruments.
VARIANTS = {
    "exogenous treatment": (
        SpilloverNAGMM,
        "outcome ~ t + lag(t) + x1",
        {},
        "t x1 W_t",
        "",
        "W2_t W3_t",
    ),
    "endogenous treatment": (
        SpilloverNAGMM,
        "outcome ~ t + lag(t) + x1",
        IV,
        "x1",
        "t W_t",
        "z W_z W2_z",
    ),
    "two treatments": (
        SpilloverNAGMM,
        "outcome ~ t + lag(t) + lag(x1)",
        {"w_lags": 1},
        "t W_t W_x1",
        "",
        "W2_t W2_x1",
    ),
    "contextual": (
        SARNAGMM,
        "y ~ x1 + x2 + lag(x1)",
        {},
        "x1 x2 W_x1",
        "W_y",
        "W2_x1 W3_x1 W_x2 W2_x2",
    ),
    "durbin": (
        SARNAGMM,
        "y ~ x1 + x2 + lag(x1) + lag(x2)",
        {"w_lags": 1},
        "x1 x2 W_x1 W_x2",
        "W_y",
        "W2_x1 W2_x2",
    ),
    "endogenous regressor": (SARNAGMM, "y ~ x1 + t", IV, "x1", "t W_y", "z W_x1 W_z W2_x1 W2_z"),
    "named only as instrumented": (SARNAGMM, "y ~ x1", IV, "x1", "t W_y", "z W_x1 W_z W2_x1 W2_z"),
    "chosen lags": (
        SARNAGMM,
        "y ~ x1 + x2 + t",
        {**IV, "lag_instruments": "x1"},
        "x1 x2",
        "t W_y",
        "z W_x1 W2_x1",
    ),
}


def columns(data, g, names):
    def column(name):
        if name == "Intercept":
            return np.ones(len(g))
        order, _, source = name.partition("_")
        if source:
            return np.linalg.matrix_power(g, int(order[1:] or 1)) @ data[source]
        return data[name]

    if len(names):
        return np.column_stack([column(name) for name in names])
    return None


@pytest.mark.parametrize("extra", ["plain", "row sums", "scales", "both"])
@pytest.mark.parametrize("variant", VARIANTS)
def test_each_variant_equals_the_literal_minimum_and_2sls(variant, extra):
    kind, formula, options, exogenous, endogenous, excluded = VARIANTS[variant]
    exogenous = ["Intercept", *exogenous.split()]
    endogenous = endogenous.split()
    excluded = excluded.split()
    data, g = random_data(1, n=30)
    keep = extra in ("row sums", "both")
    scales = two_steps(g)
    if extra in ("scales", "both"):
        scales = scales * np.random.default_rng(0).uniform(1, 9, g.shape)
        options = {**options, "link_scales": scales}
    with quietly():
        model = kind.from_formula(formula, data, w=g, keep_row_sums=keep, **options)
        results = model.fit(3.0, pseudo_true=False, bounds=(None, None))
    names = list(results.params.index)
    y = data[formula.split()[0]].to_numpy()
    sources = data[[name[2:] for name in names if name.startswith("W_")]]
    z = columns(data, g, exogenous + excluded)
    literal = Literal(y, columns(data, g, names), z, sources, scales, None, keep)
    theta = results.params.to_numpy()
    value, changes, _ = literal.adjust(theta, 3.0)
    assert_allclose(results.criterion, value, rtol=1e-8)
    assert_allclose(theta, literal.estimate("cu", 3.0, theta), rtol=1e-7)
    assert_allclose(results.adjustment()["adjustment"], changes, atol=1e-9)
    assert_allclose(results.adjustment_size, np.linalg.norm(changes) / np.linalg.norm(g), rtol=1e-7)
    by_row = pd.Series(changes).groupby(literal.focal)
    totals = results.adjustment_by_unit().loc[np.unique(literal.focal)]
    expected = [by_row.agg(lambda d: d.abs().sum()), by_row.sum(), by_row.agg(np.linalg.norm)]
    assert_allclose(totals[["total", "net", "size"]].T, expected, atol=1e-8)

    # An exogenous column serves as its own instrument, so linearmodels always has one to use.
    if endogenous:
        roles = (exogenous, endogenous, excluded)
    else:
        roles = (exogenous[:-1], exogenous[-1:], exogenous[-1:] + excluded)
    peer = IV2SLS(y, *(columns(data, g, part) for part in roles)).fit(cov_type="unadjusted")
    assert_allclose(results.naive.params[exogenous + endogenous], peer.params, rtol=1e-8)
    assert_allclose(results.naive.bse[exogenous + endogenous], peer.std_errors, rtol=1e-8)
    assert_allclose(
        results.jtest(), (peer.sargan.stat, peer.sargan.pval, peer.sargan.df), rtol=1e-8
    )


def test_arrays_name_their_roles():
    data, g = random_data(2, n=100)
    exog = data.assign(Intercept=1)[["Intercept", "t", "x1"]]
    expected = (
        SpilloverNAGMM.from_formula("outcome ~ t + lag(t) + x1", data, w=g, **IV).fit().params
    )
    by_name = SpilloverNAGMM(
        data.outcome, exog, w=g, lagged="t", instrumented="t", instruments=data.z
    )
    by_place = SpilloverNAGMM(
        data.outcome.to_numpy(),
        exog.to_numpy(),
        w=g,
        lagged=1,
        instrumented=[1],
        instruments=data.z.to_numpy(),
    )
    pd.testing.assert_series_equal(by_name.fit().params, expected)
    assert_allclose(by_place.fit().params, expected)
    with pytest.raises(InputError, match=r"lag\(t\)"):
        SpilloverNAGMM.from_formula("outcome ~ t", data, w=g)


def test_terms_that_use_an_endogenous_variable_are_endogenous():
    data, g = random_data(2, n=100)
    with quietly():
        model = SARNAGMM.from_formula(
            "y ~ t * x1 + lag(t)", data, w=g, instrumented="t", instruments="z + z:x1"
        )
        assert list(model.fit().first_stage.index) == ["t", "t:x1", "W_t", "W_y"]


def test_conditional_f_sees_instruments_that_two_regressors_share():
    data, g = random_data(2, n=200)
    data["twin"] = data.t + 0.1 * np.random.default_rng(0).normal(size=200)
    with quietly():
        results = SARNAGMM.from_formula(
            "y ~ x1 + t + twin", data, w=g, instrumented="t + twin", instruments="z"
        ).fit()
        assert "conditional first-stage F" in " ".join(str(results.summary()).split())
    assert (
        results.first_stage.loc["t", "f_statistic"]
        > 100
        > 5
        > results.first_stage.loc["t", "conditional_f"]
    )


def test_kept_row_sums_make_the_origin_of_y_irrelevant(crime, columbus):
    fits = [
        crime(data=columbus.assign(CRIME=columbus.CRIME + shift), keep_row_sums=True).fit()
        for shift in (0, 1e5)
    ]
    assert_allclose(*([fit.alpha, fit.rho, fit.bse.iloc[-1]] for fit in fits), rtol=1e-7)
    assert_allclose(fits[0].adjusted_network().sparse.sum(axis=1), 1)


def test_link_scales_must_cover_the_set(crime, w):
    with pytest.raises(WeightsError, match="positive on every uncertain link"):
        crime(uncertainty=UncertaintySet.from_weights(w), link_scales=w)
    assert_allclose(crime(link_scales=7 * w.sparse).fit().params, crime(uncertainty=w).fit().params)


@pytest.mark.parametrize("method", ["cu", "fixed", "iterated"])
@pytest.mark.parametrize(
    "absorb", ["group", "group + year", "group:year + year", "group + year + block"]
)
@pytest.mark.parametrize("lags", ["", " + lag(x2)"])
def test_absorbed_effects_equal_dummies(absorb, method, lags):
    data, g = random_data(3, n=150)
    data["block"] = np.arange(150) // 5
    if ":" in absorb:
        dummies = "C(group):C(year)"
    else:
        dummies = " + ".join(f"C({x})" for x in absorb.split(" + "))
    with quietly():
        absorbed = SARNAGMM.from_formula(f"y ~ x1 + x2{lags}", data, w=g, absorb=absorb)
        explicit = SARNAGMM.from_formula(
            f"y ~ x1 + x2{lags} + {dummies}", data, w=g, lag_instruments="x1 + x2"
        )
        ours, theirs = (model.fit("unguarded", method=method) for model in (absorbed, explicit))
    names = ours.params.index
    assert (ours.df_resid, ours.df_model) == (theirs.df_resid, theirs.df_model)
    assert_allclose(ours.rho, theirs.rho, rtol=1e-8)
    assert_allclose(ours.params, theirs.params[names], rtol=1e-8)
    assert_allclose(ours.resid, theirs.resid, atol=1e-8)
    assert_allclose(ours.predict(kind="reduced"), theirs.predict(kind="reduced"), atol=1e-7)
    for test in ("first_stage", "pseudo_r2"):
        assert_allclose(getattr(ours, test), getattr(theirs, test), rtol=1e-7, err_msg=test)
    # Only absorbed effects are taken off the divisor n.
    share_left = (ours.df_resid + len(names)) / ours.nobs
    for test in ("sargan", "no_spillover", "anselin_kelejian"):
        expected = getattr(theirs, test).statistic * share_left
        assert_allclose(getattr(ours, test).statistic, expected, rtol=1e-7, err_msg=test)
    if method != "fixed":
        assert_allclose(ours.j_rho, theirs.j_rho * share_left, rtol=1e-7)
        assert_allclose(ours.fit_improvement, theirs.fit_improvement, rtol=1e-7)
    # The clusters cross the absorbed groups, so that no effect is nested in them.
    clusters = {"groups": np.arange(150) * 7 % 31, "use_correction": True}
    for cov_type, cov_kwds, factor in [
        ("nonrobust", {}, ours.nobs / ours.df_resid),
        ("HC1", {}, 1),
        ("cluster", clusters, 1),
    ]:
        for pseudo_true in (True, False):
            with quietly():
                errors = [
                    x.get_robustcov_results(cov_type, cov_kwds, pseudo_true).bse[names]
                    for x in (ours, theirs)
                ]
            assert_allclose(errors[0], errors[1] * factor**0.5, rtol=1e-7)


@pytest.mark.parametrize("seed", range(20))
def test_the_rank_and_projection_of_sparse_overlapping_effects(seed):
    rng = np.random.default_rng(seed)
    codes = tuple(
        pd.factorize(rng.integers(0, rng.integers(2, 25), 45))[0] for _ in range(1 + seed % 4)
    )
    dummies = np.hstack([np.eye(x.max() + 1)[x] for x in codes])
    effects = FixedEffects(codes)
    values = rng.normal(size=45)
    assert effects.rank == np.linalg.matrix_rank(dummies)
    assert_allclose(
        effects.residual(values), values - dummies @ linalg.pinv(dummies) @ values, atol=1e-10
    )


def test_ten_thousand_groups():
    n = 60_000
    rng = np.random.default_rng(0)
    g = sparse.diags([np.full(n - 1, 0.5)] * 2, [-1, 1]).tocsr()
    data = pd.DataFrame(
        {
            "firm": rng.permutation(n) % 10_000,
            "town": rng.integers(0, 2000, n),
            "t": rng.normal(size=n),
        }
    )
    effects = rng.normal(size=n)[data.firm] + rng.normal(size=n)[data.town]
    data["t"] += effects
    data["y"] = data.t + 0.5 * (g @ data.t) + 3 * effects + rng.normal(size=n)
    results = SpilloverNAGMM.from_formula("y ~ t + lag(t)", data, w=g, absorb="firm + town").fit()
    assert results.df_resid == n - 2 - 11_999
    assert (np.abs(results.params - [1, 0.5]) < 4 * results.bse).all()


@pytest.mark.parametrize("balanced", [True, False])
@pytest.mark.parametrize("doubt", ["default", "groups by row", "groups by unit"])
def test_a_panel_repeats_the_network_in_each_period(balanced, doubt):
    n = 40
    rng = np.random.default_rng(0)
    g = random_data(0, n)[1]
    names = np.array([f"u{i}" for i in range(n)])
    long = pd.concat(
        [
            random_data(t, n)[0].assign(unit=names, period=2000 + t, village=np.arange(n) // 8)
            for t in range(3)
        ],
        ignore_index=True,
    )
    long["y"] = np.linalg.solve(
        np.eye(3 * n) - 0.5 * np.kron(np.eye(3), g), 3 * long.x1 - 2 * long.x2 + long.e
    )
    rows = rng.permutation(3 * n)
    if not balanced:
        rows = rows[:105]
    data = long.iloc[rows].set_axis([f"r{i}" for i in rows])
    cut = np.ix_(rows, rows)
    by_unit = pd.Series(np.arange(n) // 8, names)
    uncertainty = {
        "default": None,
        "groups by row": UncertaintySet.groups(data.village),
        "groups by unit": UncertaintySet.groups(by_unit[::-1]),
    }[doubt]
    if doubt == "default":
        doubted = two_steps(g)
    else:
        doubted = np.equal.outer(*[by_unit.to_numpy()] * 2)
    stacked = {
        "w": standardise(np.kron(np.eye(3), g)[cut]),
        "uncertainty": np.kron(np.eye(3), doubted)[cut],
    }
    panel = {
        "w": pd.DataFrame(g, names, names),
        "ids": "unit",
        "time": "period",
        "uncertainty": uncertainty,
    }
    with quietly():
        ours, theirs = (
            SARNAGMM.from_formula("y ~ x1 + x2", data, absorb="unit + period", **options).fit(
                cov_type="cluster", cov_kwds={"groups": "unit"}
            )
            for options in (panel, stacked)
        )
        assert "in 3 periods" in str(ours.summary())
    assert_allclose(
        [*ours.params, *ours.bse, ours.rho], [*theirs.params, *theirs.bse, theirs.rho], rtol=1e-8
    )
    assert_allclose(
        ours.predict(data[::-1], kind="reduced"), theirs.predict(kind="reduced")[::-1], atol=1e-8
    )
    assert set(ours.adjustment()["time"]) == {2000, 2001, 2002}
    assert ours.adjusted_network(2001).n == (data.period == 2001).sum()


def test_panel_labels():
    data, g = random_data(0, 30)
    long = pd.concat(
        [data.assign(unit=range(30), period=t, y=data.y + t * data.z) for t in range(2)]
    )
    with quietly():
        fits = [
            SARNAGMM.from_formula("y ~ x1 + x2", frame, w=g, time="period", ids=ids).fit().params
            for frame, ids in [
                (long, "unit"),
                (long, None),
                (long.set_index(["unit", "period"]), None),
            ]
        ]
    assert_allclose(fits[1:], [fits[0]] * 2)
    with pytest.raises(AlignmentError, match="time="):
        SARNAGMM.from_formula("y ~ x1", long, w=g, ids="unit")
    with pytest.raises(AlignmentError, match="only once in a period"):
        SARNAGMM.from_formula("y ~ x1", long.assign(period=1), w=g, ids="unit", time="period")
    late_entrant = long.assign(unit=long.unit.map("u{}".format)).reset_index(drop=True).drop(3)
    with pytest.raises(AlignmentError, match="different orders"):
        SARNAGMM.from_formula("y ~ x1", late_entrant, w=g, ids="unit", time="period")
    with pytest.raises(AlignmentError, match="needs ids="):
        SARNAGMM.from_formula("y ~ x1", long.reset_index(), w=g, time="period")


@pytest.mark.parametrize("method", ["cu", "fixed", "iterated"])
@pytest.mark.parametrize("factor", [1e9, 1e-9])
def test_the_units_of_lagged_variables_do_not_matter(method, factor):
    data, g = random_data(4, n=300)
    formula = "y ~ x1 + x2 + lag(x1) + lag(x2)"
    with quietly():
        fits = [
            SARNAGMM.from_formula(formula, frame, w=g).fit(method=method)
            for frame in (data, data.assign(x1=data.x1 * factor))
        ]
    assert_allclose(*([fit.rho, fit.j_rho, *fit.tvalues] for fit in fits), rtol=1e-6)
