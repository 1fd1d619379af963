"""Reduce the data to a small triangular factor, and find the columns that repeat others.

Only numpy's LAPACK is called. scipy ships a second copy, and the two thread pools slow each other
several times over when calls alternate.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sm_nagmm.core.arrays import Floats, row_blocks, smallest_scaled_eigenvalue

# A column is redundant when what is new in it is this share of its variation, or of its size.
REDUNDANT_VARIATION = 1e-7
REDUNDANT_SIZE = 1e-13


@dataclass(frozen=True)
class Factor:
    """Short columns with the same mean cross-products as the data's."""

    columns: Floats
    noise: Floats

    @classmethod
    def of(cls, data: Floats) -> "Factor":
        factor = _from_cross_products(data)
        if factor is None:
            factor = _from_reflections(data)
        # The leading column of ones leaves each column's variation below the first row.
        columns = factor / np.sqrt(len(data))
        size = np.linalg.norm(columns, axis=0)
        variation = np.linalg.norm(columns[1:], axis=0)
        return cls(columns, np.maximum(REDUNDANT_VARIATION * variation, REDUNDANT_SIZE * size))

    def independent(self, candidates: Sequence[int]) -> list[int]:
        """Keep, in order, the candidates that add something to those before them."""
        kept: list[int] = []
        span = np.empty((len(self.columns), 0))
        for position in candidates:
            rest = self.columns[:, position]
            for _ in range(2):  # The second sweep removes the rounding of the first.
                rest = rest - span @ (span.T @ rest)
            length = np.linalg.norm(rest)
            if length > self.noise[position]:
                kept.append(position)
                span = np.column_stack([span, rest / length])
        return kept

    def repeated_by(self, position: int, others: Sequence[int]) -> list[int]:
        """Find which of the independent ``others`` a redundant column is made of."""
        if not len(others):
            return []
        columns = self.columns[:, list(others)]
        size = np.linalg.norm(columns, axis=0)
        parts = np.abs(np.linalg.lstsq(columns / size, self.columns[:, position], rcond=None)[0])
        return [i for i, part in zip(others, parts, strict=True) if part > 1e-6 * parts.max()]

    def rotated(self, instruments: Sequence[int]) -> Floats:
        """Rotate so that the leading rows are coordinates in the instruments' own basis."""
        return np.linalg.qr(self.columns[:, list(instruments)], mode="complete")[0].T @ self.columns

    def basis(self, values: Floats, instruments: Sequence[int]) -> "InstrumentBasis":
        """Orthonormalise the independent ``instruments``, whose long columns are ``values``."""
        loadings = self.rotated(instruments)[: len(instruments), list(instruments)]
        inverse = triangular_inverse(loadings)
        return InstrumentBasis((inverse.T @ values.T).T, inverse)


def _from_cross_products(data: Floats) -> Floats | None:
    """Factor ``[1, data]`` the fast way, unless squaring its condition number would cost digits."""
    gram = data.T @ data
    width = data.shape[1]
    if np.ptp(data[:, 0]) > 0:  # Otherwise the first column is the constant already.
        sums = np.ones(len(data)) @ data
        gram = np.block([[len(data), sums], [sums[:, None], gram]])
    if smallest_scaled_eigenvalue(gram) < 1e-4:
        return None
    return np.linalg.cholesky(gram).T[:, -width:]


def _from_reflections(data: Floats) -> Floats:
    """Factor ``[1, data]`` by Householder QR, which keeps a column that has a large constant."""
    width = data.shape[1] + 1
    factor = np.zeros((width, width))
    for rows in row_blocks(len(data)):
        block = data[rows]
        stacked = np.empty((width + len(block), width), order="F")
        stacked[:width] = factor
        stacked[width:, 0] = 1
        stacked[width:, 1:] = block
        factor = np.asarray(np.linalg.qr(stacked, mode="r"))
    return factor[:, 1:]


def triangular_inverse(triangle: Floats) -> Floats:
    """Invert an upper triangular matrix. It needs no pivoting, so this is back substitution."""
    return np.linalg.inv(np.triu(triangle))


@dataclass(frozen=True)
class InstrumentBasis:
    """Instruments ``Z = values @ loadings``, where ``values' values / n`` is the identity."""

    values: Floats
    inverse_loadings: Floats

    def inverse_weight(self, omega: Floats | None) -> Floats:
        """Express the inverse of Omega in this basis. ``None`` is the 2SLS weight."""
        if omega is None:
            return np.eye(len(self.inverse_loadings))
        root = triangular_inverse(np.linalg.cholesky(omega).T).T @ self.inverse_loadings
        return root.T @ root


def profile_directions(profiled: Floats, omega_inv: Floats) -> Floats:
    """Span the moments that the ``profiled`` Jacobian columns cannot move, whitened by Omega."""
    null = np.linalg.qr(profiled, mode="complete")[0][:, profiled.shape[1] :]
    return null @ triangular_inverse(np.linalg.cholesky(null.T @ omega_inv @ null).T)
