"""The fast paths for dense weights give what the sparse ones, or the definitions, give."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracle import quietly, standardise
from scipy import linalg, sparse, spatial

from sm_nagmm import SARNAGMM
from sm_nagmm.core import dense_blocks
from sm_nagmm.core.dense_blocks import DenseBlocks
from sm_nagmm.core.feedback.impacts import single_lag_feedbacks
from sm_nagmm.core.feedback.many_alphas import solve_side_by_side
from sm_nagmm.core.feedback.products import NetworkProducts
from sm_nagmm.core.feedback.reduced_form import ReducedForm
from sm_nagmm.core.spatial_error import pair_sums


def decaying(n, rng, power=2):
    points = rng.uniform(size=(n, 2))
    distances = spatial.distance.cdist(points, points)
    np.fill_diagonal(distances, np.inf)
    return standardise(distances**-power)


def shuffled_groups(sizes, seed):
    rng = np.random.default_rng(seed)
    w = linalg.block_diag(*(decaying(size, rng) for size in sizes), 0)
    order = rng.permutation(len(w))
    return w[np.ix_(order, order)]


SHAPES = {"one block": [150], "groups and an island": [40, 60, 55, 70, 45, 50]}


@pytest.fixture(params=SHAPES)
def network(request):
    w = shuffled_groups(SHAPES[request.param], 0)
    products = NetworkProducts(sparse.csr_array(w))
    assert len(products.blocks.members) in (1, 7)
    return w, products


def test_a_band_is_not_held_dense():
    band = sparse.diags([1.0] * 40, np.arange(1, 41), shape=(2000, 2000), format="csr")
    assert DenseBlocks.of(sparse.csr_array(band)) is None


@pytest.mark.parametrize("transpose", [False, True])
def test_every_solver_inverts_the_system(network, transpose):
    w, products = network
    alphas = [0, 1e-12, -0.9, 0.5, 0.5, 0.99999]
    columns = np.random.default_rng(1).normal(size=(len(w), len(alphas)))
    columns[:, 3] = 0
    forms = [ReducedForm(products, alpha) for alpha in alphas]
    together = solve_side_by_side(forms, columns, transpose=transpose, tolerance=1e-12)
    for form, column, found in zip(forms, columns.T, together.T, strict=True):
        system = np.eye(len(w)) - form.alpha * w
        if transpose:
            system = system.T
        iterated = form.dot(column, transpose=transpose)
        assert form.factorise_if_cheap()
        for solution in (found, iterated, form.dot(column, transpose=transpose)):
            assert_allclose(system @ solution, column, atol=1e-8)
        assert form.squared_norm_bound() >= np.linalg.norm(np.linalg.inv(system), 2) ** 2 - 1e-9


@pytest.mark.parametrize("alphas", [[0], [1e-13], [-0.7], [0.9], np.linspace(0.1, 0.6, 200)])
def test_the_impacts_on_blocks_are_those_of_the_definition(network, alphas):
    w, products = network
    outcome = np.random.default_rng(2).normal(size=len(w))
    found = single_lag_feedbacks(products, np.array(alphas), 1.0, outcome, exact_units=0)[-1]
    product = np.linalg.solve(np.eye(len(w)) - alphas[-1] * w, w)
    error = found.error(np.array([0, 1]))
    assert (error == 0) == (len(alphas) == 1)
    assert error < 1e-3
    assert_allclose(found.levels[0, 1], np.trace(product) / len(w), atol=4 * error + 1e-14)
    assert_allclose(found.levels[1, 1], product.sum() / len(w), rtol=1e-9)
    slope = np.trace(product @ product) / len(w)
    assert_allclose(found.slopes[0, 1, 1], slope, atol=20 * error + 1e-12)


def test_long_rows_give_the_same_simulated_impacts(monkeypatch):
    rng = np.random.default_rng(3)
    points = rng.uniform(size=(1500, 2))
    links = (spatial.distance.cdist(points, points) < 0.09) * (1 - np.eye(1500))
    w = sparse.csr_array(standardise(links))
    arguments = (np.array([0.6]), 1.0, rng.normal(size=1500))
    (fast,) = single_lag_feedbacks(NetworkProducts(w), *arguments)
    monkeypatch.setattr("sm_nagmm.core.feedback.power_series.LONG_ROWS", np.inf)
    (plain,) = single_lag_feedbacks(NetworkProducts(w), *arguments)
    assert_allclose(fast.levels, plain.levels, rtol=1e-10)
    assert_allclose(fast.noise, plain.noise, rtol=1e-8)


def test_the_traces_of_a_dense_spatial_error(network):
    w, products = network
    variances = np.random.default_rng(4).uniform(0.5, 2, len(w))
    first = w.T @ w
    np.fill_diagonal(first, 0)
    forms = [first, (w + w.T) / 2]
    expected = [[variances @ (a * b) @ variances for a in forms] for b in forms]
    sums = pair_sums.pair_sums(products.matrix, products.matrix)
    assert isinstance(sums, pair_sums.DensePairSums)
    assert_allclose(sums.at(variances), expected, rtol=1e-10)


def dense_panel(periods, seed):
    rng = np.random.default_rng(seed)
    units = 1100 // periods
    w = decaying(units, rng, power=3)
    data = pd.DataFrame(rng.normal(size=(1100, 3)), columns=["x1", "x2", "e"])
    data["unit"] = np.tile(np.arange(units), periods)
    data["year"] = np.repeat(np.arange(periods), units)
    inputs = (1 + data.x1 - data.x2 + data.e).to_numpy().reshape(periods, units)
    data["y"] = np.linalg.solve(np.eye(units) - 0.5 * w, inputs.T).T.ravel()
    return data, w


@pytest.mark.parametrize(
    ("periods", "formula", "absorb", "has_error"),
    [
        (1, "y ~ x1 + x2", None, False),
        (11, "y ~ x1 + x2 + lag(x1)", "unit", False),
        (11, "y ~ x1 + x2 + lag(y):x2", None, False),
        (11, "y ~ x1 + x2", "unit", True),
        (11, "y ~ x1 + x2", None, True),
    ],
)
def test_whole_fits_agree_with_the_sparse_code(periods, formula, absorb, has_error, monkeypatch):
    data, w = dense_panel(periods, 5)
    options = {"ids": "unit", "time": "year", "absorb": absorb}
    if has_error:
        options["error_w"] = w

    def figures():
        with quietly():
            results = SARNAGMM.from_formula(formula, data, w=w, **options).fit()
            path = results.rho_path(results.rho * np.array([0.5, 1, 3, 10, np.inf]))
            tests = [results.anselin_kelejian.statistic, results.error_lag_se or 0]
            return [*results.params, *results.bse, *tests], path.bse, results.impacts()

    numbers, path_errors, impacts = figures()
    monkeypatch.setattr(dense_blocks, "_CELLS_A_LINK", 0)
    plain_numbers, plain_path_errors, plain_impacts = figures()
    assert_allclose(numbers, plain_numbers, rtol=1e-5)
    assert_allclose(path_errors, plain_path_errors, rtol=1e-5)
    assert_allclose(impacts["total"], plain_impacts["total"], rtol=1e-8)
    gaps = abs(impacts["direct"] - plain_impacts["direct"])
    assert (gaps <= 4 * plain_impacts["approximation_error"] + 1e-10).all()
