"""``fit_validated`` as users call it: its numbers, its inputs, its refusals and its results."""

import io
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from libpysal.graph import Graph
from numpy.testing import assert_allclose
from scipy import sparse
from validated_oracle import GROUPS, N, literal_fit, normalised

from sm_nagmm import SARNAGMM, SpilloverNAGMM, ValidatedResults, compare, load, read_network
from sm_nagmm.core.validated.sample import TrueLag, ValidatedSample
from sm_nagmm.core.variance.dependence import Dependence
from sm_nagmm.exceptions import (
    AlignmentError,
    AlignmentWarning,
    CovarianceWarning,
    DataRemovedError,
    IdentificationError,
    InputError,
    UnstableError,
    UnstableWarning,
    ValidationWarning,
    WeakInstrumentWarning,
    WeightsError,
    WeightsWarning,
)

IDS = np.array([f"u{number}" for number in range(N)])
KERNEL = sparse.csr_array(sparse.diags([0.5, 1, 0.5], [-1, 0, 1], (N, N)))
ignore_doubts = pytest.mark.filterwarnings(
    "ignore::sm_nagmm.exceptions.CovarianceWarning",
    "ignore::sm_nagmm.exceptions.WeakInstrumentWarning",
)


def survey(seed=0, outside=0, alpha=0.5):
    """Draw weighted true ties and 0/1 reports. The first two rows are validated true islands."""
    rng = np.random.default_rng(seed)
    size = N + outside
    shape = (size, size)
    strength = rng.lognormal(size=shape) * (rng.random(shape) < 0.02)
    np.fill_diagonal(strength, 0)
    strength[:2] = 0
    named = 1.0 * ((strength * rng.random(shape) > 0.3) | (rng.random(shape) < 0.003))
    np.fill_diagonal(named, 0)
    x, z, noise = rng.normal(size=(3, size))
    d = 2 * z + 0.5 * noise + rng.normal(size=size)
    y = np.linalg.solve(np.eye(size) - alpha * normalised(strength), 1 + 2 * x + d + noise)
    data = pd.DataFrame({"y": y, "x": x, "z": z, "d": d, "weight": rng.uniform(0.5, 2, size)})
    data["group"] = np.append(GROUPS, np.zeros(outside, dtype=int))
    data["checked"] = (rng.random(size) < 0.5) | (np.arange(size) < 2)
    return SimpleNamespace(data=data, named=named, strength=strength)


def edges(matrix, ids=IDS):
    focal, peer = np.nonzero(matrix)
    return pd.DataFrame({"focal": ids[focal], "neighbor": ids[peer], "weight": matrix[focal, peer]})


def dense_sample(world, columns, reported, true, **options):
    """Lay out own regressors, own instruments, lags and lagged instruments, all on the nodes."""
    own, excluded, terms, lagged = columns
    regressors = list(own)
    lags = []
    for source, is_endogenous, factor in terms:
        on_rows = None
        column = reported @ source
        if factor is not None:
            on_rows = factor[:N]
            column = factor * column
        lags.append(TrueLag(len(regressors), source, is_endogenous, on_rows))
        regressors.append(column)
    checked = world.data.checked.to_numpy()[:N]
    return ValidatedSample(
        outcome=world.data.y.to_numpy()[:N],
        regressors=np.column_stack(regressors)[:N],
        instruments=np.column_stack(excluded + lagged),
        own_instruments=list(range(len(excluded))),
        lags=lags,
        validated=checked,
        true_weights=sparse.csr_array(true[:N][checked]),
        nodes=np.arange(N),
        **options,
    )


def specification(name, data, g, constant):
    """Return a model's class, formula and options, and its columns written out by hand."""
    y, x, z, d = data[["y", "x", "z", "d"]].to_numpy().T
    own = [*constant, x]
    of_x = [g @ x, g @ g @ x]
    of_z = [g @ z, g @ g @ z]
    of_y = (y, True, None)
    two_stage = {"instrumented": "d", "instruments": "z"}
    if name == "SAR":
        return SARNAGMM, "y ~ x", {}, (own, own, [of_y], of_x)
    if name == "contextual":
        terms = [(x, False, None), of_y]
        return SARNAGMM, "y ~ x + lag(x)", {}, (own, own, terms, [*of_x, g @ g @ g @ x])
    if name == "endogenous":
        return SARNAGMM, "y ~ x + d", two_stage, ([*own, d], [*own, z], [of_y], of_x + of_z)
    if name == "spillover":
        return (
            SpilloverNAGMM,
            "y ~ x + lag(x)",
            {},
            (own, own, [(x, False, None)], [*of_x, g @ of_x[1]]),
        )
    if name == "endogenous spillover":
        columns = ([*own, d], [*own, z], [(d, True, None)], of_z)
        return SpilloverNAGMM, "y ~ x + d + lag(d)", two_stage, columns
    if name == "lag_instruments":
        return SARNAGMM, "y ~ x", {"lag_instruments": "z"}, (own, own, [of_y], of_z)
    if name == "function of the outcome":
        terms = [(np.tanh(y), True, None), of_y]
        return SARNAGMM, "y ~ x + lag(np.tanh(y))", {}, (own, own, terms, of_x)
    if name == "peer's factor":
        lagged = [*of_x, g @ (z * x), g @ (z * of_x[0])]
        return SARNAGMM, "y ~ x + lag(y * z)", {}, (own, own, [(y * z, True, None), of_y], lagged)
    assert name == "factor"
    lagged = [*of_x, z * of_x[0], z * of_x[1]]
    return SARNAGMM, "y ~ x + lag(y):z", {}, (own, own, [(y, True, z), of_y], lagged)


@ignore_doubts
@pytest.mark.parametrize(
    "option", ["plain", "absorb", "keep_peers", "sample_weights", "sums", "cluster", "HAC", "all"]
)
@pytest.mark.parametrize(
    "name",
    [
        "SAR",
        "contextual",
        "endogenous",
        "spillover",
        "endogenous spillover",
        "factor",
        "lag_instruments",
        "function of the outcome",
        "peer's factor",
    ],
)
def test_each_model_and_option_gives_the_dense_formulas(name, option):
    chosen = {option}
    if option == "all":
        chosen = {"absorb", "keep_peers", "sample_weights", "cluster"}
    world = survey(outside=30 * len(chosen & {"keep_peers"}))
    data = world.data
    reported = normalised(world.named)
    true = normalised(world.strength)
    constant = [np.ones(len(data))]
    options = {}
    dense = {}
    if "sums" in chosen:
        options["transform"] = "o"
        reported = world.named
        true = world.strength
    if "absorb" in chosen:
        options["absorb"] = "group"
        dense["absorbed"] = (GROUPS,)
        constant = []
    if "keep_peers" in chosen:
        options |= {"keep_peers": True, "subset": data.index < N}
    if "sample_weights" in chosen:
        options["sample_weights"] = "weight"
        dense["sample_weights"] = data.weight.to_numpy()[:N]
    covariance = {}
    dependence = Dependence("HC0")
    if "cluster" in chosen:
        covariance = {"cov_type": "cluster", "cov_kwds": {"groups": "group"}}
        dependence = Dependence("cluster", GROUPS)
    if "HAC" in chosen:
        covariance = {"cov_type": "HAC", "cov_kwds": {"kernel_weights": KERNEL}}
        dependence = Dependence("HAC", kernel=KERNEL)
    kind, formula, roles, columns = specification(name, data, reported, constant)
    model = kind.from_formula(formula, data, w=world.named, **roles, **options)
    found = model.fit_validated(world.strength, rows="checked", **covariance)
    sample = dense_sample(world, columns, reported, true, **dense)
    params, matrix, hansen = literal_fit(sample, dependence)
    assert_allclose(found.params, params, rtol=1e-6)
    assert_allclose(found.cov_params(), matrix, rtol=1e-5)
    assert_allclose(found.hansen, hansen, rtol=1e-5)


@ignore_doubts
def test_an_endogenous_factor_is_kept_out_of_the_instruments():
    world = survey()
    y, x, z, d, checked = (world.data[name].to_numpy() for name in ("y", "x", "z", "d", "checked"))
    roles = {"instrumented": "d", "instruments": "z"}
    model = SpilloverNAGMM.from_formula("y ~ x + d + lag(x):d", world.data, w=world.named, **roles)
    reported = normalised(world.named)
    true_lag = normalised(world.strength) @ x
    own = np.column_stack([np.ones(N), x, z])
    usual = np.column_stack([own, reported @ z, reported @ reported @ z])
    fit = usual @ np.linalg.pinv(usual)
    both = np.column_stack([own, fit @ (d * (reported @ x)), (fit @ d) * true_lag])[checked]
    regressors = np.column_stack([np.ones(N), x, d, d * true_lag])[checked]
    expected = np.linalg.pinv(both @ np.linalg.pinv(both) @ regressors) @ y[checked]
    assert_allclose(model.fit_validated(world.strength, "checked").validated_only, expected)


@pytest.fixture(scope="module")
def world():
    return survey()


def sar(world, **options):
    options.setdefault("w", world.named)
    return SARNAGMM.from_formula("y ~ x + z", world.data, **options)


@pytest.fixture(scope="module")
def results(world):
    return sar(world).fit_validated(world.strength, rows="checked")


def assert_same(found, expected):
    assert_allclose(found.params, expected.params)
    assert_allclose(found.bse, expected.bse)
    assert_allclose(found.share_named, expected.share_named)


def networkx_graph(table):
    graph = nx.from_pandas_edgelist(table, "focal", "neighbor", "weight", nx.DiGraph)
    graph.add_nodes_from(IDS[:2])
    return graph


FORMS = {
    "edges": edges,
    "read": lambda matrix: read_network(edges(matrix)),
    "frame": lambda matrix: pd.DataFrame(matrix, IDS, IDS).iloc[::-1, ::-1],
    "graph": lambda matrix: Graph.from_sparse(sparse.csr_array(matrix), ids=list(IDS)),
    "standardised": lambda matrix: edges(normalised(matrix)),
}


@pytest.mark.parametrize("only_checked", [False, True])
@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_the_form_of_true_w_and_the_order_of_the_rows_change_nothing(
    world, results, form, only_checked
):
    matrix = world.strength
    if only_checked:
        matrix = matrix * world.data.checked.to_numpy()[:, None]
    data = world.data.assign(id=IDS).sample(frac=1, random_state=0)
    model = SARNAGMM.from_formula("y ~ x + z", data, w=edges(world.named), ids="id")
    assert_same(model.fit_validated(form(matrix), rows="checked"), results)


def test_a_graph_may_leave_out_units_that_are_not_validated(world):
    data = world.data.assign(id=IDS, checked=world.data.checked & (world.data.index < N - 1))
    matrix = world.strength * data.checked.to_numpy()[:, None]
    matrix[:, -1] = 0
    graph = networkx_graph(edges(matrix))
    graph.add_nodes_from(IDS[data.checked])
    assert len(graph) < N
    model = SARNAGMM.from_formula("y ~ x + z", data, w=edges(world.named), ids="id")
    assert_same(
        model.fit_validated(graph, "checked"), model.fit_validated(edges(matrix), "checked")
    )
    graph.remove_node(IDS[0])
    with pytest.raises(AlignmentError, match=r"1 validated rows \('u0'\) are not among"):
        model.fit_validated(graph, "checked")


def test_a_matrix_of_the_validated_rows_alone_is_not_matched_by_position(world):
    checked = world.data.checked.to_numpy()
    with pytest.raises(AlignmentError, match="cannot be matched by position"):
        sar(world).fit_validated(world.strength[checked][:, checked], "checked")


@ignore_doubts
def test_a_bare_matrix_in_another_order_than_the_rows_is_noticed(world):
    def fit(ids):
        data = world.data.assign(id=ids).sample(frac=1, random_state=0).reset_index(drop=True)
        model = SARNAGMM.from_formula("y ~ x + z", data, w=edges(world.named, ids), ids="id")
        return model.fit_validated(world.strength, "checked")

    with pytest.raises(AlignmentError, match="ambiguous"):
        fit(np.arange(N))
    with pytest.warns(AlignmentWarning, match="of the true weight lies on reported links"):
        fit(IDS)


def test_arrays_masks_and_standardised_reports_give_the_same(world, results):
    data = world.data
    before = world.strength.copy()
    exog = np.column_stack([np.ones(N), data.x, data.z])
    model = SARNAGMM(data.y.to_numpy(), exog, w=normalised(world.named))
    assert_same(model.fit_validated(world.strength, data.checked.to_numpy()), results)
    for mask in (
        data.checked.astype(int),
        data.checked.astype("boolean")[::-1],
        list(data.checked),
    ):
        assert_same(sar(world).fit_validated(world.strength, mask), results)
    assert_same(sar(world).fit_validated(world.strength, "checked", cov_type="HC1"), results)
    assert np.array_equal(world.strength, before)


def test_the_share_named_is_that_of_the_true_weight(world, results):
    true = normalised(world.strength)
    used = world.data.checked & true.any(axis=1)
    shares = pd.Series((true * world.named).sum(axis=1)[used])
    assert_allclose([results.share_named, results.share_named_se], [shares.mean(), shares.sem()])
    assert results.n_validated == world.data.checked.sum()


def test_a_validated_row_whose_peer_lacks_data_is_refused(world):
    checked = world.data.checked.to_numpy()
    is_peer = world.strength[checked].any(axis=0)
    data = world.data.assign(id=IDS)

    def fit(data, **options):
        w = pd.DataFrame(world.named, IDS, IDS)
        model = SARNAGMM.from_formula("y ~ x + z", data, w=w, ids="id", missing="drop", **options)
        return model.fit_validated(edges(world.strength), "checked")

    peer = np.flatnonzero(is_peer & ~checked)[0]
    without_x = data.assign(x=data.x.mask(data.index == peer))
    without_y = data.assign(y=data.y.mask(data.index == peer))
    message = rf"true peers that are not in the model \('u{peer}'\)"
    for lacking, keep_peers in ((data.drop(peer), False), (without_x, False), (without_y, True)):
        with pytest.raises(InputError, match=message):
            fit(lacking, keep_peers=keep_peers)
    assert fit(without_x, keep_peers=True).nobs == N - 1
    assert fit(data.drop(np.flatnonzero(~is_peer & ~checked)[0])).nobs == N - 1


def test_options_that_do_not_combine_are_refused(world):
    def refused(model, match, **options):
        with pytest.raises(InputError, match=match):
            model.fit_validated(world.strength, "checked", **options)

    refused(sar(world, islands="intercept"), "islands='intercept'")
    refused(sar(world, transform="spectral"), "spectral")
    refused(sar(world, error_w=world.named), "error_w")
    refused(sar(world), "nonrobust", cov_type="nonrobust")
    refused(sar(world), "needs a panel", cov_type="driscoll-kraay")
    two_way = {"groups": [GROUPS, np.arange(N) % 40]}
    refused(sar(world), "two-way", cov_type="cluster", cov_kwds=two_way)
    networks = {"back": world.named.T}
    formula = "y ~ x + lag(x, 'back')"
    refused(
        SARNAGMM.from_formula(formula, world.data, w=world.named, networks=networks), "networks="
    )
    panel = pd.concat([survey(year).data.assign(id=IDS, year=year) for year in range(3)])
    for formula in ("y ~ x", "y ~ x + past(x)"):
        model = SARNAGMM.from_formula(formula, panel, w=edges(world.named), ids="id", time="year")
        refused(model, "panels")
    with pytest.raises(WeightsError, match="several periods"):
        sar(world).fit_validated({0: world.strength, 1: world.strength}, "checked")


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("cheked", "Did you mean 'checked'"),
        ("group", "True and False"),
        (None, "True and False"),
        ([3, 5, 8, 13], "isin"),
        (np.where(np.arange(N) < 9, np.nan, 1), "missing for 9 rows"),
        (np.zeros(N, dtype=bool), "marks no row"),
        (np.arange(N) < 29, "Only 29 rows are validated"),
    ],
)
def test_bad_rows_are_refused(world, rows, message):
    with pytest.raises(InputError, match=message):
        sar(world).fit_validated(world.strength, rows)


def test_too_little_information_is_refused_or_warned_of(world):
    model = sar(world)
    with pytest.raises(IdentificationError, match="once each group's effect takes one"):
        sar(world, absorb="group").fit_validated(world.strength, np.arange(N) % 6 == 0)
    with pytest.raises(IdentificationError, match="only 4 clusters"):
        model.fit_validated(
            world.strength, "checked", cov_type="cluster", cov_kwds={"groups": np.arange(N) % 4}
        )
    with pytest.raises(WeightsError, match="No validated row has a peer"):
        model.fit_validated(world.strength * ~world.data[["checked"]].to_numpy(), "checked")
    with pytest.warns(CovarianceWarning, match="Only 80 validated rows"):
        found = model.fit_validated(world.strength, np.arange(N) % 3 == 0)
    assert "Only 80 validated rows" in str(found.summary())
    clusters = {"groups": np.where(world.data.checked, np.arange(N) % 12, np.arange(N))}
    with pytest.warns(CovarianceWarning, match="only 12 clusters"):
        found = model.fit_validated(
            world.strength, "checked", cov_type="cluster", cov_kwds=clusters
        )
    assert found.df_resid_inference == 11
    without_islands = world.strength + np.roll(np.eye(N), 1, axis=1)
    irrelevant = SARNAGMM.from_formula("y ~ weight", world.data, w=world.named)
    with pytest.warns(WeakInstrumentWarning, match="W_y"):
        irrelevant.fit_validated(without_islands, "checked")


@pytest.mark.filterwarnings("ignore::sm_nagmm.exceptions.WeakInstrumentWarning")
def test_true_weights_that_look_wrong_are_warned_of(world):
    first_half = world.strength * (np.arange(N) < N / 2)[:, None]
    with pytest.warns(WeightsWarning, match="none in true_w"):
        sar(world).fit_validated(first_half, "checked")
    with pytest.warns(WeightsWarning, match="row-standardised and those of w are not"):
        sar(world, transform="o").fit_validated(normalised(world.strength), "checked")
    checked = world.data.checked.to_numpy()
    among_themselves = (world.strength + world.strength.T) * checked
    with pytest.warns(CovarianceWarning, match="whole groups"):
        sar(world).fit_validated(among_themselves, "checked")


def test_validating_only_those_who_answered_is_warned_of_and_the_remedy_works(world):
    answered = np.arange(N) % 4 > 0
    named = (world.named + np.roll(np.eye(N), 1, axis=1)) * answered[:, None]
    rows = answered & (np.arange(N) % 5 > 0)
    with pytest.warns(ValidationWarning, match="name nobody is 0 among the validated"):
        sar(world, w=named, transform="r").fit_validated(world.strength, rows)
    model = sar(world, w=named, transform="r", subset=answered, keep_peers=True)
    assert model.fit_validated(world.strength, rows).warnings == []


def test_impacts_are_those_of_the_true_network(world, results):
    # On a network without islands, the dense reduced form has the same row sum everywhere.
    ring = np.roll(np.eye(5), 1, axis=1)

    def total(params):
        return np.linalg.solve(np.eye(5) - params[-1] * ring, np.full(5, params[1])).mean()

    params = results.params.to_numpy()
    gradient = np.array([total(params + h) - total(params - h) for h in 1e-6 * np.eye(4)]) / 2e-6
    error = np.sqrt(gradient @ results.cov_params() @ gradient)
    impacts = results.impacts()
    assert list(impacts) == ["total", "total_se", "total_low", "total_high"]
    expected = [total(params), error, total(params) - 1.959964 * error]
    assert_allclose(impacts.loc["x"][:3], expected, rtol=1e-6)

    model = SpilloverNAGMM.from_formula("y ~ x + lag(x)", world.data, w=world.named, transform="o")
    sums = model.fit_validated(world.strength, "checked")
    mean_sum = world.strength[world.data.checked].sum(axis=1).mean()
    test = sums.t_test([[0, 1, 0], [0, 0, mean_sum], [0, 1, mean_sum]])
    assert_allclose(sums.impacts().loc["x"][:6], [*test.effect, *test.sd])


@ignore_doubts
def test_impacts_that_cannot_be_known_are_refused(world, results):
    with pytest.raises(NotImplementedError, match="sums"):
        sar(world, transform="o").fit_validated(world.strength, "checked").impacts()
    model = SARNAGMM.from_formula("y ~ x + lag(x):z", world.data, w=world.named)
    with pytest.raises(NotImplementedError, match="plain lags"):
        model.fit_validated(world.strength, "checked").impacts()
    with pytest.raises(InputError, match="past"):
        results.impacts(horizon="long")
    explosive = survey(alpha=1.3)
    with pytest.warns(UnstableWarning):
        found = sar(explosive).fit_validated(explosive.strength, "checked")
    with pytest.raises(UnstableError):
        found.impacts()


def test_the_summary_and_the_comparison_show_all_three_estimates(world, results):
    assert isinstance(results._results, ValidatedResults)
    assert results.warnings == []
    assert_allclose(results.two_stage, sar(world).fit(np.inf).params)
    text = str(results.summary())
    for values in (results.two_stage, results.validated_only, results.validated_only_bse):
        assert f"{values['W_y']:.4f}" in text
    assert f"{results.share_named:.3f} (s.e. {results.share_named_se:.3f})" in text
    assert "peers, both together" in results.summary(xname=["a", "b", "c", "peers"]).as_latex()
    cells = compare({"corrected": sar(world).fit_corrected(0.3), "checked": results}).tables[0]
    assert cells.loc["W_y", "checked"] == f"{results.alpha:.4f}"
    assert cells.loc["Validated rows"].tolist() == ["", str(results.n_validated)]
    assert_allclose(results.wald_test("W_y = 0").statistic, results.tvalues["W_y"] ** 2)
    assert_allclose(results.fittedvalues, results.predict())


@pytest.mark.parametrize("remove_data", [False, True])
def test_saved_results_say_the_same(results, remove_data):
    file = io.BytesIO()
    results.save(file, remove_data=remove_data)
    loaded = load(io.BytesIO(file.getvalue()))
    assert str(loaded.summary()) == str(results.summary())
    assert loaded.impacts().equals(results.impacts())
    assert loaded.validated_only.equals(results.validated_only)
    if remove_data:
        with pytest.raises(DataRemovedError):
            loaded.model.fit_validated(np.eye(N), "checked")
    else:
        assert loaded.resid.equals(results.resid)


@ignore_doubts
def test_the_coding_of_the_reports_does_not_change_the_meaning_of_true_links(world):
    """Reports in classes of duration are kept as given, but 0/1 true links are still averaged."""
    links = 1.0 * (world.strength > 0)
    classes = world.named * np.random.default_rng(1).integers(1, 5, world.named.shape)
    with pytest.warns(WeightsWarning, match="row-standardised and those of w are not"):
        found = sar(world, w=classes).fit_validated(links, "checked")
    with pytest.warns(WeightsWarning, match="row-standardised and those of w are not"):
        expected = sar(world, w=classes).fit_validated(normalised(links), "checked")
    assert_same(found, expected)
    as_sums = sar(world, w=classes, transform="o").fit_validated(links, "checked")
    assert as_sums.alpha < found.alpha / 2
