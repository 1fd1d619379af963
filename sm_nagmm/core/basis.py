"""Reduce the data to a small triangular factor, and find the columns that repeat others.

Only numpy's LAPACK is called. scipy ships a second copy, and the two thread pools slow each other
several times over when calls alternate.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from sm_nagmm.core.arrays import Floats, row_blocks, smallest_scaled_eigenvalue

# A column is redundant when what is new in it is this share of its variation, or of its size.
REDUNDANT_VARIATION = 1e-7
REDUNDANT_SIZE = 1e-13


@dataclass(frozen=True)
class Factor:
    r"""The triangular factor of the data: a few rows that stand in for all n of them.

    Attributes
    ----------
    columns
        Short columns C with the same mean cross-products as the data's, :math:`C'C = X'X / n`.
        Their first row holds the means, and the other rows the variation around them.
    noise
        For each column, the length below which a part of it is only rounding.
    """

    columns: Floats
    noise: Floats

    @classmethod
    def of(cls, data: Floats) -> "Factor":
        """Factorise the columns of ``data``."""
        triangle = _from_cross_products(data)
        if triangle is None:
            triangle = _from_reflections(data)
        columns = triangle / np.sqrt(len(data))
        size = np.linalg.norm(columns, axis=0)
        variation = np.linalg.norm(columns[1:], axis=0)
        noise = np.maximum(REDUNDANT_VARIATION * variation, REDUNDANT_SIZE * size)
        return cls(columns, noise)

    def independent(self, positions: Sequence[int]) -> list[int]:
        """Keep, in order, the positions of the columns that add something to those before them."""
        kept: list[int] = []
        span = np.empty((len(self.columns), 0))
        for position in positions:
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
        if len(others) == 0:
            return []
        columns = self.columns[:, list(others)]
        unit_columns = columns / np.linalg.norm(columns, axis=0)
        coefficients = np.linalg.lstsq(unit_columns, self.columns[:, position], rcond=None)[0]
        sizes = np.abs(coefficients)
        is_part = sizes > 1e-6 * sizes.max()
        return list(compress(others, is_part))

    def rotated(self, instruments: Sequence[int]) -> Floats:
        """Rotate so that the leading rows are coordinates in the instruments' own basis."""
        rotation, _ = np.linalg.qr(self.columns[:, list(instruments)], mode="complete")
        return rotation.T @ self.columns

    def basis(self, values: Floats, instruments: Sequence[int]) -> "InstrumentBasis":
        """Orthonormalise the independent ``instruments``, whose long columns are ``values``."""
        loadings = self.rotated(instruments)[: len(instruments), list(instruments)]
        inverse_loadings = triangular_inverse(loadings)
        # The product is taken transposed so that each column is contiguous.
        orthonormal = (inverse_loadings.T @ values.T).T
        return InstrumentBasis(orthonormal, inverse_loadings)


def _from_cross_products(data: Floats) -> Floats | None:
    """Factorise ``[1, data]`` the fast way, unless squaring its condition number costs digits."""
    n, width = data.shape
    gram = data.T @ data
    if np.ptp(data[:, 0]) > 0:  # Otherwise the first column is the constant already.
        sums = np.ones(n) @ data
        gram = np.block([[n, sums], [sums[:, None], gram]])
    if smallest_scaled_eigenvalue(gram) < 1e-4:
        return None
    return np.linalg.cholesky(gram).T[:, -width:]


def _from_reflections(data: Floats) -> Floats:
    """Factorise ``[1, data]`` by Householder QR, which keeps a column with a large constant."""
    width = data.shape[1] + 1
    triangle = np.zeros((width, width))
    for rows in row_blocks(len(data)):
        block = data[rows]
        stacked = np.empty((width + len(block), width), order="F")
        stacked[:width] = triangle
        stacked[width:, 0] = 1
        stacked[width:, 1:] = block
        triangle = np.asarray(np.linalg.qr(stacked, mode="r"))
    return triangle[:, 1:]


def triangular_inverse(triangle: Floats) -> Floats:
    """Invert an upper triangular matrix. It needs no pivoting, so this is back substitution."""
    return np.linalg.inv(np.triu(triangle))


def left_inverse(columns: Floats) -> Floats:
    """Return :math:`(D'D)^{-1} D'` for independent columns D, without squaring them."""
    orthogonal, triangle = np.linalg.qr(columns)
    return triangular_inverse(triangle) @ orthogonal.T


def whitening(covariance: Floats) -> Floats:
    """Return a matrix T for which ``T @ covariance @ T'`` is the identity."""
    return np.linalg.inv(np.linalg.cholesky(covariance))


@dataclass(frozen=True)
class InstrumentBasis:
    """Instruments ``Z = values @ loadings``, where ``values' values / n`` is the identity."""

    values: Floats
    inverse_loadings: Floats

    def inverse_weight(self, omega: Floats | None) -> Floats:
        """Express the inverse of Omega in this basis. ``None`` is the 2SLS weighting matrix."""
        if omega is None:
            return np.eye(len(self.inverse_loadings))
        omega_root = np.linalg.cholesky(omega).T
        root = triangular_inverse(omega_root).T @ self.inverse_loadings
        return root.T @ root


def profile_directions(profiled: Floats, omega_inv: Floats) -> Floats:
    r"""Span the moments that the ``profiled`` columns of the Jacobian cannot move.

    The result N has :math:`N' \Pi_{\text{profiled}} = 0` and :math:`N' \Omega^{-1} N = I`.
    """
    rotation, _ = np.linalg.qr(profiled, mode="complete")
    unmoved = rotation[:, profiled.shape[1] :]
    root = np.linalg.cholesky(unmoved.T @ omega_inv @ unmoved).T
    return unmoved @ triangular_inverse(root)
