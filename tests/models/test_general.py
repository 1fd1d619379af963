"""Moments that the user defines."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracle import gradient, quietly, random_data, two_steps

from sm_nagmm import NAGMM, SARNAGMM, simulate
from sm_nagmm.exceptions import BoundWarning, IdentificationError, InputError


class UserSAR(NAGMM):
    def get_error(self, params):
        return self.endog - self.exog @ params[:-1] - params[-1] * self.lag(self.endog)

    def link_effect(self, params):
        return -params[-1] * self.endog


class ExactSAR(UserSAR):
    def error_jacobian(self, params):
        return -np.column_stack([self.exog, self.lag(self.endog)])

    def link_effect_jacobian(self, params):
        return np.column_stack([np.zeros_like(self.exog), -self.endog])


class Power(NAGMM):
    def fitstart(self):
        return [0, 1, 1]

    def link_effect(self, params):
        return -params[1] * self.exog[:, 0] ** params[2]

    def get_error(self, params):
        return self.endog - params[0] * self.exog[:, 0] + self.lag(self.link_effect(params))


def user_sar(kind, columbus, gal, **options):
    exog = columbus.assign(Intercept=1)[["Intercept", "INC", "HOVAL"]]
    names = [*exog.columns, "W_CRIME"]
    return kind(
        columbus.CRIME,
        exog,
        exog,
        w=gal,
        ids=columbus.POLYID,
        w_lags=2,
        param_names=names,
        **options,
    )


def power_model(w, seed, noise):
    rng = np.random.default_rng(seed)
    n = w.shape[0]
    x = rng.uniform(0.2, 3, n)
    y = x + 0.5 * (w @ x**2) + noise * rng.normal(size=n)
    return Power(y, x, np.column_stack([x, x**2, x**3]), w=w, w_lags=1, k_params=3)


@pytest.mark.parametrize("kind", [UserSAR, ExactSAR])
@pytest.mark.parametrize("method", ["cu", "fixed", "iterated"])
@pytest.mark.parametrize("options", [{}, {"omega": "identity", "keep_row_sums": True}])
def test_sar_as_a_subclass_equals_the_built_in_model(crime, columbus, gal, kind, method, options):
    ours = user_sar(kind, columbus, gal, **options).fit(method=method, cov_type="HC0")
    theirs = crime(**options).fit(method=method, cov_type="HC0")
    for name in (
        "rho",
        "params",
        "bse",
        "j_rho",
        "fit_improvement",
        "adjustment_size",
        "sargan",
        "hansen",
    ):
        assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=1e-6, err_msg=name)
    local = {"cov_type": "nonrobust", "pseudo_true": False}
    assert_allclose(ours.get_bse(**local), theirs.get_bse(**local), rtol=1e-6)
    assert_allclose(
        ours.rho_path([1e2, 1e6, np.inf]).params,
        theirs.rho_path([1e2, 1e6, np.inf]).params,
        rtol=1e-6,
    )
    assert_allclose(ours.adjustment()["adjustment"], theirs.adjustment()["adjustment"], atol=1e-7)


@pytest.mark.parametrize("seed", range(8))
def test_the_general_search_finds_the_certified_minimum_without_a_spillover(seed):
    data, g = random_data(seed, 60, alpha=0)
    exog = data.assign(const=1)[["const", "x1", "x2"]]
    with quietly():
        ours = ExactSAR(data.y, exog, exog, w=g, w_lags=2, k_params=4).fit(
            0.05, bounds=[(None, None)] * 3 + [(-1, 1)]
        )
        assert_allclose(ours.params, SARNAGMM(data.y, exog, w=g).fit(0.05).params, rtol=1e-6)


def test_a_nonlinear_model_recovers_its_parameters():
    results = power_model(simulate.paper_network(3000, seed=0)[0], 1, 0.3).fit()
    assert results.converged
    assert (results.bse < 0.05).all()
    assert (np.abs(results.params - [1, 0.5, 2]) < 3 * results.bse).all()
    assert "not certified" in str(results.summary())


@pytest.mark.parametrize("method", ["cu", "fixed", "iterated"])
def test_nonlinear_variance_is_the_derivative_in_each_units_weight(method):
    from scipy import optimize

    g = random_data(0, 25)[1]
    model = power_model(g, 2, 0.2)
    results = model.fit(0.5, method=method, cov_type="HC0", bounds=[(-3, 3), (0.01, 3), (0.5, 5)])
    x = model.exog[:, 0]
    z = model.instrument
    u = two_steps(g)

    def objective(theta, anchor, rho, counts):
        q = z.T @ (counts * (model.endog - theta[0] * x - theta[1] * g @ x ** theta[2])) / 25
        exposure = u @ (anchor[1] * x ** anchor[2]) ** 2
        return q @ np.linalg.solve((z.T * counts * (1 + u.sum() / rho * exposure / 25)) @ z / 25, q)

    def solve(counts, rho, anchor):
        def score(theta):
            moved = theta + 1e-20j * np.eye(3)
            return [objective(at, anchor(at, theta), rho, counts).imag * 1e20 for at in moved]

        return optimize.root(score, results.params, tol=1e-14).x

    def estimate(counts):
        naive = solve(counts, np.inf, lambda at, theta: at)
        return solve(
            counts, 0.5, lambda at, theta: {"cu": at, "iterated": theta, "fixed": naive}[method]
        )

    assert_allclose(results.params, estimate(np.ones(25)), rtol=1e-6)
    slopes = gradient(estimate, np.ones(25), 1e-4)
    assert_allclose(results.bse, np.linalg.norm(slopes - slopes.mean(axis=0), axis=0), rtol=1e-4)


def test_bounds_apply_to_each_parameter(columbus, gal):
    with pytest.warns(BoundWarning):
        results = user_sar(ExactSAR, columbus, gal).fit(1e5, bounds=[(None, None)] * 3 + [(0, 0.3)])
    assert results.params["W_CRIME"] == 0.3


def test_a_subclass_is_saved_with_its_own_attributes(columbus, gal):
    model = user_sar(UserSAR, columbus, gal)
    model.label = "mine"
    results = model.fit()
    loaded = pickle.loads(pickle.dumps(results))
    assert loaded.model.label == "mine"
    assert str(loaded.summary()) == str(results.summary())
    assert_allclose(loaded.model.fit(1e4).params, model.fit(1e4).params)


def test_what_does_not_extend_says_so(crime, columbus, gal):
    results = user_sar(ExactSAR, columbus, gal).fit()
    for call in (
        results.impacts,
        results.predict,
        lambda: results.conf_set(0),
        lambda: results.first_stage,
    ):
        with pytest.raises(NotImplementedError, match="does not extend to user-defined"):
            call()
    with quietly():
        durbin = crime("CRIME ~ INC + HOVAL + lag(INC)").fit()
    for call in (durbin.required_adjustment, durbin.conf_set, durbin.worst_case_bias):
        with pytest.raises(NotImplementedError, match="one lagged variable"):
            call(0.1)


def test_mistakes_in_a_subclass(columbus, gal):
    class Column(UserSAR):
        def link_effect(self, params):
            return super().link_effect(params)[:, None]

    class Idle(UserSAR):
        def get_error(self, params):
            return self.endog - params[0]

    for kind, error, message in [
        (NAGMM, NotImplementedError, "define get_error"),
        (Column, InputError, r"link_effect must return shape \(49,\)"),
        (Idle, IdentificationError, "do not identify"),
    ]:
        with pytest.raises(error, match=message):
            user_sar(kind, columbus, gal).fit()


def test_a_spillover_of_known_size():
    class Known(NAGMM):
        def link_effect(self, params):
            return -2 * self.exog[:, 0]

        def get_error(self, params):
            return self.endog - params[0] * self.exog[:, 0] + self.lag(self.link_effect(params))

    data, g = random_data(0, 80)
    model = Known(data.outcome, data.t, data[["t", "z", "x1"]], w=g)
    # The weight does not move with the parameters, so the three estimators are one.
    cu, *others = (model.fit(method=method) for method in ("cu", "fixed", "iterated"))
    assert 0.1 < cu.fit_improvement < 0.9
    assert_allclose([[*x.params, *x.bse] for x in others], [[*cu.params, *cu.bse]] * 2, rtol=1e-6)
