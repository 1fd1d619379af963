"""Reduce the data to a small triangular factor, and find the columns that repeat others.

Householder QR is used throughout. Cross-products would square the condition number, and lose a
regressor that carries a large constant.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from sm_nagmm.core.arrays import Floats, row_blocks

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
        n, width = data.shape
        factor = np.zeros((width + 1, width + 1))
        for rows in row_blocks(n):
            block = data[rows]
            stacked = np.empty((width + 1 + len(block), width + 1), order="F")
            stacked[: width + 1] = factor
            stacked[width + 1 :, 0] = 1
            stacked[width + 1 :, 1:] = block
            packed = linalg.lapack.dgeqrf(stacked, lwork=64 * (width + 1), overwrite_a=True)[0]
            factor = np.triu(packed[: width + 1])
        # The leading column of ones leaves each column's variation below the first row.
        columns = factor[:, 1:] / np.sqrt(n)
        size, variation = np.linalg.norm(columns, axis=0), np.linalg.norm(columns[1:], axis=0)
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
        return linalg.qr(self.columns[:, list(instruments)])[0].T @ self.columns


def triangular_inverse(triangle: Floats) -> Floats:
    """Invert an upper triangular matrix, which may be empty."""
    return linalg.lapack.dtrtri(np.triu(triangle))[0] if len(triangle) else triangle


@dataclass(frozen=True)
class InstrumentBasis:
    """Instruments ``Z = values @ loadings``, where ``values' values / n`` is the identity."""

    values: Floats
    inverse_loadings: Floats

    @classmethod
    def of(cls, instruments: Floats, loadings: Floats) -> "InstrumentBasis":
        inverse = triangular_inverse(loadings)
        return cls((inverse.T @ instruments.T).T, inverse)

    def inverse_weight(self, omega: Floats | None) -> Floats:
        """Express the inverse of Omega in this basis. ``None`` is the 2SLS weight."""
        if omega is None:
            return np.eye(len(self.inverse_loadings))
        root = linalg.solve_triangular(linalg.cholesky(omega), self.inverse_loadings, trans="T")
        return root.T @ root


def profile_directions(profiled: Floats, omega_inv: Floats) -> Floats:
    """Span the moments that the ``profiled`` Jacobian columns cannot move, whitened by Omega."""
    null = np.linalg.qr(profiled, mode="complete")[0][:, profiled.shape[1] :]
    return null @ triangular_inverse(np.linalg.cholesky(null.T @ omega_inv @ null).T)
