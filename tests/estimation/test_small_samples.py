"""Standard errors and tests with absorbed effects, and with few clusters."""

import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IV2SLS
from numpy.testing import assert_allclose
from oracle import quietly
from scipy import stats

from sm_nagmm import SARNAGMM
from sm_nagmm.core.hypothesis_tests import hotelling_test
from sm_nagmm.exceptions import CovarianceWarning, InputError, WeakInstrumentWarning

UNITS = 60
RING = sum(np.roll(np.eye(UNITS), step, axis=1) for step in (-2, -1, 1, 2)) / 4


def panel(periods, seed=0):
    rng = np.random.default_rng(seed)
    n = UNITS * periods
    w = np.kron(np.eye(periods), RING)
    data = pd.DataFrame({"unit": np.arange(n) % UNITS, "year": np.arange(n) // UNITS})
    data["pair"] = data["unit"] // 2
    data["x"] = 2 * rng.normal(size=n)
    own = data["x"] + rng.normal(size=UNITS)[data["unit"]] + rng.normal(size=n)
    data["y"] = np.linalg.solve(np.eye(n) - 0.4 * w, own)
    return data.assign(W_y=w @ data["y"], wx=w @ data["x"], w2x=w @ w @ data["x"])


def textbook(data, absorb, formula="y ~ x", **options):
    model = SARNAGMM.from_formula(formula, data, w=RING, ids="unit", time="year", absorb=absorb)
    return model.fit(np.inf, pseudo_true=False, **options)


def with_dummies(data, absorb, **options):
    dummies = " + ".join(f"C({name})" for name in absorb.split(" + "))
    return IV2SLS.from_formula(f"y ~ 1 + x + {dummies} + [W_y ~ wx + w2x]", data).fit(**options)


@pytest.mark.parametrize("periods", [2, 5])
@pytest.mark.parametrize("absorb", ["unit", "unit + year"])
def test_classical_standard_errors_count_the_absorbed_effects(periods, absorb):
    data = panel(periods)
    ours = textbook(data, absorb)
    theirs = with_dummies(data, absorb, cov_type="unadjusted", debiased=True)
    assert_allclose(ours.bse, theirs.std_errors[["x", "W_y"]], rtol=1e-8)
    assert "counting the absorbed effects" in str(ours.summary())
    share_left = (theirs.df_resid + 2) / len(data)
    assert_allclose(ours.sargan.statistic, theirs.sargan.stat * share_left, rtol=1e-8)
    assert_allclose(ours.j_rho, ours.sargan.statistic, rtol=1e-8)


@pytest.mark.parametrize(
    ("absorb", "groups", "counted"),
    [("unit", "unit", 1), ("unit", "pair", 1), ("unit + year", "unit", 4), ("pair", "unit", 30)],
)
def test_the_small_sample_factor_leaves_out_nested_effects(absorb, groups, counted):
    data = panel(4)
    keywords = {"groups": groups, "use_correction": True}
    ours = textbook(data, absorb, cov_type="cluster", cov_kwds=keywords)
    theirs = with_dummies(data, absorb, cov_type="clustered", clusters=data[groups])
    clusters = data[groups].nunique()
    factor = clusters / (clusters - 1) * (len(data) - 1) / (len(data) - 2 - counted)
    assert_allclose(ours.bse, theirs.std_errors[["x", "W_y"]] * factor**0.5, rtol=1e-8)


def test_standard_errors_that_ignore_many_effects_say_so():
    data = panel(5)
    with pytest.warns(CovarianceWarning, match="21% of the degrees.*HC1"):
        textbook(data, "unit", cov_type="HC0")
    with pytest.warns(CovarianceWarning, match="21% of the degrees.*HC1"):
        SARNAGMM.from_formula(
            "y ~ x + C(unit)", data, w=RING, ids="unit", time="year", lag_instruments="x"
        ).fit(np.inf)
    with pytest.warns(CovarianceWarning, match="use_correction"):
        textbook(data, "unit", cov_type="cluster", cov_kwds={"groups": data.index // 5})


@pytest.mark.slow
def test_sizes_in_a_panel_of_two_periods():
    draws = 300
    with quietly():
        fits = [textbook(panel(2, seed), "unit") for seed in range(draws)]
    rejected = {
        "sargan": [fit.sargan.pvalue < 0.05 for fit in fits],
        "hansen": [fit.hansen.pvalue < 0.05 for fit in fits],
        "anselin_kelejian": [fit.anselin_kelejian.pvalue < 0.05 for fit in fits],
        "x": [abs(fit.params["x"] - 1) > 1.96 * fit.bse["x"] for fit in fits],
        "conf_set": [fit.required_adjustment(0.4).iloc[0] > 0 for fit in fits],
    }
    low, high = stats.binom.interval(0.999, draws, 0.05)
    for name, outcomes in rejected.items():
        assert low <= sum(outcomes) <= high, name


def test_hotellings_test_of_one_mean_is_students():
    scores = np.random.default_rng(0).normal(0.3, 1, 31)
    statistic = scores.sum() ** 2 / np.sum((scores - scores.mean()) ** 2)
    assert_allclose(hotelling_test(statistic, 1, 31).pvalue, stats.ttest_1samp(scores, 0).pvalue)


def test_clustered_tests_take_their_pvalues_from_the_number_of_clusters():
    data = panel(4)
    ours = textbook(data, "unit", cov_type="cluster", cov_kwds={"groups": "pair"})
    for test in (ours.hansen, ours.no_spillover):
        expected = stats.beta.sf(test.statistic / 30, test.df / 2, (30 - test.df) / 2)
        assert_allclose(test.pvalue, expected, rtol=1e-8)
    assert "only 30 clusters" in " ".join(str(ours.summary()).split())
    joint = ours.wald_test("x = 1, W_y = 0.4")
    assert_allclose(joint.pvalue, stats.f.sf(joint.statistic * 28 / 60, 2, 28))
    assert_allclose(ours.f_test("x = 1, W_y = 0.4").pvalue, joint.pvalue)
    stage = ours.first_stage.iloc[0]
    assert_allclose(stage["pvalue"], stats.f.sf(stage["f_statistic"] * 28 / 30, 2, 28))


def test_uneven_clusters_warn():
    data = panel(4)
    groups = np.minimum(data["unit"], 35)
    with pytest.warns(CovarianceWarning, match="36 clusters are so uneven"):
        textbook(data, "unit", cov_type="cluster", cov_kwds={"groups": groups})


def test_a_panels_instruments_are_also_judged_by_unit(data_folder):
    data = pd.read_csv(data_folder / "cigarettes" / "panel.csv")
    model = SARNAGMM.from_formula(
        "logc ~ logp + logy + lag(logp) + lag(logy)",
        data,
        w=data_folder / "cigarettes" / "edges.csv",
        ids="state",
        time="year",
        absorb="state + year",
    )
    with pytest.warns(WeakInstrumentWarning, match=r"F = 1[34].*but 2\.[89]"):
        model.fit(np.inf)


def test_repeated_periods_do_not_strengthen_the_instruments():
    once = panel(1).assign(x=lambda data: np.random.default_rng(1).normal(size=len(data)))
    repeated = pd.concat([once.assign(year=year) for year in range(200)], ignore_index=True)
    with pytest.warns(WeakInstrumentWarning, match="when a unit's periods are clustered"):
        results = textbook(repeated, None, bounds=(None, None))
    assert results.first_stage["f_statistic"].iloc[0] > 10


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("HC1", ["robust", "Robust", "white", "hetero", "heteroskedastic", "HC2", "HC3", "hc1"]),
        ("HC0", ["hc0"]),
        ("cluster", ["clustered", "CRV1", "cluster-robust", "twoway"]),
        ("HAC", ["hac", "kernel", "conley"]),
        ("driscoll-kraay", ["DK", "driscoll_kraay"]),
        ("nonrobust", ["iid", "unadjusted", "homoskedastic", "non-robust"]),
    ],
)
def test_other_packages_names_are_translated(crime, ours, theirs):
    model = crime()
    for name in theirs:
        with pytest.raises(InputError, match=f"Did you mean '{ours}'"):
            model.fit(cov_type=name)
