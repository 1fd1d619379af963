"""The correction's tests and standard errors, against their dense definitions."""

import numpy as np
import pandas as pd
import pytest
from corrected_world import N, literal_sar, long_panel, sample, sar
from numpy.testing import assert_allclose
from oracle import random_data, standardise
from scipy import linalg, sparse, stats

from sm_nagmm import SARNAGMM, SpilloverNAGMM, combine_reports
from sm_nagmm.core.corrected.equation import Equation, FirstLag
from sm_nagmm.core.corrected.link_errors import LinkErrors
from sm_nagmm.core.corrected.missing_peers import changes_by_link
from sm_nagmm.core.corrected.moments import CorrectedMoments
from sm_nagmm.core.corrected.observed import ObservedLinks
from sm_nagmm.exceptions import CovarianceWarning

pytestmark = pytest.mark.filterwarnings("ignore::sm_nagmm.exceptions.NAGMMWarning")


def same(codes):
    codes = np.asarray(codes)
    return 1.0 * np.equal.outer(codes, codes)


def clustered(groups):
    return {"cov_type": "cluster", "cov_kwds": {"groups": groups}}


def f_pvalue(test, clusters):
    spare = clusters - test.df
    return stats.f.sf(test.statistic * spare / (clusters * test.df), test.df, spare)


def grouped_links(n, size, low, high, rng):
    """Each unit names between low and high others of its own group."""
    links = sparse.lil_array((n, n))
    for i in range(n):
        others = np.delete(np.arange(size) + i // size * size, i % size)
        links[i, rng.choice(others, rng.integers(low, high + 1), replace=False)] = 1
    return sparse.csr_array(links)


@pytest.mark.parametrize("size", [1, 2])
def test_hansens_j_is_the_least_misfit(size):
    data, links = sample()
    groups = np.arange(N) // size
    options = {}
    if size > 1:
        options = clustered(groups)
    fit = sar(data, links).fit_corrected(0.3, **options)
    moments, _ = literal_sar(data, links, 0.3)
    scores = moments @ np.append(-fit.params, 1)
    linked = links.any(axis=1)
    scores[linked] -= scores[linked].mean(axis=0)
    root = np.linalg.cholesky(scores.T @ same(groups) @ scores)
    whitened = np.linalg.solve(root, moments.sum(axis=0))
    least = np.linalg.lstsq(whitened[:, :-1], whitened[:, -1], rcond=None)[1][0]
    assert_allclose(fit.hansen.statistic, least)
    if size > 1:
        assert_allclose(fit.hansen.pvalue, f_pvalue(fit.hansen, N // size))
    else:
        assert_allclose(fit.hansen.pvalue, stats.chi2.sf(least, 3))


def test_the_corrections_own_clusters_set_the_reference_of_j():
    data, links = long_panel()
    by_unit = sar(data, links, ids="unit", time="t").fit_corrected(0.3).hansen
    assert_allclose(by_unit.pvalue, f_pvalue(by_unit, N))
    data, g = random_data(0, 120)
    reports = combine_reports(1.0 * (g > 0))
    model = sar(data.assign(group=data.index // 4), reports.w, absorb="group")
    by_group = model.fit_corrected(reports).hansen
    assert_allclose(by_group.pvalue, f_pvalue(by_group, 30))


@pytest.mark.slow
def test_j_keeps_its_size_with_31_clusters():
    rng = np.random.default_rng(0)
    n = 31 * 20
    links = grouped_links(n, 20, 3, 7, rng).toarray()
    reduced = np.linalg.inv(np.eye(n) - 0.4 * standardise(links))
    rejections = 0
    for _ in range(60):
        data = pd.DataFrame(rng.normal(size=(n, 6)), columns=list("abcdef"))
        data["y"] = reduced @ (data.sum(axis=1) + rng.normal(size=n))
        data["g"] = np.arange(n) // 20
        seen = sparse.csr_array(links * (rng.random((n, n)) > 0.2))
        model = sar(data, seen, "y ~ a + b + c + d + e + f", absorb="g")
        rejections += model.fit_corrected(0.2, **clustered("g")).hansen.pvalue < 0.05
    assert rejections <= stats.binom.ppf(0.999, 60, 0.05)


@pytest.mark.parametrize("by_link", [False, True])
@pytest.mark.parametrize("averages", [True, False])
def test_the_change_without_a_peer_is_that_of_recomputed_moments(averages, by_link):
    data, links = sample()
    links[5] = np.eye(N)[6]
    x, z, y, size, rate = data[["x1", "z", "y", "size", "rate"]].to_numpy().T
    if not averages:
        links = links * np.random.default_rng(0).uniform(1, 2, links.shape)
    equation = Equation(
        y,
        [x, None, FirstLag(y), FirstLag(x, z)],
        {"x": x, "W_x": FirstLag(x), "W_z:x": FirstLag(z, x)},
        size,
    )
    residual = equation.residual(np.array([0.7, -0.2, 0.4, -0.3]))

    def moments(matrix):
        if averages:
            matrix = standardise(matrix)
        observed = ObservedLinks(sparse.csr_array(matrix), averages)
        errors = LinkErrors(rate, 0, 0.3)
        if by_link:
            errors = LinkErrors(np.add.outer(rate, rate)[matrix != 0], 0, 0.3, by_link=True)
        return CorrectedMoments(equation, observed, errors, use_islands=True)

    expected = []
    for i, j in zip(*links.nonzero(), strict=True):
        fewer = links.copy()
        fewer[i, j] = 0
        expected.append((moments(links).scores(residual) - moments(fewer).scores(residual))[:, i])
    assert_allclose(changes_by_link(moments(links), residual).T, expected, atol=1e-10)


def literal_unsampled_errors(data, links, params, units, dependent, fitted):
    """Leave out each unit in turn, and count the pairs of rows that ``dependent`` does not."""

    def first_lags(matrix):
        moments, z = literal_sar(data, matrix, 1 - 0.9 * 0.7)
        return moments[:, :5] * fitted[:, None, None], z[:, :5] * fitted[:, None]

    moments, z = first_lags(links)
    residual = np.append(-params, 1)
    scores = moments @ residual
    counted = links.any(axis=1) & fitted
    centred = scores - np.outer(counted, scores[counted].mean(axis=0))
    meat = centred.T @ dependent @ centred
    shared = 0
    for unit in np.unique(units):
        losses = scores - first_lags(links * (units != unit))[0] @ residual
        losses[units == unit] = centred[units == unit]
        shared += 0.3 * losses.T @ (1 - dependent) @ losses
    if np.linalg.eigvalsh(meat + shared).min() < 0:
        values, vectors = linalg.eigh(shared, meat)
        shared = meat @ vectors @ np.diag(values.clip(0)) @ vectors.T @ meat
    meat += shared
    slopes = moments.sum(axis=0)[:, :-1]
    weighted = np.linalg.solve(z.T @ z, slopes).T
    bread = np.linalg.solve(weighted @ slopes, weighted)
    return np.sqrt(np.diag(bread @ meat @ bread.T))


@pytest.mark.parametrize("kind", ["HC0", "cluster", "two-way", "HAC", "peers"])
def test_rows_that_share_a_peer_when_units_are_missing(kind):
    data, links = sample()
    rows = np.arange(N)
    kernel = np.maximum(1 - np.abs(np.subtract.outer(rows, rows)) / 4, 0)
    options, dependent = {
        "cluster": (clustered(rows // 2), same(rows // 2)),
        "two-way": (
            clustered((rows // 2, rows % 19)),
            np.maximum(same(rows // 2), same(rows % 19)),
        ),
        "HAC": ({"cov_type": "HAC", "cov_kwds": {"kernel_weights": kernel}}, kernel),
    }.get(kind, ({}, np.eye(N)))
    fitted = (rows % 5 > 0) | (kind != "peers")
    model = sar(data, links, subset=fitted, keep_peers=True)
    fit = model.fit_corrected(0.1, p_unsampled=0.3, **options)
    expected = literal_unsampled_errors(data, links, fit.params, rows, dependent, fitted)
    assert_allclose(fit.bse, expected)


@pytest.mark.parametrize("hac", [False, True])
def test_a_missing_unit_is_missing_in_every_period(hac):
    data, links = long_panel(2)
    kernel = np.eye(N) + hac * 0.4 * (np.eye(N, k=1) + np.eye(N, k=-1))
    options = {}
    if hac:
        options = {"cov_type": "HAC", "cov_kwds": {"kernel_weights": kernel}}
    fit = sar(data, links, ids="unit", time="t").fit_corrected(0.1, p_unsampled=0.3, **options)
    dependent = np.kron(np.ones((2, 2)), kernel)
    stacked = np.kron(np.eye(2), links)
    units = data.unit.to_numpy()
    expected = literal_unsampled_errors(data, stacked, fit.params, units, dependent, units >= 0)
    assert_allclose(fit.bse, expected)


def test_intervals_cover_when_units_are_missing_from_dense_groups():
    rng = np.random.default_rng(0)
    n = 900
    links = grouped_links(n, 15, 6, 10, rng)
    x = 2 * rng.normal(size=n)
    covered = 0
    for _ in range(100):
        data = pd.DataFrame({"x": x, "y": 1 + x + links @ x + rng.normal(size=n)})
        model = SpilloverNAGMM.from_formula(
            "y ~ x + lag(x)", data, w=links, transform="o", subset=rng.random(n) > 0.3
        )
        fit = model.fit_corrected(p_unsampled=0.3)
        low, high = fit.conf_int().loc["W_x"]
        covered += low < 1 < high
    assert covered >= stats.binom.ppf(0.001, 100, 0.95)
    assert "much-named" not in str(fit.warnings)


def test_a_hub_is_warned_of_when_units_are_missing():
    data, g = random_data(0, 400)
    links = 1.0 * (g > 0)
    links[1:300, 0] = 1
    data.loc[0, ["x1", "y"]] = 10
    with pytest.warns(CovarianceWarning, match="much-named"):
        sar(data, links).fit_corrected(p_unsampled=0.3)


def small_groups_panel(n):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(3 * n, 2)), columns=["x", "y"])
    data = data.assign(u=np.tile(range(n), 3), t=np.repeat(range(3), n))
    return data.assign(g=data.u // 4), grouped_links(n, 4, 1, 2, rng)


def test_a_panel_is_clustered_by_its_small_groups():
    data, links = small_groups_panel(160)
    model = SARNAGMM.from_formula("y ~ x", data, w=links, ids="u", time="t", absorb="g:t")
    by_group = model.fit_corrected(0.1, **clustered("g"))
    assert_allclose(model.fit_corrected(0.1).bse, by_group.bse)
    assert "split the groups" not in str(by_group.warnings)
    with pytest.warns(CovarianceWarning, match="split the groups"):
        model.fit_corrected(0.1, **clustered("u"))


def test_small_groups_that_change_members_are_a_second_way_of_clustering():
    data, links = small_groups_panel(160)
    data["g"] = (data.u + data.t) % 160 // 4 + 40 * data.t
    model = SARNAGMM.from_formula("y ~ x", data, w=links, ids="u", time="t", absorb="g")
    assert_allclose(
        model.fit_corrected(0.1).bse, model.fit_corrected(0.1, **clustered(["u", "g"])).bse
    )


def test_period_effects_leave_a_panel_clustered_by_unit():
    data, links = small_groups_panel(160)
    model = SARNAGMM.from_formula("y ~ x", data, w=links, ids="u", time="t", absorb="t")
    assert_allclose(model.fit_corrected(0.1).bse, model.fit_corrected(0.1, **clustered("u")).bse)


def test_a_joint_test_under_clustering_is_hotellings():
    data, links = sample()
    fit = sar(data, links).fit_corrected(0.3, **clustered(np.arange(N) // 2))
    names = ["x1", "x2"]
    gaps = fit.params[names] - 1
    statistic = gaps @ np.linalg.solve(fit.cov_params().loc[names, names], gaps)
    expected = stats.f.sf(statistic * 18 / (20 * 2), 2, 18)
    assert_allclose(fit.wald_test("x1 = 1, x2 = 1").statistic, statistic)
    assert_allclose(fit.wald_test("x1 = 1, x2 = 1").pvalue, expected)
    assert_allclose(fit.f_test("x1 = 1, x2 = 1").pvalue, expected)
    assert_allclose(fit.wald_test("x1 = 0").pvalue, fit.pvalues["x1"])


def test_uneven_clusters_are_warned_of():
    data, g = random_data(0, 400)
    model = sar(data, 1.0 * (g > 0))
    even = np.arange(400) // 10
    assert "uneven" not in str(model.fit_corrected(0.2, **clustered(even)).warnings)
    with pytest.warns(CovarianceWarning, match="31 clusters are so uneven"):
        model.fit_corrected(0.2, **clustered(np.minimum(even, 30)))
