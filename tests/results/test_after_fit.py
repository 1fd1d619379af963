"""Impacts, prediction and the adjustment, against dense algebra."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracle import gradient, quietly, random_data, standardise

from sm_nagmm import SARNAGMM, SpilloverNAGMM, simulate
from sm_nagmm.core.feedback.impacts import single_lag_feedbacks
from sm_nagmm.core.feedback.products import NetworkProducts
from sm_nagmm.exceptions import AlignmentError, InputError, UnstableWarning

KINDS = ["direct", "indirect", "total"]


def dense_impacts(params, g, name):
    n = len(g)
    effects = params.get(name, 0) * np.eye(n) + params.get(f"W_{name}", 0) * g
    matrix = np.linalg.solve(np.eye(n) - params.get("W_y", 0) * g, effects)
    return np.array([np.trace(matrix), matrix.sum() - np.trace(matrix), matrix.sum()]) / n


@pytest.mark.parametrize("weights", ["standardised with islands", "binary", "weighted"])
@pytest.mark.parametrize(
    ("kind", "formula"),
    [
        (SARNAGMM, "y ~ x1 + x2"),
        (SARNAGMM, "y ~ x1 + x2 + lag(x1) + lag(z)"),
        (SpilloverNAGMM, "y ~ x1 + x2 + lag(x1)"),
    ],
)
def test_impacts_and_their_errors(weights, kind, formula):
    data, g = random_data(1, n=120, alpha=0.3)
    g = {"binary": (g > 0) * 1.0, "weighted": g * np.linspace(0.5, 1.5, 120)}.get(weights, g)
    with quietly():
        results = kind.from_formula(formula, data, w=g, transform="o").fit()
    table = results.impacts(alpha=0.1)
    assert list(table.index) == ["x1", "x2"] + ["z"] * ("z" in formula)
    for name, row in table.iterrows():

        def impacts(theta, name=name):
            return dense_impacts(pd.Series(theta, results.params.index), g, name)

        slopes = gradient(impacts, results.params.to_numpy(), 1e-6)
        errors = np.sqrt(np.diag(slopes.T @ results.cov_params().to_numpy() @ slopes))
        assert_allclose(row[KINDS], impacts(results.params), rtol=1e-9, atol=1e-12)
        assert_allclose(row[[f"{x}_se" for x in KINDS]], errors, rtol=1e-6, atol=1e-9)
        assert_allclose(
            row[[f"{x}_high" for x in KINDS]], row[KINDS] + 1.6448536 * errors, rtol=1e-6, atol=1e-8
        )
        assert row["approximation_error"] == 0


@pytest.mark.parametrize("binary", [False, True])
def test_large_sample_impacts_are_within_their_stated_error(binary):
    w = simulate.paper_network(1200, seed=1)[0]
    if binary:
        w = ((w + w.T) > 0).astype(float)
    if binary:
        radius = np.linalg.eigvalsh(w.toarray())[-1]
    else:
        radius = 1
    alphas = np.array([-0.7, 0, 0.4, 0.95]) / radius
    outcome = np.random.default_rng(0).normal(size=1200)
    for rough, exact in zip(
        *(
            single_lag_feedbacks(NetworkProducts(w), alphas, radius, outcome, limit)
            for limit in (1000, 1200)
        ),
        strict=True,
    ):
        own = exact.levels[0, 1]
        error = rough.error(np.array([0, 1]))
        assert abs(rough.levels[0, 1] - own) <= 4 * error < 0.03 * max(abs(own), 0.2)
        assert_allclose(rough.slopes[0, 1, 1], exact.slopes[0, 1, 1], rtol=0.03)
        assert (rough.levels[1] == exact.levels[1]).all()
        assert (rough.slopes[1] == exact.slopes[1]).all()


def test_impacts_along_the_path(crime):
    along = crime().rho_path([1e4, np.inf]).impacts()
    for rho in (1e4, np.inf):
        assert_allclose(along.loc[rho], crime().fit(rho).impacts(), rtol=1e-9)


@pytest.fixture
def durbin():
    data, g = random_data(2, n=150)
    data = data.assign(unit=[f"u{i}" for i in range(150)])
    with quietly():
        results = SARNAGMM.from_formula(
            "y ~ x1 + np.exp(x2) + lag(x1)",
            data,
            w=pd.DataFrame(g, data.unit, data.unit),
            ids="unit",
        ).fit()
    return data, g, results


def dense_predictions(params, data, g):
    intercept, own, curved, context, alpha = params
    trend = (
        intercept + own * data.x1 + curved * np.exp(data.x2) + context * g @ data.x1
    ).to_numpy()
    reduced = np.linalg.solve(np.eye(len(g)) - alpha * g, trend)
    return {"trend": trend, "structural": trend + alpha * g @ data.y.to_numpy(), "reduced": reduced}


@pytest.mark.parametrize("kind", ["structural", "reduced", "trend"])
def test_predictions(durbin, kind):
    data, g, results = durbin
    assert_allclose(
        results.predict(kind=kind), dense_predictions(results.params, data, g)[kind], atol=1e-9
    )

    changed = data.assign(x1=data.x1 + (data.index < 9))
    expected = pd.Series(dense_predictions(results.params, changed, g)[kind])
    shuffled = changed.sample(frac=1, random_state=0)
    for frame in (shuffled, shuffled.reset_index(drop=True), shuffled.drop(columns="y")):
        found = results.predict(frame, kind=kind)
        assert found.index.equals(frame.index)
        assert_allclose(found, expected[shuffled.index], atol=1e-9)

    new, other = random_data(3, n=20)
    new["unit"] = list("abcdefghijklmnopqrst")
    links = pd.DataFrame(other > 0, new.unit, new.unit).iloc[::-1, ::-1]
    assert_allclose(
        results.predict(new, kind=kind, w=links),
        dense_predictions(results.params, new, other)[kind],
        atol=1e-9,
    )
    rewired = standardise(g.T > 0)
    assert_allclose(
        results.predict(kind=kind, w=rewired),
        dense_predictions(results.params, data, rewired)[kind],
        atol=1e-9,
    )


def test_predictions_that_cannot_be_made(durbin):
    data, g, results = durbin
    assert_allclose(results.predict(), results.fittedvalues)
    for call, error, message in [
        (lambda: results.predict(data[:5]), AlignmentError, "every unit"),
        (
            lambda: results.predict(data.assign(unit=data.unit + "x")),
            AlignmentError,
            "do not match",
        ),
        (lambda: results.predict(data.drop(columns="x1")), InputError, "lack the columns 'x1'"),
        (lambda: results.predict(data.assign(x1=np.nan)), InputError, "missing values in 'x1'"),
        (lambda: results.predict(data.drop(columns="y"), w=g), InputError, "kind='reduced'"),
        (lambda: results.predict(kind="naive"), InputError, "'structural', 'reduced', 'trend'"),
    ]:
        with pytest.raises(error, match=message):
            call()
    absorbed = SARNAGMM.from_formula("y ~ x1 + x2", data, w=g, absorb="group").fit()
    with pytest.raises(NotImplementedError, match="absorbed effects"):
        absorbed.predict(data, w=g)


def test_predictions_from_arrays():
    data, g = random_data(2, n=80)
    exog = np.column_stack([np.ones(80), data.x1, data.x2])
    results = SARNAGMM(data.y.to_numpy(), exog, w=g).fit()
    expected = np.linalg.solve(np.eye(80) - results.alpha * g, 2 * exog @ results.params[:3])
    assert_allclose(results.predict(2 * exog, kind="reduced"), expected)
    assert_allclose(results.model.predict(results.params, 2 * exog, kind="reduced", w=g), expected)
    with pytest.raises(InputError, match="without the lags"):
        results.predict(results.model.exog)


def test_largest_changes_and_the_adjusted_network(crime, columbus, monkeypatch):
    monkeypatch.setattr("sm_nagmm.network.uncertainty.link_set._CHUNK_LINKS", 30)
    data = columbus.sort_values("INC")
    results = crime(data=data).fit(1e4)
    table = results.adjustment()
    largest = table.sort_values("adjustment", key=np.abs, ascending=False, ignore_index=True)[:12]
    pd.testing.assert_frame_equal(results.adjustment(top=12), largest)
    assert "not an estimate of the true network" in table.attrs["note"]

    totals = data.join(results.adjustment_by_unit()).set_index("POLYID")["total"]
    assert_allclose(totals.sort_index(), table.adjustment.abs().groupby(table.focal).sum())
    graph = results.adjusted_network()
    assert list(graph.unique_ids) == list(data.POLYID)
    model = results.model
    residuals = (
        model.endog
        - model.exog[:, :3] @ results.params[:3]
        - results.alpha * (graph.sparse @ model.endog)
    )
    explained = model.instrument @ np.linalg.lstsq(model.instrument, residuals, rcond=None)[0]
    assert_allclose(explained @ explained / results.sigma2, results.j_rho, rtol=1e-8)


def test_impacts_along_the_path_leave_out_unstable_estimates(crime):
    with quietly():
        path = crime("CRIME ~ INC + HOVAL + lag(INC)").rho_path([100, np.inf])
        assert "unstable" in path.summary_frame()["flags"][100]
    with pytest.warns(UnstableWarning, match="leave out 1"):
        assert list(path.impacts().index) == [(np.inf, "INC"), (np.inf, "HOVAL")]
