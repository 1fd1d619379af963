"""Project out fixed effects without forming their dummies."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, lsmr

from sm_nagmm._checks import DUMMIES_ADVICE
from sm_nagmm.core.arrays import Floats, Ints
from sm_nagmm.core.basis import REDUNDANT_SIZE, REDUNDANT_VARIATION
from sm_nagmm.exceptions import IdentificationError

_DENSE_RANK_LEVELS = 3000
_DIRECT_LEVELS = 500
_MOST_CORRECTIONS = 5
_ROUNDING = 1e-14


def indicator(codes: Ints) -> sparse.csr_array:
    """Return the sparse matrix with a one in column ``codes[i]`` of row i."""
    n = len(codes)
    return sparse.csr_array((np.ones(n), codes, np.arange(n + 1)), shape=(n, codes.max() + 1))


def _shared_directions(first: Ints, second: Ints) -> int:
    """Count the dimensions that two sets of dummies share: their connected components."""
    meetings = indicator(first).T @ indicator(second)
    return int(connected_components(sparse.bmat([[None, meetings], [meetings.T, None]]))[0])


def _is_nested(finer: Ints, coarser: Ints) -> bool:
    """Say whether each finer group lies within one coarser group."""
    home = np.empty(finer.max() + 1, dtype=coarser.dtype)
    home[finer] = coarser
    return bool((home[finer] == coarser).all())


@dataclass(frozen=True)
class FixedEffects:
    """One or more sets of group codes, each running from zero without gaps.

    With sample weights, the dummies are scaled like the data: by ``roots``, the weights' roots.
    """

    codes: tuple[Ints, ...]
    roots: Floats | None = None

    @cached_property
    def distinct_sets(self) -> list[Ints]:
        """The sets from finest to coarsest, less those that a finer one already spans."""
        kept: list[Ints] = []
        for codes in sorted(self.codes, key=lambda codes: -codes.max()):
            if not any(_is_nested(finer, codes) for finer in kept):
                kept.append(codes)
        return kept

    @cached_property
    def _sizes(self) -> Floats:
        return np.bincount(self.distinct_sets[0], None if self.roots is None else self.roots**2)

    @cached_property
    def _others(self) -> sparse.csr_array:
        """Unit-length dummies of every set but the finest."""
        dummies = sparse.hstack(
            [indicator(codes) for codes in self.distinct_sets[1:]], format="csr"
        )
        if self.roots is not None:
            dummies.data *= self.roots.repeat(len(self.distinct_sets) - 1)
        dummies.data /= np.sqrt(np.bincount(dummies.indices, dummies.data**2))[dummies.indices]
        return sparse.csr_array(dummies)

    @cached_property
    def _within_gram(self) -> Floats:
        """The cross-products of the other dummies, once the finest set is removed from them."""
        finest = indicator(self.distinct_sets[0])
        finest.data *= 1 if self.roots is None else self.roots
        cross = sparse.csr_array(finest.T) @ self._others
        gram = (self._others.T @ self._others).toarray()
        if cross.shape[0] * cross.shape[1] <= 4 * cross.nnz:
            full = cross.toarray()
            return gram - (full.T / self._sizes) @ full
        return gram - (cross.T @ sparse.diags(1 / self._sizes) @ cross).toarray()

    @cached_property
    def _inverse(self) -> Floats | None:
        """A direct solver for the other effects, if they are few."""
        levels = self._others.shape[1]
        rows = np.bincount(self.distinct_sets[0]) * (len(self.distinct_sets) - 1)
        if levels > _DIRECT_LEVELS or np.sum(np.minimum(rows, levels) ** 2.0) > 200 * rows.sum():
            return None
        return np.linalg.pinv(self._within_gram, 1e-10, hermitian=True)

    def _demean(self, column: Floats) -> Floats:
        finest = self.distinct_sets[0]
        if self.roots is None:
            return column - (np.bincount(finest, column) / self._sizes)[finest]
        return (
            column - self.roots * (np.bincount(finest, self.roots * column) / self._sizes)[finest]
        )

    def residual(self, column: Floats) -> Floats:
        """Return what the effects leave of a column."""
        within = self._demean(column)
        if len(self.distinct_sets) == 1:
            return within
        # If the finest set explains the column, the solvers below would chase its rounding.
        if np.linalg.norm(within) <= _ROUNDING * np.linalg.norm(column):
            return within
        others = self._others
        if self._inverse is not None:
            rest = within
            size = np.linalg.norm(within)
            for _ in range(_MOST_CORRECTIONS):
                if np.linalg.norm(left := others.T @ rest) <= 1e-14 * size:
                    return rest
                rest = rest - self._demean(others @ (self._inverse @ left))
        operator = LinearOperator(
            others.shape,
            matvec=lambda effects: self._demean(others @ effects),
            rmatvec=lambda values: others.T @ self._demean(values),
            dtype=float,
        )
        most = 1000 + 10 * others.shape[1]
        effects, _, steps, *_ = lsmr(
            operator, within, atol=1e-14, btol=1e-14, conlim=0, maxiter=most
        )
        if steps >= most:
            raise IdentificationError(
                "The fixed effects could not be separated: their groups overlap too little. "
                "Absorb fewer sets, or put the smallest in the formula. " + DUMMIES_ADVICE
            )
        return within - operator @ effects

    def residualise(self, columns: Floats) -> Floats:
        """Residualise each column, and leave exact zeros where the effects explain all of it."""
        result = np.empty(columns.shape, order="F")
        for position, column in enumerate(columns.T):
            rest = self.residual(column)
            noise = max(REDUNDANT_VARIATION * column.std(), REDUNDANT_SIZE * np.abs(column).max())
            if rest.std() > noise:
                result[:, position] = rest
            else:
                result[:, position] = 0
        return result

    def rank_beside(self, clusterings: list[Ints]) -> int:
        """Count the effects that are not nested in any of the sets of clusters.

        Clustered standard errors already allow for the others, of which only the constant counts.
        """
        crossing = []
        for codes in self.codes:
            if not any(_is_nested(codes, clusters) for clusters in clusterings):
                crossing.append(codes)
        if len(crossing) == len(self.codes):
            return self.rank
        if not crossing:
            return 1
        return FixedEffects(tuple(crossing)).rank

    @property
    def rank_is_exact(self) -> bool:
        return len(self.distinct_sets) <= 2 or self._others.shape[1] <= _DENSE_RANK_LEVELS

    @cached_property
    def rank(self) -> int:
        """The number of independent dummies; an upper bound unless ``rank_is_exact``."""
        if self.roots is not None:
            return FixedEffects(self.codes).rank
        sets = self.distinct_sets
        total = len(self._sizes)
        if len(sets) > 2 and self.rank_is_exact:
            return total + int((np.linalg.eigvalsh(self._within_gram) > 1e-10).sum())
        for position, codes in enumerate(sets[1:], start=1):
            shared = max(_shared_directions(finer, codes) for finer in sets[:position])
            total += int(codes.max()) + 1 - shared
        return total
