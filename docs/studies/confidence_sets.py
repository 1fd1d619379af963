"""Measure how often conf_set covers the true alpha when the budget is the errors' true size."""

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


def worst_errors(w, doubted, exog, inputs, errors, case: str):
    """Return errors of relative size SIZE, aimed with the realised outcome.

    Link errors move the moments most when ``D_ij`` is ``z_i y_j``. One aim pushes them along the
    first stage, which biases the estimate; the other along the noise, which makes the test reject.
    """
    lags = np.column_stack([w @ exog[:, 1:], w @ (w @ exog[:, 1:])])
    excluded = np.linalg.qr(np.column_stack([exog, lags]))[0][:, exog.shape[1] :]
    change = sparse.csr_array(w.shape)
    for _ in range(3):  # The outcome depends on the errors in turn.
        y = outcome(w + change, inputs + errors)
        aim = excluded @ (excluded.T @ (errors if case == "worst for the test" else w @ y))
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
        errors = rng.standard_normal(N)
        if case.startswith("worst"):
            true = w + worst_errors(w, doubted, exog, inputs, errors, case)
        budget = norm(true - w) / norm(w)
        model = SARNAGMM(outcome(true, inputs + errors), exog, w=w, uncertainty=uncertainty)
        with warnings.catch_warnings(action="ignore", category=exceptions.NAGMMWarning):
            results = model.fit(np.inf)
        pieces = results.conf_set(budget)
        covers = [
            any(low <= ALPHA <= high for low, high in x) for x in (pieces, results.conf_set(0))
        ]
        rows.append((budget, *covers, sum(high - low for low, high in pieces)))
    budget, covered, unadjusted, width = np.array(rows).T
    return {
        "errors": case,
        "their size": budget.mean(),
        "coverage": covered.mean(),
        "coverage at budget 0": unadjusted.mean(),
        "median width": np.median(width),
    }


def main() -> None:
    args = arguments(__doc__, reps=1000).parse_args()
    rows = Parallel(args.jobs)(delayed(run)(case, args.reps) for case in CASES)
    publish("validation.md", "confidence-sets", pd.DataFrame(rows), args.dry_run)


if __name__ == "__main__":
    main()
