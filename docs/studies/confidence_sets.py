"""Measure how often conf_set covers the true alpha when the budget is the link errors' size.

A set that has no ends covers by default, so coverage is counted over the bounded sets alone. The
coverage at smaller budgets shows how much of the budget is needed.
"""

import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from manual import arguments, publish
from scipy import sparse
from scipy.sparse.linalg import norm, spsolve

from sm_nagmm import SARNAGMM, exceptions, simulate

N = 500
ALPHA = 0.6
SIZE = 0.05
CASES = ("none", "links dropped and added", "worst for the estimate", "worst for the test")


def outcome(network, inputs: np.ndarray) -> np.ndarray:
    return spsolve(sparse.csc_array(sparse.identity(N) - ALPHA * network), inputs)


def worst_link_errors(w, doubted, exog, inputs, disturbances, case: str):
    """Return link errors of relative size SIZE, aimed with the realised outcome.

    Link errors move the moments most when ``D_ij`` is ``z_i y_j``. One aim pushes them along the
    first stage, which biases the estimate; the other along the noise, which makes the test reject.
    """
    lags = np.column_stack([w @ exog[:, 1:], w @ (w @ exog[:, 1:])])
    instruments, _ = np.linalg.qr(np.column_stack([exog, lags]))
    excluded = instruments[:, exog.shape[1] :]
    change = sparse.csr_array(w.shape)
    for _ in range(3):  # The outcome depends on the link errors in turn.
        y = outcome(w + change, inputs + disturbances)
        if case == "worst for the test":
            target = disturbances
        else:
            target = w @ y
        aim = excluded @ (excluded.T @ target)
        change = sparse.diags(aim) @ doubted @ sparse.diags(y)
        change *= SIZE * norm(w) / norm(change)
    return change


def run(case: str, reps: int) -> dict:
    rng = np.random.default_rng(CASES.index(case))
    true, uncertainty = simulate.paper_network(N, seed=rng)
    doubted = uncertainty.to_graph().sparse
    w = true
    if case == "links dropped and added":
        w = simulate.perturb_links(true, 0.2, 0.05, uncertainty=uncertainty, seed=rng)
    rows = []
    for _ in range(reps):
        exog = np.column_stack([np.ones(N), rng.standard_normal(N), np.abs(rng.standard_normal(N))])
        inputs = exog @ [1.2, -1, 1.4]
        disturbances = rng.standard_normal(N)
        if case.startswith("worst"):
            true = w + worst_link_errors(w, doubted, exog, inputs, disturbances, case)
        budget = norm(true - w) / norm(w)
        model = SARNAGMM(outcome(true, inputs + disturbances), exog, w=w, uncertainty=uncertainty)
        with warnings.catch_warnings(action="ignore", category=exceptions.NAGMMWarning):
            results = model.fit(np.inf)
        pieces = results.conf_set(budget)
        # A set holds the true alpha exactly if its budget reaches the adjustment that this needs.
        (needed,) = results.required_adjustment([ALPHA])
        rows.append(
            {
                "budget": budget,
                "width": sum(high - low for low, high in pieces),
                "covers": any(low <= ALPHA <= high for low, high in pieces),
                "covers at half": needed <= budget / 2,
                "covers at zero": needed <= 0,
            }
        )
    draws = pd.DataFrame(rows)
    bounded = draws[np.isfinite(draws["width"])]
    return {
        "link errors": case,
        "their size": draws["budget"].mean(),
        "share bounded": len(bounded) / reps,
        "median width": np.median(draws["width"]),
        "coverage": bounded["covers"].mean(),
        "at half the budget": bounded["covers at half"].mean(),
        "at budget 0": draws["covers at zero"].mean(),
    }


def main() -> None:
    args = arguments(__doc__, reps=1000).parse_args()
    rows = Parallel(args.jobs)(delayed(run)(case, args.reps) for case in CASES)
    table = pd.DataFrame(rows)
    table = table.astype(object).where(table.notna(), "no bounded set")
    publish("validation.md", "confidence-sets", table, args.dry_run)


if __name__ == "__main__":
    main()
