"""Measure how often the intervals of each kind of model cover the truth, on a correct network."""

import warnings
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from manual import arguments, publish
from scipy import sparse
from scipy.sparse.linalg import spsolve

from sm_nagmm import SARNAGMM, exceptions, simulate

N = 400
ALPHA = 0.4
OTHER = 0.2
CAP = 4
BURN_IN = 10
PANEL = {"ids": "unit", "time": "year"}


@dataclass
class Draw:
    """One sample, how it is fitted, and the true values of the coefficients that are judged."""

    data: pd.DataFrame
    model: dict
    terms: str = ""
    truth: dict = field(default_factory=dict)
    fit: dict = field(default_factory=dict)
    long_run: float | None = None


def network(rng, n=N):
    return simulate.paper_network(n, seed=rng)[0]


def covariates(rng, n=N):
    columns = {"x1": rng.normal(size=n), "x2": abs(rng.normal(size=n)), "z": rng.random(n) < 0.5}
    return pd.DataFrame(columns, dtype=float)


def solved(data, loop, rest):
    """Add the outcome of ``y = loop y + 1.2 - x1 + 1.4 x2 + rest``."""
    system = sparse.csc_array(sparse.identity(len(data)) - loop)
    return data.assign(y=spsolve(system, (1.2 - data.x1 + 1.4 * data.x2 + rest).to_numpy()))


def plain(rng, **options):
    w = network(rng)
    return Draw(solved(covariates(rng), ALPHA * w, rng.normal(size=N)), {"w": w, **options})


def constants_lags(rng):
    return plain(rng, lag_instruments="1 + x1 + x2")


def island_intercept(rng):
    w = network(rng)
    data = solved(covariates(rng), ALPHA * w, (w.sum(axis=1) == 0) + rng.normal(size=N))
    return Draw(data, {"w": w, "islands": "intercept"})


def outside_peers(rng):
    return plain(rng, subset=rng.random(N) < 0.6, keep_peers=True)


def capped(rng, remedy=True):
    """Everyone has 1 to 8 friends in a class of 20, and names at most CAP of them."""
    classes = np.arange(N) // 20
    mates = np.equal.outer(classes, classes) & ~np.eye(N, dtype=bool)
    rank = np.where(mates, rng.random((N, N)), 2).argsort(axis=1).argsort(axis=1)
    friends = rank < rng.choice([1, 2, 3, 8], (N, 1))
    true = sparse.csr_array(friends / friends.sum(axis=1, keepdims=True))
    named = friends & (rank < CAP)
    if remedy:
        options = {"subset": named.sum(axis=1) < CAP, "keep_peers": True}
    else:
        options = {}
    data = solved(covariates(rng), ALPHA * true, rng.normal(size=N))
    return Draw(data, {"w": sparse.csr_array(named * 1.0), **options})


def weighted(rng):
    return plain(rng, sample_weights=np.exp(rng.normal(0, 0.5, N)))


def contextual_by_receiver(rng):
    w = network(rng)
    data = covariates(rng)
    data = solved(data, ALPHA * w, 0.5 * data.z * (w @ data.x1) + rng.normal(size=N))
    return Draw(data, {"w": w}, " + z + lag(x1):z", {"W_x1:z": 0.5})


def by_receiver(rng):
    w = network(rng)
    data = covariates(rng)
    data = solved(data, sparse.diags(ALPHA + OTHER * data.z.to_numpy()) @ w, rng.normal(size=N))
    return Draw(data, {"w": w}, " + z + lag(y):z", {"W_y:z": OTHER})


def by_sender(rng):
    w = network(rng)
    data = covariates(rng)
    data = solved(data, w @ sparse.diags(ALPHA + OTHER * data.z.to_numpy()), rng.normal(size=N))
    return Draw(data, {"w": w}, " + z + lag(y * z)", {"W_I(y * z)": OTHER})


def two_networks(rng):
    w = network(rng)
    road = network(rng)
    data = solved(covariates(rng), ALPHA * w + OTHER * road, rng.normal(size=N))
    return Draw(data, {"w": w, "networks": {"road": road}}, ' + lag(y, "road")', {"road_y": OTHER})


def stacked(waves):
    return pd.concat(waves, names=["year", "unit"], keys=range(len(waves))).reset_index()


def network_a_period(rng, units=100):
    ws = {year: network(rng, units) for year in range(4)}
    waves = [solved(covariates(rng, units), ALPHA * w, rng.normal(size=units)) for w in ws.values()]
    return Draw(stacked(waves), {"w": ws, **PANEL})


def dynamic(rng, units=80, own=0.3, peers=0.1):
    w = network(rng, units)
    y = np.zeros(units)
    waves = []
    for _ in range(BURN_IN + 6):
        rest = own * y + peers * (w @ y) + rng.normal(size=units)
        waves.append(solved(covariates(rng, units), ALPHA * w, rest))
        y = waves[-1].y.to_numpy()
    settled = np.linalg.inv((1 - own) * np.eye(units) - (ALPHA + peers) * w.toarray())
    terms = " + past(y) + lag(past(y))"
    truth = {"past(y)": own, "W_past(y)": peers}
    long_run = -settled.sum() / units
    return Draw(stacked(waves[BURN_IN:]), {"w": w, **PANEL}, terms, truth, long_run=long_run)


def with_shocks(rng, shocks, fit, units=30):
    """Give a regressor and the errors the same dependence, without which it would not matter."""
    w = network(rng, units)
    waves = []
    for in_x, in_errors in zip(shocks(units), shocks(units), strict=True):
        data = covariates(rng, units)
        data = data.assign(x1=data.x1 + in_x)
        waves.append(solved(data, ALPHA * w, in_errors + rng.normal(size=units)))
    return Draw(stacked(waves), {"w": w, **PANEL}, truth={"x1": -1}, fit=fit)


def two_way(rng, periods=30):
    def shocks(units):
        return 0.5 * (rng.normal(size=(periods, 1)) + rng.normal(size=units))

    return with_shocks(
        rng, shocks, {"cov_type": "cluster", "cov_kwds": {"groups": ["unit", "year"]}}
    )


def driscoll_kraay(rng, periods=40):
    def shocks(units):
        common = np.convolve(rng.normal(size=periods + 1), [0.45, 0.22], "valid")
        return np.outer(common, np.ones(units))

    return with_shocks(rng, shocks, {"cov_type": "driscoll-kraay"})


DESIGNS = {
    "plain SAR": plain,
    "the constant's lags": constants_lags,
    '`islands="intercept"`': island_intercept,
    "`sample_weights`": weighted,
    "`keep_peers`": outside_peers,
    "capped names, as reported": lambda rng: capped(rng, remedy=False),
    "capped names, `keep_peers`": capped,
    "`lag(x):z`": contextual_by_receiver,
    "`lag(y):z`": by_receiver,
    "`lag(y * z)`": by_sender,
    "`networks`": two_networks,
    "a network a period": network_a_period,
    "`past(y) + lag(past(y))`": dynamic,
    "two-way clusters": two_way,
    "Driscoll-Kraay": driscoll_kraay,
}


def covers(draw: Draw) -> tuple[pd.DataFrame, bool]:
    """Say whether each interval covers, by rho, and whether the islands raised a warning."""
    model = SARNAGMM.from_formula("y ~ x1 + x2" + draw.terms, draw.data, **draw.model)
    results = model.fit(**draw.fit)
    truth = pd.Series({"W_y": ALPHA, **draw.truth})
    found = {}
    for name, fit in {"default": results, "inf": results.naive}.items():
        limits = fit.conf_int().loc[truth.index]
        found[name] = (limits[0] <= truth) & (truth <= limits[1])
        if draw.long_run is not None:
            try:
                impact = fit.impacts(horizon="long").loc["x1"]
                found[name]["long"] = impact.total_low <= draw.long_run <= impact.total_high
            except exceptions.UnstableError:
                found[name]["long"] = False
    warned = any(isinstance(x, exceptions.IslandWarning) for x in results.warnings)
    return pd.DataFrame(found, dtype=float), warned


def run(name: str, reps: int) -> tuple[list[dict], float]:
    rng = np.random.default_rng(list(DESIGNS).index(name))
    with warnings.catch_warnings(action="ignore", category=exceptions.NAGMMWarning):
        tables, warned = zip(*(covers(DESIGNS[name](rng)) for _ in range(reps)), strict=True)
    shares = 100 * sum(tables) / reps
    print(name, shares.round(1).to_dict("index"), flush=True)
    rows = {name: shares.drop("long", errors="ignore").min()}
    if "long" in shares.index:
        rows["its long-run total impact"] = shares.loc["long"]
    return [
        {"model": label, "default rho": f"{x['default']:.1f}", "2SLS": f"{x['inf']:.1f}"}
        for label, x in rows.items()
    ], np.mean(warned)


def main() -> None:
    args = arguments(__doc__, reps=500).parse_args()
    rows, warned = zip(
        *Parallel(args.jobs)(delayed(run)(x, args.reps) for x in DESIGNS), strict=True
    )
    table = pd.DataFrame([row for found in rows for row in found])
    publish("validation.md", "model-coverage", table, args.dry_run)
    text = (
        "In the plain design, where a sixth of the units are islands and share the others' "
        f"intercept, `IslandWarning` was a false alarm in {warned[0]:.0%} of the draws."
    )
    publish("validation.md", "island-alarms", text, args.dry_run)


if __name__ == "__main__":
    main()
