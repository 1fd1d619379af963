"""What is assumed of the errors' dependence, and the sandwich meat that follows."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse

from sm_nagmm.core.absorb import indicator
from sm_nagmm.core.arrays import Floats, Ints, symmetric

CovType = Literal["nonrobust", "HC0", "HC1", "cluster", "HAC"]


@dataclass(frozen=True)
class ErrorStructure:
    """A covariance type with its clusters or its kernel."""

    kind: CovType = "nonrobust"
    groups: Ints | None = None
    kernel: sparse.csr_array | None = None

    @property
    def is_robust(self) -> bool:
        return self.kind != "nonrobust"

    def meat(self, scores: Floats) -> Floats:
        """Sum the products of the scores over the pairs of units that may be dependent."""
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
