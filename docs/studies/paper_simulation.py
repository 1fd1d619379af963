"""Repeat the paper's simulation, draw its two figures, and compare with its tables."""

from itertools import product

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from manual import arguments, publish, publish_figure
from matplotlib import pyplot
from scipy import stats

from sm_nagmm import simulate

SIZES = (500, 1000)
DROPS = (0, 0.2, 0.3)
ADDS = (0, 0.05, 0.1)
DESIGNS = list(product(SIZES, DROPS, ADDS))
RHOS = 2.0 ** np.arange(-6, 15)
TABLE_RHOS = (0.125, 256, 4096)
KEYS = ["parameter", "omega", "n", "p_drop", "p_add", "rho", "estimator"]
PAPER_REPS = 500
ROUNDING_SD = 0.001 / 12**0.5


def run(design: tuple, network: int, reps: int, rhos, methods=("fixed", "cu")) -> pd.DataFrame:
    """Simulate one design on one draw of its networks, in the layout of the paper's tables."""
    n, p_drop, p_add = design
    table = simulate.monte_carlo(
        simulate.paper_design(n, p_drop, p_add, seed=network),
        reps,
        rhos=[*rhos, np.inf],
        methods=methods,
        omegas=["identity", "2sls"],
        variances=None,
        alpha_dagger=0.6,
        seed=1000 + network,
        progress=False,
    ).rename(columns={"method": "estimator"})
    table["parameter"] = table["parameter"].map({"W_y": "alpha", "x1": "beta1"})
    table = table.dropna(subset="parameter").assign(n=n, p_drop=p_drop, p_add=p_add)
    naive = table.query("rho == inf and estimator == 'cu'").assign(estimator="naive")
    return pd.concat([table.query("rho < inf"), *(naive.assign(rho=rho) for rho in rhos)])


def compare(paper: pd.DataFrame, draws: pd.DataFrame, reps: int) -> pd.DataFrame:
    """Judge each published figure against the spread of ours across draws of the networks."""
    cells = draws.groupby(KEYS)
    table = paper.set_index(KEYS)
    count = cells.size().iloc[0]
    for name in ("bias", "rmse"):
        noise = cells[f"{name}_se"].apply(lambda errors: np.mean(errors**2))
        between = (cells[name].var() - noise).clip(lower=0)
        variance = between + noise * reps / PAPER_REPS + (between + noise) / count + ROUNDING_SD**2
        table[f"our_{name}"] = cells[name].mean()
        table[f"{name}_z"] = (table[name] - cells[name].mean()) / variance**0.5
    # The two figures of a row share 5%.
    limit = stats.t.ppf(1 - 0.05 / 4, count - 1)
    table["agrees"] = table[["bias_z", "rmse_z"]].abs().max(axis=1, skipna=False) <= limit
    return table.reset_index()


def agreement(table: pd.DataFrame) -> str:
    largest = table[["bias_z", "rmse_z"]].abs().max().max()
    gap = (table["bias"] - table["our_bias"]).abs().max()
    return (
        f"{table['agrees'].sum()} of {len(table)} rows agree. The largest z ratio is "
        f"{largest:.2f}, and the largest gap in bias {gap:.3f}."
    )


def disagreements(table: pd.DataFrame) -> pd.DataFrame | str:
    missed = table[~table["agrees"]].assign(z=lambda t: t[["bias_z", "rmse_z"]].abs().max(axis=1))
    if missed.empty:
        return "Every row agrees."
    groups = missed.groupby(["parameter", "n", "p_drop", "p_add"])
    worst = missed.loc[groups["z"].idxmax()].assign(
        rows=groups.size().to_numpy(),
        estimators=groups["estimator"].agg(lambda x: ", ".join(x.unique())).to_numpy(),
    )
    shown = [
        "parameter",
        "n",
        "p_drop",
        "p_add",
        "rows",
        "estimators",
        "bias",
        "our_bias",
        "rmse",
        "our_rmse",
        "z",
    ]
    return worst[shown].astype({"p_drop": str, "p_add": str})


def figure(table: pd.DataFrame, omega: str):
    canvas, axes = pyplot.subplots(
        3, 6, figsize=(13, 6.5), sharex=True, sharey=True, layout="constrained"
    )
    styles = {"naive": ("#b5402a", "--"), "fixed": ("#3a8a3a", "-."), "cu": ("#1f5f9f", "-")}
    for (n, p_drop, p_add), panel in table.groupby(["n", "p_drop", "p_add"]):
        ax = axes[DROPS.index(p_drop), 3 * SIZES.index(n) + ADDS.index(p_add)]
        for estimator, (colour, style) in styles.items():
            line = panel[(panel["estimator"] == estimator) & (panel["omega"] == omega)]
            x = np.log2(line["rho"])
            ax.plot(x, line["true"] + line["bias"], style, color=colour, label=estimator)
            if estimator == "cu":
                ax.fill_between(x, line["low"], line["high"], color="0.88", label="95% of cu")
        ax.axhline(0.6, color="black", linewidth=0.7)
        ax.set_title(f"n={n}, drop {p_drop:g}, add {p_add:g}", fontsize=9)
    axes[0, 0].legend(frameon=False, fontsize=8, loc="lower left")
    canvas.supxlabel(r"$\log_2 \rho$")
    canvas.supylabel(r"mean estimate of $\alpha$ (true value 0.6)")
    canvas.suptitle(f"Omega: {omega}")
    return canvas


def main() -> None:
    parser = arguments(__doc__, reps=PAPER_REPS)
    parser.add_argument(
        "tables", nargs="?", help=f"the paper's tables, as a CSV file of {KEYS}, bias and rmse"
    )
    parser.add_argument("--networks", type=int, default=20, help="draws that measure the spread")
    args = parser.parse_args()
    parallel = Parallel(args.jobs)
    methods = ("fixed", "cu", "iterated")
    whole = pd.concat(parallel(delayed(run)(x, 0, args.reps, RHOS, methods) for x in DESIGNS))
    alphas = whole.query("parameter == 'alpha'")
    for omega in ("identity", "2sls"):
        publish_figure(figure(alphas, omega), f"simulation_{omega}", args.dry_run)
    if args.tables:
        reps = max(args.reps // 10, 5)
        networks = range(1, args.networks + 1)
        tasks = (delayed(run)(x, seed, reps, TABLE_RHOS) for x in DESIGNS for seed in networks)
        table = compare(pd.read_csv(args.tables), pd.concat(parallel(tasks)), reps)
        publish("validation.md", "agreement", agreement(table), args.dry_run)
        print(disagreements(table))


if __name__ == "__main__":
    main()
