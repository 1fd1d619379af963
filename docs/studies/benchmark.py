"""Time sm_nagmm beside spreg, linearmodels, libpysal and bare numpy, in one run."""

import contextlib
import io
import json
import os
import platform
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable
from importlib.metadata import version

import numpy as np
import pandas as pd
import spreg
import workloads
from libpysal import graph, weights
from linearmodels.iv import IV2SLS
from manual import arguments, publish

from sm_nagmm import SARNAGMM, UncertaintySet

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


def peer(data: pd.DataFrame, w) -> Work:
    y, x = data[["y"]].to_numpy(), data[["x1", "x2"]].to_numpy()

    def work():
        with contextlib.redirect_stdout(io.StringIO()):
            return spreg.GM_Lag(y, x, w=w, w_lags=2)

    return work


def lattice_times(n: int, rounds: int) -> dict[str, float]:
    matrix = workloads.rook(n)
    formula, data = workloads.sample(matrix)
    w = weights.lat2W(*[round(n**0.5)] * 2)
    w.transform = "r"
    ready = UncertaintySet.from_weights(w)
    y, x = data["y"].to_numpy(), data[["x1", "x2"]].to_numpy()

    def model():
        return SARNAGMM.from_formula(formula, data, w=w, uncertainty=ready)

    def columns():
        first = matrix @ x
        return np.column_stack([np.ones(len(y)), x, first, matrix @ first, matrix @ y, y])

    def linearmodels():
        z = columns()
        return IV2SLS(y, z[:, :3], z[:, 7], z[:, 3:7]).fit(cov_type="unadjusted").params

    def floor():
        z = columns()
        return z.T @ z

    def path():
        traced = model().rho_path(rhos)
        return traced.params, traced.diagnostics

    rhos = model().auto_rho * np.geomspace(1e-2, 1e6, 100)
    works = {
        "peer": peer(data, w),
        "estimates": lambda: model().fit().params,
        "summary": lambda: workloads.summarise(formula, data, w, ready),
        "path": path,
        "linearmodels": linearmodels,
        "floor": floor,
    }
    return medians(works, rounds)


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


def growth(n: int, rounds: int) -> tuple[float, float, float, float]:
    """Return the seconds and the bytes allocated, from formula to summary, at n and at 10 n."""
    works, peaks = {}, []
    for size in (n, 10 * n):
        w = workloads.rook(size)
        inputs = (*workloads.sample(w), w)
        works[str(size)] = lambda inputs=inputs: workloads.summarise(*inputs)
        tracemalloc.start()
        works[str(size)]()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    return *medians(works, rounds).values(), *peaks


def ratio_table(n: int) -> pd.DataFrame:
    large, small = lattice_times(n, 21), lattice_times(3100, 41)
    built = graph_times(n, 3)
    seconds, more_seconds, memory, more_memory = growth(n, 5)
    band, steps = (min(built[f"{x} {kind}"] for x in ("Graph", "W")) for kind in ("band", "steps"))
    rows = [
        ("formula to estimates", large["estimates"], "spreg", large["peer"], 0.5),
        ("the same at n = 3,100", small["estimates"], "spreg", small["peer"], 1),
        ("formula to printed summary", large["summary"], "spreg", large["peer"], 2.5),
        ("formula to a 100-point path", large["path"], "one fit", large["estimates"], 2),
        ("a `Graph`, default set built", built["estimates"], "spreg", built["peer"], 0.1),
        ("distance-band set", built["band"], "libpysal", band, 0.1),
        ("two-step set", built["steps"], "libpysal", steps, 0.1),
        ("summary at ten times the units", more_seconds, "the smaller n", seconds, 15),
        ("linearmodels, lags included", large["linearmodels"], "spreg", large["peer"], None),
        ("bare numpy lags and cross-products", large["floor"], "spreg", large["peer"], None),
    ]
    cells = [
        (work, f"{1e3 * own:,.1f} ms", f"{name}, {1e3 * other:,.1f} ms", own / other, target or "")
        for work, own, name, other, target in rows
    ]
    sizes = (f"{more_memory / 1e6:,.0f} MB", f"the smaller n, {memory / 1e6:,.0f} MB")
    cells.insert(8, ("memory allocated for it", *sizes, more_memory / memory, 12))
    table = pd.DataFrame(cells, columns=["work", "takes", "against", "ratio", "target"])
    return table.assign(target=table["target"].map(str))


def shape_table(n: int) -> pd.DataFrame:
    shapes = [
        ("rook lattice", "rook", n),
        ("rook lattice", "rook", 10 * n),
        ("rook lattice", "rook", 100 * n),
        ("the paper's network and uncertainty set", "paper", 10 * n),
        ("uncertain groups of 10,000", "groups", 10 * n),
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
    args = parser.parse_args()
    packages = ("numpy", "scipy", "pandas", "spreg", "linearmodels", "libpysal")
    machine = (
        f"Measured on {os.cpu_count()} cores ({platform.machine()} {platform.system()}), with "
        f"Python {platform.python_version()}, {', '.join(f'{x} {version(x)}' for x in packages)}."
    )
    publish("speed.md", "machine", machine, args.dry_run)
    publish("speed.md", "ratios", ratio_table(args.n), args.dry_run)
    publish("speed.md", "shapes", shape_table(args.n), args.dry_run)


if __name__ == "__main__":
    main()
