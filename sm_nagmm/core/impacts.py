"""The averages of ``M G`` from which direct and total impacts follow.

A regressor with coefficient beta and lag coefficient gamma has the impact matrix
``M (beta I + gamma G) = beta I + (alpha beta + gamma) M G``.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sm_nagmm.core.arrays import Floats, sign_probes
from sm_nagmm.core.reduced_form import EXACT_UNITS, ReducedForm

_MOST_POWERS = 5000


@dataclass(frozen=True)
class Feedback:
    """The mean diagonal and the mean row sum of ``M G``, with their derivatives in alpha.

    ``own_error`` is the standard error of the estimated diagonal, plus any truncation bound.
    """

    own: float
    own_slope: float
    own_error: float
    total: float
    total_slope: float


def feedbacks(
    network: sparse.csr_array,
    alphas: Floats,
    radius: float,
    outcome: Floats,
    exact_units: int = EXACT_UNITS,
) -> list[Feedback]:
    """Compute the feedback at each stable alpha. ``outcome`` only orders the random probes."""
    n = network.shape[0]
    is_exact = n <= exact_units
    if not is_exact:
        reach = np.abs(alphas).max(initial=0) * radius
        traces = _power_traces(network / (radius or 1), reach, outcome)
    found = []
    for alpha in alphas:
        reduced_form = ReducedForm(network, alpha)
        sums = reduced_form.dot(network @ np.ones(n))
        if is_exact:
            product = network @ reduced_form.dense
            own = (np.trace(product) / n, np.sum(product * product.T) / n, 0.0)
        else:
            own = _sum_series(traces, alpha, radius)
        found.append(Feedback(*own, sums.mean(), reduced_form.dot(network @ sums).mean()))
    return found


def _power_traces(network: sparse.csr_array, reach: float, outcome: Floats) -> Floats:
    """Estimate ``tr(G^j) / n`` for j = 2, 3, ... by each of several seeded probes."""
    n = network.shape[0]
    needed = np.log(1e-9 * (1 - reach)) / np.log(reach) if reach > 0 else 1
    powers, count = int(min(np.ceil(needed), _MOST_POWERS)), int(np.clip(2e6 // n, 8, 1024))
    traces = np.empty((powers, count))
    order, rng = np.argsort(network @ outcome + outcome, kind="stable"), np.random.default_rng(0)
    batch = int(np.clip(4e5 // n, 1, 32))
    for start in range(0, count, batch):
        probes = sign_probes(order, min(batch, count - start), rng)
        walked = network @ probes
        for power in range(powers):
            walked = network @ walked
            traces[power, start : start + batch] = np.einsum("ij,ij->j", probes, walked) / n
    traces[0] = network.multiply(network.T).data.sum() / n  # The largest term is exact.
    return traces


def _sum_series(traces: Floats, alpha: float, radius: float) -> tuple[float, float, float]:
    steps, ratio = np.arange(1, len(traces) + 1), alpha * radius
    by_probe = radius * ratio**steps @ traces
    slope = radius**2 * (steps * ratio ** (steps - 1)) @ traces.mean(axis=1)
    truncation = radius * abs(ratio) ** (len(traces) + 1) / (1 - abs(ratio))
    return by_probe.mean(), slope, by_probe.std(ddof=1) / np.sqrt(len(by_probe)) + truncation


def impact_slopes(
    params: Floats, pick_alpha: Floats, pick_beta: Floats, pick_gamma: Floats, feedback: Feedback
) -> Floats:
    """Return the direct, indirect and total impact, each followed by its gradient.

    Each ``pick`` selects a coefficient from ``params``, and is zero if the model has none.
    """
    beta, alpha = pick_beta @ params, pick_alpha @ params
    passed = alpha * beta + pick_gamma @ params
    passed_slope = alpha * pick_beta + beta * pick_alpha + pick_gamma
    levels = (feedback.own, feedback.own_slope), (feedback.total, feedback.total_slope)
    direct, total = (
        np.append(beta + passed * x, pick_beta + passed_slope * x + passed * slope * pick_alpha)
        for x, slope in levels
    )
    return np.array([direct, total - direct, total])
