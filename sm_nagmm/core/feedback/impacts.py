"""Average direct and total impacts.

Let ``O_0 = I`` and the other operators ``O_t`` be those of the lag terms, ``diag(z) G``. With
``M = (I - sum_t a_t O_t)^-1``, a variable with coefficients ``b_t`` has the impact matrix
``M sum_t b_t O_t``. Its mean diagonal is the direct impact, and its mean row sum the total.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sm_nagmm.core.arrays import Floats, Ints, scattered, sign_probes
from sm_nagmm.core.feedback.reduced_form import EXACT_UNITS, ReducedForm

_MOST_POWERS = 5000
_FULL_WEIGHT = 4


@dataclass(frozen=True)
class Feedback:
    """The mean diagonals (row 0) and mean row sums (row 1) that impacts are made of.

    Attributes
    ----------
    levels
        Those of ``M O_t``, by t.
    slopes
        Their derivatives in ``a_s``, which are those of ``M O_s M O_t``, by s and t.
    errors
        A square root of the covariance of the estimated diagonals, with one column for each t.
    """

    levels: Floats
    slopes: Floats
    errors: Floats

    def error(self, b: Floats) -> float:
        """Return the simulation error of the direct impact."""
        return float(np.linalg.norm(self.errors @ b))

    def impacts(self, params: Floats, picks_a: Floats, picks_b: Floats) -> tuple[Floats, Floats]:
        """Return the direct, indirect and total impact, and their gradients in the parameters.

        The coefficients are ``a = picks_a @ params`` and ``b = picks_b @ params``.
        """
        b = picks_b @ params
        split = np.array([[1, 0], [-1, 1], [0, 1]])
        return split @ self.levels @ b, split @ (self.levels @ picks_b + self.slopes @ b @ picks_a)


def feedback(
    operators: Sequence[sparse.csr_array],
    a: Floats,
    fitted: Ints | None,
    outcome: Floats,
    exact_units: int = EXACT_UNITS,
) -> Feedback:
    """Compute the feedback of any operators, averaged over the ``fitted`` rows.

    ``outcome`` only orders the random probes, which are used above ``exact_units`` units.
    """
    n = len(outcome)
    mean = scattered(np.full(n if fitted is None else len(fitted), 1.0), fitted, n)
    mean /= mean.sum()
    if not a.any():
        levels = [[mean @ x.diagonal() for x in operators], [(mean @ x).sum() for x in operators]]
        return Feedback(np.array(levels), np.zeros((2, len(a), len(a))), np.zeros((1, len(a))))
    combined = sparse.csr_array(sum(x * operator for x, operator in zip(a, operators, strict=True)))
    reduced_form = ReducedForm(combined, 1.0)

    def forms(left: Floats, right: Floats) -> Floats:
        """Return ``left' M O_t right``, and below it ``left' M O_s M O_t right``."""
        left = reduced_form.dot(left, transpose=True)
        images = np.column_stack([operator @ right for operator in operators])
        backs = np.array([operator.T @ left for operator in operators])
        return np.vstack([left @ images, backs @ reduced_form.dot(images)])

    totals = forms(mean, np.ones(n))
    errors = np.zeros((1, len(a)))
    if n <= exact_units:
        products = [reduced_form.dense @ operator for operator in operators]
        own = np.array([[mean @ x.diagonal() for x in products]])
        own = np.vstack([own, [[mean @ np.sum(s * t.T, 1) for t in products] for s in products]])
    else:
        order = np.argsort(outcome, kind="stable")
        rng = np.random.default_rng(0)
        near = [sparse.csr_array(operator + combined @ operator) for operator in operators]
        draws = []
        for _ in range(int(np.clip(4e5 // n, 8, 64))):
            probe = sign_probes(order, 1, rng)[:, 0]
            draws.append(forms(mean * probe, probe))
            # The two largest terms of each level are known exactly, which removes most noise.
            draws[-1][0] += [mean @ (x.diagonal() - probe * (x @ probe)) for x in near]
        own = np.mean(draws, 0)
        errors = (draws - own)[:, 0] / np.sqrt(len(draws) * (len(draws) - 1))
    return Feedback(np.array([own[0], totals[0]]), np.array([own[1:], totals[1:]]), errors)


def single_lag_feedbacks(
    network: sparse.csr_array,
    alphas: Floats,
    radius: float,
    outcome: Floats,
    exact_units: int = EXACT_UNITS,
) -> list[Feedback]:
    """Compute the feedback of ``M = (I - alpha G)^-1`` at several alphas, from one power series."""
    n = network.shape[0]
    if n > exact_units:
        reach = np.abs(alphas).max(initial=0) * radius
        traces = _power_traces(network / (radius or 1), reach, outcome)
    found = []
    for alpha in alphas:
        reduced_form = ReducedForm(network, alpha)
        sums = reduced_form.dot(network @ np.ones(n))
        if n > exact_units:
            own, own_slope, error = _sum_series(traces, alpha, radius)
        else:
            product = network @ reduced_form.dense
            own = np.trace(product) / n
            own_slope = np.sum(product * product.T) / n
            error = 0.0
        level = np.array([own, sums.mean()])
        slope = np.array([own_slope, reduced_form.dot(network @ sums).mean()])
        # M = I + alpha M G gives the identity's entries. Its own coefficient never moves.
        slopes = np.zeros((2, 2, 2))
        slopes[:, 1] = np.column_stack([level + alpha * slope, slope])
        levels = np.column_stack([1 + alpha * level, level])
        found.append(Feedback(levels, slopes, error * np.array([[alpha, 1]])))
    return found


def _power_traces(network: sparse.csr_array, reach: float, outcome: Floats) -> Floats:
    """Estimate ``tr(G^j) / n`` for j = 2, 3, ... by seeded probes, with NaN for those not used.

    A term's noise shrinks with its weight in the series, so the later ones get fewer probes.
    """
    n = network.shape[0]
    if reach > 0:
        needed = np.log(1e-9 * (1 - reach)) / np.log(reach)
    else:
        needed = 1
    powers = int(min(np.ceil(needed), _MOST_POWERS))
    count = int(np.clip(2e6 // n, 8, 1024))
    counts = np.clip(np.ceil(count * _FULL_WEIGHT * reach ** np.arange(powers)), 1, count)
    traces = np.full((powers, count), np.nan)
    order = np.argsort(network @ outcome + outcome)
    rng = np.random.default_rng(0)
    batch = int(np.clip(1e5 // n, 1, 32))
    for start in range(0, count, batch):
        probes = sign_probes(order, min(batch, count - start), rng)
        walked = network @ probes
        for power in np.flatnonzero(counts > start):
            walked = network @ walked
            traces[power, start : start + batch] = np.einsum("ij,ij->j", probes, walked) / n
    traces[0] = network.multiply(network.T).data.sum() / n  # The largest term is exact.
    return traces


def _sum_series(traces: Floats, alpha: float, radius: float) -> tuple[float, float, float]:
    steps = np.arange(1, len(traces) + 1)
    ratio = alpha * radius
    count = traces.shape[1]
    means = np.nanmean(traces, axis=1)
    used = np.isfinite(traces).sum(axis=1)
    by_probe = (radius * ratio**steps / used) @ np.nan_to_num(traces - means[:, None])
    noise = np.sqrt(by_probe @ by_probe * count / (count - 1))
    truncation = radius * abs(ratio) ** (len(traces) + 1) / (1 - abs(ratio))
    slope = radius**2 * (steps * ratio ** (steps - 1)) @ means
    return radius * ratio**steps @ means, slope, noise + truncation
