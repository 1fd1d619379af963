"""What follows a corrected fit, the path, combined reports, and quick versions of the study."""

import io
import pickle
from functools import partial

import corrected as study
import corrected_designs as designs
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracle import gradient, quietly, random_data, standardise

import sm_nagmm
from sm_nagmm import SARNAGMM, SpilloverNAGMM, combine_reports, compare
from sm_nagmm.exceptions import DataRemovedError, InputError, WeakInstrumentWarning


def flat(report):
    return " ".join(str(report).split())


def test_the_summary_and_the_comparison(crime):
    fit = crime().fit_corrected(0.2, p_false=0.1)
    text = flat(fit.summary())
    for phrase in (
        "p_drop = 0.2",
        "10.0% of the observed",
        "W_CRIME 0.4615",
        "Hansen J",
        "about 266",
    ):
        assert phrase in text
    assert max(map(len, str(fit.summary()).splitlines())) <= 80
    report = compare({"adjusted": crime().fit(), "corrected": fit})
    table = report.tables[0]
    assert "|d|/|W|" in str(report)
    assert "|d|/|G|" in table.index
    assert table.loc["p_drop"].tolist() == ["", "0.2"]
    assert table.loc["W_CRIME", "corrected"] == f"{fit.alpha:.4f}"
    assert table.loc["Naive alpha"].tolist() == ["0.4615"] * 2


def test_the_summaries_say_when_hansen_rejects(crime):
    assert "J rejects" not in flat(crime().fit_corrected(0.2).summary())
    data, w = random_data(0, 400)
    omitted = data.assign(y=data.y + 5 * standardise(w) @ data.x2)
    model = SARNAGMM.from_formula("y ~ x1 + x2", omitted, w=w)
    with quietly():
        fit = model.fit_corrected(0.1)
        path = model.error_path([0, 0.1])
    assert fit.hansen.pvalue < 0.05
    assert "J rejects the corrected moments at 5%." in flat(fit.summary())
    assert "in 2 of the 2 rows" in flat(path.summary())


def test_the_total_impact_is_that_of_any_network_without_islands(crime, w):
    with quietly():
        fit = crime("CRIME ~ INC + HOVAL + lag(INC)").fit_corrected(0.2)
    g = standardise(w.full()[0] * np.random.default_rng(0).random((49, 49)))

    def total(b):
        return np.linalg.solve(np.eye(49) - b[4] * g, b[1] * np.eye(49) + b[3] * g).sum() / 49

    impacts = fit.impacts()
    slope = gradient(total, fit.params.to_numpy())
    assert list(impacts) == ["total", "total_se", "total_low", "total_high"]
    expected = [total(fit.params.to_numpy()), (slope @ fit.cov_params() @ slope) ** 0.5]
    assert_allclose(impacts.loc["INC"][:2], expected, rtol=1e-6)
    with quietly(), pytest.raises(NotImplementedError, match="walks"):
        crime(transform="o").fit_corrected(0.2).impacts()


def test_spillover_impacts_count_the_true_links():
    data, g = random_data(0, 200)
    for transform, scale in (("r", 1), ("o", (g > 0).sum() / 200 / 0.75)):
        model = SpilloverNAGMM.from_formula(
            "outcome ~ t + lag(t)", data, w=g > 0, transform=transform
        )
        fit = model.fit_corrected(0.25)
        own = fit.params["t"]
        spill = fit.alpha * scale
        assert_allclose(fit.impacts().loc["t"][:3], [own, spill, own + spill])


@pytest.mark.parametrize("kind", [SARNAGMM, SpilloverNAGMM])
def test_long_run_impacts_at_rates_of_zero_are_the_ordinary_ones(kind):
    links = np.roll(np.eye(40), 1, axis=1) + np.roll(np.eye(40), 5, axis=1)
    data = pd.concat([random_data(t)[0].assign(unit=range(40), year=t) for t in range(4)])
    formula = "y ~ x1 + x2 + lag(x1) + past(y) + past(x1)"
    with quietly():
        model = kind.from_formula(formula, data, w=links, ids="unit", time="year", w_lags=1)
        found = model.fit_corrected().impacts(horizon="long")
        naive = model.fit(np.inf, cov_type="HC0", pseudo_true=False)
    assert_allclose(found, naive.impacts(horizon="long")[found.columns], rtol=1e-6, atol=1e-12)
    with quietly():
        formula = "y ~ lag(x2) + standardize(x1) + past(standardize(x1))"
        recoded = kind.from_formula(formula, data, w=links, ids="unit", time="year").fit_corrected()
    with pytest.raises(NotImplementedError, match="another scale"):
        recoded.impacts(horizon="long")


@pytest.mark.parametrize("remove_data", [False, True])
def test_saving(crime, remove_data):
    fit = crime().fit_corrected(0.2, 0.05)
    file = io.BytesIO()
    fit.save(file, remove_data)
    opened = sm_nagmm.load(io.BytesIO(file.getvalue()))
    assert str(opened.summary()) == str(fit.summary())
    pd.testing.assert_frame_equal(opened.impacts(), fit.impacts())
    assert b"pandas." not in file.getvalue()
    if remove_data:
        with pytest.raises(DataRemovedError):
            opened.resid  # noqa: B018
    else:
        assert_allclose(opened.resid, fit.resid)
        assert_allclose(opened.model.fit_corrected(0.2, 0.05).params, fit.params)


def test_the_path_holds_single_fits(crime):
    path = crime().error_path(p_add=[0, 0.05])
    fit = crime().fit_corrected(0.2, 0.05)
    assert path.params.shape == (22, 4)
    assert_allclose(path.params.iloc[0], crime().fit(np.inf).params)
    assert_allclose(path.bse.loc[0.2, 0.05], fit.bse)
    row = path.summary_frame(0.1).loc[0.2, 0.05]
    assert_allclose([row.conf_low, row.conf_high], fit.conf_int(0.1).iloc[-1])
    assert "That is the estimate at rates of zero" in flat(path.summary())
    assert str(pickle.loads(pickle.dumps(path)).summary()) == str(path.summary())
    curves = path.plot("INC").axes[0].lines
    assert_allclose(curves[1].get_ydata(), path.params["INC"].xs(0.05, level="p_add"))


def test_the_path_says_what_is_amiss(crime):
    with pytest.warns(WeakInstrumentWarning, match="of 2 points") as caught:
        path = crime().error_path(0.2, [0, 0.25])
    assert len(caught) == 1
    assert path.diagnostics["flags"].tolist() == ["", "weak instruments"]
    model = designs.missing(np.random.default_rng(0)).model
    assert "differs from 2SLS: it leaves out the" in flat(model.error_path(0).summary())
    with pytest.raises(InputError, match="impossible"):
        crime().error_path([0, 0.95])


def test_reports_are_matched_by_label():
    first = pd.DataFrame({"focal": list("aabc"), "neighbor": list("bcca")})
    second = pd.DataFrame({"focal": list("dcaab"), "neighbor": list("aabcd")})
    reports = combine_reports(first, second)
    assert_allclose([*reports.p_drop_each, reports.p_drop], [2 / 5, 1 / 4, 1 / 10])
    links = reports.w.to_frame()
    assert set(links.focal + links.neighbor) == {"ab", "ac", "bc", "ca", "da", "bd"}


@pytest.mark.parametrize("kind", ["directed", "undirected", "returned"])
def test_the_rate_and_its_error_over_repeated_reports(kind):
    rng = np.random.default_rng(0)
    links = designs.paper(500)[0]
    links = designs.binary(links + links.T)
    if kind == "undirected":
        thin = designs.thin_pairs
    else:
        thin = designs.thin
    if kind == "returned":
        rates = [0.4]
    else:
        rates = [0.32, 0.5]
    found = [combine_reports(*(thin(links, p, rng) for p in rates)) for _ in range(200)]
    estimates, errors = np.array([(x.p_drop, x.p_drop_se) for x in found]).T
    assert abs(estimates.mean() - 0.16) < 3 * errors.mean() / 200**0.5
    # A standard deviation from 200 draws is good to 5%.
    assert_allclose(errors.mean(), estimates.std(), rtol=0.15)


def test_the_rates_error_reaches_the_estimates():
    draw = designs.two_reports(np.random.default_rng(0))
    model = draw.model
    reports = draw.options["p_drop"]
    fit = draw.corrected()
    known = model.fit_corrected(reports.p_drop)
    slope = (model.fit_corrected(reports.p_drop + 1e-6).alpha - known.alpha) / 1e-6
    added = fit.bse["W_y"] ** 2 - known.bse["W_y"] ** 2
    assert fit.alpha == known.alpha
    # The two differ by a term in the moments' misfit, which vanishes as n grows.
    assert_allclose(added**0.5, abs(slope) * reports.p_drop_se, rtol=0.1)
    with pytest.raises(InputError, match="no link is false"):
        model.fit_corrected(reports, 0.01)
    with pytest.raises(InputError, match=r"w=reports\.w"):
        designs.missing(np.random.default_rng(0)).model.fit_corrected(reports)


def test_reports_that_say_nothing(w):
    upper = np.triu(w.full()[0])
    for reports, message in [
        ([w], "Every link"),
        ([w, w], "the same"),
        ([upper], "No nomination"),
        ([upper, upper[1:, 1:]], "different units"),
        ([w, upper], "Label both"),
    ]:
        with pytest.raises(InputError, match=message):
            combine_reports(*reports)


@pytest.mark.parametrize(
    "design",
    [designs.missing, designs.group_effects, partial(designs.schools, p_drop=0.3)],
    ids=["paper", "groups", "schools"],
)
@pytest.mark.slow
def test_quick_study(design):
    is_school = isinstance(design, partial)
    reps = 60
    if is_school:
        true = designs.SCHOOL_ALPHA
    else:
        true = designs.ALPHA
    naive, estimates, errors, _ = study.draws(
        design,
        reps,
        partial(study.corrected, use_islands=is_school),
    )
    found = study.quality(estimates, errors, true)
    assert abs(found["bias"]) < 3 * found["RMSE"] / reps**0.5 < true - naive.mean()
    assert found["coverage"] >= 0.95 - 3 * np.sqrt(0.95 * 0.05 / reps)
    assert_allclose(errors.mean(), found["RMSE"], rtol=3 / (2 * reps) ** 0.5)


def test_thinned_counties_centre_on_the_full_network(data_folder):
    naive, estimates, *_ = study.draws(study.thinned_counties(data_folder / "us_counties")[1], 40)
    # Real data reject the model, so other weights on the moments give a slightly different value:
    # the yardstick is the full network's own standard error.
    assert abs(estimates.mean() - 0.801) < 0.0545 < 0.801 - naive.mean()


def test_arrays_give_arrays(columbus, w):
    exog = np.c_[np.ones(49), columbus[["INC", "HOVAL"]]]
    fit = SARNAGMM(columbus.CRIME.to_numpy(), exog, w=w.full()[0]).fit_corrected(np.full(49, 0.2))
    assert isinstance(fit.two_stage, np.ndarray)
    assert_allclose(fit.params[-1], 0.480541, atol=1e-6)
