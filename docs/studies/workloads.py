"""The data of the benchmark. Run alone, it measures one large workload in a fresh process."""

import json
import resource
import sys
import time
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import sparse

from sm_nagmm import SARNAGMM, UncertaintySet, simulate


def rook(n: int) -> sparse.csr_array:
    """Return the row-standardised rook lattice with about n cells."""
    side = round(n**0.5)
    line = sparse.diags([np.ones(side - 1)] * 2, [-1, 1])
    return standardised(sparse.kronsum(line, line, format="csr"))


def standardised(links) -> sparse.csr_array:
    links = sparse.csr_array(links)
    links.data /= np.repeat(links.sum(axis=1), np.diff(links.indptr))
    return links


def sample(w, regressors: int = 2, alpha: float = 0.5) -> tuple[str, pd.DataFrame]:
    rng = np.random.default_rng(0)
    n = w.shape[0]
    data = pd.DataFrame({f"x{i + 1}": rng.standard_normal(n) for i in range(regressors)})
    formula = "y ~ " + " + ".join(data.columns)
    beta = (-1.0) ** np.arange(regressors)
    data["y"] = simulate.sar_outcome(w, data, beta, alpha, 1 + rng.standard_normal(n))
    return formula, data


def with_hubs(n: int, hubs: int = 20, degree: int = 1000) -> sparse.csr_array:
    links = rook(n)
    rng = np.random.default_rng(1)
    n = links.shape[0]
    ends = rng.permutation(n)[: hubs * (degree + 1)]
    spokes = (np.ones(hubs * degree), (ends[:hubs].repeat(degree), ends[hubs:]))
    extra = sparse.csr_array(spokes, shape=(n, n))
    return standardised(((links + extra + extra.T) > 0).astype(float))


def prepared(shape: str, n: int) -> Callable[[], str]:
    """Make a workload's data, and return the work from its formula to its printed summary."""
    uncertainty = None
    if shape == "paper":
        w, uncertainty = simulate.paper_network(n, seed=0)
    else:
        if shape == "hubs":
            w = with_hubs(n)
        else:
            w = rook(n)
    if shape.endswith("groups"):
        uncertainty = UncertaintySet.groups(np.arange(w.shape[0]) // 10_000)
    n_covariates = 2
    if shape == "wide":
        n_covariates = 50
    alpha = 0.5
    if shape == "persistent":
        alpha = 0.99
    formula, data = sample(w, n_covariates, alpha)
    absorb = None
    if shape == "corrected groups":
        data["group"] = np.arange(len(data)) // 10_000
        absorb = "group"
    if shape in ("wrong", "corrected"):
        w = simulate.perturb_links(w, 0.2, 0.05 * (shape == "wrong"), seed=1)

    def work() -> str:
        if shape == "error":
            error_w = w
        else:
            error_w = None
        with warnings.catch_warnings(action="ignore"):
            model = SARNAGMM.from_formula(
                formula,
                data,
                w=w,
                uncertainty=uncertainty,
                error_w=error_w,
                absorb=absorb,
            )
            if shape.startswith("corrected"):
                return str(
                    model.fit_corrected(0.2, p_false=0.05 * shape.endswith("groups")).summary()
                )
            return str(model.fit().summary())

    return work


def measure(shape: str, n: int) -> dict[str, float]:
    work = prepared(shape, n)
    start = time.perf_counter()
    work()
    seconds = time.perf_counter() - start
    return {"seconds": seconds, "gigabytes": peak_bytes() / 1e9}


def peak_bytes() -> int:
    # On Linux ru_maxrss starts from the parent's size, while VmHWM is this program's own.
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    with open("/proc/self/status") as status:
        return 1024 * next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1], int(sys.argv[2]))))
