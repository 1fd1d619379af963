"""Array types and the few array helpers that the core shares."""

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[Any]
Ints: TypeAlias = NDArray[Any]
Bools: TypeAlias = NDArray[Any]

_BLOCK_ROWS = 16384


def row_blocks(n: int) -> Iterator[slice]:
    """Split the rows into blocks that stay in the processor's cache."""
    return (slice(start, start + _BLOCK_ROWS) for start in range(0, n, _BLOCK_ROWS))


def weighted_gram(columns: Floats, weights: Floats) -> Floats:
    """Return ``columns' diag(weights) columns`` without a copy of the columns."""
    width = columns.shape[1]
    total = np.zeros((width, width))
    for rows in row_blocks(len(columns)):
        block = columns[rows].T
        total += (block * weights[rows]) @ block.T
    return symmetric(total)


def symmetric(matrix: Floats) -> Floats:
    """Return the symmetric part of a matrix."""
    return (matrix + matrix.T) / 2


def standard_errors(variances: Floats) -> Floats:
    """Take square roots, with NaN for the negative variances that a HAC matrix can give."""
    return np.sqrt(np.where(variances >= 0, variances, np.nan))


def by_row(vector: Floats, like: Floats) -> Floats:
    """Shape a vector so that it scales the rows of ``like``."""
    if like.ndim == 1:
        return vector
    return vector[:, None]


def scattered(values: Floats, positions: Ints | None, size: int) -> Floats:
    """Put rows at their positions among ``size`` rows of zeros. ``None`` stands for all rows."""
    if positions is None:
        return values
    result = np.zeros((size, *values.shape[1:]))
    result[positions] = values
    return result


def on_rows(values: Floats, positions: Ints | None) -> Floats:
    """Keep the rows at the given positions, which undoes :func:`scattered`."""
    if positions is None:
        return values
    return values[positions]


def sign_probes(order: Ints, count: int, rng: np.random.Generator) -> Floats:
    """Draw columns of random signs, dealt to the units in the given order.

    An order that comes from the data makes the result independent of how the rows are sorted.
    """
    probes = np.empty((len(order), count), dtype=np.int8)
    bits = rng.integers(0, 2, size=probes.shape, dtype=np.int8)
    probes[order] = 2 * bits - 1
    return probes.astype(float)


def smallest_scaled_eigenvalue(matrix: Floats) -> float:
    """Return the least eigenvalue of a symmetric matrix whose diagonal is scaled to one."""
    scale = np.sqrt(np.abs(np.diag(matrix)))
    scale[scale == 0] = 1
    return float(np.linalg.eigvalsh(matrix / np.outer(scale, scale))[0])
