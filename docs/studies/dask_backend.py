"""Check that joblib's Dask backend gives the serial numbers. Needs dask[distributed]."""

import joblib
import pandas as pd
from distributed import Client, LocalCluster

from sm_nagmm import simulate


def main() -> None:
    design = simulate.paper_design(500, 0.2, 0.05, seed=0)
    serial = simulate.monte_carlo(design, 200, seed=1, progress=False)
    cluster = LocalCluster(
        host="127.0.0.1", n_workers=2, threads_per_worker=1, dashboard_address=None
    )
    with cluster, Client(cluster) as client, joblib.parallel_config(backend="dask"):
        spread = simulate.monte_carlo(design, 200, seed=1, n_jobs=-1, progress=False)
        tasks = sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
    pd.testing.assert_frame_equal(serial, spread, check_exact=True)
    if not tasks:
        raise SystemExit("The Dask workers ran nothing.")
    print(f"The tables are identical; the Dask workers ran {tasks} tasks.")


if __name__ == "__main__":
    main()
