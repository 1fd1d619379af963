"""The fixed effects that a spatial error term can be combined with, and what they do to it.

Demeaning by ``Q`` and filtering by ``I - lambda M`` can be done one after the other only if ``M``
turns each effect into an effect. Then ``Q (I - lambda M) Q u = Q eps``. Two kinds qualify: the
*units* of a balanced panel, and *blocks*, such as periods or villages, that no link leaves.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from sm_nagmm._checks import DUMMIES_ADVICE
from sm_nagmm.core.arrays import Floats, Ints
from sm_nagmm.core.fixed_effects import FixedEffects
from sm_nagmm.exceptions import InputError


def _group_means(codes: Ints, values: Floats) -> Floats:
    return (np.bincount(codes, values) / np.bincount(codes))[codes]


def _agree(first: Floats, second: Floats) -> bool:
    # Weights read from text files are often rounded to six digits.
    return bool(np.abs(first - second).max() <= 1e-5 * np.abs(first).max())


@dataclass(frozen=True)
class ErrorEffects:
    """The codes of at most one set of unit effects and one set of block effects."""

    size: int
    units: Ints | None = None
    blocks: Ints | None = None

    @classmethod
    def of(cls, weights: sparse.csr_array, effects: FixedEffects | None) -> "ErrorEffects":
        """Sort the absorbed sets into the two kinds, and refuse any other."""
        n = weights.shape[0]
        if effects is None:
            return cls(n)
        links = weights.tocoo()
        probe = np.random.default_rng(0).normal(size=n)
        units = []
        blocks = []
        sets = effects.distinct_sets
        for codes in sets:
            inside = (codes[links.row] == codes[links.col])[links.data != 0]
            lag = weights @ _group_means(codes, probe)
            if inside.all() and _agree(lag, _group_means(codes, lag)):
                blocks.append(codes)
            elif not inside.any() and _agree(lag, _group_means(codes, weights @ probe)):
                units.append(codes)
        is_crossed = len(sets) == 1 or _agree(
            _group_means(sets[0], _group_means(sets[1], probe)),
            _group_means(sets[1], _group_means(sets[0], probe)),
        )
        if len(units[:1] + blocks[:1]) < len(sets) or not is_crossed:
            raise InputError(
                "These effects cannot be absorbed with error_w, because the error's filter would "
                "mix them. It allows the units of a balanced panel with the same error_w in every "
                "period, and one set of groups (such as periods) that no link of error_w leaves "
                "and within which its rows have equal sums. Leave out error_w and use "
                "cov_type='cluster' or 'HAC'; or, if each group has many rows, put other effects "
                f"in the formula as C(name). {DUMMIES_ADVICE}"
            )
        return cls(n, *(found[0] if found else None for found in (units, blocks)))

    def _sizes(self, codes: Ints | None) -> Floats:
        if codes is None:
            return np.full(self.size, np.inf)
        return np.bincount(codes)[codes]

    @cached_property
    def left_by_units(self) -> Floats:
        return 1 - 1 / self._sizes(self.units)

    @cached_property
    def left_by_blocks(self) -> Floats:
        return 1 - 1 / self._sizes(self.blocks)

    @cached_property
    def left(self) -> Floats:
        """The diagonal of Q."""
        return self.left_by_units * self.left_by_blocks

    def demean(self, values: Floats) -> Floats:
        for codes in (self.units, self.blocks):
            if codes is not None:
                values = values - _group_means(codes, values)
        return values

    def neutral_diagonal(self, row_sums: Floats) -> Floats:
        """Return the diagonal to give a symmetric ``A`` so that ``Q A Q`` has none.

        ``row_sums`` are those of ``A`` without a diagonal. In a block of m rows this solves
        ``(Q * Q) c = (2 r - mean(r)) / m``. Unit effects leave a zero diagonal as it is.
        """
        if self.blocks is None:
            return np.zeros(self.size)
        sizes = self._sizes(self.blocks)
        mean = _group_means(self.blocks, row_sums)
        return mean / np.maximum(sizes - 1, 1) + 2 * (row_sums - mean) / np.maximum(sizes - 2, 1)

    def demeaned_traces(self, traces: Floats, row_sums: Floats) -> Floats:
        """Turn ``tr(A_a A_b)`` into ``tr(Q A_a Q A_b)``, given each ``A``'s row sums as a row."""
        if self.blocks is not None:
            means = np.array([_group_means(self.blocks, sums) for sums in row_sums])
            traces = traces - (2 * row_sums - means) / self._sizes(self.blocks) @ row_sums.T
        return traces * self.left_by_units.mean()
