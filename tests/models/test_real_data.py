"""Public data sets, found through SM_NAGMM_DATA."""

from decimal import Decimal

import networkx
import numpy as np
import pandas as pd
import pytest
import real_data
from linearmodels.iv import IV2SLS
from numpy.testing import assert_allclose
from oracle import Literal, quietly, standardise

from sm_nagmm import SARNAGMM, UncertaintySet, exceptions

COUNTY = "infection_rate ~ np.log(median_income) + bachelor + unemployment"


def numbers(results):
    return [*results.params, *results.bse, results.rho, results.j_rho]


def square(edges, ids):
    weights = edges.get("weight", 1.0)
    matrix = np.zeros((len(ids),) * 2)
    ids = pd.Index(ids)
    matrix[ids.get_indexer(edges["id"]), ids.get_indexer(edges["neighbor_id"])] = weights
    return matrix


def assert_invariant(fit, nodes, edges):
    """Shuffle the rows, relabel the ids, and change the container."""
    expected = numbers(fit(nodes, edges))
    matrix = square(edges, nodes.id)
    shuffled = nodes.sample(frac=1, random_state=0).reset_index(drop=True)
    names = dict(
        zip(
            nodes.id,
            map("p{}".format, np.random.default_rng(0).permutation(len(nodes))),
            strict=True,
        )
    )
    renamed = edges.assign(id=edges.id.map(names), neighbor_id=edges.neighbor_id.map(names))
    table = pd.DataFrame(matrix, nodes.id, nodes.id)
    for data, w in [
        (shuffled, edges.sample(frac=1, random_state=1)),
        (shuffled.assign(id=shuffled.id.map(names)), renamed),
        (shuffled, table),
        (shuffled, networkx.from_pandas_adjacency(table, networkx.DiGraph)),
        (nodes, matrix),
    ]:
        assert_allclose(numbers(fit(data, w)), expected, rtol=1e-8)


def test_county_figures(data_folder):
    folder = data_folder / "us_counties"
    counties = pd.read_csv(folder / "counties.csv", dtype={"fips": str})
    results = SARNAGMM.from_formula(COUNTY, counties, w=folder / "adjacency.csv", ids="fips").fit(1)
    found = [results.naive.alpha, results.sargan.statistic, results.alpha, results.j_rho]
    # The last two come from a search on values, so the root of the dense score is checked too.
    assert_allclose(found, [0.801022, 12.684020, 0.842541, 0.623888], rtol=0, atol=1e-6)
    edges = pd.read_csv(folder / "adjacency.csv", dtype=str).set_axis(["id", "neighbor_id"], axis=1)
    pairs = results.adjustment()[["focal", "neighbor"]].set_axis(edges.columns, axis=1)
    g = standardise(square(edges, counties.fips))
    doubted = square(pairs, counties.fips)
    literal = Literal.sar(counties.infection_rate, results.model.exog[:, 1:4], g, doubted)
    assert_allclose(results.params, literal.estimate("cu", 1, results.params.to_numpy()), rtol=1e-8)
    assert (
        round(results.naive.get_bse(cov_type="nonrobust", pseudo_true=False).iloc[-1], 4) == 0.0545
    )
    assert len(results.adjustment()) == 57_906
    assert [float(f"{x:.3g}") for x in results.required_adjustment([0.5, 0.3, 0.1])] == [
        0.0115,
        0.0393,
        0.180,
    ]


def test_county_codes_as_text_and_as_integers(data_folder):
    folder = data_folder / "us_counties"
    fits = []
    for seed, (in_data, in_edges) in enumerate([(str, str), (int, str), (str, int), (int, int)]):
        counties = pd.read_csv(folder / "counties.csv", dtype={"fips": in_data}).sample(
            frac=1, random_state=seed
        )
        edges = pd.read_csv(folder / "adjacency.csv", dtype=in_edges)
        results = SARNAGMM.from_formula(COUNTY, counties, w=edges, ids="fips").fit()
        fits.append([*numbers(results), *results.impacts()["direct"]])
    assert_allclose(fits[1:], [fits[0]] * 3, rtol=1e-8)


def test_boston_to_the_printed_digits(data_folder):
    folder = data_folder / "boston"
    formula = (
        "np.log(CMEDV) ~ CRIM + ZN + INDUS + CHAS + I(NOX**2) + I(RM**2) + AGE + np.log(DIS)"
        " + np.log(RAD) + TAX + PTRATIO + B + np.log(LSTAT)"
    )
    model = SARNAGMM.from_formula(
        formula, pd.read_csv(folder / "data.csv"), w=folder / "weights.gal", ids="id"
    )
    results = model.fit(np.inf, pseudo_true=False)
    ours = {
        "estimate": results.params,
        "se_classical_n_minus_k": results.bse * np.sqrt(results.nobs / results.df_resid),
        "se_hac_triangular_knn10": results.get_bse(
            cov_type="HAC", cov_kwds={"coords": ["utm_x", "utm_y"], "k": 10}
        ),
    }
    published = pd.read_csv(folder / "published.csv", dtype=str)
    for column, values in ours.items():
        for value, printed in zip(np.roll(values, 1), published[column], strict=True):
            # The eight-decimal columns were rounded twice: to nine decimals, and then to eight.
            if column.startswith("se_classical"):
                shown = value
            else:
                shown = round(float(value), 9)
            assert Decimal(shown).quantize(Decimal(printed)) == Decimal(printed), column
    assert round(results.get_bse(cov_type="HC0").iloc[-1], 6) == 0.044828
    assert round(results.anselin_kelejian.statistic, 4) == 4.3942


@pytest.fixture
def villages(data_folder):
    nodes = pd.read_csv(data_folder / "korean_villages" / "nodes.csv")
    edges = pd.read_csv(data_folder / "korean_villages" / "edges.csv")
    talks = edges.loc[
        edges.relation == sorted(edges.relation)[len(edges) // 2], ["id", "neighbor_id"]
    ]
    return nodes.assign(age=nodes.age.mask(nodes.age == 0)), talks


def test_korean_villages(villages):
    nodes, edges = villages

    def fit(data, w):
        with quietly():
            doubted = UncertaintySet.groups(data.set_index("id").village)
            return SARNAGMM.from_formula(
                "toa ~ age + sons + wifeed",
                data,
                w=w,
                ids="id",
                missing="drop",
                uncertainty=doubted,
            ).fit(50)

    assert_invariant(fit, nodes, edges)
    kept = nodes.age.notna().to_numpy()
    data = nodes[kept]
    g = standardise(square(edges, nodes.id)[np.ix_(kept, kept)])
    doubted = np.equal.outer(*[data.village.to_numpy()] * 2) - np.eye(len(data))
    results = fit(nodes, edges)
    literal = Literal.sar(data.toa, data[["age", "sons", "wifeed"]], g, doubted)
    assert_allclose(
        results.params, literal.estimate("cu", 50, results.params.to_numpy()), rtol=1e-8
    )
    text = " ".join(str(results.summary()).split())
    assert f"{(~kept).sum()} rows dropped" in text
    assert f"{(g.sum(axis=1) == 0).sum()} islands" in text


def test_censored_nominations_in_a_linear_in_means_model(villages):
    nodes, edges = villages
    named = edges.groupby("id").size()
    doubted = UncertaintySet.groups(nodes.set_index("id").village).restrict(named.index[named >= 5])
    sizes = nodes.groupby("village").id.transform("size")
    assert doubted.m == (sizes - 1)[nodes.id.isin(named.index[named >= 5])].sum() > 0
    formula = "toa ~ age + sons + wifeed + lag(age) + lag(sons) + lag(wifeed)"
    with quietly():
        model = SARNAGMM.from_formula(
            formula, nodes, w=edges, ids="id", missing="drop", absorb="village", uncertainty=doubted
        )
        results = model.fit(cov_type="cluster", cov_kwds={"groups": "village"}, pseudo_true=False)
    village = nodes.village[nodes.age.notna()].to_numpy()
    exog = np.column_stack([model.exog[:, :-1], pd.get_dummies(village, dtype=float)])
    peer = IV2SLS(model.endog, exog, model.exog[:, -1], model.instrument[:, 6:]).fit(
        cov_type="clustered", clusters=village
    )
    assert_allclose(results.naive.params, peer.params.iloc[[*range(6), -1]], rtol=1e-8)
    assert_allclose(results.naive.bse, peer.std_errors.iloc[[*range(6), -1]], rtol=1e-8)
    assert results.converged
    assert "village (25 groups)" in str(results.summary())


@pytest.mark.parametrize("network", ["cosponsor", "alumni"])
def test_congress(data_folder, network):
    folder = data_folder / "congress"
    nodes = pd.read_csv(folder / "nodes.csv")
    edges = pd.read_csv(folder / f"edges_{network}.csv")

    def fit(data, w):
        with quietly():
            results = SARNAGMM.from_formula(
                "les ~ party + gender + nchair", data, w=w, ids="id"
            ).fit()
            results.summary()
        return results

    assert_invariant(fit, nodes, edges)
    results = fit(nodes, folder / f"edges_{network}.csv")
    literal = Literal.sar(nodes.les, nodes[["party", "gender", "nchair"]], square(edges, nodes.id))
    assert_allclose(results.naive.params, literal.gls(np.ones(1), np.inf), rtol=1e-8)
    assert_allclose(
        results.criterion, literal.criterion(results.params.to_numpy(), results.rho), rtol=1e-8
    )
    assert "as given (not row-standardised)" in str(results.summary())
    assert ("271 islands" in str(results.summary())) == (network == "alumni")


# Computed from these files with R's spatialreg 1.2, splm 1.6 and sphet 2.1.
IN_R = {
    "turnout": 0.332521369,
    "Produc": 0.191662630,
    "homicides": 0.229389120,
    "insurance": 0.455138574,
}
# The default of release 1.0, which had no guard.
RELEASED = {
    "Columbus": 0.522,
    "COVID-19": 0.856,
    "turnout": 0.576,
    "Produc": 0.362,
    "homicides": 0.667,
    "insurance": 1.0,
}


@pytest.mark.parametrize("name", ["Columbus", *real_data.STUDIES])
def test_the_default_holds_up(data_folder, name):
    with quietly():
        model = real_data.build(name, data_folder)
        results = model.fit()
        unguarded = model.fit("unguarded")
        textbook = model.fit(np.inf, pseudo_true=False)
        kinds = [type(x) for x in results.warnings]
    assert not results.on_bound
    assert abs(results.alpha - textbook.alpha) <= 2 * textbook.bse.iloc[-1] * (1 + 1e-9)
    assert (exceptions.IslandWarning in kinds) == (name in ("turnout", "villages"))
    at_limit = abs(results.alpha - textbook.alpha) == pytest.approx(2 * textbook.bse.iloc[-1], 1e-5)
    assert (exceptions.GuardWarning in kinds) == (at_limit or name == "cigarettes")
    assert np.isinf(results.rho) == (name == "cigarettes")
    if name in IN_R:
        assert_allclose(textbook.alpha, IN_R[name], rtol=0, atol=1e-8)
    if name in RELEASED:
        assert round(unguarded.alpha, 3) == RELEASED[name]
    if name in ("Columbus", "COVID-19"):
        assert (results.rho, results.alpha) == (unguarded.rho, unguarded.alpha)


def cigarette_model(folder):
    return SARNAGMM.from_formula(
        "logc ~ logp + logy + lag(logp) + lag(logy)",
        pd.read_csv(folder / "cigarettes" / "panel.csv"),
        w=folder / "cigarettes" / "edges.csv",
        ids="state",
        time="year",
        absorb="state + year",
    )


def karnataka_model(folder):
    households = pd.read_csv(folder / "karnataka" / "households.csv")
    nominations = pd.read_csv(folder / "karnataka" / "nominations.csv")
    visits = nominations.query("visitgo == 1")[["focal", "neighbor"]]
    formula = "loan ~ rooms + beds + leader"
    return SARNAGMM.from_formula(formula, households, w=visits, ids="hh", absorb="village")


def school_model(folder):
    """Simulate an outcome with an alpha of 0.4 on the pupils' diaries."""
    pupils = pd.read_csv(folder / "high_school" / "pupils.csv")
    diaries = pd.read_csv(folder / "high_school" / "diaries.csv")
    edges = diaries[["i", "j"]].set_axis(["id", "neighbor_id"], axis=1)
    weights = standardise(square(edges, pupils.id))
    x, disturbances = np.random.default_rng(0).normal(size=(2, len(pupils)))
    y = np.linalg.solve(np.eye(len(pupils)) - 0.4 * weights, 1 + 2 * x + disturbances)
    return SARNAGMM.from_formula("y ~ x", pupils.assign(x=x, y=y), w=edges, ids="id")


OTHER_MODELS = {"cigarettes": cigarette_model, "Karnataka": karnataka_model, "school": school_model}
LIMIT = "only the guard's limit, and no estimate"
NEAR_ONE = "reaches past the stable range"
NAIVE = "drives the estimate onto a bound"
ISLANDS = "Alpha rests on the"
CAVEATS = {
    "COVID-19": {NEAR_ONE},
    "Boston": {LIMIT},
    "turnout": {LIMIT, ISLANDS},
    "homicides": {LIMIT},
    "Produc": {LIMIT},
    "insurance": {LIMIT, NEAR_ONE},
    "villages": {ISLANDS},
    "cosponsors": {LIMIT},
    "alumni": set(),
    "cigarettes": {NAIVE},
    "Karnataka": {ISLANDS},
    "school": set(),
}


@pytest.mark.parametrize("name", CAVEATS)
def test_the_default_output_makes_sense_or_says_why_not(data_folder, name):
    with quietly():
        if name in OTHER_MODELS:
            results = OTHER_MODELS[name](data_folder).fit()
        else:
            results = real_data.build(name, data_folder).fit()
        text = " ".join(str(results.summary()).split())
        impacts = results.impacts()
    assert {x for x in (LIMIT, NEAR_ONE, NAIVE, ISLANDS) if x in text} == CAVEATS[name]
    assert "nan" not in text.split()
    assert abs(results.alpha) < 0.9 * results.bounds[1]
    assert np.isfinite(impacts).all(axis=None)
    assert (np.sign(impacts["direct"]) == np.sign(results.params[impacts.index])).all()
    if name == "cigarettes":
        assert (results.rho, round(results.alpha, 4)) == (np.inf, -0.8177)
    if name == "school":
        assert abs(results.alpha - 0.4) < 2 * results.bse["W_y"]


def test_four_islands_in_the_turnout_data(data_folder):
    shares = real_data.STUDIES["turnout"][2]
    formulas = shares, shares.replace("(pc_turnout)", "(100 * pc_turnout)")
    with pytest.warns(exceptions.IslandWarning, match=r"4 islands.* -0\.013"):
        real_data.build("turnout", data_folder, formula=formulas[1]).fit(np.inf)
    # With the remedy nothing warns, and the outcome's origin no longer matters.
    first, second = (
        real_data.build("turnout", data_folder, formula=x, islands="intercept").fit(np.inf).alpha
        for x in formulas
    )
    assert_allclose(first, second, rtol=1e-8)
    with pytest.warns(exceptions.IslandWarning, match=f"0.333 .* and {first:.3f} if"):
        real_data.build("turnout", data_folder).fit(np.inf)
