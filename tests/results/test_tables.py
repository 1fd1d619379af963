"""Summaries, other packages' tables, and everything inherited from statsmodels."""

import inspect
import re
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from oracle import quietly
from scipy import stats
from stargazer.stargazer import Stargazer
from statsmodels.iolib.summary2 import summary_col
from statsmodels.sandbox.regression.gmm import GMM, GMMResults

from sm_nagmm import NAGMMResults, UncertaintySet, compare


def test_the_summary_says_what_was_done(crime):
    text = " ".join(str(crime().fit().summary()).split())
    for fact in (
        "continuously updated (global minimum)",
        "101,984 (auto",
        "Observations: 49",
        "236 links, 0 islands",
        "row-standardised",
        "within 2 steps; m = 652",
        "W_INC, W_HOVAL, W2_INC, W2_HOVAL",
        "W_CRIME 0.5218 0.2296",
        "alpha (W_CRIME) 0.4615 0.5218",
        "Sargan J (over-identification) 2.660 3 0.447",
        "J(rho) 2.6600 1.0292 Share",
        "pseudo-true value",
    ):
        assert fact in text
    assert "Hansen J" in str(crime().fit(cov_type="HC0").summary())
    assert "W_CRIME,0.5218,0.2296," in crime().fit().summary().as_csv()


@pytest.mark.parametrize("scale", [1, 1e-120, 1e120])
def test_text_fits_80_columns(crime, columbus, scale):
    name = "a_very_long_name_" * 6
    data = columbus.assign(**{name: columbus.INC * scale, f"y_{name}": columbus.CRIME})
    results = crime(f"y_{name} ~ {name} + HOVAL", data).fit(cov_type="HC1")
    for table in (
        results.summary(),
        results.summary2(),
        results.rho_path().summary(),
        compare([results] * 3),
    ):
        assert max(map(len, str(table).splitlines())) <= 80


def test_names_stay_text_in_html_and_latex(crime, columbus):
    data = columbus.rename(columns={"INC": "<b>a&b_c%", "CRIME": "<i>$y#"})
    results = crime('Q("<i>$y#") ~ Q("<b>a&b_c%") + HOVAL', data).fit()

    class Text(HTMLParser):
        found = ""

        def handle_data(self, data):
            self.found += data

    for table in (
        results.summary(),
        results.summary2(),
        compare({"<u>": results}),
        results.rho_path().summary(),
    ):
        parser = Text()
        parser.feed(table.as_html())
        assert "<i>$y#" in parser.found
        latex = table.as_latex()
        assert r"$<$i$>$\$y\#" in latex
        assert not re.search(r"(?<!\\)[%_#]", latex)
    assert r"$<$b$>$a\&b\_c\%" in results.summary().as_latex()
    assert results._repr_html_() == results.summary().as_html()


def test_summary_col_and_stargazer(crime, columbus):
    results = crime().fit()
    ols = smf.ols("CRIME ~ INC", columbus).fit()
    fits = [ols, results.naive, results]
    with quietly():
        texts = [
            str(summary_col(fits, stars=True, float_format="%.3f")),
            Stargazer(fits).render_html(),
        ]
    for text in texts:
        for figure in ("W_CRIME", "0.461", "(0.195)", "0.522", "(0.230)"):
            assert figure in text


def test_tidy_frames(crime):
    results = crime().fit()
    expected = np.column_stack(
        [results.params, results.bse, results.tvalues, results.pvalues, results.conf_int(0.1)]
    )
    assert_allclose(results.summary_frame(0.1), expected)
    report = results.summary2(alpha=0.1)
    assert_allclose(report.tables[1], expected)
    report.add_df(pd.DataFrame({"source": ["census"]}))
    report.add_text("Preliminary.")
    assert all(text in report.as_text() for text in ("census", "Preliminary."))


def test_comparing_fits(crime, columbus):
    nearest = crime("CRIME ~ INC", uncertainty=UncertaintySet.knn(columbus, 8)).fit()
    table = compare({"two steps": crime().fit(), "nearest": nearest}, stars=True)
    cells = table.tables[0]
    assert cells.loc["W_CRIME", "two steps"] == "0.5218**"
    assert cells.loc["HOVAL", "nearest"] == ""
    assert "8 nearest; m = 392" in " ".join(str(table).split())


def public(kind):
    return {name for name, _ in inspect.getmembers(kind) if not name.startswith("_")}


def test_every_inherited_method_of_the_model_is_right_or_refuses(crime):
    model = crime()
    results = model.fit()
    theta = results.params.to_numpy()
    psi = results.weights
    z = model.instrument
    u = model.endog - model.exog @ theta
    slopes = -z.T @ model.exog / 49
    right = {
        "momcond_mean": (lambda: model.momcond_mean(theta), z.T @ u / 49),
        "gradient_momcond": (lambda: model.gradient_momcond(theta), slopes),
        "gmmobjective": (lambda: model.gmmobjective(theta, psi), results.criterion),
        "score": (lambda: model.score(theta, psi)[-1], (2 * slopes.T @ psi @ z.T @ u / 49)[-1]),
        "predict": (lambda: model.predict(theta), model.exog @ theta),
    }
    assert isinstance(model, GMM)
    assert (model.endog_names, model.exog_names) == ("CRIME", list(results.params.index))
    assert model.results_class == type(results._results).__name__
    checked_above = {"fit", "from_formula", "endog_names", "exog_names", "results_class"}
    for name in public(GMM) - checked_above:
        if name in right:
            assert_allclose(right[name][0](), right[name][1], rtol=1e-6, err_msg=name)
        else:
            with pytest.raises(NotImplementedError, match="Use "):
                getattr(model, name)(theta)


def test_every_inherited_method_of_the_results_is_right_or_refuses(crime):
    results = crime("CRIME ~ C(CP + EW) + INC + HOVAL").fit(np.inf)
    theta = results.params.to_numpy()
    cov = results.cov_params().to_numpy()
    errors = np.sqrt(np.diag(cov))
    pair = np.eye(6)[1:3]
    wald = theta[1:3] @ np.linalg.solve(cov[1:3, 1:3], theta[1:3])
    right = {
        "bse": (lambda: results.bse, errors),
        "bse_": (lambda: results.bse_, errors),
        "get_bse": (results.get_bse, errors),
        "tvalues": (lambda: results.tvalues, theta / errors),
        "pvalues": (lambda: results.pvalues, 2 * stats.norm.sf(abs(theta / errors))),
        "conf_int": (lambda: results.conf_int()[1], theta + stats.norm.ppf(0.975) * errors),
        "cov_params": (lambda: results.cov_params(pair), cov[1:3, 1:3]),
        "t_test": (lambda: results.t_test(np.eye(6)[-1]).sd.item(), errors[-1]),
        "wald_test": (lambda: results.wald_test(pair, scalar=True).pvalue, stats.chi2.sf(wald, 2)),
        "f_test": (lambda: results.f_test(pair).pvalue, stats.f.sf(wald / 2, 2, 43)),
        "wald_test_terms": (
            lambda: results.wald_test_terms().table.loc["C(CP + EW)"],
            [wald, stats.chi2.sf(wald, 2), 2],
        ),
        "q": (lambda: results.q, results.model.criterion(theta, np.inf)),
        "jval": (lambda: results.jval, 49 * results.q / np.mean(results.resid**2)),
        "jtest": (lambda: results.jtest()[::2], (results.jval, 7)),
        "predict": (results.predict, results.model.exog @ theta),
        "use_t": (lambda: results.use_t, False),
    }
    assert isinstance(results._results, NAGMMResults)
    assert issubclass(NAGMMResults, GMMResults)
    assert results.normalized_cov_params is None
    tested_elsewhere = {
        "summary",
        "save",  # These three are in test_saving.py.
        "load",
        "remove_data",
        "normalized_cov_params",  # Just above.
    }
    for name in public(GMMResults) - tested_elsewhere:
        if name in right:
            assert_allclose(right[name][0](), right[name][1], rtol=1e-9, err_msg=name)
        else:
            with pytest.raises(NotImplementedError, match="Use "):
                getattr(results, name)(theta, theta)


def test_hypotheses_by_name(crime):
    results = crime().fit()
    test = results.t_test("W_CRIME = 0.3")
    assert_allclose(test.tvalue, (results.alpha - 0.3) / results.bse["W_CRIME"])
    assert isinstance(results.conf_int(), pd.DataFrame)


def test_changing_an_output_does_not_change_the_results(crime):
    results = crime().fit()
    before = str(results.summary())
    for output in (results.params, results.bse, results.resid, results.cov_params()):
        output *= 0
    assert str(results.summary()) == before
    assert results.params["W_CRIME"] == results.alpha


def test_a_comparison_says_what_a_paper_needs_and_can_be_edited(crime):
    plain = crime().fit(np.inf)
    robust = crime(absorb="EW").fit(np.inf, cov_type="HC1")
    table = compare({"a": plain, "b": plain, "c": robust})
    cells = table.tables[0]
    assert cells.loc["Hansen p-value"].tolist() == ["", "", f"{robust.hansen.pvalue:.3f}"]
    assert cells.loc["No spillover, p-value", "a"] == f"{plain.no_spillover.pvalue:.3f}"
    text = " ".join(str(table).split())
    assert "a, b: outcome CRIME" in text
    assert text.count("absorbed: EW (2 groups)") == 1
    table.tables[0] = cells.drop("rho").rename(index={"INC": "Income"})
    assert "Income" in table.as_latex()
    assert "\nrho " not in table.as_text()
