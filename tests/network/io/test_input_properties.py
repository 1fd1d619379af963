"""No relabelling, container, file format or filter changes an estimate in silence."""

import warnings

import networkx
import numpy as np
import pandas as pd
import pytest
from libpysal import graph, weights
from numpy.testing import assert_allclose
from oracle import quietly, standardise
from scipy import sparse
from toy_network import IDS, N, edges, model, toy

from sm_nagmm.exceptions import AlignmentError, AlignmentWarning, WeightsWarning
from sm_nagmm.network.io.read import read_network

LABELS = {
    "from 0": lambda rng: IDS - 1,
    "from 1": lambda rng: IDS,
    "codes": lambda rng: rng.choice(90_000, N, replace=False) + 1000,
    "padded": lambda rng: np.array([f"{i:05d}" for i in 7 * rng.permutation(IDS) + 900], object),
    "names": lambda rng: np.array([f"Town {i}" for i in rng.permutation(IDS)], object),
}


def saved(table, path, **options):
    table.to_csv(path, **options)
    return path


def containers(matrix, labels, rng, path):
    """Ways to hand over a labelled network, with its units in a random order."""
    order = rng.permutation(N)
    matrix = matrix[np.ix_(order, order)]
    labels = labels[order]
    square = pd.DataFrame(matrix, labels, labels)
    table = edges(matrix, labels, weighted=True)
    by_unit = list(zip(labels.tolist(), matrix, strict=True))
    neighbors = {unit: labels[row > 0].tolist() for unit, row in by_unit}
    values = {unit: row[row > 0].tolist() for unit, row in by_unit}
    separator = str(rng.choice(list(",;\t")))
    return {
        "square": lambda: square,
        "edges": lambda: table.sample(frac=1, random_state=rng),
        "read": lambda: read_network(table.set_axis(list("abc"), axis=1), weight="c"),
        "W": lambda: weights.W(neighbors, values, silence_warnings=True),
        "Graph": lambda: graph.Graph.from_dicts(neighbors, values),
        "networkx": lambda: networkx.from_pandas_adjacency(square, networkx.DiGraph),
        "edge file": lambda: saved(table, path, sep=separator, index=rng.random() < 0.5),
        "square file": lambda: saved(square.replace(0, np.nan), path, sep=separator),
    }


def draw(seed):
    rng = np.random.default_rng(seed)
    data, links = toy(seed, symmetric=seed % 2)
    kind = rng.choice(["binary", "standardised", "weighted"])
    if kind == "binary":
        matrix = links
    else:
        matrix = links * rng.uniform(1, 3, (N, N))
    if kind == "standardised":
        matrix = standardise(matrix)
    keep = rng.random(N) < rng.choice([0.85, 1])
    expected = matrix[np.ix_(keep, keep)]
    if kind != "weighted":
        expected = standardise(expected)
    return rng, data, matrix, keep, expected


def alpha(data, matrix):
    """Two-stage least squares, written out."""
    own = np.c_[np.ones(len(data)), data.x]
    instruments = np.c_[own, matrix @ data.x, matrix @ matrix @ data.x]
    fitted = instruments @ np.linalg.lstsq(instruments, np.c_[own, matrix @ data.y], None)[0]
    return np.linalg.lstsq(fitted, data.y, None)[0][-1]


def estimate(built):
    with quietly():
        return built.fit(np.inf, bounds=(-np.inf, np.inf)).alpha


@pytest.mark.parametrize("seed", range(10))
def test_labelled_inputs_give_the_right_estimate_without_a_word(seed, tmp_path):
    rng, data, matrix, keep, expected = draw(seed)
    labels = list(LABELS.values())[seed % len(LABELS)](rng)
    right = alpha(data[keep], expected)
    data = data.assign(id=labels, keep=keep)
    for name, contain in containers(matrix, labels, rng, tmp_path / "w.csv").items():
        rows = data.sample(frac=1, random_state=rng)
        rows, options = [
            (rows, {"subset": rows.keep}),
            (rows[rows.keep], {"missing": "drop"}),
            (rows.assign(x=rows.x.where(rows.keep)), {"missing": "drop"}),
        ][rng.integers(3)]
        if name == "W" and labels[0] == 0:  # libpysal's own numbers look the same.
            options["align"] = "label"
        assert_allclose(estimate(model(rows, contain(), **options)), right, 1e-8, err_msg=name)


def test_careless_inputs_are_right_or_say_something(tmp_path):
    """The rows keep some trace of their identity, but the weights may be labelled otherwise."""
    outcomes = []
    for seed in range(90):
        rng, data, matrix, keep, expected = draw(seed)
        in_data, in_weights = (LABELS[x](rng) for x in rng.choice(list(LABELS), 2))
        if rng.random() < 0.4:
            in_weights = in_data
        rows = data.assign(id=in_data)[keep]
        if rng.random() < 0.5:
            rows = rows.sample(frac=1, random_state=rng)
        choices = [
            *containers(matrix, in_weights, rng, tmp_path / "w.csv").values(),
            lambda matrix=matrix: matrix,
            lambda matrix=matrix: sparse.csr_array(matrix),
        ]
        # Two draws of one style are the same labels on other units, which nothing can detect.
        if set(in_data) == set(in_weights) and (in_data != in_weights).any():
            continue
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                w = choices[rng.integers(len(choices))]()
                ids = [None, "id"][rng.integers(2)]
                built = model(rows, w, ids=ids, missing="drop")
            except AlignmentError:
                outcomes.append("error")
                continue
        if any(issubclass(x.category, AlignmentWarning | WeightsWarning) for x in caught):
            outcomes.append("warning")
            continue
        assert_allclose(estimate(built), alpha(data[keep], expected), 1e-8, err_msg=str(seed))
        outcomes.append("right")
    assert outcomes.count("right") > 15
    assert {"error", "warning"} < set(outcomes)


@pytest.mark.parametrize(
    ("table", "links", "ids", "time"),
    [
        ("us_counties/counties.csv", "adjacency.csv", "fips", None),
        ("boston/data.csv", "weights.gal", "id", None),
        ("congress/nodes.csv", "edges_alumni.csv", "id", None),
        ("congress/nodes.csv", "edges_cosponsor.csv", "id", None),
        ("elect80/counties.csv", "edges.csv", "FIPS", None),
        ("south_homicide/counties.csv", "edges.csv", "FIPSNO", None),
        ("produc/states.csv", "edges.csv", "state", "year"),
        ("italian_insurance/provinces.csv", "edges.csv", "code", "year"),
    ],
)
def test_real_networks_are_read_without_a_warning(data_folder, table, links, ids, time):
    data = pd.read_csv(data_folder / table)
    path = (data_folder / table).with_name(links)
    data[["y", "x"]] = np.random.default_rng(0).normal(size=(len(data), 2))
    sources = [path]
    if path.suffix != ".gal":
        sources.append(pd.read_csv(path))
    lags = [model(data, w, ids=ids, time=time).lag(data.x) for w in sources]
    assert np.any(lags[0])
    assert_allclose(lags[0], lags[-1])
