"""Measure the coverage and the speed of estimate_network."""

import time
import warnings
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from manual import arguments, publish, publish_figure
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.spatial import cKDTree

from sm_nagmm import SARNAGMM, DistanceDecay, SpilloverNAGMM, estimate_network
from sm_nagmm.exceptions import FlatProfileWarning

PAGE = "estimated-network.md"
UNITS = 1500
NEAREST = 30
SHARES = {"near": 0.6, "friends": 0.4, "useless": 0.0}


@dataclass(frozen=True)
class Cell:
    """One design. ``truth`` is the true network, and ``family`` the one that is searched."""

    alpha: float
    truth: str = "power"
    family: str = "power"
    formula: str = "y ~ x1 + x2"
    lags_outcome: bool = True


INSIDE = {
    "power, alpha = 0.5": Cell(0.5),
    "power, alpha = 0.2": Cell(0.2),
    "exponential, alpha = 0.5": Cell(0.5, "exponential", "exponential"),
    "exponential, alpha = 0.2": Cell(0.2, "exponential", "exponential"),
    "power, alpha = 0.5, with `lag(x1)`": Cell(0.5, formula="y ~ x1 + x2 + lag(x1)"),
    "power, spillover model, alpha = 0.5": Cell(
        0.5, formula="y ~ x1 + x2 + lag(x1)", lags_outcome=False
    ),
    "mix, alpha = 0.5": Cell(0.5, "mix", "mix"),
    "mix, alpha = 0.2": Cell(0.2, "mix", "mix"),
}
BEYOND = {
    "no spillover, power": Cell(0.0),
    "no spillover, mix": Cell(0.0, "mix", "mix"),
    "truth exponential, power fitted": Cell(0.5, "exponential"),
    "truth the 5 nearest, power fitted": Cell(0.5, "near"),
    "truth the mix, power fitted": Cell(0.5, "mix"),
}


def standardised(peers: np.ndarray, values: np.ndarray) -> sparse.csr_array:
    """Give each unit its row of peers, with weights in proportion to the values."""
    n, k = peers.shape
    weights = values / values.sum(axis=1, keepdims=True)
    return sparse.csr_array((weights.ravel(), (np.arange(n).repeat(k), peers.ravel())), (n, n))


def random_peers(n: int, k: int, rng: np.random.Generator) -> sparse.csr_array:
    steps = np.array([rng.choice(n - 1, k, replace=False) + 1 for _ in range(n)])
    return standardised((np.arange(n)[:, None] + steps) % n, np.ones((n, k)))


class World:
    """Fixed points, with about one to a unit of area, and the true network of a cell."""

    def __init__(self, cell: Cell, seed: int) -> None:
        self.cell = cell
        self.rng = np.random.default_rng(seed)
        points = self.rng.uniform(0, UNITS**0.5, (UNITS, 2))
        distances, peers = cKDTree(points).query(points, range(2, NEAREST + 2))
        candidates = {
            "near": standardised(peers[:, :5], np.ones((UNITS, 5))),
            "friends": random_peers(UNITS, 5, self.rng),
            "useless": random_peers(UNITS, 5, self.rng),
        }
        networks = {
            "power": standardised(peers, distances**-2.0),
            "exponential": standardised(peers, np.exp(-2.0 * distances)),
            "near": candidates["near"],
            "mix": sum(share * candidates[name] for name, share in SHARES.items()),
        }
        self.w = networks[cell.truth]
        self.family = candidates
        self.parameters = np.array(list(SHARES.values()))
        if cell.family != "mix":
            self.family = DistanceDecay(points, cell.family, k=NEAREST)
            self.parameters = np.array([2.0])
        self.model = SpilloverNAGMM
        self.total = 1 + cell.alpha
        self.contextual = cell.alpha
        feedback = 0.0
        if cell.lags_outcome:
            self.model = SARNAGMM
            self.contextual = 0.0
            if "lag(x1)" in cell.formula:
                self.contextual = 0.5
            self.total = (1 + self.contextual) / (1 - cell.alpha)
            feedback = cell.alpha
        self.system = splu(sparse.csc_array(sparse.identity(UNITS) - feedback * self.w))

    def draw(self) -> pd.DataFrame:
        """Draw the regressors, and disturbances whose variance grows with x1."""
        x1, x2, noise = self.rng.normal(size=(3, UNITS))
        disturbances = noise * np.sqrt((1 + x1**2) / 2)
        y = self.system.solve(1 + x1 + x2 + self.contextual * (self.w @ x1) + disturbances)
        return pd.DataFrame({"y": y, "x1": x1, "x2": x2})


def total_impact(results, lags_outcome: bool) -> tuple[float, float]:
    """Return x1's total impact and its standard error. Rows sum to one, so W drops out."""
    own = results.params.index.isin(["x1", "W_x1"]).astype(float)
    feeds = (results.params.index == "W_y").astype(float)
    gain = 1.0
    if lags_outcome:
        gain = 1 / (1 - results.alpha)
    total = gain * own @ results.params
    slope = gain * (own + total * feeds)
    return total, np.sqrt(slope @ results.cov_params() @ slope)


def one_draw(world: World) -> dict[str, float]:
    cell = world.cell
    results = estimate_network(cell.formula, world.draw(), world.family, model=world.model)
    known = results.model.fit(rho=np.inf, cov_type="HC0", pseudo_true=False)
    low, high = results.network_conf_int().to_numpy().T
    covered = (low <= world.parameters) & (world.parameters <= high)
    alpha_low, alpha_high = results.conf_int().iloc[-1]
    total, total_se = total_impact(results, cell.lags_outcome)
    return {
        "alpha": results.alpha,
        "covered": alpha_low <= cell.alpha <= alpha_high,
        "covered if normal": abs(results.alpha - cell.alpha) <= 1.96 * results.bse.iloc[-1],
        "covered if known": abs(known.alpha - cell.alpha) <= 1.96 * known.bse.iloc[-1],
        "total covered": abs(total - world.total) <= 1.96 * total_se,
        "rejected": results.hansen.pvalue < 0.05,
        "spillover found": results.no_spillover.pvalue < 0.05,
        "flat": any(isinstance(notice, FlatProfileWarning) for notice in results.warnings),
        **{f"parameter {i} covered": value for i, value in enumerate(covered)},
    }


def run(cell: Cell, seed: int, reps: int) -> pd.DataFrame:
    """Return one row of outcomes for each draw."""
    world = World(cell, seed)
    with warnings.catch_warnings(action="ignore"):
        return pd.DataFrame([one_draw(world) for _ in range(reps)], dtype=float)


def inside_row(name: str, draws: pd.DataFrame) -> dict[str, object]:
    means = draws.mean()
    return {
        "design": name,
        "median alpha": draws["alpha"].median(),
        "alpha covered": f"{means['covered']:.1%}",
        "by 1.96 standard errors": f"{means['covered if normal']:.1%}",
        "if the network were taken as known": f"{means['covered if known']:.1%}",
        "total impact covered": f"{means['total covered']:.1%}",
        "decay or share covered": f"{means.filter(like='parameter').min():.1%}",
        "family rejected": f"{means['rejected']:.1%}",
    }


def beyond_row(name: str, draws: pd.DataFrame) -> dict[str, object]:
    means = draws.mean()
    return {
        "design": name,
        "median alpha": draws["alpha"].median(),
        "alpha covered": f"{means['covered']:.1%}",
        "spillover found": f"{means['spillover found']:.1%}",
        "members not told apart": f"{means['flat']:.1%}",
        "family rejected": f"{means['rejected']:.1%}",
    }


def seconds(task) -> float:
    """Return the least processor time of three runs."""
    times = []
    for _ in range(3):
        start = time.process_time()
        with warnings.catch_warnings(action="ignore"):
            task()
        times.append(time.process_time() - start)
    return min(times)


def timing_row(n: int) -> dict[str, object]:
    rng = np.random.default_rng(0)
    points = rng.uniform(size=(n, 2))
    distances, peers = cKDTree(points).query(points, range(2, NEAREST + 2))
    w = standardised(peers, distances**-2.0)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x1", "x2", "y"])
    direct = data.sum(axis=1).to_numpy()
    for _ in range(40):
        data["y"] = direct + 0.5 * (w @ data["y"].to_numpy())
    formula = "y ~ x1 + x2"
    family = DistanceDecay(points, k=NEAREST)
    build = partial(SARNAGMM.from_formula, formula, data, w=w)
    measuring = seconds(lambda: DistanceDecay(points, k=NEAREST))
    search = seconds(lambda: str(estimate_network(formula, data, family).summary()))
    default = seconds(lambda: str(build().fit().summary()))
    two_stage = seconds(lambda: build().fit(rho=np.inf, pseudo_true=False).bse)
    return {
        "units": f"{n:,}",
        "`DistanceDecay`": f"{measuring:.2f}",
        "`estimate_network` and its summary": f"{search:.2f}",
        "`fit()` and its summary": f"{default:.2f}",
        "2SLS without a summary": f"{two_stage:.2f}",
        "ratio to `fit()`": f"{search / default:.1f}",
        "ratio to 2SLS": f"{search / two_stage:.1f}",
    }


def main() -> None:
    args = arguments(__doc__, reps=500).parse_args()
    cells = INSIDE | BEYOND
    tasks = [delayed(run)(cell, seed, args.reps) for seed, cell in enumerate(cells.values())]
    draws = dict(zip(cells, Parallel(args.jobs)(tasks), strict=True))
    inside = pd.DataFrame([inside_row(name, draws[name]) for name in INSIDE])
    publish(PAGE, "coverage", inside, args.dry_run)
    beyond = pd.DataFrame([beyond_row(name, draws[name]) for name in BEYOND])
    publish(PAGE, "beyond", beyond, args.dry_run)
    publish(PAGE, "speed", pd.DataFrame(map(timing_row, (10_000, 100_000))), args.dry_run)
    world = World(Cell(0.5), seed=0)
    results = estimate_network(world.cell.formula, world.draw(), world.family)
    publish_figure(results.plot(), "estimated_decay", args.dry_run)


if __name__ == "__main__":
    main()
