"""Measure coverage, and the size of the over-identification test, under a spatial error."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from manual import arguments, publish
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree

from sm_nagmm import SARNAGMM, simulate

FORMULA = "y ~ x1 + x2"
LAMBDA = 0.5
CRITICAL = 1.959964


def nearest(points: np.ndarray, k: int) -> sparse.csr_array:
    n = len(points)
    neighbours = KDTree(points).query(points, k + 1)[1][:, 1:]
    return sparse.csr_array((np.full(n * k, 1 / k), neighbours.ravel(), k * np.arange(n + 1)))


@dataclass
class World:
    """Units at random points in a square, each linked to its four nearest, with fixed x."""

    seed: int
    units: int = 500
    periods: int = 1
    alpha: float = 0.4
    error_lag: float = LAMBDA
    error_neighbours: int = 4
    unequal: bool = False
    period_effects: bool = False
    clustered: bool = True

    def __post_init__(self) -> None:
        self.rng = np.random.default_rng(self.seed)
        n = self.units * self.periods
        self.points = self.rng.random((self.units, 2))
        self.w = nearest(self.points, 4)
        self.m = nearest(self.points, self.error_neighbours)
        period, unit = np.divmod(np.arange(n), self.units)
        x1, x2 = self.rng.standard_normal((2, n))
        self.data = pd.DataFrame({"x1": x1, "x2": x2, "unit": unit, "period": period})
        if self.unequal:
            self.scale = np.sqrt((1 + x1**2) / 2)
        else:
            self.scale = np.ones(n)
        self.mean = 1 + x1 - x2
        self.options = {}
        if self.periods > 1:
            self.mean += self.data.groupby("unit")["x1"].transform("mean").to_numpy()
            self.mean += period * self.period_effects
            if self.period_effects:
                absorb = "unit + period"
            else:
                absorb = "unit"
            self.options = {"ids": "unit", "time": "period", "absorb": absorb}
        self._outcome, self._error = (
            splu(sparse.csc_matrix(sparse.identity(n) - sparse.kron(np.eye(self.periods), lag)))
            for lag in (self.alpha * self.w, self.error_lag * self.m)
        )

    def draw(self) -> pd.DataFrame:
        errors = self._error.solve(self.scale * self.rng.standard_normal(len(self.scale)))
        return self.data.assign(y=self._outcome.solve(self.mean + errors))

    @property
    def cov_options(self) -> dict:
        if self.periods > 1 and self.clustered:
            return {"cov_type": "cluster", "cov_kwds": {"groups": "unit"}}
        if self.unequal:
            return {"cov_type": "HC0"}
        return {}


_PANEL = {"units": 200, "periods": 5}
# The moments, the world, and the share of the links of W that are missed.
DESIGNS = {
    "equal variances": ("hom", {}, 0),
    "unequal variances": ("het", {"unequal": True}, 0),
    "M has 8 nearest": ("het", {"unequal": True, "error_neighbours": 8}, 0),
    "panel": ("hom", _PANEL, 0),
    "panel, unequal, two-way": ("het", {**_PANEL, "unequal": True, "period_effects": True}, 0),
    "30% of W missed": ("hom", {}, 0.3),
    "panel, not clustered": ("hom", {**_PANEL, "clustered": False}, 0),
    "2,500 units, unequal": ("het", {"units": 2500, "unequal": True}, 0),
}


def one_draw(world: World, w: sparse.csr_array, moments: str, rho: float | None) -> dict:
    data = world.draw()
    options = {"w": w, **world.options}
    model = SARNAGMM.from_formula(FORMULA, data, error_w=world.m, error_moments=moments, **options)
    fit = model.fit(rho or "auto", **world.cov_options)
    ignored = SARNAGMM.from_formula(FORMULA, data, **options).fit(np.inf, **world.cov_options)
    if world.cov_options:
        test = "hansen"
    else:
        test = "sargan"
    return {
        "naive": fit.naive.alpha,
        "naive_se": fit.naive.bse["W_y"],
        "adjusted": fit.alpha,
        "adjusted_se": fit.bse["W_y"],
        "lambda": fit.error_lag,
        "lambda_se": fit.error_lag_se,
        "rho": fit.rho,
        "filtered": getattr(fit, test).pvalue,
        "ignored": getattr(ignored, test).pvalue,
    }


def run(name: str, reps: int) -> dict:
    moments, settings, missed = DESIGNS[name]
    world = World(list(DESIGNS).index(name), **settings)
    if missed:
        w = simulate.perturb_links(world.w, missed, seed=world.rng)
    else:
        w = world.w
    with warnings.catch_warnings(action="ignore"):
        # The pseudo-true value depends on rho, so on a wrong network rho is held at one value.
        if missed:
            rho = one_draw(world, w, moments, None)["rho"]
        else:
            rho = None
        draws = pd.DataFrame([one_draw(world, w, moments, rho) for _ in range(reps)])
    truth = {"naive": world.alpha, "adjusted": world.alpha, "lambda": LAMBDA}
    row = {"design": name, "moments": moments}
    for column, value in truth.items():
        target = value
        if missed:
            target = draws[column].mean()
        errors = draws[column] - target
        row[f"covers: {column}"] = f"{(errors.abs() < CRITICAL * draws[f'{column}_se']).mean():.1%}"
        row[f"mean: {column}"] = f"{draws[column].mean():.2f}"
    for column, label in {"filtered": "J rejects", "ignored": "without `error_w`"}.items():
        row[label] = f"{(draws[column] < 0.05).mean():.1%}"
    return row


def main() -> None:
    args = arguments(__doc__, reps=1000).parse_args()
    rows = Parallel(args.jobs)(delayed(run)(name, args.reps) for name in DESIGNS)
    table = pd.DataFrame(rows)
    coverage = {
        "design": "design",
        "moments": "`error_moments`",
        "covers: naive": "naive alpha",
        "covers: adjusted": "adjusted alpha",
        "covers: lambda": "lambda",
    }
    means = {
        "design": "design",
        "moments": "`error_moments`",
        "mean: naive": "mean naive alpha",
        "mean: adjusted": "mean adjusted alpha",
        "mean: lambda": "mean lambda",
        "J rejects": "J rejects",
        "without `error_w`": "J rejects without `error_w`",
    }
    for name, headers in (("error-coverage", coverage), ("error-means", means)):
        shown = table[list(headers)].rename(columns=headers)
        publish("spatial-error.md", name, shown, args.dry_run)


if __name__ == "__main__":
    main()
