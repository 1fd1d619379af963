"""estimate_network as a user meets it: its network, warnings, refusals, tables and files."""

import io
import pickle
import warnings

import networkx
import numpy as np
import pandas as pd
import pytest
from family_world import as_dense, by_rows, dense_decay, kinds, quietly, random_links, sar_data
from libpysal.graph import Graph
from matplotlib import pyplot
from scipy import linalg, sparse

import sm_nagmm
from sm_nagmm import SARNAGMM, DistanceDecay, SpilloverNAGMM, compare, estimate_network, exceptions
from sm_nagmm.exceptions import (
    AlignmentError,
    BoundWarning,
    DataRemovedError,
    FlatProfileWarning,
    IdentificationError,
    InputError,
    RejectedFamilyWarning,
    UnstableError,
)

N = 200
FORMULA = "y ~ x1 + x2"
RNG = np.random.default_rng(0)
POINTS = RNG.uniform(0, 14, (N, 2))
FAMILY = DistanceDecay(POINTS, k=10)
TRUE = dense_decay(POINTS, 2, k=10)
DATA = sar_data(TRUE, RNG)
LINKS = {name: random_links(N, 3, RNG) for name in "abc"}
LINKS["b"][::9] = 0
MIXED = sar_data(
    0.5 * by_rows(LINKS["a"]) + 0.3 * by_rows(LINKS["b"]) + 0.2 * by_rows(LINKS["c"]), RNG
)
NAMES = np.array([f"u{i}" for i in range(N)])


@pytest.fixture(scope="module")
def results():
    return quietly(FORMULA, DATA, FAMILY)


@pytest.fixture(scope="module")
def mixed():
    return quietly(FORMULA, MIXED, LINKS)


def weights_of(model):
    return model._inputs.sample.network.matrix.toarray()


def layouts():
    """Yield data with gaps, the labels of its units, and the options that match the two."""
    data = MIXED.assign(x2=MIXED["x2"].mask(MIXED.index % 11 == 3))
    order = np.random.default_rng(1).permutation(N)
    yield "default index", data, None, {}
    yield "repeated index", data.set_axis([5, 6] * 100), None, {}
    yield "position", data.assign(id=NAMES), None, {"ids": "id", "align": "position"}
    yield "text index", data.set_axis(NAMES).iloc[order], NAMES, {}
    yield "text ids", data.assign(id=NAMES).iloc[order], NAMES, {"ids": "id"}
    yield "shuffled numbers", data.assign(id=order), pd.Index(order, name="id"), {"ids": "id"}
    yield "peers kept", data, None, {"keep_peers": True}
    seats = data.assign(school=data.index // 20, seat=data.index % 20)
    pairs = pd.MultiIndex.from_frame(seats[["school", "seat"]])
    yield "two ids", seats, pairs, {"ids": ["school", "seat"]}
    panel = pd.concat([data.assign(year=1), MIXED.assign(year=2)])
    panel = panel.assign(id=panel.index).reset_index(drop=True)
    options = {"ids": "id", "time": "year"}
    numbers = pd.RangeIndex(N, name="id")
    yield "unbalanced panel", panel.sample(frac=1, random_state=0), numbers, options
    yield "balanced panel", panel.fillna(0), numbers, options
    yield "panel by position", panel, None, options | {"align": "position"}
    yield "panel in the index", panel.set_index(["id", "year"]), numbers, {}


@pytest.mark.parametrize("is_mix", [False, True])
@pytest.mark.parametrize(
    ("data", "labels", "options"), [pytest.param(*x[1:], id=x[0]) for x in layouts()]
)
def test_the_estimated_network_goes_straight_into_a_model(data, labels, options, is_mix):
    options = options | {"missing": "drop"}
    points = POINTS
    candidates = LINKS
    if labels is not None:
        points = pd.DataFrame(POINTS, labels)
        candidates = {name: pd.DataFrame(w, labels, labels) for name, w in LINKS.items()}

    def built(w):
        return SARNAGMM.from_formula(FORMULA, data, w=w, **options)

    if is_mix:
        found = quietly(FORMULA, data, candidates, **options)
        shares = found.network_params
        expected = sum(shares[name] * weights_of(built(w)) for name, w in candidates.items())
    else:
        family = DistanceDecay(points, k=10)
        found = quietly(FORMULA, data, family, bounds=(1, 3), **options)
        expected = weights_of(built(family.weights(found.network_params["decay"])))
    assert not kinds(found) & {exceptions.AlignmentWarning, exceptions.WeightsWarning}
    model = built(pickle.loads(pickle.dumps(found)).w)
    np.testing.assert_allclose(weights_of(model), expected, atol=1e-14)
    np.testing.assert_allclose(found.model.exog, model.exog, atol=1e-12)
    np.testing.assert_allclose(found.model.instrument, model.instrument, atol=1e-12)


def test_weights_that_come_out_as_zeros_and_ones_are_not_standardised():
    data = sar_data(LINKS["a"] - 0.3 * LINKS["c"], np.random.default_rng(2), alpha=0.15)
    found = quietly(FORMULA, data, {name: LINKS[name] for name in "ac"}, transform="o")
    assert found.network_params.to_dict() == {"a": 1, "c": 0}
    model = SARNAGMM.from_formula(FORMULA, data, w=found.w)
    np.testing.assert_array_equal(weights_of(model), LINKS["a"])


def test_candidates_come_in_any_form_and_with_their_own_transforms(tmp_path):
    transforms = {"a": "r", "b": "spectral", "c": "auto"}
    expected = quietly(FORMULA, MIXED, LINKS, transform=transforms)
    radius = np.abs(np.linalg.eigvals(LINKS["b"])).max()
    parts = [by_rows(LINKS["a"]), LINKS["b"] / radius, by_rows(LINKS["c"])]
    np.testing.assert_allclose(
        as_dense(expected.w, range(N)), np.tensordot(expected.network_params, parts, 1), atol=1e-9
    )
    focal, peer = np.nonzero(LINKS["a"])
    pd.DataFrame({"focal": NAMES[focal], "neighbor": NAMES[peer]}).to_csv(
        tmp_path / "a.csv", index=False
    )
    candidates = {
        "a": tmp_path / "a.csv",
        "b": networkx.DiGraph(pd.DataFrame(LINKS["b"], NAMES, NAMES)),
        "c": Graph.from_sparse(sparse.csr_array(LINKS["c"]), ids=NAMES),
    }
    found = quietly(FORMULA, MIXED.set_axis(NAMES)[::-1], candidates, transform=transforms)
    np.testing.assert_allclose(found.summary_frame(), expected.summary_frame(), atol=1e-5)


def test_a_candidate_may_have_a_network_for_each_period():
    panel = pd.concat([MIXED.assign(year=1), DATA.assign(year=2)]).rename_axis("id").reset_index()
    candidates = {"moving": {1: LINKS["a"], 2: TRUE > 0}, "still": LINKS["c"]}
    found = quietly(FORMULA, panel, candidates, ids="id", time="year")
    moving = linalg.block_diag(by_rows(LINKS["a"]), by_rows(TRUE > 0))
    flat = quietly(FORMULA, panel, {"moving": moving, "still": np.kron(np.eye(2), LINKS["c"])})
    np.testing.assert_allclose(found.summary_frame(), flat.summary_frame(), atol=1e-6)
    assert list(found.w.periods) == [1, 2]


def test_points_from_filtered_data_follow_its_rows(results):
    data = DATA.assign(id=np.arange(N, 0, -1)).set_axis(np.arange(1, N + 1))
    family = DistanceDecay(pd.DataFrame(POINTS, data.index), k=10)
    found = quietly(FORMULA, data, family, ids="id")
    assert found.alpha == pytest.approx(results.alpha)
    np.testing.assert_allclose(as_dense(found.w, data["id"]), as_dense(results.w, range(N)))


def test_the_formula_is_evaluated_as_often_as_for_one_model():
    calls = []

    def counted(values):
        calls.append(1)
        return values

    formula = "y ~ counted(x1) + x2"
    SARNAGMM.from_formula(formula, DATA, w=TRUE)
    for_one_model = len(calls)
    with warnings.catch_warnings(action="ignore"):
        estimate_network(formula, DATA, FAMILY)
        estimate_network(formula, MIXED, LINKS)
    assert len(calls) == 3 * for_one_model


def test_nagmm_and_prediction_use_the_estimated_network(results):
    w = dense_decay(POINTS, results.network_params["decay"], k=10)
    expected = SARNAGMM.from_formula(FORMULA, DATA, w=w).fit(rho=1.0)
    np.testing.assert_allclose(results.model.fit(rho=1.0).params, expected.params)
    new = DATA.assign(x1=DATA["x1"] + 1)
    direct = results.params.iloc[0] + new[["x1", "x2"]] @ results.params[["x1", "x2"]]
    reduced = np.linalg.solve(np.eye(N) - results.alpha * w, direct)
    np.testing.assert_allclose(results.predict(new, kind="reduced"), reduced)
    np.testing.assert_allclose(results.predict(new, kind="reduced", w=results.w), reduced)
    np.testing.assert_allclose(results.predict(), results.fittedvalues)


@pytest.mark.parametrize(
    ("bounds", "side", "decay"), [((0, 0.8), "upper", 0.8), ((4, None), "lower", 4)]
)
def test_a_decay_on_a_bound(bounds, side, decay):
    with pytest.warns(exceptions.NAGMMWarning) as caught:
        found = estimate_network(FORMULA, DATA, FAMILY, bounds)
    (notice,) = [x for x in caught if x.category is BoundWarning]
    assert f"{side} bound" in str(notice.message)
    assert notice.filename == __file__
    assert found.network_params["decay"] == decay
    assert decay in found.network_conf_int().to_numpy()
    assert 0 < found.network_bse["decay"] < 5
    assert f"{side} bound" in str(found.summary())


def test_a_share_of_zero_is_named():
    w = by_rows(LINKS["a"]) - 0.4 * by_rows(LINKS["c"])
    found = quietly(FORMULA, sar_data(w, np.random.default_rng(3)), LINKS)
    (notice,) = [x for x in found.warnings if isinstance(x, BoundWarning)]
    assert "'c'" in str(notice)
    assert "'a'" not in str(notice)


def test_without_a_spillover_the_interval_is_the_whole_range(results):
    assert FlatProfileWarning not in kinds(results)
    data = sar_data(TRUE, np.random.default_rng(4), alpha=0)
    for family, upper in ((FAMILY, 8), (LINKS, 1)):
        found = quietly(FORMULA, data, family)
        assert FlatProfileWarning in kinds(found)
        assert (found.network_conf_int() == [0, upper]).all(axis=None)
    found = quietly(FORMULA, data, FAMILY)
    low, high = found.conf_int(0.99 * found.no_spillover.pvalue).loc["W_y"]
    assert low <= 0 <= high


def test_members_that_are_all_equal_give_the_known_network():
    family = DistanceDecay(POINTS, k=1)
    data = sar_data(dense_decay(POINTS, 1, k=1), np.random.default_rng(5))
    found = quietly(FORMULA, data, family)
    known = SARNAGMM.from_formula(FORMULA, data, w=found.w)
    expected = known.fit(rho=np.inf, pseudo_true=False, cov_type="HC0")
    np.testing.assert_allclose(found.summary_frame(), expected.summary_frame(), atol=1e-9)
    np.testing.assert_allclose(found.impacts(), expected.impacts(), atol=1e-9)
    assert found.network_bse["decay"] == np.inf
    assert "do not change with the decay" in " ".join(str(found.summary()).split())
    assert found.plot().axes


def test_a_family_without_the_truth_is_rejected():
    w = dense_decay(POINTS, 0, k=6) - dense_decay(POINTS, 0, k=3) / 2
    data = sar_data(w, np.random.default_rng(6), alpha=0, contextual=3.0)
    found = quietly(FORMULA + " + lag(x1)", data, FAMILY, model=SpilloverNAGMM)
    assert RejectedFamilyWarning in kinds(found)


def test_equal_weights_on_all_pairs_are_kept_out_of_the_search():
    data = sar_data(dense_decay(POINTS, 2), np.random.default_rng(7))
    expected = quietly(FORMULA, data, DistanceDecay(POINTS))
    found = quietly(FORMULA, data, DistanceDecay(POINTS), bounds=(0, 8))
    assert found.alpha == expected.alpha == pytest.approx(0.5, abs=0.2)
    assert "began at a decay of" in str(found.summary())
    # Just above zero, alpha = 1 - N would fit the outcome all but exactly.
    nearly_equal = quietly(FORMULA, data, DistanceDecay(POINTS), bounds=(1e-4, 8))
    assert nearly_equal.alpha == pytest.approx(expected.alpha, abs=0.02)


def test_equal_weights_within_absorbed_groups_are_kept_out_too():
    points = POINTS / 14 + np.outer(DATA["group"], [100, 0])
    data = sar_data(dense_decay(points, 2, cutoff=2), np.random.default_rng(7), noise=0.1)
    found = quietly(FORMULA, data, DistanceDecay(points, cutoff=2), absorb="group")
    assert found.profile().index[0] >= 0.25
    assert found.alpha == pytest.approx(0.5, abs=0.2)


def test_weak_instruments_unstable_estimates_and_short_panels_are_flagged():
    noise = DATA.assign(y=np.random.default_rng(8).normal(size=N))
    assert exceptions.WeakInstrumentWarning in kinds(quietly(FORMULA, noise, FAMILY))
    unstable = quietly(FORMULA, sar_data(TRUE, np.random.default_rng(9), alpha=-1.5), FAMILY)
    assert exceptions.UnstableWarning in kinds(unstable)
    with pytest.raises(UnstableError):
        unstable.impacts()
    for cov_type, is_flagged in (("HC0", True), ("HC1", False)):
        found = quietly(FORMULA, DATA, FAMILY, absorb="group", cov_type=cov_type)
        assert (exceptions.CovarianceWarning in kinds(found)) == is_flagged


def test_the_warnings_of_the_inputs_are_kept_once():
    looped = LINKS | {"c": LINKS["c"] + np.eye(N)}
    with pytest.warns(exceptions.NAGMMWarning) as caught:
        found = estimate_network(FORMULA, MIXED, looped)
    assert [str(x.message) for x in caught] == list(map(str, found.warnings))
    assert sum("candidate 'c': The diagonal" in str(x) for x in found.warnings) == 1
    with pytest.warns(exceptions.WeightsWarning):
        family = DistanceDecay(pd.DataFrame(POINTS, columns=["lon", "lat"]), k=10)
    assert "longitude and latitude" in str(quietly(FORMULA, DATA, family).warnings[0])


COMPLETE = 1 - np.eye(N)


@pytest.mark.parametrize(
    ("family", "options", "error", "message"),
    [
        (TRUE, {}, InputError, "family must be"),
        ({"a": TRUE}, {}, InputError, "two or more"),
        ({1: TRUE, "1": LINKS["a"]}, {}, InputError, "distinct names"),
        (FAMILY, {"model": sm_nagmm.NAGMM}, InputError, "SARNAGMM or SpilloverNAGMM"),
        (FAMILY, {"model": SpilloverNAGMM}, InputError, "no spillover"),
        (FAMILY, {"w": TRUE}, InputError, "takes its place"),
        (FAMILY, {"rho": 1}, InputError, "results.w"),
        (FAMILY, {"uncertainty": TRUE}, InputError, "results.w"),
        (FAMILY, {"link_scales": TRUE}, InputError, "results.w"),
        (FAMILY, {"keep_row_sums": True}, InputError, "results.w"),
        (FAMILY, {"omega": "identity"}, InputError, "2SLS"),
        (FAMILY, {"error_w": TRUE}, InputError, "HAC"),
        (FAMILY, {"error_moments": "hom"}, InputError, "HAC"),
        (FAMILY, {"transform": "r"}, InputError, "to DistanceDecay"),
        (FAMILY, {"absorbs": "group"}, TypeError, "Did you mean 'absorb'"),
        (FAMILY, {"cov_type": "robust"}, InputError, "HC1"),
        (FAMILY, {"w_lags": 0}, IdentificationError, "too few instruments"),
        (FAMILY, {"bounds": (2, 2)}, InputError, "family.weights"),
        (FAMILY, {"bounds": (-1, 2)}, InputError, "0 <= least"),
        (FAMILY, {"bounds": (0, np.inf)}, InputError, "finite"),
        (FAMILY, {"bounds": 3}, InputError, "least and the greatest"),
        (DistanceDecay(pd.DataFrame(POINTS, NAMES)), {}, AlignmentError, "index of the family's"),
        (LINKS, {"bounds": (0, 1)}, InputError, "between 0 and 1"),
        (LINKS, {"transform": {"a": "r"}}, InputError, "one for each"),
        (LINKS, {"transform": {"a": "r", "b": "row", "c": "r"}}, InputError, "not known"),
        (LINKS, {"islands": "intercept"}, InputError, "same islands"),
        (LINKS | {"a": TRUE[1:, 1:]}, {}, AlignmentError, "candidate 'a'"),
        (LINKS | {"d": TRUE[1:, 1:]}, {}, AlignmentError, "candidate 'd'"),
        (LINKS | {"d": by_rows(LINKS["a"])}, {}, IdentificationError, "'d' repeat those on 'a'"),
        (LINKS | {"d": COMPLETE}, {}, IdentificationError, "'d' everyone weighs all"),
    ],
)
def test_what_does_not_combine_is_refused(family, options, error, message):
    with pytest.raises(error, match=message):
        estimate_network(FORMULA, DATA, family, **options)


def test_the_summary_and_compare_show_the_network(results, mixed):
    low, high = results.network_conf_int(0.1).loc["decay"]
    figures = [*results.network_params, *results.network_bse, low, high]
    lines = [line.split() for line in str(results.summary(alpha=0.1)).splitlines()]
    assert ["decay", *(f"{x:.4f}" for x in figures)] in lines
    assert max(map(len, str(mixed.summary()).splitlines())) <= 78
    assert "share of b" in mixed.summary().as_latex()
    assert mixed.summary2().tables[1]["Coef."].tolist() == mixed.params.tolist()
    assert f"decay = {figures[0]:.3g}" in repr(results)
    cells = compare({"decay": results, "mix": mixed, "NA-GMM": results.model.fit(1.0)}).tables[0]
    assert cells.loc["decay"].tolist() == [f"{figures[0]:.4f}", "", ""]
    assert cells.loc["share of a", "mix"] == f"{mixed.network_params['a']:.4f}"
    assert results.wald_test("W_y = 0").statistic == pytest.approx(results.tvalues["W_y"] ** 2)


def test_the_plot_draws_the_profile_and_its_interval(results, mixed):
    left, right = results.plot(0.1).axes
    profile = results.profile().reset_index()
    np.testing.assert_array_equal(left.lines[0].get_xydata(), profile[["decay", "statistic"]])
    np.testing.assert_array_equal(right.lines[0].get_xydata(), profile[["decay", "alpha"]])
    shaded = right.patches[0].get_window_extent().transformed(right.transData.inverted())
    np.testing.assert_allclose(shaded.intervalx, results.network_conf_int(0.1).loc["decay"])
    figure, axes = pyplot.subplots(2)
    assert mixed.plot(axes=axes) is figure
    marked = [line.get_xdata()[[0, -1]] for line in axes[0].lines[1:6:2]]
    np.testing.assert_allclose(marked, mixed.network_conf_int())
    figure.savefig(io.BytesIO())


@pytest.mark.parametrize("name", ["results", "mixed"])
def test_saving_with_and_without_the_data(name, request, tmp_path):
    original = request.getfixturevalue(name)
    original.save(tmp_path / "full")
    original.save(tmp_path / "small", remove_data=True)
    full = sm_nagmm.load(tmp_path / "full")
    small = sm_nagmm.load(tmp_path / "small")
    for reopened in (full, small):
        assert str(reopened.summary(alpha=0.2)) == str(original.summary(alpha=0.2))
        assert reopened.df_resid == original.df_resid
        pd.testing.assert_frame_equal(reopened.profile(), original.profile())
    pd.testing.assert_frame_equal(full.impacts(), original.impacts())
    assert (tmp_path / "small").stat().st_size < 15_000
    for needs_data in (small.impacts, lambda: small.w):
        with pytest.raises(DataRemovedError):
            needs_data()


def test_only_a_long_search_shows_progress(monkeypatch, capsys):
    monkeypatch.setattr("sm_nagmm.models.family._PROGRESS_DELAY_SECONDS", 1e9)
    quietly(FORMULA, DATA, FAMILY)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr("sm_nagmm.models.family._PROGRESS_DELAY_SECONDS", 0)
    quietly(FORMULA, DATA, FAMILY)
    assert "Searching the family" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize("design", ["power, alpha = 0.5", "mix, alpha = 0.5"])
def test_intervals_cover(design):
    from estimated_network import INSIDE, run

    means = run(INSIDE[design], seed=100, reps=200).mean()
    # Three standard errors below 95% in 200 draws.
    assert means[["covered", "total covered"]].min() > 0.9
    assert means.filter(like="parameter").min() > 0.9
    assert means["rejected"] < 0.1


def test_candidates_on_unlike_scales_are_warned_of_and_the_remedy_removes_the_unit():
    raw = LINKS["a"] * np.random.default_rng(1).uniform(1, 2, (N, N))
    remedied = []
    for unit in (1, 0.001):
        candidates = {"raw": unit * raw, "b": LINKS["b"]}
        found = quietly(FORMULA, MIXED, candidates)
        assert any("unlike scales" in str(notice) for notice in found.warnings)
        remedied.append(quietly(FORMULA, MIXED, candidates, transform="r"))
        assert not any("unlike scales" in str(notice) for notice in remedied[-1].warnings)
    assert remedied[0].alpha == pytest.approx(remedied[1].alpha, rel=1e-6)


def test_an_id_among_the_coordinates_is_warned_of():
    table = pd.DataFrame(POINTS, columns=["east", "north"]).assign(code=np.arange(N) + 100)
    with pytest.warns(exceptions.WeightsWarning, match=r"set_index\('code'\)"):
        DistanceDecay(table, k=10)
    advised = DistanceDecay(table.set_index("code"), k=10).weights(2).to_frame()
    np.testing.assert_allclose(advised["weight"], FAMILY.weights(2).to_frame()["weight"])
    DistanceDecay(table.assign(code=table.east * table.north), k=10)


def test_points_that_lack_the_ids_of_a_panel_are_warned_of():
    panel = pd.concat([DATA.assign(unit=NAMES, year=year) for year in (1, 2)], ignore_index=True)
    panel = panel.sort_values(["year", "unit"], ignore_index=True)
    options = {"ids": "unit", "time": "year"}
    numbered = quietly(FORMULA, panel, DistanceDecay(pd.DataFrame(POINTS), k=10), **options)
    assert any("indexed by row numbers" in str(notice) for notice in numbered.warnings)
    named = quietly(FORMULA, panel, DistanceDecay(pd.DataFrame(POINTS, NAMES), k=10), **options)
    assert not any("indexed by row numbers" in str(notice) for notice in named.warnings)
    assert named.alpha == pytest.approx(quietly(FORMULA, DATA, FAMILY).alpha, rel=1e-5)


@pytest.mark.parametrize("alpha", [0.05, 0.1, 0.2])
def test_a_p_value_is_the_level_at_which_its_interval_reaches_zero(alpha):
    noise = np.random.default_rng(2).normal(size=N)
    y = np.linalg.solve(np.eye(N) - alpha * TRUE, DATA.x1 + DATA.x2 + noise)
    found = quietly(FORMULA, DATA.assign(y=y), FAMILY)
    pvalue = found.pvalues["W_y"]
    assert pvalue == found.summary_frame().loc["W_y", "pvalue"]
    low, high = found.conf_int(0.99 * pvalue).loc["W_y"]
    assert low <= 0 <= high
    low, high = found.conf_int(1.01 * pvalue).loc["W_y"]
    assert not low <= 0 <= high
