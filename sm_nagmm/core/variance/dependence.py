"""What is assumed of the errors' dependence, and the sandwich meat that follows."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy import sparse

from sm_nagmm.core.arrays import Floats, Ints, symmetric
from sm_nagmm.core.fixed_effects import indicator

CovType = Literal["nonrobust", "HC0", "HC1", "cluster", "HAC", "driscoll-kraay"]


@dataclass(frozen=True)
class Dependence:
    """A covariance type with its clusters or its kernel.

    With both, as for Driscoll and Kraay's errors, the kernel links the groups' sums. A second set
    of groups gives two-way clustering.
    """

    kind: CovType = "nonrobust"
    groups: Ints | None = None
    kernel: sparse.csr_array | None = None
    second_groups: Ints | None = None

    @property
    def is_robust(self) -> bool:
        return self.kind != "nonrobust"

    @property
    def clusterings(self) -> list[Ints]:
        """The sets of groups whose scores are summed: none, one or two."""
        return [codes for codes in (self.groups, self.second_groups) if codes is not None]

    @cached_property
    def _intersection(self) -> Ints:
        assert self.groups is not None and self.second_groups is not None
        cells = self.groups * (int(self.second_groups.max()) + 1) + self.second_groups
        return np.unique(cells, return_inverse=True)[1]

    def meat(self, scores: Floats) -> Floats:
        """Sum the products of the scores over the pairs of units that may be dependent.

        Two-way clustering adds the two sums and subtracts that of their intersection (Cameron,
        Gelbach and Miller 2011).
        """
        if self.groups is not None and self.second_groups is not None:
            ways = (self.groups, self.second_groups, self._intersection)
            first, second, both = (Dependence("cluster", x).meat(scores) for x in ways)
            return first + second - both
        if self.groups is not None:
            scores = indicator(self.groups).T @ scores
        if self.kernel is not None:
            return symmetric(scores.T @ (self.kernel @ scores))
        return scores.T @ scores

    def moment_covariance(self, instruments: Floats, residuals: Floats) -> Floats:
        """Estimate the covariance of ``instruments' residuals / sqrt(n)``."""
        if self.is_robust:
            return self.meat(instruments * residuals[:, None]) / len(residuals)
        return np.mean(residuals**2) * (instruments.T @ instruments) / len(residuals)
