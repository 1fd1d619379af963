"""The work on a network that is the same at every alpha, done once and in the fastest form."""

from functools import cached_property

import numpy as np
from scipy import sparse

from sm_nagmm.core.arrays import Floats
from sm_nagmm.core.dense_blocks import DenseBlocks

_MOST_SERIES_TERMS = 30


class NetworkProducts:
    """A network W that is multiplied many times. If it is dense, BLAS does that."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self.matrix = matrix
        self._powers: dict[tuple[bool, int], Floats] = {}

    @cached_property
    def blocks(self) -> DenseBlocks | None:
        """W as dense blocks, if its components are nearly full."""
        return DenseBlocks.of(self.matrix)

    @property
    def operator(self) -> sparse.csr_array | DenseBlocks:
        """W in the form whose products are fastest."""
        if self.blocks is None:
            return self.matrix
        return self.blocks

    @cached_property
    def trace_of_square(self) -> float:
        """The trace of ``W W``."""
        if self.blocks is None:
            return float(self.matrix.multiply(self.matrix.T).data.sum())
        return self.blocks.trace_of_square()

    @cached_property
    def _sizes(self) -> sparse.csr_array | DenseBlocks:
        """The absolute values of W."""
        if self.matrix.data.min(initial=0) < 0:
            return abs(self.matrix)
        return self.operator

    def row_sum_bound(self, alpha: float, transpose: bool) -> float:
        """Bound the row sums, or the column sums, of ``(I - |alpha W|)^-1``; infinite if unknown.

        The power series is summed until a geometric one bounds the rest.
        """
        power = np.ones(self.matrix.shape[0])
        term = power
        total = np.zeros_like(power)
        for exponent in range(1, _MOST_SERIES_TERMS + 1):
            total += term
            power = self._next_power(power, exponent, transpose)
            term = abs(alpha * self._largest_size) ** exponent * power
            if term.max() < 0.25:
                break
        if not term.max() < 1:
            return np.inf
        return float(total.max() / (1 - term.max()))

    @cached_property
    def _largest_size(self) -> float:
        """The unit in which powers are taken, so that they neither overflow nor vanish."""
        data = self.matrix.data
        return float(max(data.max(initial=0), -data.min(initial=0))) or 1.0

    def _next_power(self, last: Floats, exponent: int, transpose: bool) -> Floats:
        """Return the row sums of the next power. They are kept if they are small beside W."""
        key = (transpose, exponent)
        if key in self._powers:
            return self._powers[key]
        sizes = self._sizes
        if transpose:
            sizes = sizes.T
        power = (sizes @ last) / self._largest_size
        if self.blocks is not None:
            self._powers[key] = power
        return power
