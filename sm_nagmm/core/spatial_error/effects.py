"""The fixed effects that a spatial error term can be combined with, and what they do to it.

Demeaning by ``Q`` and filtering by ``I - lambda M`` can be done one after the other only if ``M``
turns each effect into an effect. Then ``Q (I - lambda M) Q u = Q eps``. Two kinds qualify: the
*units* of a balanced panel, and *blocks*, such as periods or villages, that no link leaves.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy import sparse

from sm_nagmm._checks import DUMMIES_ADVICE
from sm_nagmm.core.arrays import Floats, Ints
from sm_nagmm.core.fixed_effects import FixedEffects
from sm_nagmm.exceptions import InputError


def _group_means(codes: Ints, values: Floats) -> Floats:
    means = np.bincount(codes, values) / np.bincount(codes)
    return means[codes]


def _agree(first: Floats, second: Floats) -> bool:
    # Weights read from text files are often rounded to six digits.
    return bool(np.abs(first - second).max() <= 1e-5 * np.abs(first).max())


def _kind_of_effects(
    weights: sparse.csr_array, codes: Ints, probe: Floats
) -> Literal["units", "blocks"] | None:
    """Say which kind a set of effects is, by what M does to the group means of a random column."""
    entries = weights.tocoo()
    is_link = entries.data != 0
    stays_inside = codes[entries.row[is_link]] == codes[entries.col[is_link]]
    lagged_means = weights @ _group_means(codes, probe)
    if stays_inside.all() and _agree(lagged_means, _group_means(codes, lagged_means)):
        return "blocks"
    if not stays_inside.any() and _agree(lagged_means, _group_means(codes, weights @ probe)):
        return "units"
    return None


def _are_crossed(first: Ints, second: Ints, probe: Floats) -> bool:
    """Say whether two sets of means can be taken in either order."""
    one_way = _group_means(first, _group_means(second, probe))
    other_way = _group_means(second, _group_means(first, probe))
    return _agree(one_way, other_way)


def _mixed_effects_error() -> InputError:
    return InputError(
        "These effects cannot be absorbed with error_w, because the error's filter would "
        "mix them. It allows the units of a balanced panel with the same error_w in every "
        "period, and one set of groups (such as periods) that no link of error_w leaves "
        "and within which its rows have equal sums. Leave out error_w and use "
        "cov_type='cluster' or 'HAC'; or, if each group has many rows, put other effects "
        f"in the formula as C(name). {DUMMIES_ADVICE}"
    )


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
        probe = np.random.default_rng(0).normal(size=n)
        by_kind: dict[str, Ints] = {}
        for codes in effects.distinct_sets:
            kind = _kind_of_effects(weights, codes, probe)
            if kind is None or kind in by_kind:
                raise _mixed_effects_error()
            by_kind[kind] = codes
        if len(by_kind) == 2 and not _are_crossed(by_kind["units"], by_kind["blocks"], probe):
            raise _mixed_effects_error()
        return cls(n, by_kind.get("units"), by_kind.get("blocks"))

    def _group_sizes(self, codes: Ints | None) -> Floats:
        """Return the size of each row's group, which is infinite where there are no effects."""
        if codes is None:
            return np.full(self.size, np.inf)
        return np.bincount(codes)[codes]

    @cached_property
    def left_by_units(self) -> Floats:
        """The share of each row's variance that the unit effects leave."""
        return 1 - 1 / self._group_sizes(self.units)

    @cached_property
    def left_by_blocks(self) -> Floats:
        """The share of each row's variance that the block effects leave."""
        return 1 - 1 / self._group_sizes(self.blocks)

    @cached_property
    def left_by_both(self) -> Floats:
        """The diagonal of Q."""
        return self.left_by_units * self.left_by_blocks

    def demean(self, values: Floats) -> Floats:
        """Return ``Q @ values``."""
        for codes in (self.units, self.blocks):
            if codes is not None:
                values = values - _group_means(codes, values)
        return values

    def neutral_diagonal(self, row_sums: Floats) -> Floats:
        r"""Return the diagonal c to give a symmetric A so that :math:`Q A Q` has none.

        The ``row_sums`` r are those of A without a diagonal. In a block of m rows c solves

        .. math:: (Q \circ Q) c = (2 r - \bar r) / m.

        Unit effects leave a zero diagonal as it is.
        """
        if self.blocks is None:
            return np.zeros(self.size)
        sizes = self._group_sizes(self.blocks)
        means = _group_means(self.blocks, row_sums)
        for_means = means / np.maximum(sizes - 1, 1)
        for_deviations = 2 * (row_sums - means) / np.maximum(sizes - 2, 1)
        return for_means + for_deviations

    def demeaned_traces(self, traces: Floats, row_sums: Floats) -> Floats:
        """Turn ``tr(A_a A_b)`` into ``tr(Q A_a Q A_b)``, given each ``A``'s row sums as a row."""
        if self.blocks is not None:
            means = np.array([_group_means(self.blocks, sums) for sums in row_sums])
            traces = traces - (2 * row_sums - means) / self._group_sizes(self.blocks) @ row_sums.T
        return traces * self.left_by_units.mean()
