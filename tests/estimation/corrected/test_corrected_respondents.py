"""Surveys in which only some units were asked, against dense transcriptions of the formulas."""

import pickle
import warnings

import corrected as study
import corrected_designs as designs
import numpy as np
import pandas as pd
import pytest
from corrected_world import assert_same, literal_fit, literal_sar, sar
from numpy.testing import assert_allclose
from oracle import random_data
from scipy import linalg

from sm_nagmm import SARNAGMM, SpilloverNAGMM, combine_reports, compare, read_network
from sm_nagmm.exceptions import AlignmentError, CorrectionWarning, InputError

pytestmark = pytest.mark.filterwarnings("ignore::sm_nagmm.exceptions.NAGMMWarning")
N = 60
KINDS = ["one survey", "two waves", "both ends"]
NAMES = np.array([f"u{i}" for i in range(N)])


class Survey:
    """Dense reports of a small network, in which a third of the units was not asked."""

    def __init__(self, kind="one survey"):
        rng = np.random.default_rng(0)
        self.data = random_data(3, N)[0]
        self.asked = np.arange(N) % 3 > 0
        true = (rng.random((N, N)) < 0.08) & ~np.eye(N, dtype=bool)
        if kind == "one survey":
            true = true | true.T
        # A respondent and a unit that was not asked have no link at all.
        true[:2] = False
        true[:, :2] = False
        self.first = 1.0 * true * (rng.random((N, N)) > 0.3) * self.asked[:, None]
        recalled = 1.0 * true * (rng.random((N, N)) > 0.45)
        seconds = {
            "one survey": self.first.T,
            "two waves": recalled * self.asked[:, None],
            "both ends": recalled * self.asked,
        }
        self.second = seconds[kind]
        self.kind = kind
        self.union = np.maximum(self.first, self.second)
        self.given = [self.first, self.second]
        if kind == "one survey":
            self.given = [self.first]
        self.reports = combine_reports(*self.given, respondents=self.asked)

    def model(self, **options):
        return sar(self.data, self.reports.w, subset=self.asked, keep_peers=True, **options)

    def rates(self, counts=1.0):
        """The rates between respondents and to others, when each pair counts so many times."""
        measured = np.outer(self.asked, self.asked | (self.kind == "two waves")) * counts
        both = np.sum(measured * self.first * self.second)
        p1 = 1 - both / np.sum(measured * self.second)
        p2 = 1 - both / np.sum(measured * self.first)
        if self.kind == "two waves":
            return np.array([p1 * p2, p1 * p2])
        return np.array([p1 * p2, p1])

    def covariance(self):
        """The sum over pairs of the squared slope of the rates in the count of that pair."""
        slopes = []
        for i, j in zip(*np.triu(self.union + self.union.T).nonzero(), strict=True):
            step = np.zeros((N, N))
            step[[i, j], [j, i]] = 1e-5
            slopes.append((self.rates(1 + step) - self.rates(1 - step)) / 2e-5)
        return np.transpose(slopes) @ slopes

    def by_link(self, rates):
        return np.tile(np.where(self.asked, *rates), (N, 1))

    def edges(self):
        focal, peers = self.first.nonzero()
        return pd.DataFrame({"focal": NAMES[focal], "neighbor": NAMES[peers]})


@pytest.mark.parametrize("kind", KINDS)
def test_the_rates_are_those_of_the_links_that_both_reports_could_hold(kind):
    survey = Survey(kind)
    reports = survey.reports
    assert_allclose([reports.p_drop, reports.p_drop_to_others], survey.rates())
    assert_allclose(reports.p_drop_se**2, survey.covariance()[0, 0], rtol=1e-6)
    assert reports.w.n_links == survey.union.sum()


def literal_with_estimated_rates(survey, moments_at, weights, dependent):
    """One GMM step, and a sandwich that adds the rates' covariance through the moments' slopes."""
    rates = survey.rates()
    moments, z = moments_at(survey.by_link(rates))
    params, errors = literal_fit(moments, z, weights, dependent)
    jacobian = np.tensordot(weights, moments, 1)[:, :-1]
    weighted = np.linalg.solve(z.T * weights @ z, jacobian).T
    bread = np.linalg.solve(weighted @ jacobian, weighted)
    slopes = []
    for step in 1e-5 * np.eye(2):
        up = moments_at(survey.by_link(rates + step))[0]
        down = moments_at(survey.by_link(rates - step))[0]
        slopes.append(bread @ np.tensordot(weights, up - down, 1) @ np.append(-params, 1) / 2e-5)
    added = np.transpose(slopes) @ survey.covariance() @ slopes
    assert np.max(np.diag(added) / errors**2) > 1e-3
    return params, np.sqrt(errors**2 + np.diag(added))


def assert_close(fit, expected):
    assert_allclose(fit.params, expected[0], rtol=1e-8)
    assert_allclose(fit.bse, expected[1], rtol=1e-5)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("option", ["none", "first lags", "islands", "clusters and weights"])
def test_the_fit_gives_each_link_its_rate_and_counts_their_sampling_error(kind, option):
    survey = Survey(kind)
    data = survey.data
    weights = 1.0 * survey.asked
    dependent = np.eye(N)
    model = survey.model()
    options = {}
    if option == "first lags":
        options = {"first_lags": True}
    elif option == "islands":
        options = {"use_islands": True, "use_peer_islands": False}
    elif option == "clusters and weights":
        sizes = np.linspace(1, 2, N)
        weights *= sizes
        model = survey.model(sample_weights=sizes)
        clusters = np.arange(N) // 3
        dependent = 1.0 * np.equal.outer(clusters, clusters)
        options = {"cov_type": "cluster", "cov_kwds": {"groups": clusters}}

    def moments_at(p):
        moments, z = literal_sar(data, survey.union, p)
        if option == "first lags":
            return moments[:, :5], z[:, :5]
        if option == "islands":
            island = np.prod((-p / (1 - p)) ** survey.union, axis=1)
            own = island[:, None] * np.c_[np.ones(N), data.x1, data.x2, np.zeros(N), data.y]
            return np.concatenate([moments, own[:, None]], axis=1), np.c_[z, island]
        return moments, z

    expected = literal_with_estimated_rates(survey, moments_at, weights, dependent)
    assert_close(model.fit_corrected(survey.reports, **options), expected)


def test_a_panel_has_the_same_respondents_in_every_period():
    survey = Survey()
    periods = [random_data(seed, N)[0].assign(unit=NAMES, t=seed) for seed in range(2)]
    data = pd.concat(periods, ignore_index=True)
    reports = combine_reports(survey.edges(), respondents=NAMES[survey.asked])
    asked = np.tile(survey.asked, 2)
    model = sar(data, reports.w, ids="unit", time="t", subset=asked, keep_peers=True)

    def moments_at(p):
        links = linalg.block_diag(survey.union, survey.union)
        return literal_sar(data, links, linalg.block_diag(p, p))

    same_unit = np.kron(np.ones((2, 2)), np.eye(N))
    expected = literal_with_estimated_rates(survey, moments_at, 1.0 * asked, same_unit)
    assert_close(model.fit_corrected(reports), expected)


def test_units_missing_at_random_add_to_each_links_rate():
    survey = Survey()
    unseen = 1 - 0.8 * (1 - survey.by_link(survey.rates()))
    moments, z = literal_sar(survey.data, survey.union, unseen)
    fit = survey.model().fit_corrected(survey.reports, p_unsampled=0.2)
    assert_allclose(fit.params, literal_fit(moments[:, :5], z[:, :5], survey.asked)[0])


def test_sums_scale_up_each_link_by_its_own_rate():
    survey = Survey()
    data = survey.data
    model = SpilloverNAGMM.from_formula(
        "y ~ lag(x1)", data, w=survey.reports.w, transform="o", subset=survey.asked, keep_peers=True
    )
    true_degrees = (survey.union / (1 - survey.by_link(survey.rates()))).sum(axis=1)[survey.asked]
    fit = model.fit_corrected(survey.reports)
    assert_allclose(fit.impacts().loc["x1", "indirect"], fit.alpha * true_degrees.mean())
    assert f"about {true_degrees.sum():.0f} from the rows" in str(fit.summary())


def test_a_mask_and_labels_in_any_order_give_one_fit():
    survey = Survey()
    expected = survey.model().fit_corrected(survey.reports)
    data = survey.data.assign(id=NAMES, asked=survey.asked).sample(frac=1, random_state=0)
    mask = data.set_index("id")["asked"]
    labels = data.loc[data["asked"], "id"]
    for respondents in (mask, mask.astype("boolean"), labels, list(labels), set(labels)):
        reports = combine_reports(survey.edges(), respondents=respondents)
        reports = pickle.loads(pickle.dumps(reports))
        model = sar(data, reports.w, ids="id", subset=data["asked"], keep_peers=True)
        assert_same(model.fit_corrected(reports), (expected.params, expected.bse))


def test_a_bare_mask_goes_with_links_between_row_numbers():
    survey = Survey()
    edges = pd.DataFrame(np.transpose(survey.first.nonzero()), columns=["focal", "neighbor"])
    asked = survey.asked
    for respondents in (asked, list(asked), asked.tolist(), np.flatnonzero(asked)):
        reports = combine_reports(edges, respondents=respondents)
        assert_allclose([reports.p_drop, reports.p_drop_to_others], survey.rates())


def test_if_everyone_was_asked_nothing_changes():
    survey = Survey()
    plain = combine_reports(survey.first)
    everyone = combine_reports(survey.first, respondents=np.ones(N, dtype=bool))
    model = sar(survey.data, everyone.w)
    expected = model.fit_corrected(plain)
    assert_same(model.fit_corrected(everyone), (expected.params, expected.bse))
    assert str(everyone) == str(plain)
    assert "never asked" not in str(model.fit_corrected(everyone).warnings)


def test_the_printouts_give_both_rates_and_the_lower_bound():
    survey = Survey()
    between, to_others = survey.rates()
    for phrase in (f"{between:.1%}", f"{to_others:.1%}", "40 respondents", "lower bound"):
        assert phrase in str(survey.reports)
    fit = pickle.loads(pickle.dumps(survey.model().fit_corrected(survey.reports)))
    words = " ".join(str(fit.summary()).split())
    assert f"between respondents, and {to_others:.3g} from a respondent" in words
    assert "lower bound" in words
    assert "lower bound" in str(compare({"fit": fit}))
    assert fit.nobs == 40


def test_a_model_with_the_wrong_rows_is_refused_with_the_call():
    survey = Survey()
    data = survey.data.assign(id=NAMES)
    reports = combine_reports(survey.edges(), respondents=NAMES[survey.asked])
    with_a_silent_island = survey.asked | (np.arange(N) == 0)
    cases = [
        ({}, "not asked, in 20 of its rows"),
        ({"subset": with_a_silent_island, "keep_peers": True}, "not asked, in 1 of its rows"),
        ({"subset": survey.asked}, "The model cuts"),
    ]
    for options, message in cases:
        with pytest.raises(InputError, match=f"{message}.*subset=asked, keep_peers=True"):
            sar(data, reports.w, ids="id", **options).fit_corrected(reports)
    with pytest.raises(InputError, match="no link is false"):
        survey.model().fit_corrected(survey.reports, p_false=0.1)
    with pytest.raises(InputError, match="not combined reports"):
        survey.model().error_path(survey.reports)


def test_peers_without_data_are_warned_of_if_few_and_refused_if_many():
    survey = Survey()
    data = survey.data
    survey.data = data.assign(y=data.y.where(np.arange(N) != 3))
    with pytest.warns(CorrectionWarning, match="The model cuts"):
        survey.model(missing="drop").fit_corrected(survey.reports)
    survey.data = data.assign(y=data.y.where(survey.asked))
    with pytest.raises(InputError, match="p_unsampled"):
        survey.model(missing="drop").fit_corrected(survey.reports)


def test_a_roster_of_respondents_alone_is_warned_of():
    survey = Survey()
    reports = combine_reports(survey.first * survey.asked, respondents=survey.asked)
    model = sar(survey.data, reports.w, subset=survey.asked)
    with pytest.warns(CorrectionWarning, match="No respondent has a link"):
        model.fit_corrected(reports)
    assert "No respondent" not in str(model.fit_corrected(reports, p_unsampled=1 / 3).warnings)


def test_respondents_that_cannot_be_read():
    survey = Survey()
    asked = survey.asked
    cases = [
        ("asked", "one column"),
        (asked[:, None], "one column"),
        (asked.astype(int), "zeros and ones"),
        (pd.Series(asked, NAMES, dtype="boolean").mask(NAMES == "u5"), "missing values"),
        (asked, "no labels"),
        (pd.Series(asked), "matched by its index"),
        ([], "Only 0 of the 0"),
        (NAMES[np.roll(asked, 1)], "not among the respondents"),
    ]
    for respondents, message in cases:
        with pytest.raises(InputError, match=message):
            combine_reports(survey.edges(), respondents=respondents)
    with pytest.raises(AlignmentError, match="Only 2 of the 3"):
        combine_reports(survey.first, respondents=[1, 2, N])
    with pytest.raises(AlignmentError, match=r"In w2.*made symmetric"):
        combine_reports(survey.first, survey.union, respondents=asked)


@pytest.mark.parametrize("kind", KINDS)
def test_a_stray_answer_is_set_aside(kind):
    rng = np.random.default_rng(0)
    asked = np.arange(designs.N) % 2 > 0
    given = [report.tolil() for report in designs.answers(rng, kind, asked)[1]]
    expected = combine_reports(*given, respondents=asked)
    stray = (0, 1)
    if kind == "both ends":
        stray = (1, 0)
    given[-1][stray] = 1
    reports = combine_reports(*given, respondents=asked)
    assert reports.p_drop_to_others == expected.p_drop_to_others
    assert reports.w.to_frame().equals(expected.w.to_frame())
    assert "leaves out 1 link reported" in str(reports)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("p_drop", [0.1, 0.4, 0.7])
def test_a_survey_of_everyone_is_silent(kind, p_drop):
    rng = np.random.default_rng(0)
    everyone = np.ones(designs.N, dtype=bool)
    with warnings.catch_warnings(action="error"):
        for _ in range(10):
            combine_reports(*designs.answers(rng, kind, everyone, p_drop)[1])


# Two waves that lack the same units agree on them, and their rate is not biased.
@pytest.mark.parametrize("kind", ["one survey", "both ends"])
def test_many_units_that_were_not_asked_are_warned_of(kind):
    rng = np.random.default_rng(0)
    with pytest.warns(CorrectionWarning, match="never asked.*respondents="):
        draw = designs.half_asked(rng, kind, declared=False)
    assert str(draw.corrected().warnings).count("never asked") == 1


def test_karnataka(data_folder):
    households = pd.read_csv(data_folder / "karnataka" / "households.csv")
    answers = pd.read_csv(data_folder / "karnataka" / "nominations.csv")
    visits = read_network(answers.query("visitgo == 1 or visitcome == 1")[["focal", "neighbor"]])
    with pytest.warns(CorrectionWarning, match="named but name nobody"):
        forgetful = combine_reports(visits)
    asked = households["surveyed"] == 1
    with warnings.catch_warnings(action="error"):
        reports = combine_reports(visits, respondents=households.loc[asked, "hh"])
    assert_allclose([forgetful.p_drop, reports.p_drop], [0.64, 0.41], atol=0.005)
    model = SARNAGMM.from_formula(
        "loan ~ leader + rooms", households, asked, w=reports.w, ids="hh", keep_peers=True
    )
    assert model.fit_corrected(reports).nobs == 3256


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_intervals_cover_when_answering_depends_on_x(kind):
    reps = 100
    _, estimates, errors, _ = study.draws(lambda rng: designs.half_asked(rng, kind), reps)
    found = study.quality(estimates, errors)
    assert abs(found["bias"]) < 3 * found["RMSE"] / reps**0.5
    assert found["coverage"] >= 0.95 - 3 * np.sqrt(0.95 * 0.05 / reps)
    assert_allclose(errors.mean(), found["RMSE"], rtol=3 / (2 * reps) ** 0.5)
