"""Models with a spatial error term."""

import io
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
import spreg
from libpysal.weights import full2W
from linearmodels.iv import IV2SLS
from numpy.testing import assert_allclose
from oracle import Literal, gradient, quietly, random_data, random_network, standardise, two_steps
from scipy import optimize

from sm_nagmm import SARNAGMM, SpilloverNAGMM, compare, compare_networks, load
from sm_nagmm.exceptions import BoundWarning, IdentificationError, InputError

FORMULA = "y ~ x1 + x2"
N = 60


def problem(seed=0, n=N, lam=0.5):
    data, w = random_data(seed, n)
    rng = np.random.default_rng(seed + 100)
    m = standardise((random_network(rng, n) > 0) + np.roll(np.eye(n), 1, axis=1))
    data["y"] += np.linalg.solve(np.eye(n) - lam * m, 2 * rng.normal(size=n))
    return data, w, m


DATA, W, M = problem()


def build(formula=FORMULA, data=DATA, kind=SARNAGMM, **options):
    with quietly():
        return kind.from_formula(formula, data, **{"w": W, "error_w": M, **options})


def fitted(model, *args, **options):
    with quietly():
        results = model.fit(*args, **options)
        _ = results.bse
    return results


def two_stage(y, regressors, z):
    return np.linalg.lstsq(z @ np.linalg.lstsq(z, regressors, rcond=None)[0], y, rcond=None)[0]


def first_lambda(u, m):
    """Minimise the two moments for unequal variances by search."""

    def criterion(lam):
        e = u - lam * m @ u
        return (e @ (m.T @ m * (1 - np.eye(len(m)))) @ e) ** 2 + (e @ m @ e) ** 2

    start = min(np.linspace(-0.98, 0.98, 99), key=criterion)
    return optimize.brentq(lambda x: criterion(x + 1e-20j).imag, start - 0.02, start + 0.02)


@dataclass
class Filtered(Literal):
    """The moments ``Z' F (y - R theta) / n``, weighted by the inverse of ``Z'Z / n``."""

    plain: np.ndarray | None = None

    @classmethod
    def of(cls, literal, filter_):
        z = literal.instruments
        fields = {name: getattr(literal, name) for name in Literal.__dataclass_fields__}
        return cls(**fields | {"instruments": filter_.T @ z, "plain": z})

    def weight(self, counts=1):
        return Literal.weight(replace(self, instruments=self.plain), counts)


def oracle(literal, m=M):
    y = literal.y
    regressors = literal.regressors
    lam = first_lambda(y - regressors @ two_stage(y, regressors, literal.instruments), m)
    filter_ = np.eye(len(m)) - lam * m
    return Filtered.of(literal, filter_), filter_


X = DATA[["x1", "x2"]].to_numpy()
PLAIN = Literal.sar(DATA.y, X, W)
SAME_YEAR = np.kron(np.eye(3), np.ones((20, 20)))
KERNEL = SAME_YEAR * (np.eye(N) + np.eye(N, k=1) / 2 + np.eye(N, k=-1) / 2)


@pytest.mark.parametrize("same", [True, False])
@pytest.mark.parametrize("kind", ["het", "hom"])
def test_equals_spreg(kind, same):
    y = DATA[["y"]].to_numpy()
    with quietly():
        if same:
            error_w = W
            peer = getattr(spreg, f"GM_Combo_{kind.title()}")(y, X, w=full2W(W), w_lags=2)
        else:
            error_w = M
            lags = PLAIN.instruments[:, 3:]
            peer = getattr(spreg, f"GM_Endog_Error_{kind.title()}")(y, X, W @ y, lags, full2W(M))
    ours = fitted(build(error_w=error_w, error_moments=kind), np.inf, pseudo_true=False)
    # spreg finds lambda with numerical derivatives.
    assert_allclose([*ours.params, ours.error_lag], peer.betas.ravel(), atol=1e-5)
    assert_allclose(ours.cov_params(), peer.vm[:-1, :-1], rtol=1e-4, atol=1e-7)
    assert_allclose(ours.error_lag_se, peer.std_err[-1], rtol=1e-5)
    assert_allclose(ours.resid, peer.u.ravel(), atol=1e-4)


@pytest.mark.parametrize(
    ("kind", "figures"),
    [
        ("hom", [0.178131, 0.076330, 0.388064, 0.070547]),
        ("het", [0.176680, 0.081625, 0.368421, 0.081559]),
    ],
)
def test_equals_sphet(data_folder, kind, figures):
    folder = data_folder / "south_homicide"
    formula = "hrate ~ ln_population + ln_pdensity + gini"
    w = folder / "edges.csv"
    data = pd.read_csv(folder / "counties.csv")
    model = build(
        formula, data, w=w, error_w=w, error_moments=kind, ids="FIPSNO", transform="spectral"
    )
    ours = model.fit(np.inf, pseudo_true=False)
    found = [ours.alpha, ours.bse.iloc[-1], ours.error_lag, ours.error_lag_se]
    assert_allclose(found, figures, rtol=0, atol=5e-7)


PANELS = {
    "produc/states.csv": (
        "np.log(gsp) ~ np.log(pcap) + np.log(pc) + np.log(emp) + unemp",
        "state",
        [0.132708686, 0.325480350],
    ),
    "italian_insurance/provinces.csv": (
        "np.log(ppcd) ~ np.log(rgdp) + np.log(bank) + np.log(den) + rirs + np.log(agen) + school"
        " + vaagr + np.log(fam)",
        "code",
        [0.693631101, -0.513897103],
    ),
}


@pytest.mark.parametrize("file", PANELS)
def test_equals_spgm(data_folder, file):
    (formula, unit, figures) = PANELS[file]
    path = data_folder / file
    w = path.with_name("edges.csv")
    data = pd.read_csv(path).sample(frac=1, random_state=0)
    panel = {"ids": unit, "time": "year", "absorb": unit}
    ours = fitted(build(formula, data, w=w, error_w=w, error_moments="hom", **panel), np.inf)
    assert_allclose([ours.alpha, ours.error_lag], figures, rtol=0, atol=1e-8)


def durbin():
    z = np.column_stack([PLAIN.instruments, W @ W @ W @ X[:, 0]])
    regressors = np.insert(PLAIN.regressors, 3, W @ X[:, 0], axis=1)
    return Literal(DATA.y, regressors, z, np.column_stack([X[:, 0], DATA.y]), two_steps(W))


def spillover():
    lags = [np.linalg.matrix_power(W, order) @ X[:, 0] for order in range(4)]
    z = np.column_stack([np.ones(N), *lags])
    return Literal(DATA.y + 3 * lags[1], z[:, :3], z, X[:, 0], two_steps(W))


def trusted():
    model = build('y ~ x1 + x2 + lag(x1, "road")', networks={"road": M})
    assert_allclose(model.exog[:, 3], M @ X[:, 0])
    return Literal(DATA.y, model.exog, model.instrument, DATA.y, two_steps(W))


CASES = {
    "plain": ({}, lambda: PLAIN),
    "row sums": ({"keep_row_sums": True}, lambda: replace(PLAIN, keep_row_sums=True)),
    "identity": ({"omega": "identity"}, lambda: replace(PLAIN, omega=np.eye(7))),
    "two lags": ({"formula": FORMULA + " + lag(x1)"}, durbin),
    "spillover": (
        {"formula": "I(y + 3 * (W @ x1)) ~ x1 + lag(x1)", "kind": SpilloverNAGMM},
        spillover,
    ),
    "trusted": ({"formula": FORMULA + ' + lag(x1, "road")', "networks": {"road": M}}, trusted),
}


@pytest.mark.parametrize("method", ["cu", "fixed", "iterated"])
@pytest.mark.parametrize("case", CASES)
def test_estimates_and_adjustment_equal_the_dense_definition(case, method):
    options, literal = CASES[case]
    dense = oracle(literal())[0]
    model = build(**options)
    ours = fitted(model, "unguarded", method=method)
    params = ours.params.to_numpy()
    rho = ours.rho
    criterion, change, _ = dense.adjust(params, rho)
    assert not ours.on_bound and abs(ours.alpha - ours.naive.alpha) > 1e-6
    assert_allclose(params, dense.estimate(method, rho, params), rtol=1e-6)
    assert_allclose(ours.criterion, criterion, rtol=1e-7)
    assert_allclose(ours.adjustment_size, np.linalg.norm(change) / np.linalg.norm(W), rtol=1e-7)
    listed = ours.adjustment().sort_values(["focal", "neighbor"])
    assert_allclose(listed["adjustment"], change, atol=1e-9)
    assert_allclose(ours.resid, dense.y - dense.regressors @ params, atol=1e-10)


def lambda_influence(filter_):
    """Differentiate the first lambda in a weight on each row's filtered error."""
    regressors = PLAIN.regressors
    z = PLAIN.instruments
    residuals = PLAIN.y - regressors @ two_stage(PLAIN.y, regressors, z)
    forms = np.array([M.T @ M * (1 - np.eye(N)), M])

    def moments(counts, shift=0):
        u = np.linalg.solve(filter_, counts * (filter_ @ residuals))
        e = (filter_ - shift * M) @ (u - regressors @ two_stage(u, regressors, z))
        return forms @ e @ e

    (slope,) = gradient(lambda shift: moments(1, shift), np.zeros(1))
    return -gradient(moments, np.ones(N)) @ slope / (slope @ slope)


@pytest.mark.parametrize("method", ["cu", "fixed", "iterated"])
def test_pseudo_true_errors_are_the_derivative_in_each_rows_weight(method):
    (dense, filter_) = oracle(PLAIN)
    groups = np.arange(N) // 2
    clustered = {"cov_type": "cluster", "cov_kwds": {"groups": groups}}
    ours = fitted(build(), "unguarded", method=method)
    z = PLAIN.instruments
    params = ours.params.to_numpy()

    class Counted(Filtered):
        """A row's weight acts on its filtered moment, and on its own links."""

        def psi(self, theta, rho, counts=1):
            return self.whole.psi(theta, rho, self.counts)

    def equations(counts, theta=params, shift=0):
        counted = Counted(**{name: getattr(dense, name) for name in dense.__dataclass_fields__})
        moved = (filter_ - shift * M).T
        counted.instruments = moved @ (z * counts[:, None])
        counted.counts = counts
        counted.whole = replace(dense, instruments=moved @ z)
        if method == "cu":
            steps = 1e-20j * np.eye(len(theta))
            return np.array([counted.criterion(theta + h, ours.rho).imag for h in steps]) * 1e20
        if method == "iterated":
            anchor = theta
        else:
            anchor = counted.gls(theta, np.inf)
        return counted.gls(anchor, ours.rho) - theta

    slopes = gradient(lambda theta: equations(np.ones(N), theta), params)
    on_lambda = gradient(lambda shift: equations(np.ones(N), params, shift), np.zeros(1))
    scores = gradient(equations, np.ones(N)) + np.outer(lambda_influence(filter_), on_lambda)
    scores = scores @ np.linalg.inv(slopes)
    scores -= scores.mean(axis=0)
    sums = np.eye(N // 2)[groups].T @ scores
    assert_allclose(ours.cov_params(), scores.T @ scores, rtol=1e-4, atol=1e-8)
    assert_allclose(
        ours.get_robustcov_results(**clustered).cov_params(), sums.T @ sums, rtol=1e-4, atol=1e-8
    )


def test_diagnostics_use_the_filtered_moments():
    filter_ = oracle(PLAIN)[1]
    z = PLAIN.instruments
    ours = fitted(build())
    y = filter_ @ PLAIN.y
    regressors = filter_ @ PLAIN.regressors

    def hansen(y, regressors):
        scores = z * (y - regressors @ two_stage(y, regressors, z))[:, None]
        root = np.linalg.cholesky(np.linalg.inv(scores.T @ scores)).T @ z.T
        return np.linalg.lstsq(root @ regressors, root @ y, rcond=None)[1][0]

    assert_allclose(ours.sargan.statistic, IV2SLS(y, None, regressors, z).fit().sargan.stat)
    assert_allclose(ours.hansen.statistic, hansen(y, regressors))
    assert_allclose(ours.no_spillover.statistic, hansen(y, regressors[:, :-1]))
    ignoring = fitted(build(error_w=None))
    assert_allclose(ours.anselin_kelejian, ignoring.anselin_kelejian)
    assert ignoring.error_lag is ignoring.error_lag_se is None


def test_first_stage_is_that_of_the_filtered_lag():
    literal = durbin()
    filter_ = oracle(literal)[1]
    z = literal.instruments
    regressors = filter_ @ literal.regressors
    rest = regressors[:, -1] - regressors[:, :-1] @ two_stage(
        regressors[:, -1], regressors[:, :-1], z
    )
    explained = z @ np.linalg.lstsq(z, rest, rcond=None)[0]
    stage = fitted(build(FORMULA + " + lag(x1)")).first_stage.iloc[0]
    assert_allclose(stage.partial_r2, explained @ explained / (rest @ rest))


def panel(periods=3, units=20):
    w = standardise(random_network(np.random.default_rng(3), units) + np.eye(units)[::-1])
    m = problem(1, units)[2]
    rows = np.arange(periods * units)
    errors = np.linalg.solve(np.eye(units) - 0.5 * m, DATA.e.to_numpy().reshape(periods, -1).T)
    inputs = (X @ [2, -1]).reshape(periods, -1).T + errors
    y = np.linalg.solve(np.eye(units) - 0.4 * w, inputs).T.ravel()
    return DATA.assign(y=y, unit=rows % units, year=rows // units), w, m


@pytest.mark.parametrize("kind", ["het", "hom"])
@pytest.mark.parametrize("absorb", ["unit", "year", "unit + year"])
def test_absorbed_effects_equal_dummies_under_the_same_filter(absorb, kind):
    data, w, m = panel()
    options = {"w": w, "error_w": m, "ids": "unit", "time": "year", "error_moments": kind}
    model = build(data=data, absorb=absorb, **options)
    terms = " + ".join(f"C({name})" for name in absorb.split(" + "))
    dummies = build(f"{FORMULA} + {terms}", data, lag_instruments="x1 + x2", **options)
    # With dummies the moments for lambda are biased, so lend that model the absorbed one's.
    for name in ("first", "first_influence"):
        vars(dummies._problem.spatial_error)[name] = getattr(model._problem.spatial_error, name)
    ours = fitted(model, "unguarded")
    theirs = fitted(dummies, ours.rho)
    names = ours.params.index
    assert not ours.on_bound
    assert_allclose(ours.params, theirs.params[names], rtol=1e-6)
    # Only absorbed effects are taken off the divisor n.
    expected = theirs.bse[names] * np.sqrt(ours.nobs / ours.df_resid)
    assert_allclose(ours.bse, expected, rtol=1e-6)
    assert_allclose(ours.resid, theirs.resid, atol=1e-6)
    assert_allclose(ours.predict(kind="reduced"), theirs.predict(kind="reduced"), atol=1e-6)
    share_left = (ours.df_resid + len(names)) / ours.nobs
    assert_allclose(ours.sargan.statistic, theirs.sargan.statistic * share_left)
    assert_allclose(ours.adjustment_size, theirs.adjustment_size, rtol=1e-6)


def test_a_panel_with_a_past_outcome():
    data, w, m = panel()
    model = build(FORMULA + " + past(y)", data, w=w, error_w=m, ids="unit", time="year")
    literal = Literal(model.endog, model.exog, model.instrument, model.endog, np.eye(40))
    literal = replace(literal, scales=np.kron(np.eye(2), two_steps(w)))
    ours = fitted(model, "unguarded")
    dense = oracle(literal, np.kron(np.eye(2), m))[0]
    assert_allclose(ours.params, dense.estimate("cu", ours.rho, ours.params.to_numpy()), rtol=1e-6)


def test_lags_that_differ_by_receiver():
    model = build(FORMULA + " + lag(y):z", islands="intercept")
    ours = fitted(model, "unguarded")
    doubted = two_steps(W)
    y = model.endog
    regressors = model.exog
    z = model.instrument
    sent = (np.eye(N) - first_lambda(y - regressors @ two_stage(y, regressors, z), M) * M).T @ z

    def criterion(params):
        named = pd.Series(params, ours.params.index)
        sizes = (named["W_y"] + named["W_y:z"] * DATA.z.to_numpy()) ** 2 * (doubted @ y**2)
        spread = (sent.T * sizes) @ sent * doubted.sum() / N**2
        mean = sent.T @ (y - regressors @ params) / N
        return mean @ np.linalg.solve(z.T @ z / N + spread / ours.rho, mean)

    assert "Island" in ours.params
    assert_allclose(ours.criterion, criterion(ours.params.to_numpy()))
    assert_allclose(gradient(criterion, ours.params.to_numpy()), 0, atol=1e-7)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({"cov_type": "HC1"}, np.eye(N) * N / (N - 4)),
        ({"cov_type": "HAC", "cov_kwds": {"kernel_weights": KERNEL[:20, :20]}}, KERNEL),
        ({"cov_type": "driscoll-kraay", "cov_kwds": {"maxlags": 0}}, SAME_YEAR),
        (
            {"cov_type": "cluster", "cov_kwds": {"groups": ["unit", "year"]}},
            np.maximum(SAME_YEAR, np.kron(np.ones((3, 3)), np.eye(20))),
        ),
    ],
)
def test_textbook_errors_of_every_kind_use_the_reported_lambda(ours, theirs):
    data, w, m = panel()
    model = build(data=data, w=w, error_w=m, ids="unit", time="year")
    results = fitted(model, np.inf, pseudo_true=False, **ours)
    z = model.instrument
    filter_ = np.eye(N) - results.error_lag * np.kron(np.eye(3), m)
    gain = np.linalg.pinv(z @ np.linalg.pinv(z) @ filter_ @ model.exog)
    scores = gain * (filter_ @ results.resid.to_numpy())
    assert_allclose(results.cov_params(), scores @ theirs @ scores.T, atol=1e-12)


def test_peers_outside_the_regression():
    kept = np.arange(N) % 7 > 0
    with pytest.raises(InputError, match="their disturbances are unknown"):
        build(subset=kept, keep_peers=True)
    among_rows = standardise(M * kept)
    ours = fitted(build(subset=kept, keep_peers=True, error_w=among_rows), "unguarded")
    y = PLAIN.y[kept]
    regressors = PLAIN.regressors[kept]
    z = PLAIN.instruments[kept]
    m = standardise(M[np.ix_(kept, kept)])
    n = kept.sum()
    sent = (np.eye(n) - first_lambda(y - regressors @ two_stage(y, regressors, z), m) * m).T @ z
    doubted = two_steps(W)[kept]
    params = ours.params.to_numpy()
    spread = (sent.T * (doubted @ (ours.alpha * PLAIN.y) ** 2)) @ sent * doubted.sum() / n**2
    weighted = np.linalg.solve(z.T @ z / n + spread / ours.rho, sent.T)
    residuals = y - regressors @ params
    assert_allclose(ours.criterion, residuals @ sent @ weighted @ residuals / n**2)
    assert_allclose(ours.model.criterion_score(params, ours.rho), 0, atol=1e-8)


def test_impacts_and_predictions_follow_the_coefficients():
    ours = fitted(build())
    params = ours.params.to_numpy()
    inverse = np.linalg.inv(np.eye(N) - ours.alpha * W)
    assert_allclose(ours.impacts()["total"], params[1:3] * inverse.sum() / N)
    assert_allclose(ours.fittedvalues, PLAIN.regressors @ params)
    reduced = inverse @ PLAIN.regressors[:, :3] @ params[:3]
    assert_allclose(ours.predict(DATA, kind="reduced"), reduced)
    assert_allclose(ours.pseudo_r2_reduced, np.corrcoef(reduced, DATA.y)[0, 1] ** 2)
    assert_allclose(ours.rho_path([ours.rho]).bse.iloc[0], ours.bse)


def test_the_confidence_set_inverts_the_filtered_test():
    model = build(error_moments="hom")
    filter_ = np.eye(N) - model._problem.spatial_error.first * M
    z = PLAIN.instruments
    ((low, high),) = fitted(model).conf_set(0)
    for alpha in (low, high):
        y = filter_ @ (PLAIN.y - alpha * PLAIN.regressors[:, -1])
        test = IV2SLS(y, None, filter_ @ PLAIN.regressors[:, :-1], z).fit().sargan
        assert_allclose(test.pval, 0.05)


@pytest.mark.parametrize("kind", ["het", "hom"])
def test_units_and_order_do_not_matter(kind):
    order = np.random.default_rng(0).permutation(N)
    data = DATA.assign(y=1e5 * DATA.y, x1=1e-4 * DATA.x1).iloc[order].reset_index(drop=True)
    w, m = (matrix[np.ix_(order, order)] for matrix in (W, M))
    first, second = (
        fitted(build(error_moments=kind, **options))
        for options in ({}, {"data": data, "w": w, "error_w": m})
    )
    for name in ("alpha", "error_lag", "error_lag_se", "j_rho"):
        assert_allclose(getattr(second, name), getattr(first, name), rtol=1e-6)


@pytest.mark.parametrize("remove_data", [False, True])
def test_saving(remove_data):
    results = fitted(build(), pseudo_true=False)
    file = io.BytesIO()
    with quietly():
        results.save(file, remove_data)
        opened = load(io.BytesIO(file.getvalue()))
    assert (opened.error_lag, opened.error_lag_se) == (results.error_lag, results.error_lag_se)
    assert opened.summary().as_text() == results.summary().as_text()
    if not remove_data:
        assert_allclose(fitted(opened.model, 3.0).bse, fitted(results.model, 3.0).bse)


def test_the_summary_names_the_option_only_while_it_is_unused():
    data, w, _ = problem(2, 300)
    noise = np.linalg.solve(np.eye(300) - 0.7 * w, np.random.default_rng(0).normal(size=300))
    data["y"] = 3 * data.x1 + noise
    ignoring, filtering = (fitted(build(data=data, w=w, error_w=m)) for m in (None, w))
    assert ignoring.anselin_kelejian.pvalue < 0.05
    assert "error_w=" in ignoring.summary().as_text()
    text = filtering.summary().as_text()
    assert "error_w=" not in text
    assert all(f"{x:.4f}" in text for x in (filtering.error_lag, filtering.error_lag_se))
    row = compare([ignoring, filtering]).tables[0].loc["Error lambda"]
    assert row.tolist() == ["", f"{filtering.error_lag:.4f}"]


def test_lambda_on_its_bound_warns():
    ring = standardise(np.roll(np.eye(N), 1, axis=1) + np.roll(np.eye(N), -1, axis=1))
    data = DATA.assign(y=DATA.y + 1e3 * np.sin(np.arange(N) * 2 * np.pi / N), x1=100 * DATA.x1)
    model = build("y ~ x1 + lag(x1)", data, SpilloverNAGMM, error_w=ring)
    with pytest.warns(BoundWarning, match="lambda lies on a bound"):
        model.fit(np.inf)


def test_j_test_filters_the_rivals_prediction():
    with quietly():
        tests = compare_networks(FORMULA, DATA, {"w": W, "m": M}, error_w={"w": M, "m": W}).j_tests
    filter_ = oracle(PLAIN)[1]
    regressors = filter_ @ np.column_stack([PLAIN.regressors, M @ PLAIN.y])
    z = np.column_stack([PLAIN.instruments, M @ X, M @ M @ X])
    peer = IV2SLS(filter_ @ PLAIN.y, None, regressors, z).fit(cov_type="robust")
    assert_allclose(tests.statistic["w", "m"], peer.tstats.iloc[-1] ** 2)


EXACT = np.linalg.solve(np.eye(N) - W / 2, X @ [1, 2])
VILLAGE = np.arange(N) // 6
CLIQUES = 1.0 * np.equal.outer(VILLAGE, VILLAGE) - np.eye(N)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"sample_weights": 1 + DATA.x1**2}, InputError, "cannot be combined with sample_weights"),
        ({"absorb": "group"}, InputError, "cannot be absorbed with error_w"),
        ({"error_moments": "robust"}, InputError, "'het', 'hom'"),
        ({"error_w": M[1:, 1:]}, InputError, "59 units"),
        ({"data": DATA.assign(y=EXACT)}, IdentificationError, "fits exactly"),
        (
            {"data": DATA.assign(v=VILLAGE), "absorb": "v", "error_w": CLIQUES},
            IdentificationError,
            "not identified",
        ),
    ],
)
def test_refusals(options, error, message):
    with pytest.raises(error, match=message):
        fitted(build(**options))
