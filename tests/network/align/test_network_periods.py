"""Weights that differ by period, and weights that ignore a panel's periods."""

import io

import numpy as np
import pandas as pd
import pytest
from libpysal import weights
from numpy.testing import assert_allclose
from oracle import quietly, standardise, two_steps
from scipy.linalg import block_diag
from scipy.spatial.distance import cdist
from toy_network import IDS, N, assert_network, edges, model, nearest, toy

import sm_nagmm
from sm_nagmm import UncertaintySet
from sm_nagmm.exceptions import AlignmentError, WeightsError, WeightsWarning
from sm_nagmm.network.io.read import read_network

YEARS = [2001, 2002, 2003]
WAVES = {year: toy(year) for year in YEARS}
LINKS = {year: links for year, (_, links) in WAVES.items()}
PANEL = pd.concat([data.assign(year=year) for year, (data, _) in WAVES.items()], ignore_index=True)
STACKED = block_diag(*LINKS.values())
TABLE = pd.concat([edges(links).assign(year=year) for year, links in LINKS.items()])
LABELLED = {year: pd.DataFrame(links, IDS, IDS) for year, links in LINKS.items()}
SHUFFLED = PANEL.sample(frac=1, random_state=0)


def numbers(built, **options):
    with quietly():
        results = built.fit(5.0, **options)
    return [*results.params, *results.bse]


def stacked(data=PANEL, **options):
    """The same model, written as a cross-section on the block-diagonal matrix."""
    return model(data, STACKED, ids=None, **options)


@pytest.mark.parametrize("form", ["table", "read", "file", "frames", "tables", "graph", "text"])
def test_every_form_equals_the_block_diagonal_model(form, tmp_path):
    TABLE.to_csv(tmp_path / "links.csv", index=False)
    w = {
        "table": lambda: TABLE.sample(frac=1, random_state=1),
        "read": lambda: read_network(TABLE.rename(columns={"year": "k"}), time="k"),
        "file": lambda: tmp_path / "links.csv",
        "frames": lambda: dict(reversed(LABELLED.items())),
        "tables": lambda: {1999: edges(LINKS[2001]), **{t: edges(x) for t, x in LINKS.items()}},
        "graph": lambda: read_network(LABELLED).to_graph(),
        "text": lambda: {str(year): table for year, table in LABELLED.items()},
    }[form]()
    built = model(SHUFFLED, w, time="year")
    order = np.ix_(SHUFFLED.index, SHUFFLED.index)
    assert_allclose(built.lag(np.eye(3 * N)), standardise(STACKED)[order])
    assert_allclose(numbers(built), numbers(stacked(uncertainty=two_steps(STACKED))), rtol=1e-8)


@pytest.mark.parametrize("dates", [pd.to_datetime, lambda x: pd.PeriodIndex(x, freq="D")])
def test_dates_match_their_text(dates):
    text = {year: f"{year}-06-30" for year in YEARS}
    data = PANEL.assign(year=dates(PANEL.year.map(text).tolist()))
    table = TABLE.assign(year=TABLE.year.map(text))
    assert_network(data, table, standardise(STACKED), time="year")


def test_bare_matrices_follow_each_periods_rows():
    assert_network(PANEL, LINKS, standardise(STACKED), time="year")
    keep = ~PANEL.index.isin([3, N + 5, N + 6])
    cut = {t: x[np.ix_(*[keep[PANEL.year == t]] * 2)] for t, x in LINKS.items()}
    expected = standardise(STACKED[np.ix_(keep, keep)])
    with pytest.raises(AlignmentError, match="different orders"):
        model(PANEL[keep], cut, time="year")
    assert_network(PANEL[keep], cut, expected, time="year", align="position")
    with pytest.raises(AlignmentError, match="different orders"):
        model(SHUFFLED, LINKS, time="year")


@pytest.mark.parametrize("given", [TABLE, {t: x / 4 for t, x in LABELLED.items()}])
def test_cutting_and_saving(given):
    keep = np.arange(3 * N) % 7 > 0
    expected = stacked(subset=keep)
    for built in (
        model(PANEL[keep], given, time="year"),
        model(PANEL.assign(x=PANEL.x.where(keep)), given, time="year", missing="drop"),
    ):
        assert_allclose(numbers(built), numbers(expected), rtol=1e-8)
    results = built.fit(5.0)
    file = io.BytesIO()
    results.save(file)
    loaded = sm_nagmm.load(io.BytesIO(file.getvalue()))
    assert_allclose(loaded.predict(w=given), results.predict())


def test_sets_scales_and_kernels_by_period():
    rng = np.random.default_rng(0)
    size = (3 * N,) * 2
    scales = two_steps(STACKED) * rng.uniform(1, 2, size)
    kernel = np.maximum(STACKED, STACKED.T) * 0.1 + np.eye(3 * N)

    def yearly(matrix):
        spans = {year: slice(i * N, (i + 1) * N) for i, year in enumerate(YEARS)}
        return pd.concat(
            edges(matrix[s, s], weighted=True).assign(year=t) for t, s in spans.items()
        )

    early = STACKED * (PANEL.year < 2003).to_numpy()
    same_side = np.equal.outer(*[(PANEL.px > 0.5).to_numpy()] * 2)
    one_step = UncertaintySet.from_weights(LABELLED, 1)
    listed = UncertaintySet.from_pairs(TABLE[TABLE.year < 2003], time="year")
    cases = [
        ({"link_scales": yearly(scales)}, {"link_scales": scales}),
        ({"uncertainty": TABLE}, {"uncertainty": STACKED}),
        ({"uncertainty": one_step}, {"uncertainty": STACKED + STACKED.T}),
        ({"uncertainty": listed}, {"uncertainty": early}),
        ({"uncertainty": UncertaintySet.from_pairs(listed.to_frame())}, {"uncertainty": early}),
        (
            {"uncertainty": UncertaintySet.from_pairs({t: edges(LINKS[t]) for t in YEARS[:2]})},
            {"uncertainty": early},
        ),
        (
            {"uncertainty": listed & UncertaintySet.groups(SHUFFLED.px > 0.5)},
            {"uncertainty": early * same_side},
        ),
    ]
    for ours, theirs in cases:
        assert_allclose(
            numbers(
                model(SHUFFLED, TABLE, time="year", **ours),
                cov_type="HAC",
                cov_kwds={"kernel_weights": yearly(kernel)},
            ),
            numbers(stacked(**theirs), cov_type="HAC", cov_kwds={"kernel_weights": kernel}),
            rtol=1e-8,
        )
    assert (one_step - listed).m == np.count_nonzero((STACKED + STACKED.T > 0) > early)
    with pytest.warns(WeightsWarning, match="doubted in every period"):
        UncertaintySet.from_pairs(TABLE)


def test_periods_that_do_not_fit():
    short = TABLE[TABLE.year > 2001]
    with pytest.raises(AlignmentError, match="periods 2001 of the data have no network"):
        model(PANEL, short, time="year")
    later = standardise(STACKED[N:, N:])
    assert_network(PANEL, short, later, time="year", subset=PANEL.year > 2001)
    with pytest.raises(AlignmentError, match="Give the model time="):
        model(PANEL[:N], LABELLED)
    with pytest.raises(WeightsError, match="time='year'"):
        model(PANEL[:N], TABLE)
    with pytest.raises(WeightsError, match="period 'year' is missing"):
        read_network(TABLE.assign(year=TABLE.year.where(TABLE.focal > 1)), time="year")
    with pytest.warns(WeightsWarning, match="0/1 in the periods 2001, 2002 but not"):
        model(PANEL, {**LABELLED, 2003: LABELLED[2003] / 4}, time="year")


def test_one_periods_graph():
    read = read_network(TABLE, time="year")
    assert "3 periods" in str(read)
    assert_network(PANEL[:N], read.to_graph(2002), standardise(LINKS[2002]))


def test_the_nearest_of_a_panels_rows_share_their_period():
    keep = np.arange(3 * N) % 7 > 0
    within = block_diag(*(nearest(data[["px", "py"]], 6) for data, _ in WAVES.values()))
    doubted = UncertaintySet.knn(SHUFFLED[["px", "py"]], 6)
    built = model(PANEL, TABLE, time="year", uncertainty=doubted, subset=keep)
    assert_allclose(numbers(built), numbers(stacked(uncertainty=within, subset=keep)), rtol=1e-8)


def test_weights_with_one_unit_a_row():
    assert_network(PANEL, STACKED, standardise(STACKED), time="year")
    pooled = weights.KNN(PANEL[["px", "py"]].to_numpy(), 6, silence_warnings=True)
    for missing in ("raise", "drop"):
        with pytest.raises(WeightsError, match="join rows of different periods"):
            model(PANEL, pooled, time="year", missing=missing)


def test_links_between_units_that_never_share_a_period():
    sales = PANEL.assign(id=PANEL.index + 1)
    distances = cdist(*[sales[["px", "py"]]] * 2)
    links = (distances < 0.2) * (distances > 0) * np.greater_equal.outer(*[sales.year.values] * 2)
    w = pd.DataFrame(links * 1.0, sales.id, sales.id)
    within = standardise(links * np.equal.outer(*[sales.year.values] * 2))
    with pytest.warns(WeightsWarning, match="join rows of different periods"):
        assert_network(sales, w, within, time="year")
    assert_network(sales, dict.fromkeys(YEARS, w), within, time="year")
    assert_network(sales, w, standardise(links))


def test_the_row_numbers_of_a_column_are_not_taken_for_the_ids():
    with pytest.raises(AlignmentError, match="ambiguous"):
        model(SHUFFLED, TABLE, time="year", uncertainty=UncertaintySet.groups(PANEL.px > 0.5))


def test_tables_labelled_from_zero_meet_shuffled_rows_by_label():
    data = SHUFFLED.assign(id=SHUFFLED.id - 1)
    expected = standardise(STACKED)[np.ix_(data.index, data.index)]
    assert_network(data, {t: pd.DataFrame(x) for t, x in LINKS.items()}, expected, time="year")
    with pytest.raises(AlignmentError, match="ambiguous"):
        model(data, {t: weights.full2W(x) for t, x in LINKS.items()}, time="year")
