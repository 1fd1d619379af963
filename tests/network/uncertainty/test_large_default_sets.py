"""The default set on dense networks and hubs, against its definition; and fits that need none."""

import pickle

import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IV2SLS
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, sparse, spatial

from sm_nagmm import SARNAGMM, UncertaintySet
from sm_nagmm.exceptions import WeightsError
from sm_nagmm.network.uncertainty.steps import within_steps


def mixed_network(seed):
    """A one-way band, a random graph, a complete group, a star and islands, all shuffled."""
    rng = np.random.default_rng(seed)
    points = rng.uniform(size=(500, 2))
    band = spatial.distance.cdist(points, points) < 0.22
    band &= rng.random(band.shape) < 0.8
    star = np.zeros((40, 40))
    star[1:, 0] = 1
    parts = [band, rng.random((300, 300)) < 0.06, np.ones((50, 50)), star, np.zeros((3, 3))]
    links = linalg.block_diag(*parts)
    np.fill_diagonal(links, 0)
    order = rng.permutation(len(links))
    return links[np.ix_(order, order)]


def literal_steps(links, order, directed):
    step = links + np.eye(len(links))
    if not directed:
        step = step + links.T
    reached = np.linalg.matrix_power(step, order) > 0
    np.fill_diagonal(reached, False)
    return reached


@pytest.mark.parametrize("cells_a_path", [0, 4, np.inf])
@pytest.mark.parametrize(("order", "directed"), [(1, False), (2, False), (2, True), (3, False)])
def test_the_steps_are_those_of_the_definition(order, directed, cells_a_path, monkeypatch):
    module = "sm_nagmm.network.uncertainty.pattern_product"
    monkeypatch.setattr(f"{module}._CELLS_A_PATH", cells_a_path)
    links = mixed_network(order)
    found = within_steps(sparse.csr_array(links), order, directed, np.inf)
    assert bool(found.blocks) == (order > 1 and not directed)
    assert_array_equal(found.listed(np.inf).toarray(), literal_steps(links, order, directed))


@pytest.mark.filterwarnings("ignore::sm_nagmm.exceptions.NAGMMWarning")
@pytest.mark.parametrize("options", [{}, {"keep_row_sums": True}, {"keep_peers": True}])
def test_a_fit_is_the_same_as_on_the_listed_set(options):
    links = mixed_network(0)
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(len(links), 3)), columns=["x1", "x2", "y"])
    data["y"] += data.x1 + links @ data.x1 / 30
    listed = 1.0 * literal_steps(links, 2, False)
    fits = []
    for uncertainty in (None, listed):
        model = SARNAGMM.from_formula(
            "y ~ x1 + x2", data, data.x2 > -1, w=links, uncertainty=uncertainty, **options
        )
        fits.append(model.fit(50.0))
    assert abs(fits[0].alpha - fits[0].naive.alpha) > 1e-3
    assert_allclose(fits[0].params, fits[1].params, rtol=1e-8)
    assert_allclose(fits[0].bse, fits[1].bse, rtol=1e-7)
    pd.testing.assert_frame_equal(fits[0].adjustment(), fits[1].adjustment())
    corrected = [fit.model.fit_corrected(0.1, 0.002) for fit in fits]
    assert_allclose(corrected[0].params, corrected[1].params, rtol=1e-8)
    assert_allclose(corrected[0].bse, corrected[1].bse, rtol=1e-7)


def test_a_star_of_any_size_needs_no_list():
    n = 100_000
    spokes = (np.ones(n - 1), (np.arange(1, n), np.zeros(n - 1, dtype=int)))
    star = sparse.csr_array(spokes, shape=(n, n))
    assert UncertaintySet.from_weights(star).m == n * (n - 1)


@pytest.mark.filterwarnings("ignore::sm_nagmm.exceptions.WeightsWarning")
def test_the_naive_fit_does_without_a_set_that_is_too_large():
    n = 40_000
    rng = np.random.default_rng(0)
    units = np.arange(2, n)
    focal = np.concatenate([np.arange(n), units])
    peers = np.concatenate([(np.arange(n) + 3) % n, units % 2])
    w = sparse.csr_array((np.ones(len(focal)), (focal, peers)), shape=(n, n))
    w = sparse.csr_array(w / w.sum(axis=1)[:, None])
    data = pd.DataFrame(rng.normal(size=(n, 2)), columns=["x", "y"])
    data["y"] += data.x + 0.5 * (w @ data.x)
    model = SARNAGMM.from_formula("y ~ x", data, w=w)
    results = model.fit(np.inf, pseudo_true=False)
    own = data[["x"]].assign(one=1.0)[["one", "x"]]
    instruments = np.column_stack([w @ data.x, w @ (w @ data.x)])
    expected = IV2SLS(data.y, own, w @ data.y, instruments).fit(cov_type="unadjusted")
    assert_allclose(results.params, expected.params, rtol=1e-8)
    assert_allclose(results.bse, expected.std_errors, rtol=1e-8)

    default = model.fit(np.inf)
    text = str(default.summary())
    assert "not built" in text
    assert str(pickle.loads(pickle.dumps(default)).summary()) == text
    assert_allclose(default.impacts()["total"], default.params["x"] / (1 - default.alpha), 1e-8)
    for needs_the_set in (model.fit, default.rho_path, lambda: default.conf_set(0.1)):
        with pytest.raises(WeightsError, match=r"fit\(rho=np.inf\) needs no set"):
            needs_the_set()


@pytest.mark.filterwarnings("ignore::sm_nagmm.exceptions.NAGMMWarning")
def test_a_set_that_was_saved_unbuilt_still_passes_through_the_units_that_were_cut():
    links = mixed_network(1)
    data = pd.DataFrame(np.random.default_rng(1).normal(size=(len(links), 2)), columns=["x", "y"])
    kept = (data.x > 0).to_numpy()
    model = SARNAGMM.from_formula("y ~ x", data, kept, w=links)
    loaded = pickle.loads(pickle.dumps(model))
    assert len(loaded.fit(1.0).adjustment()) == literal_steps(links, 2, False)[kept][:, kept].sum()
