"""Measure the coverage of each variance, under the errors that it is meant for."""

from itertools import product

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from manual import arguments, publish
from tqdm import tqdm

from sm_nagmm import simulate

N = 500
CLUSTER_SIZE = 5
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
    return simulate.Design(
        w,
        exog,
        {"Intercept": 1.2, "x1": -1, "x2": 1.4, "W_y" if model == "SAR" else "W_x1": alpha},
        observed_w=simulate.perturb_links(w, *NETWORKS[network], uncertainty=uncertainty, seed=rng),
        uncertainty=uncertainty,
        error_scale=np.sqrt((1 + first**2) / 2) if errors == "heteroskedastic" else 1,
        clusters=CLUSTERS if errors == "clustered" else None,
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


def span(values: pd.Series) -> str:
    return f"{100 * values.min():.1f} to {100 * values.max():.1f}"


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
    wide = cells["coverage"].agg(span).unstack().loc[order]
    return wide[["correct network", "wrong network", "no spillover"]].reset_index()


def true_value(table: pd.DataFrame) -> pd.DataFrame:
    chosen = table.query(
        "model == 'SAR' and variance == 'default' and method == 'cu' and alpha > 0"
    )
    wide = chosen.assign(rho="rho = " + chosen["rho"].map(str)).pivot(
        index="network", columns="rho", values="coverage_true"
    )
    return wide.map("{:.1%}".format).reset_index()


def main() -> None:
    parser = arguments(__doc__, reps=2000)
    parser.add_argument("--csv", help="also write every cell to this file")
    parser.add_argument("--default-only", action="store_true", help="skip the slow, full table")
    args = parser.parse_args()

    def every_design(reps: int, **options) -> pd.DataFrame:
        tasks = (delayed(run)(design, reps, **options) for design in DESIGNS)
        tables = Parallel(args.jobs, return_as="generator")(tasks)
        return pd.concat(tqdm(tables, total=len(DESIGNS), unit="design"), ignore_index=True)

    default = every_design(args.reps // 2, methods=["cu"], rhos=["auto"])
    publish("validation.md", "coverage-default", by_variance(default), args.dry_run)
    if args.default_only:
        return
    table = every_design(args.reps)
    if args.csv:
        table.to_csv(args.csv, index=False)
    publish("validation.md", "coverage", by_variance(table), args.dry_run)
    publish("when-to-use.md", "true-coverage", true_value(table), args.dry_run)


if __name__ == "__main__":
    main()
