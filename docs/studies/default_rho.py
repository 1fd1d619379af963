"""Measure the default rho against 2SLS and rho = 1/8, Sargan's power, and the gain as n grows."""

import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from manual import arguments, publish

from sm_nagmm import SARNAGMM, exceptions, simulate

N = 1000
ALPHAS = (-0.4, 0, 0.1, 0.3, 0.6, 0.9)
ADDS = (0, 0.05, 0.1)
FAULTS = ("a contextual effect", "regional effects that also move x1")
FAULTY_ALPHA = 0.3
ESTIMATORS = ("2SLS", "NA-GMM, default rho", "NA-GMM, rho = 1/8")
SIZES = (500, 2000, 8000, 32_000)


def three_estimators(design: simulate.Design, reps: int) -> list:
    """Return the bias and RMSE of alpha under 2SLS, the default rho, and rho = 1/8."""
    table = simulate.monte_carlo(
        design, reps, rhos=[np.inf, "auto", 0.125], variances=None, seed=1, progress=False
    )
    return list(table.query("parameter == 'W_y'").itertuples())


def run(alpha: float, p_add: float, reps: int) -> dict:
    design = simulate.paper_design(N, 0, p_add, alpha=alpha, seed=0)
    naive, auto, small = three_estimators(design, reps)
    kept = np.nan
    if p_add and alpha:
        kept = (auto.bias - naive.bias) / (small.bias - naive.bias)
    return {
        "alpha": alpha,
        "p_add": p_add,
        "default": auto.rmse / naive.rmse,
        "small": small.rmse / naive.rmse,
        "kept": kept,
    }


def by_alpha(rows: list[dict]) -> pd.DataFrame:
    table = pd.DataFrame(rows).sort_values(["alpha", "p_add"])
    columns = {
        "true alpha": table["alpha"].map("{:g}".format),
        "`p_add`": table["p_add"].map("{:g}".format),
        "relative RMSE, default rho": table["default"].map("{:.2f}".format),
        "relative RMSE, rho = 1/8": table["small"].map("{:.2f}".format),
        "share kept": table["kept"].map("{:.2f}".format).replace("nan", ""),
    }
    return pd.DataFrame(columns)


def bias_rows(p_drop: float, p_add: float, reps: int) -> list[dict]:
    design = simulate.paper_design(N, p_drop, p_add, seed=0)
    rows = []
    for name, found in zip(ESTIMATORS, three_estimators(design, reps), strict=True):
        row = {"`p_drop`": f"{p_drop:g}", "`p_add`": f"{p_add:g}", "estimator": name}
        rows.append(row | {"bias": found.bias, "RMSE": found.rmse})
    return rows


def misspecified(fault: str, reps: int) -> dict:
    """Fit the plain model on the correct network, to data with a term that it omits."""
    rng = np.random.default_rng(FAULTS.index(fault))
    estimates = []
    w, uncertainty = simulate.paper_network(N, seed=rng)
    regions = np.arange(N) // 100  # Units are numbered along the lattice.
    for _ in range(reps):
        exog = np.column_stack([np.ones(N), rng.normal(size=N), abs(rng.normal(size=N))])
        if fault == "a contextual effect":
            omitted = 0.5 * (w @ exog[:, 1])
        else:
            omitted = rng.normal(size=regions.max() + 1)[regions]
            exog[:, 1] += omitted
        errors = omitted + rng.normal(size=N)
        y = simulate.sar_outcome(w, exog, [1.2, -1, 1.4], FAULTY_ALPHA, errors)
        with warnings.catch_warnings(action="ignore", category=exceptions.NAGMMWarning):
            model = SARNAGMM(y, exog, w=w, uncertainty=uncertainty)
            estimates.append([model.fit(rho).alpha for rho in (np.inf, "auto", "unguarded")])
    rmse = np.mean((np.array(estimates) - FAULTY_ALPHA) ** 2, axis=0) ** 0.5
    return {"omitted": fault, **dict(zip(("2SLS", "default", "unguarded"), rmse, strict=True))}


def sargan(p_drop: float, p_add: float, reps: int) -> str:
    design = simulate.paper_design(N, p_drop, p_add, seed=0)
    fits = (design.model(design.draw(seed)).fit(np.inf) for seed in range(reps))
    with warnings.catch_warnings(action="ignore", category=exceptions.NAGMMWarning):
        rejected = [fit.sargan.pvalue < 0.05 for fit in fits]
    return f"{np.mean(rejected):.1%}"


def share_removed(n: int, reps: int) -> dict:
    naive, auto, small = three_estimators(simulate.paper_design(n, 0, 0.1, seed=0), reps)
    return {
        "units": f"{n:,}",
        "bias of 2SLS": naive.bias,
        "removed at the default rho": f"{1 - auto.bias / naive.bias:.0%}",
        "removed at rho = 1/8": f"{1 - small.bias / naive.bias:.0%}",
    }


def main() -> None:
    parser = arguments(__doc__, reps=1000)
    args = parser.parse_args()
    parallel = Parallel(args.jobs)
    rows = parallel(delayed(misspecified)(fault, args.reps) for fault in FAULTS)
    publish("validation.md", "misspecified", pd.DataFrame(rows), args.dry_run)
    rows = parallel(delayed(run)(alpha, p_add, args.reps) for p_add in ADDS for alpha in ALPHAS)
    publish("validation.md", "default-rho", by_alpha(rows), args.dry_run)
    rates = [(0, 0), (0.3, 0), (0, 0.1)]
    right, dropped, added = parallel(delayed(sargan)(*x, args.reps) for x in rates)
    text = (
        f"At the 5% level it rejects {right} of correct networks, {dropped} of those with 30% of "
        f"links dropped, and {added} of those with `p_add` = 0.1."
    )
    publish("when-to-use.md", "sargan", text, args.dry_run)
    rows = parallel(delayed(share_removed)(n, args.reps) for n in SIZES)
    publish("when-to-use.md", "by-size", pd.DataFrame(rows), args.dry_run)
    rates = [(0, 0), (0, 0.1), (0.3, 0), (0.3, 0.1)]
    groups = parallel(delayed(bias_rows)(*pair, args.reps) for pair in rates)
    publish("when-to-use.md", "bias", pd.concat(map(pd.DataFrame, groups)), args.dry_run)


if __name__ == "__main__":
    main()
