"""Measure the coverage of each variance, under the disturbances that it is meant for."""

from itertools import product

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from manual import arguments, publish
from tqdm import tqdm

from sm_nagmm import simulate

N = 500
CLUSTER_SIZE = 5
TABLES = ("true", "default", "full")
NETWORKS = {"correct": (0, 0), "dropped": (0.3, 0), "dropped and added": (0.2, 0.05)}
DESIGNS = list(
    product(("SAR", "spillover"), ("iid", "heteroskedastic", "clustered"), NETWORKS, (0.6, 0))
)
# Units are numbered along the lattice, so a run of numbers is a compact cluster.
CLUSTERS = np.arange(N) // CLUSTER_SIZE
_CLUSTER = {"cov_type": "cluster", "cov_kwds": {"groups": CLUSTERS}}
_HAC = {"cov_type": "HAC", "cov_kwds": {"coords": np.arange(N)[:, None], "bandwidth": 15}}
VARIANCES = {
    "iid": {"default": {}, "HC0": {"cov_type": "HC0"}, "local": {"pseudo_true": False}},
    "heteroskedastic": {
        "HC0": {"cov_type": "HC0"},
        "HC1": {"cov_type": "HC1"},
        "local HC0": {"cov_type": "HC0", "pseudo_true": False},
    },
    "clustered": {
        "cluster": _CLUSTER,
        "HAC": _HAC,
        "local cluster": {**_CLUSTER, "pseudo_true": False},
    },
}


def build(model: str, errors: str, network: str, alpha: float, seed: int) -> simulate.Design:
    rng = np.random.default_rng(seed)
    w, uncertainty = simulate.paper_network(N, seed=rng)
    first = rng.standard_normal(N)
    if errors == "clustered":  # Clustering matters only if a regressor is clustered too.
        first = (first + rng.standard_normal(N)[CLUSTERS]) / 2**0.5
    exog = pd.DataFrame({"x1": first, "x2": np.abs(rng.standard_normal(N))})
    spillover = "W_x1"
    if model == "SAR":
        spillover = "W_y"
    disturbances = {}
    if errors == "heteroskedastic":
        disturbances["error_scale"] = np.sqrt((1 + first**2) / 2)
    if errors == "clustered":
        disturbances["clusters"] = CLUSTERS
    return simulate.Design(
        w,
        exog,
        {"Intercept": 1.2, "x1": -1, "x2": 1.4, spillover: alpha},
        observed_w=simulate.perturb_links(w, *NETWORKS[network], uncertainty=uncertainty, seed=rng),
        uncertainty=uncertainty,
        **disturbances,
    )


def run(
    design: tuple, reps: int, methods=("cu", "fixed", "iterated"), rhos=("unguarded", 0.125, np.inf)
) -> pd.DataFrame:
    model, errors, network, alpha = design
    seed = DESIGNS.index(design)
    table = simulate.monte_carlo(
        build(*design, seed),
        reps,
        rhos=rhos,
        methods=methods,
        variances=VARIANCES[errors],
        seed=1000 + seed,
        progress=False,
    )
    table = table[table["parameter"].str.startswith("W_")]
    return table.assign(model=model, errors=errors, network=network, alpha=alpha)


def by_variance(table: pd.DataFrame) -> pd.DataFrame:
    """Give the range of coverage over estimators, penalties and networks."""
    situation = np.select(
        [table["alpha"] == 0, table["network"] == "correct"],
        ["no spillover", "correct network"],
        "wrong network",
    )
    kinds = table["variance"].replace({"default": "iid", "HC0": "HC0, HC1", "HC1": "HC0, HC1"})
    kinds = kinds.mask(kinds.str.startswith("local"), "local, of any kind")
    cells = table.assign(variance=kinds, situation=situation).groupby(["variance", "situation"])
    order = ["iid", "HC0, HC1", "cluster", "HAC", "local, of any kind"]
    columns = {}
    for situation in ("correct network", "wrong network", "no spillover"):
        columns[f"{situation}, lowest"] = cells["coverage"].min().xs(situation, level="situation")
        columns[f"{situation}, highest"] = cells["coverage"].max().xs(situation, level="situation")
    return (100 * pd.DataFrame(columns).loc[order]).map("{:.1f}".format).reset_index()


def true_value(network: str, reps: int) -> dict:
    """Measure how often the default intervals cover the true alpha of the plain SAR model."""
    design = ("SAR", "iid", network, 0.6)
    seed = DESIGNS.index(design)
    rhos = {"2SLS": np.inf, "NA-GMM, default rho": "auto", "NA-GMM, rho = 1/8": 0.125}
    table = simulate.monte_carlo(
        build(*design, seed), reps, rhos=list(rhos.values()), seed=1000 + seed, progress=False
    )
    covered = table.query("parameter == 'W_y'")["coverage_true"].map("{:.1%}".format)
    return {"network": network, **dict(zip(rhos, covered, strict=True))}


def main() -> None:
    parser = arguments(__doc__, reps=2000)
    parser.add_argument("--csv", help="also write every cell to this file")
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=TABLES)
    args = parser.parse_args()

    def every_design(reps: int, **options) -> pd.DataFrame:
        tasks = (delayed(run)(design, reps, **options) for design in DESIGNS)
        tables = Parallel(args.jobs, return_as="generator")(tasks)
        return pd.concat(tqdm(tables, total=len(DESIGNS), unit="design"), ignore_index=True)

    if "true" in args.tables:
        rows = Parallel(args.jobs)(delayed(true_value)(name, args.reps // 2) for name in NETWORKS)
        publish("when-to-use.md", "true-coverage", pd.DataFrame(rows), args.dry_run)
    if "default" in args.tables:
        default = every_design(args.reps // 2, methods=["cu"], rhos=["auto"])
        publish("validation.md", "coverage-default", by_variance(default), args.dry_run)
    if "full" in args.tables:
        table = every_design(args.reps)
        if args.csv:
            table.to_csv(args.csv, index=False)
        publish("validation.md", "coverage", by_variance(table), args.dry_run)


if __name__ == "__main__":
    main()
