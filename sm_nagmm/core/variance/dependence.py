"""What is assumed of the disturbances' dependence, and the sandwich meat that follows."""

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

    With both, as for Driscoll and Kraay's standard errors, the kernel joins the groups' sums. A
    second set of groups gives two-way clustering.
    """

    kind: CovType = "nonrobust"
    groups: Ints | None = None
    kernel: sparse.csr_array | None = None
    second_groups: Ints | None = None

    @property
    def is_robust(self) -> bool:
        """Whether the disturbances may have unequal variances, or depend on each other."""
        return self.kind != "nonrobust"

    @property
    def clusterings(self) -> list[Ints]:
        """The sets of groups whose scores are summed: none, one or two."""
        return [codes for codes in (self.groups, self.second_groups) if codes is not None]

    @cached_property
    def _intersection(self) -> Ints:
        assert self.groups is not None and self.second_groups is not None
        second_count = int(self.second_groups.max()) + 1
        cells = self.groups * second_count + self.second_groups
        _, codes = np.unique(cells, return_inverse=True)
        return codes

    def meat(self, scores: Floats) -> Floats:
        r"""Sum the products of the scores over the pairs of units that may be dependent.

        .. math:: \sum_{ij} K_{ij} s_i s_j'

        K is the identity, the indicator of a shared cluster, or the kernel. Two-way clustering
        adds the two sums and subtracts that of their intersection (Cameron, Gelbach and Miller
        2011).
        """
        if self.groups is not None and self.second_groups is not None:
            first = Dependence("cluster", self.groups).meat(scores)
            second = Dependence("cluster", self.second_groups).meat(scores)
            both = Dependence("cluster", self._intersection).meat(scores)
            return first + second - both
        if self.groups is not None:
            scores = indicator(self.groups).T @ scores
        if self.kernel is not None:
            return symmetric(scores.T @ (self.kernel @ scores))
        return scores.T @ scores

    def moment_covariance(self, instruments: Floats, residuals: Floats) -> Floats:
        r"""Estimate the covariance of :math:`Z'u / \sqrt{n}`."""
        n = len(residuals)
        if self.is_robust:
            return self.meat(instruments * residuals[:, None]) / n
        return np.mean(residuals**2) * (instruments.T @ instruments) / n
