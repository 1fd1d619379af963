"""Time sm_nagmm beside spreg on the shapes of network that people have, in one run."""

import contextlib
import io
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import spreg
import workloads
from libpysal import weights
from manual import arguments, publish
from scipy import sparse, spatial

from sm_nagmm import SARNAGMM, read_network

Seconds = dict[str, float]


def inverse_distances(n: int) -> sparse.csr_array:
    points = np.random.default_rng(0).uniform(size=(n, 2))
    distances = spatial.distance.cdist(points, points)
    np.fill_diagonal(distances, np.inf)
    return workloads.standardised(1 / distances)


def complete_groups() -> sparse.csr_array:
    sizes = np.random.default_rng(0).integers(50, 401, 100)
    groups = [sparse.csr_array(1 - np.eye(size)) for size in sizes]
    return workloads.standardised(sparse.block_diag(groups, format="csr"))


def distance_band(n: int, neighbours: int) -> sparse.csr_array:
    points = np.random.default_rng(0).uniform(size=(n, 2))
    radius = np.sqrt(neighbours / (np.pi * n))
    pairs = spatial.KDTree(points).query_pairs(radius, output_type="ndarray").astype(np.int32)
    one_way = sparse.csr_array((np.ones(len(pairs)), pairs.T), shape=(n, n))
    return workloads.standardised(one_way + one_way.T)


def seconds_of(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def ready(matrix: sparse.csr_array) -> weights.WSP:
    return weights.WSP(sparse.csr_matrix(matrix))


def spreg_seconds(data: pd.DataFrame, w: weights.WSP) -> float:
    y = data[["y"]].to_numpy()
    x = data[["x1", "x2"]].to_numpy()
    with contextlib.redirect_stdout(io.StringIO()):
        return seconds_of(
            lambda: spreg.GM_Lag(y, x, w=w, w_lags=2, spat_diag=False, spat_impacts=None)
        )


def one_round(formula: str, data: pd.DataFrame, peer_w: weights.WSP, options: dict) -> Seconds:
    """Time spreg, and then our summary, impacts and path, each after the one before."""
    seconds = {"spreg": spreg_seconds(data, peer_w)}
    start = time.perf_counter()
    results = SARNAGMM.from_formula(formula, data, **options).fit()
    str(results.summary())
    seconds["summary"] = time.perf_counter() - start
    seconds["impacts"] = seconds_of(results.impacts)
    seconds["path"] = seconds_of(lambda: results.rho_path().bse)
    return seconds


def median_seconds(work: Callable[[], Seconds], rounds: int) -> pd.Series:
    work()  # A warm-up.
    return pd.DataFrame([work() for _ in range(rounds)]).median()


def shape_row(name: str, matrix: sparse.csr_array, rounds: int, periods=1, error=False) -> list:
    stacked = sparse.csr_array(sparse.block_diag([matrix] * periods, format="csr"))
    formula, data = workloads.sample(stacked)
    options = {"w": ready(matrix)}
    if periods > 1:
        data["year"], data["unit"] = np.divmod(np.arange(len(data)), matrix.shape[0])
        options |= {"ids": "unit", "time": "year"}
    if error:
        options["error_w"] = options["w"]
    peer_w = ready(stacked)
    seconds = median_seconds(lambda: one_round(formula, data, peer_w, options), rounds)
    ratios = [f"{seconds[work] / seconds['spreg']:.1f}" for work in ("summary", "impacts", "path")]
    return [name, f"{stacked.nnz:,}", f"{1e3 * seconds['spreg']:.0f}", *ratios]


def shape_table(rounds: int) -> pd.DataFrame:
    rows = [
        shape_row("a rook lattice of 100,000 units", workloads.rook(100_000), rounds),
        shape_row("all pairs of 2,000 units, by inverse distance", inverse_distances(2000), rounds),
        shape_row("100 complete groups of 50 to 400 units", complete_groups(), rounds),
        shape_row("20,000 units with 100 neighbours in a band", distance_band(20_000, 100), rounds),
        shape_row("a panel of 20 periods, all pairs of 400", inverse_distances(400), rounds, 20),
        shape_row(
            "all pairs of 2,000, also as `error_w`", inverse_distances(2000), rounds, error=True
        ),
    ]
    columns = ["network", "links", "spreg, ms", "summary", "impacts", "path"]
    return pd.DataFrame(rows, columns=columns)


def reading_seconds(path: Path) -> Seconds:
    def with_pandas() -> None:
        table = pd.read_csv(path)
        pd.factorize(pd.concat([table["focal"], table["neighbor"]]))

    return {"pandas": seconds_of(with_pandas), "own": seconds_of(lambda: read_network(path))}


def other_table(rounds: int) -> pd.DataFrame:
    links = workloads.rook(250_000).tocoo()
    names = np.char.add("u", np.random.default_rng(0).permutation(250_000).astype(str))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "links.csv"
        table = pd.DataFrame({"focal": names[links.row], "neighbor": names[links.col]})
        table.to_csv(path, index=False)
        reading = median_seconds(lambda: reading_seconds(path), rounds)

    matrix = workloads.with_hubs(200_000, hubs=5, degree=20_000)
    formula, data = workloads.sample(matrix)
    w = ready(matrix)

    def naive_summary() -> str:
        return str(SARNAGMM.from_formula(formula, data, w=w).fit(np.inf).summary())

    hubs = median_seconds(
        lambda: {"spreg": spreg_seconds(data, w), "own": seconds_of(naive_summary)}, rounds
    )
    rows = [
        (
            "`read_network` on a CSV file of a million links with text ids",
            "pandas' `read_csv` and `factorize`",
            f"{reading['own'] / reading['pandas']:.1f}",
        ),
        (
            "the summary of `fit(rho=np.inf)` on 200,000 units with five hubs of 20,000 links",
            "spreg",
            f"{hubs['own'] / hubs['spreg']:.1f}",
        ),
    ]
    return pd.DataFrame(rows, columns=["work", "compared with", "ratio"])


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--rounds", type=int, default=5, help="timed runs of each work")
    args = parser.parse_args()
    with warnings.catch_warnings(action="ignore"):
        publish("speed.md", "networks", shape_table(args.rounds), args.dry_run)
        publish("speed.md", "reading and hubs", other_table(args.rounds), args.dry_run)


if __name__ == "__main__":
    main()
