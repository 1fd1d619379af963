r"""The mean diagonal of :math:`M W` on a large network, from simulated traces of powers of W.

.. math:: \frac{1}{n} \mathrm{tr}(M W) = \frac{1}{n} \sum_{j \ge 2} \alpha^{j-1} \mathrm{tr}(W^j)

The sum starts at two because W has a zero diagonal. The traces serve every alpha.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from sm_nagmm.core.arrays import Floats, Ints, sign_probes
from sm_nagmm.core.dense_blocks import LONG_ROWS, DenseBlocks
from sm_nagmm.core.feedback.products import NetworkProducts

_MOST_POWERS = 5000
# The size of the tail of the series that may be left out.
_TAIL = 1e-9
# A power whose weight in the series is at least this gets every probe.
_FULL_WEIGHT = 0.25
_LONG_ROW_BATCH = 32


class Diagonal(NamedTuple):
    """The mean diagonal of ``M W``, its derivative in alpha, and the error of simulating it."""

    level: float
    slope: float
    error: float


@dataclass(frozen=True)
class PowerSeries:
    """Estimates of the mean diagonals of the powers of ``W / radius``.

    ``traces`` has a row for each power from the second on, and a column for each probe. It is NaN
    where a probe was not used.
    """

    traces: Floats
    radius: float

    @classmethod
    def of(
        cls, network: NetworkProducts, radius: float, largest_alpha: float, outcome: Floats
    ) -> "PowerSeries":
        """Simulate as many traces as ``largest_alpha`` needs. ``outcome`` orders the probes."""
        n = network.matrix.shape[0]
        unit = radius or 1
        probes_by_power = probe_plan(n, largest_alpha * radius)
        probe_count = probes_by_power[0]
        order = np.argsort(network.matrix @ outcome / unit + outcome)
        operator, all_probes, batch = _arranged(network, _probes(order, probe_count))
        traces = np.full((len(probes_by_power), probe_count), np.nan)
        for start in range(0, probe_count, batch):
            probes = all_probes[:, start : start + batch].astype(float, order="C")
            walked = operator @ probes
            walked /= unit
            for power in np.flatnonzero(probes_by_power > start):
                used = min(probes_by_power[power] - start, walked.shape[1])
                walked = operator @ walked[:, :used]
                walked /= unit
                forms = np.einsum("ij,ij->j", probes[:, :used], walked)
                traces[power, start : start + used] = forms / n
        traces[0] = network.trace_of_square / unit**2 / n  # The largest term is exact.
        return cls(traces, radius)

    def diagonal(self, alpha: float) -> Diagonal:
        """Sum the series at alpha. The error counts both the probes' noise and the tail."""
        radius = self.radius
        power_count, probe_count = self.traces.shape
        exponents = np.arange(1, power_count + 1)
        ratio = alpha * radius
        means = np.nanmean(self.traces, axis=1)
        coefficients = radius * ratio**exponents
        level = coefficients @ means
        slope = radius**2 * (exponents * ratio ** (exponents - 1)) @ means

        probes_used = np.isfinite(self.traces).sum(axis=1)
        deviations = np.nan_to_num(self.traces - means[:, None])
        by_probe = (coefficients / probes_used) @ deviations
        noise = np.sqrt(by_probe @ by_probe * probe_count / (probe_count - 1))
        tail = radius * abs(ratio) ** (power_count + 1) / (1 - abs(ratio))
        return Diagonal(level, slope, noise + tail)


def _arranged(
    network: NetworkProducts, probes: Floats
) -> tuple[sparse.csr_array | DenseBlocks, Floats, int]:
    """Return the network and the probes in their fastest form, and how many to multiply at once."""
    matrix = network.matrix
    n = matrix.shape[0]
    if network.blocks is not None:
        return network.blocks, probes, probes.shape[1]
    if matrix.nnz < LONG_ROWS * n:
        return matrix, probes, _draw_size(n)
    # With neighbours side by side, the rows of the probes that a unit needs stay in the cache.
    order = reverse_cuthill_mckee(matrix, symmetric_mode=True)
    return matrix[order][:, order], probes[order], _LONG_ROW_BATCH


def _draw_size(n: int) -> int:
    """Say how many probes are drawn together. Changing this would change the simulated figures."""
    return int(np.clip(1e5 // n, 1, 32))


def _probes(order: Ints, count: int) -> Floats:
    """Draw the columns of random signs, at one byte a sign."""
    rng = np.random.default_rng(0)
    draw_size = _draw_size(len(order))
    probes = np.empty((len(order), count), dtype=np.int8, order="F")
    for start in range(0, count, draw_size):
        drawn = sign_probes(order, min(draw_size, count - start), rng)
        probes[:, start : start + draw_size] = drawn
    return probes


def probe_plan(n: int, ratio: float) -> Ints:
    """Say how many probes each power gets, in a series whose terms shrink by ``ratio``.

    A term's noise shrinks with its weight in the series, so the later ones get fewer.
    """
    probe_count = int(np.clip(2e6 // n, 8, 1024))
    draw_size = _draw_size(n)
    power_count = 1
    if ratio > 0:
        needed = np.log(_TAIL * (1 - ratio)) / np.log(ratio)
        power_count = int(min(np.ceil(needed), _MOST_POWERS))
    weights = ratio ** np.arange(power_count)
    wanted = np.maximum(np.ceil(probe_count * weights / _FULL_WEIGHT), 1)
    whole_draws = draw_size * np.ceil(wanted / draw_size)
    return np.minimum(whole_draws, probe_count).astype(int)
