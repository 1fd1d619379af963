"""Measure how often each test of an NA-GMM fit rejects a true hypothesis, with few clusters."""

import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from manual import arguments, publish
from scipy import sparse
from scipy.sparse.linalg import spsolve

from sm_nagmm import SARNAGMM, compare_networks

CLUSTER_SIZE = 20
ALPHA = 0.4
ERRORS = {"cov_type": "cluster", "cov_kwds": {"groups": "cluster"}}


def network_within(clusters: int, rng: np.random.Generator) -> sparse.csr_array:
    """Let each unit name three others of its own cluster."""
    n = clusters * CLUSTER_SIZE
    focal = np.arange(n).repeat(3)
    steps = rng.permuted(np.tile(np.arange(1, CLUSTER_SIZE), (n, 1)), axis=1)[:, :3].ravel()
    peers = focal // CLUSTER_SIZE * CLUSTER_SIZE + (focal + steps) % CLUSTER_SIZE
    return sparse.csr_array((np.full(3 * n, 1 / 3), (focal, peers)), shape=(n, n))


def rejections(clusters: int, regressors: int, seed: int) -> dict[str, bool]:
    """Draw one sample with disturbances that are shared within clusters, and run every test."""
    rng = np.random.default_rng([clusters, regressors, seed])
    w = network_within(clusters, rng)
    n = w.shape[0]
    names = [f"x{i}" for i in range(regressors)]
    data = pd.DataFrame(rng.normal(size=(n, regressors)), columns=names)
    data["cluster"] = np.arange(n) // CLUSTER_SIZE
    shocks = rng.normal(size=(2, n)) + 0.5 * rng.normal(size=(2, clusters))[:, data["cluster"]]
    data["alone"] = data[names].sum(axis=1) + shocks[0]
    data["unrelated"] = shocks[1]
    data["y"] = spsolve(sparse.csc_matrix(sparse.identity(n) - ALPHA * w), data["alone"])
    terms = " + ".join(names)
    candidates = {"true": w, "other": network_within(clusters, rng)}
    compared = compare_networks(f"y ~ {terms}", data, candidates, rho=np.inf, **ERRORS)
    results = compared.fits["true"]
    alone = SARNAGMM.from_formula(f"alone ~ {terms}", data, w=w).fit(np.inf, **ERRORS)
    unrelated = SARNAGMM.from_formula(f"unrelated ~ {terms}", data, w=w).fit(np.inf, **ERRORS)
    pvalues = {
        "Hansen's J": results.hansen.pvalue,
        "no spillover": alone.no_spillover.pvalue,
        "first-stage F": unrelated.first_stage["pvalue"].iloc[0],
        "Kelejian's J": compared.j_tests["pvalue"]["true", "other"],
        "Wald test of all slopes": results.wald_test([f"{x} = 1" for x in names]).pvalue,
        "z test of alpha": results.t_test(f"W_y = {ALPHA}").pvalue,
    }
    rejected = {name: bool(pvalue < 0.05) for name, pvalue in pvalues.items()}
    rejected["`conf_set` at budget 0"] = results.required_adjustment(ALPHA).iloc[0] > 0
    return rejected


def sizes(clusters: int, regressors: int, reps: int) -> pd.Series:
    """Return the per cent of draws in which each test rejects at 5%."""
    with warnings.catch_warnings(action="ignore"):
        draws = [rejections(clusters, regressors, seed) for seed in range(reps)]
    return 100 * pd.DataFrame(draws).mean()


def main() -> None:
    args = arguments(__doc__, reps=500).parse_args()
    designs = [(30, 2), (30, 6), (60, 2), (60, 6)]
    found = Parallel(args.jobs)(delayed(sizes)(*design, args.reps) for design in designs)
    headers = [f"{clusters} clusters, {count} regressors" for clusters, count in designs]
    table = pd.concat(found, axis=1, keys=headers).map("{:.1f}".format)
    publish("validation.md", "few-clusters", table.rename_axis("test").reset_index(), args.dry_run)


if __name__ == "__main__":
    main()
