"""Time sm_nagmm beside spreg, pyfixest and libpysal, in one run."""

import contextlib
import io
import json
import os
import platform
import subprocess
import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
import pyfixest
import spreg
import workloads
from libpysal import graph, weights
from manual import arguments, publish
from scipy import sparse

from sm_nagmm import SARNAGMM, UncertaintySet, simulate

Work = Callable[[], object]


def medians(works: dict[str, Work], rounds: int) -> dict[str, float]:
    """Time the works in turn, after one round of warm-up, so that drift affects all alike."""
    times: dict[str, list[float]] = {name: [] for name in works}
    for _ in range(rounds + 1):
        for name, work in works.items():
            start = time.perf_counter()
            work()
            times[name].append(time.perf_counter() - start)
    return {name: float(np.median(seconds[1:])) for name, seconds in times.items()}


def quiet(work: Work) -> Work:
    """Keep spreg's printing, and everyone's warnings, off the screen."""

    def run():
        with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
            return work()

    return run


def peer(data: pd.DataFrame, w, kind=spreg.GM_Lag) -> Work:
    y = data[["y"]].to_numpy()
    x = data[["x1", "x2"]].to_numpy()
    return quiet(lambda: kind(y, x, w=w, w_lags=2))


def lattice(n: int):
    """Return a formula, its data, and their lattice as a matrix and as a libpysal W."""
    matrix = workloads.rook(n)
    w = weights.lat2W(*[round(n**0.5)] * 2)
    w.transform = "r"
    _ = w.sparse  # The peers get a ready matrix too.
    return *workloads.sample(matrix), matrix, w


def default_works(n: int) -> dict[str, Work]:
    formula, data, matrix, w = lattice(n)
    thinned = weights.WSP(sparse.csr_matrix(simulate.perturb_links(matrix, 0.3, seed=0))).to_W(
        silence_warnings=True
    )
    ready = UncertaintySet.from_weights(w)
    _ = thinned.sparse

    def model(network=w, **options):
        return SARNAGMM.from_formula(formula, data, w=network, **options)

    return {
        "peer": peer(data, w),
        "estimates": lambda: model().fit().params,
        "ready set": lambda: model(uncertainty=ready).fit().params,
        "summary": lambda: str(model().fit().summary()),
        "path": lambda: model().rho_path().bse,
        "impacts": lambda: model().fit().impacts(),
        "corrected": lambda: str(model(thinned).fit_corrected(p_drop=0.3).summary()),
    }


def effects_works(n: int) -> dict[str, Work]:
    formula, data, matrix, w = lattice(n)
    rng = np.random.default_rng(0)
    x = data[["x1", "x2"]].to_numpy()
    data = data.assign(a=rng.integers(0, 1000, len(data)), b=rng.integers(0, 50, len(data)))

    def fixest():
        first = matrix @ x
        lags = np.column_stack([first, matrix @ first, matrix @ data["y"].to_numpy()])
        frame = data.join(pd.DataFrame(lags, columns=["z1", "z2", "z3", "z4", "wy"]))
        fit = pyfixest.feols(f"{formula} | a + b | wy ~ z1 + z2 + z3 + z4", frame, {"CRV1": "a"})
        return fit.se()

    def own():
        model = SARNAGMM.from_formula(formula, data, w=w, absorb="a + b")
        return model.fit(cov_type="cluster", cov_kwds={"groups": "a"}).bse

    return {"peer": quiet(fixest), "own": own}


def error_works(n: int) -> dict[str, Work]:
    formula, data, _, w = lattice(n)

    def own():
        results = SARNAGMM.from_formula(formula, data, w=w, error_w=w).fit()
        return results.bse, results.error_lag_se

    return {"peer": peer(data, w, spreg.GM_Combo_Het), "own": own}


def row_sum_works(folder: Path) -> dict[str, Work]:
    data, edges = (
        pd.read_csv(folder / "elect80" / f"{name}.csv") for name in ("counties", "edges")
    )
    formula = (
        "np.log(pc_turnout) ~ np.log(pc_college) + np.log(pc_homeownership) + np.log(pc_income)"
    )

    def errors(keep: bool):
        model = SARNAGMM.from_formula(formula, data, w=edges, ids="FIPS", keep_row_sums=keep)
        return model.fit().bse

    return {"peer": quiet(lambda: errors(False)), "own": quiet(lambda: errors(True))}


def graph_times(n: int, rounds: int) -> dict[str, float]:
    matrix = workloads.rook(n)
    formula, data = workloads.sample(matrix)
    network = graph.Graph.from_sparse(matrix).transform("r")
    w = weights.lat2W(*[round(n**0.5)] * 2)
    points = np.column_stack(np.divmod(np.arange(len(data)), round(n**0.5))).astype(float)
    works = {
        "peer": peer(data, network),
        "estimates": lambda: SARNAGMM.from_formula(formula, data, w=network).fit().params,
        "band": lambda: UncertaintySet.distance_band(points, 2.1),
        "Graph band": lambda: graph.Graph.build_distance_band(points, 2.1),
        "W band": lambda: weights.DistanceBand(points, 2.1),
        "steps": lambda: UncertaintySet.from_weights(network),
        "Graph steps": lambda: network.higher_order(2, lower_order=True),
        "W steps": lambda: weights.higher_order(w, 2, lower_order=True),
    }
    return medians(works, rounds)


def growth(shape: str, n: int, rounds: int) -> tuple[float, float]:
    """Return how much the time and the memory allocated grow, from n to 10 n units."""
    works = {}
    peaks = []
    for size in (n, 10 * n):
        works[str(size)] = workloads.prepared(shape, size)
        tracemalloc.start()
        works[str(size)]()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    small, large = medians(works, rounds).values()
    return large / small, peaks[1] / peaks[0]


def ratio_table(n: int, folder: Path) -> pd.DataFrame:
    large = medians(default_works(n), 15)
    small = medians(default_works(3100), 15)
    effects = medians(effects_works(n), 9)
    error = medians(error_works(n), 9)
    row_sums = medians(row_sum_works(folder), 15)
    built = graph_times(n, 1)
    band, steps = (min(built[f"{x} {kind}"] for x in ("Graph", "W")) for kind in ("band", "steps"))
    rows = [
        ("estimates", large["estimates"], "spreg", large["peer"]),
        ("the same with a ready uncertainty set", large["ready set"], "spreg", large["peer"]),
        ("estimates at n = 3,100", small["estimates"], "spreg", small["peer"]),
        ("estimates from a `Graph`", built["estimates"], "spreg", built["peer"]),
        ("printed summary", large["summary"], "spreg", large["peer"]),
        ("the default path with its standard errors", large["path"], "spreg", large["peer"]),
        ("impacts", large["impacts"], "spreg", large["peer"]),
        ("`fit_corrected` to its summary", large["corrected"], "spreg", large["peer"]),
        ("two sets of effects, clustered", effects["own"], "pyfixest", effects["peer"]),
        ("a spatial error, with standard errors", error["own"], "`GM_Combo_Het`", error["peer"]),
        (
            "standard errors with row sums kept, on the turnout data",
            row_sums["own"],
            "row sums not kept",
            row_sums["peer"],
        ),
        ("a distance-band set", built["band"], "libpysal", band),
        ("a two-step set", built["steps"], "libpysal", steps),
    ]
    cells = []
    for work, own, name, other in rows:
        cells.append((work, f"{1e3 * own:,.0f}", name, f"{1e3 * other:,.0f}", f"{own / other:.2f}"))
    return pd.DataFrame(cells, columns=["work", "our ms", "compared with", "its ms", "ratio"])


def profile_table(n: int, rounds: int = 10) -> pd.DataFrame:
    """Time the steps from a formula to a summary and impacts, each of which builds on the last."""
    formula, data, _, w = lattice(n)
    times = []
    for _ in range(rounds):
        marks = [time.perf_counter()]
        model = SARNAGMM.from_formula(formula, data, w=w)
        marks.append(time.perf_counter())
        _ = model._inputs.sample.doubted
        marks.append(time.perf_counter())
        results = model.fit()
        for step in (results.cov_params, results.summary, results.impacts, None):
            marks.append(time.perf_counter())
            if step:
                step()
        times.append(np.diff(marks))
    steps = [
        "the formula, the weights, the lags and 2SLS",
        "the default uncertainty set",
        "the search, with the guard",
        "the plug-in variance: five sparse solves",
        "the rest of the summary",
        "impacts: 20 random probes",
    ]
    return pd.DataFrame({"step": steps, "ms": [f"{1e3 * x:.0f}" for x in np.median(times, 0)]})


def growth_table(n: int) -> pd.DataFrame:
    names = {"rook": "NA-GMM", "corrected": "`fit_corrected`", "error": "a spatial error"}
    rows = [(name, *(f"{x:.1f}" for x in growth(shape, n, 3))) for shape, name in names.items()]
    return pd.DataFrame(rows, columns=["to the summary of", "time", "memory allocated"])


def shape_table(n: int) -> pd.DataFrame:
    shapes = [
        ("rook lattice", "rook", n),
        ("rook lattice", "rook", 10 * n),
        ("rook lattice", "rook", 100 * n),
        ("the paper's network and uncertainty set", "paper", 10 * n),
        ("uncertain groups of 10,000", "groups", 10 * n),
        (
            "`fit_corrected`, with false links and effects in groups of 10,000",
            "corrected groups",
            10 * n,
        ),
        ("a spatial error", "error", 10 * n),
        ("20 hubs of 1,000 links", "hubs", n),
        ("50 regressors", "wide", n),
        ("20% of links dropped, 5% added", "wrong", n),
        ("alpha = 0.99", "persistent", n),
    ]
    rows = []
    for name, shape, size in shapes:
        command = [sys.executable, workloads.__file__, shape, str(size)]
        found = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
        rows.append((name, f"{size:,}", f"{found['seconds']:.2f}", f"{found['gigabytes']:.2f}"))
    return pd.DataFrame(rows, columns=["shape", "units", "seconds", "peak GB"])


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument(
        "--n", type=int, default=100_000, help="the base size; the largest is 100 n"
    )
    parser.add_argument("folder", type=Path, help="the folder that holds elect80")
    args = parser.parse_args()
    packages = ("numpy", "scipy", "pandas", "spreg", "pyfixest", "libpysal")
    machine = (
        f"Measured on {os.cpu_count()} cores ({platform.machine()} {platform.system()}), with "
        f"Python {platform.python_version()}, {', '.join(f'{x} {version(x)}' for x in packages)}."
    )
    publish("speed.md", "machine", machine, args.dry_run)
    publish("speed.md", "ratios", ratio_table(args.n, args.folder), args.dry_run)
    publish("speed.md", "profile", profile_table(args.n), args.dry_run)
    publish("speed.md", "growth", growth_table(args.n), args.dry_run)
    publish("speed.md", "shapes", shape_table(args.n), args.dry_run)


if __name__ == "__main__":
    main()
