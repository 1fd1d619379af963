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
_MOST_WORK_AN_ENTRY = 200
_ROUNDING = 1e-14


def indicator(codes: Ints) -> sparse.csr_array:
    """Return the sparse matrix with a one in column ``codes[i]`` of row i."""
    n = len(codes)
    return sparse.csr_array((np.ones(n), codes, np.arange(n + 1)), shape=(n, codes.max() + 1))


def _shared_directions(first: Ints, second: Ints) -> int:
    """Count the dimensions that two sets of dummies share: their connected components."""
    meetings = indicator(first).T @ indicator(second)
    graph = sparse.bmat([[None, meetings], [meetings.T, None]])
    count, _ = connected_components(graph)
    return int(count)


def _is_nested(finer: Ints, coarser: Ints) -> bool:
    """Say whether each finer group lies within one coarser group."""
    home = np.empty(finer.max() + 1, dtype=coarser.dtype)
    home[finer] = coarser
    return bool((home[finer] == coarser).all())


@dataclass(frozen=True)
class FixedEffects:
    """One or more sets of group codes, each running from zero without gaps.

    The set with the most groups, the *finest*, is removed by subtracting group means. The *other*
    sets are then solved for. With sample weights, the dummies are scaled like the data: by
    ``roots``, the square roots of those weights.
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
    def _finest_sizes(self) -> Floats:
        """The squared length of each dummy of the finest set."""
        finest = self.distinct_sets[0]
        if self.roots is None:
            return np.bincount(finest)
        return np.bincount(finest, self.roots**2)

    @cached_property
    def _others(self) -> sparse.csr_array:
        """Unit-length dummies of every set but the finest."""
        other_sets = self.distinct_sets[1:]
        dummies = sparse.hstack([indicator(codes) for codes in other_sets], format="csr")
        if self.roots is not None:
            dummies.data *= self.roots.repeat(len(other_sets))
        lengths = np.sqrt(np.bincount(dummies.indices, dummies.data**2))
        dummies.data /= lengths[dummies.indices]
        return sparse.csr_array(dummies)

    @cached_property
    def _within_gram(self) -> Floats:
        """The cross-products of the other dummies, once the finest set is removed from them."""
        finest = indicator(self.distinct_sets[0])
        if self.roots is not None:
            finest.data *= self.roots
        cross = sparse.csr_array(finest.T) @ self._others
        is_mostly_filled = cross.shape[0] * cross.shape[1] <= 4 * cross.nnz
        if is_mostly_filled:
            dense = cross.toarray()
            explained = (dense.T / self._finest_sizes) @ dense
        else:
            explained = (cross.T @ sparse.diags(1 / self._finest_sizes) @ cross).toarray()
        return (self._others.T @ self._others).toarray() - explained

    @cached_property
    def _within_inverse(self) -> Floats | None:
        """The pseudo-inverse of those cross-products, if they are few and cheap to form."""
        levels = self._others.shape[1]
        if levels > _DIRECT_LEVELS:
            return None
        # Each finest group costs the square of the number of other dummies that it meets.
        entries = np.bincount(self.distinct_sets[0]) * (len(self.distinct_sets) - 1)
        work = np.sum(np.minimum(entries, levels) ** 2.0)
        if work > _MOST_WORK_AN_ENTRY * entries.sum():
            return None
        return np.linalg.pinv(self._within_gram, 1e-10, hermitian=True)

    def _demean(self, column: Floats) -> Floats:
        """Remove the finest set."""
        finest = self.distinct_sets[0]
        if self.roots is None:
            means = np.bincount(finest, column) / self._finest_sizes
            return column - means[finest]
        means = np.bincount(finest, self.roots * column) / self._finest_sizes
        return column - self.roots * means[finest]

    def residual(self, column: Floats) -> Floats:
        """Return what the effects leave of a column: :math:`x - D (D'D)^+ D'x`, for dummies D."""
        within = self._demean(column)
        if len(self.distinct_sets) == 1:
            return within
        # If the finest set explains the column, the solvers below would chase its rounding.
        if np.linalg.norm(within) <= _ROUNDING * np.linalg.norm(column):
            return within
        rest = self._remove_others_directly(within)
        if rest is None:
            rest = self._remove_others_by_iteration(within)
        return rest

    def _remove_others_directly(self, within: Floats) -> Floats | None:
        """Solve the normal equations and correct their rounding; ``None`` if that will not do."""
        if self._within_inverse is None:
            return None
        rest = within
        tolerance = _ROUNDING * np.linalg.norm(within)
        for _ in range(_MOST_CORRECTIONS):
            unexplained = self._others.T @ rest
            if np.linalg.norm(unexplained) <= tolerance:
                return rest
            effects = self._within_inverse @ unexplained
            rest = rest - self._demean(self._others @ effects)
        return None

    def _remove_others_by_iteration(self, within: Floats) -> Floats:
        others = self._others
        demeaned_others = LinearOperator(
            others.shape,
            matvec=lambda effects: self._demean(others @ effects),
            rmatvec=lambda values: others.T @ self._demean(values),
            dtype=float,
        )
        most_steps = 1000 + 10 * others.shape[1]
        effects, _, steps, *_ = lsmr(
            demeaned_others, within, atol=_ROUNDING, btol=_ROUNDING, conlim=0, maxiter=most_steps
        )
        if steps >= most_steps:
            raise IdentificationError(
                "The fixed effects could not be separated: their groups overlap too little. "
                "Absorb fewer sets, or put the smallest in the formula. " + DUMMIES_ADVICE
            )
        return within - demeaned_others @ effects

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
        """Whether ``rank`` is exact, as it is unless there are three or more large sets."""
        return len(self.distinct_sets) <= 2 or self._others.shape[1] <= _DENSE_RANK_LEVELS

    @cached_property
    def rank(self) -> int:
        """The number of independent dummies; an upper bound unless ``rank_is_exact``."""
        if self.roots is not None:
            return FixedEffects(self.codes).rank
        sets = self.distinct_sets
        total = len(self._finest_sizes)
        if len(sets) > 2 and self.rank_is_exact:
            eigenvalues = np.linalg.eigvalsh(self._within_gram)
            return total + int(np.count_nonzero(eigenvalues > 1e-10))
        for position, codes in enumerate(sets[1:], start=1):
            shared = max(_shared_directions(finer, codes) for finer in sets[:position])
            total += int(codes.max()) + 1 - shared
        return total
