r"""The mean diagonal of :math:`M W` on a large network, from simulated traces of powers of W.

.. math:: \frac{1}{n} \mathrm{tr}(M W) = \frac{1}{n} \sum_{j \ge 2} \alpha^{j-1} \mathrm{tr}(W^j)

The sum starts at two because W has a zero diagonal. The traces serve every alpha.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sm_nagmm.core.arrays import Floats, sign_probes

_MOST_POWERS = 5000
# The size of the tail of the series that may be left out.
_TAIL = 1e-9
# A power whose weight in the series is at least this gets every probe.
_FULL_WEIGHT = 0.25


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
        cls, network: sparse.csr_array, radius: float, largest_alpha: float, outcome: Floats
    ) -> "PowerSeries":
        """Simulate as many traces as ``largest_alpha`` needs. ``outcome`` orders the probes."""
        n = network.shape[0]
        scaled = network / (radius or 1)
        probe_count = int(np.clip(2e6 // n, 8, 1024))
        batch = int(np.clip(1e5 // n, 1, 32))
        probes_by_power = _probes_by_power(largest_alpha * radius, probe_count)
        traces = np.full((len(probes_by_power), probe_count), np.nan)
        order = np.argsort(scaled @ outcome + outcome)
        rng = np.random.default_rng(0)
        for start in range(0, probe_count, batch):
            probes = sign_probes(order, min(batch, probe_count - start), rng)
            walked = scaled @ probes
            for power in np.flatnonzero(probes_by_power > start):
                walked = scaled @ walked
                traces[power, start : start + batch] = np.einsum("ij,ij->j", probes, walked) / n
        traces[0] = scaled.multiply(scaled.T).data.sum() / n  # The largest term is exact.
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


def _probes_by_power(ratio: float, probe_count: int) -> Floats:
    """Say how many probes each power gets, in a series whose terms shrink by ``ratio``.

    A term's noise shrinks with its weight in the series, so the later ones get fewer.
    """
    power_count = 1
    if ratio > 0:
        needed = np.log(_TAIL * (1 - ratio)) / np.log(ratio)
        power_count = int(min(np.ceil(needed), _MOST_POWERS))
    weights = ratio ** np.arange(power_count)
    return np.clip(np.ceil(probe_count * weights / _FULL_WEIGHT), 1, probe_count)
