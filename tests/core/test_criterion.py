"""The closed form against the literal definition, and the published values."""

import numpy as np
import pandas as pd
import pytest
import spreg
from linearmodels.iv import IV2SLS
from numpy.testing import assert_allclose
from oracle import Literal, gradient, quietly, random_data, standardise

from sm_nagmm import SARNAGMM

OMEGA = np.cov(np.random.default_rng(0).normal(size=(7, 30)))


@pytest.mark.parametrize("omega", ["2sls", "identity", OMEGA], ids=["2sls", "identity", "given"])
@pytest.mark.parametrize("rho", [0.01, 3.0, 1e3])
def test_closed_form_equals_minimising_over_every_link(omega, rho):
    data, g = random_data(1)
    if isinstance(omega, str):
        matrix = {"2sls": None, "identity": np.eye(7)}[omega]
    else:
        matrix = omega
    literal = Literal.sar(data.y, data[["x1", "x2"]], g, omega=matrix)
    model = SARNAGMM.from_formula("y ~ x1 + x2", data, w=g, omega=omega)
    anywhere = np.array([0.3, -1, 2, 0.7])
    assert_allclose(model.criterion(anywhere, rho), literal.adjust(anywhere, rho)[0], rtol=1e-9)

    results = model.fit(rho)
    theta = results.params.to_numpy()
    value, changes, misfit = literal.adjust(theta, rho)
    residuals = data.y - literal.regressors @ theta
    naive_misfit = literal.criterion(literal.gls(theta, np.inf), np.inf)
    assert_allclose(theta, literal.estimate("cu", rho, theta), rtol=1e-8)
    assert_allclose(results.criterion, value, rtol=1e-9)
    assert_allclose(results.resid, residuals, atol=1e-10)
    assert_allclose(results.fittedvalues, data.y - residuals, atol=1e-10)
    assert_allclose(results.j_rho, 40 * misfit / np.mean(residuals**2), rtol=1e-7)
    assert_allclose(results.fit_improvement, 1 - np.sqrt(misfit / naive_misfit), rtol=1e-7)
    assert_allclose(results.adjustment_size, np.linalg.norm(changes) / np.linalg.norm(g), rtol=1e-8)
    assert_allclose(results.weights, literal.psi(theta, rho), rtol=1e-7)
    table = results.adjustment().sort_values(["focal", "neighbor"])
    assert_allclose(table["adjustment"], changes, atol=1e-10)
    assert_allclose(table["observed"], g[literal.focal, literal.neighbor])


@pytest.mark.parametrize("rho", [0.5, 50.0, np.inf])
def test_score_and_hessian_match_finite_differences(rho):
    data, g = random_data(2, n=100)
    with quietly():
        model = SARNAGMM.from_formula("y ~ x1 + x2 + lag(x1)", data, w=g)
    point = np.array([0.5, 1.5, -1, 0.3, 0.4])
    score = gradient(lambda at: model.criterion(at, rho), point)
    hessian = gradient(lambda at: model.criterion_score(at, rho), point)
    assert_allclose(model.criterion_score(point, rho), score, rtol=1e-6)
    assert_allclose(model.criterion_hessian(point, rho), hessian, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize(
    ("rho", "expected"),
    [
        (np.inf, [43.528473, -0.999276, -0.265650, 0.461487, 0.194608, 2.659983, 0, 0]),
        (1e5, [40.365797, -0.925196, -0.266536, 0.522613, 0.230114, 1.012422, 0.385074, 0.092011]),
        (1e4, [36.180955, -0.813868, -0.267698, 0.605337, 0.305352, 0.036916, 0.882386, 0.198661]),
    ],
)
def test_columbus_reference_values(crime, columbus, w, rho, expected):
    results = crime().fit(rho)
    changes = results.adjustment()["adjustment"]
    found = [*results.params, results.bse["W_CRIME"], results.j_rho, results.fit_improvement]
    assert len(changes) == 652
    assert list(results.params.index) == ["Intercept", "INC", "HOVAL", "W_CRIME"]
    # The reference comes from a search on values, which finds a minimum to about 1e-7.
    assert_allclose([*found, np.linalg.norm(changes)], expected, rtol=1e-7, atol=5e-7)
    literal = Literal.sar(columbus.CRIME, columbus[["INC", "HOVAL"]], standardise(w.full()[0]))
    assert_allclose(results.params, literal.estimate("cu", rho, np.array(expected[:4])), rtol=1e-10)


def test_columbus_reference_variants(crime):
    found = [
        crime().fit().alpha,
        crime().fit(1e4, method="fixed").alpha,
        crime(omega="identity").fit(1e4).alpha,
        crime(keep_row_sums=True).fit(1e4).alpha,
        crime().fit(1e-9).alpha,
    ]
    assert round(crime().fit().rho) == 101_984
    assert_allclose(found, [0.521837, 0.448392, 0.629941, 0.536885, 0.629162], rtol=0, atol=1e-6)


def test_naive_fit_equals_spreg_and_linearmodels(crime, columbus, w):
    results = crime().fit(np.inf, pseudo_true=False)
    w.transform = "r"
    y = columbus[["CRIME"]].to_numpy()
    x = columbus[["INC", "HOVAL"]].to_numpy()
    with quietly():
        peer = spreg.GM_Lag(y, x, w=w, w_lags=2, spat_diag=True)
    assert_allclose(results.params, peer.betas.ravel(), rtol=1e-8)
    assert_allclose(results.cov_params(), peer.vm, rtol=1e-8)
    assert_allclose(
        [results.pseudo_r2, results.pseudo_r2_reduced], [peer.pr2, peer.pr2_e], rtol=1e-8
    )
    assert_allclose(results.anselin_kelejian[:2], peer.ak_test, rtol=1e-8)

    literal = Literal.sar(y.ravel(), x, standardise(w.full()[0]))
    r = literal.regressors
    z = literal.instruments
    sargan = IV2SLS(y, r[:, :3], r[:, 3], z[:, 3:]).fit(cov_type="unadjusted").sargan
    for fit in (results, crime(omega="identity").fit(100.0)):
        assert_allclose(fit.jtest(), (sargan.stat, sargan.pval, sargan.df), rtol=1e-8)
        assert fit.jtest() == tuple(fit.sargan)


@pytest.mark.parametrize("method", ["cu", "fixed", "iterated"])
@pytest.mark.parametrize("omega", ["2sls", "identity"])
@pytest.mark.parametrize("factor", [1e-6, -3, 1e7])
def test_the_unit_of_y_does_not_matter(crime, columbus, method, omega, factor):
    before = crime(omega=omega).fit(method=method)
    after = crime(data=columbus.assign(CRIME=factor * columbus.CRIME), omega=omega).fit(
        method=method
    )
    assert_allclose(after.rho, before.rho * factor**2, rtol=1e-8)
    assert_allclose(
        [after.alpha, after.bse.iloc[-1]], [before.alpha, before.bse.iloc[-1]], rtol=1e-8
    )


def test_arrays_give_arrays_and_the_same_numbers(crime, columbus, w):
    exog = np.column_stack([np.ones(49), columbus[["INC", "HOVAL"]]])
    model = SARNAGMM(columbus.CRIME.to_numpy(), exog, w=w)
    results = model.fit()
    assert isinstance(results.params, np.ndarray)
    assert model.exog_names == ["const", "x1", "x2", "W_y"]
    assert_allclose(results.params, crime().fit().params, rtol=1e-10)
    assert_allclose(results.bse, crime().fit().bse, rtol=1e-10)


def test_labelled_omega_and_parameters_are_read_by_name(crime):
    names = crime().instrument_names
    backwards = pd.DataFrame(OMEGA, names, names).iloc[::-1, ::-1]
    model = crime(omega=backwards)
    expected = crime(omega=OMEGA).fit()
    assert_allclose(model.fit().params, expected.params)
    assert_allclose(model.get_error(expected.params[::-1]), expected.resid)
    assert_allclose(model.lag(expected.resid[::-1]), model.lag(expected.resid.to_numpy()))
