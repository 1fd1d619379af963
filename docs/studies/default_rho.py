"""Measure the default rho against 2SLS and rho = 1/8, Sargan's power, and the gain as n grows."""

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from manual import arguments, publish

from sm_nagmm import simulate

N, ALPHAS, ADDS = 1000, (-0.4, 0, 0.1, 0.3, 0.6, 0.9), (0, 0.05, 0.1)


def run(alpha: float, p_add: float, reps: int) -> dict:
    design = simulate.paper_design(N, 0, p_add, alpha=alpha, seed=0)
    table = simulate.monte_carlo(
        design, reps, rhos=[np.inf, "auto", 0.125], variances=None, seed=1, progress=False
    )
    naive, auto, small = table.query("parameter == 'W_y'").itertuples()
    kept = (auto.bias - naive.bias) / (small.bias - naive.bias)
    return {
        "alpha": f"{alpha:g}",
        "p_add": f"{p_add:g}",
        "bias, 2SLS": naive.bias,
        "bias, auto": auto.bias,
        "bias, 1/8": small.bias,
        "RMSE, 2SLS": naive.rmse,
        "RMSE, auto / 2SLS": auto.rmse / naive.rmse,
        "RMSE, 1/8 / 2SLS": small.rmse / naive.rmse,
        "share kept": kept if p_add and alpha else "",
    }


def sargan(p_drop: float, p_add: float, reps: int) -> dict:
    design = simulate.paper_design(N, p_drop, p_add, seed=0)
    fits = (design.model(design.draw(seed)).fit(np.inf) for seed in range(reps))
    alpha, statistic, pvalue = np.array([(fit.alpha, *fit.jtest()[:2]) for fit in fits]).T
    return {
        "p_drop": f"{p_drop:g}",
        "p_add": f"{p_add:g}",
        "bias of 2SLS": alpha.mean() - 0.6,
        "mean J (3 df)": statistic.mean(),
        "rejected at 5%": f"{np.mean(pvalue < 0.05):.1%}",
    }


def by_size(n: int, reps: int) -> dict:
    design = simulate.paper_design(n, 0, 0.1, seed=0)
    rhos = [np.inf, 0.125]
    table = simulate.monte_carlo(design, reps, rhos=rhos, variances=None, seed=1, progress=False)
    naive, small = table.query("parameter == 'W_y'")["bias"]
    return {
        "n": f"{n:,}",
        "bias of 2SLS": naive,
        "bias at rho = 1/8": small,
        "share removed": f"{1 - small / naive:.0%}",
    }


def main() -> None:
    args = arguments(__doc__, reps=1000).parse_args()
    parallel = Parallel(args.jobs)
    rows = parallel(delayed(run)(alpha, p_add, args.reps) for p_add in ADDS for alpha in ALPHAS)
    publish("validation.md", "default-rho", pd.DataFrame(rows), args.dry_run)
    rows = parallel(
        delayed(sargan)(*x, args.reps) for x in [(0, 0), (0.3, 0), (0, 0.1), (0.2, 0.05)]
    )
    publish("when-to-use.md", "sargan", pd.DataFrame(rows), args.dry_run)
    rows = parallel(delayed(by_size)(n, args.reps) for n in (500, 2000, 8000, 32_000))
    publish("when-to-use.md", "by-size", pd.DataFrame(rows), args.dry_run)


if __name__ == "__main__":
    main()
