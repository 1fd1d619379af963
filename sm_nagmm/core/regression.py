"""A linear instrumental-variables regression, and two-stage least squares."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sm_nagmm.core.arrays import Floats, Ints
from sm_nagmm.core.basis import InstrumentBasis, triangular_inverse
from sm_nagmm.core.fixed_effects import FixedEffects


def two_stage(projected: Floats) -> tuple[Floats, Floats]:
    """Return the 2SLS estimate ``K Z'y / n``, and its gain ``K = (D'D)^-1 D'``.

    ``projected`` is ``Z'[X, y] / n`` for instruments with ``Z'Z / n = I``, and D is its part for X.
    """
    orthogonal, triangle = np.linalg.qr(projected[:, :-1])
    gain = triangular_inverse(triangle) @ orthogonal.T
    return gain @ projected[:, -1], gain


@dataclass(frozen=True)
class Regression:
    """The instrumental-variables model ``endog = exog @ params + u``, factored once.

    Attributes
    ----------
    endog, exog
        The data, less any fixed effects.
    coordinates
        ``[exog, endog]`` as short columns with the same mean cross-products. Their leading rows
        are coordinates in ``basis``.
    kept_instruments
        Positions, among the design's columns, of the instruments that ``basis`` spans.
    exogenous
        Positions of the regressors that are, in this order, the first instruments.
    rounding
        The mean square below which residuals are only rounding.
    row_map
        The matrix by which the rows were weighted or filtered, if they were.
    """

    endog: Floats
    exog: Floats
    basis: InstrumentBasis
    coordinates: Floats
    kept_instruments: list[int]
    exogenous: Ints
    fixed_effects: FixedEffects | None
    rounding: float
    row_map: sparse.csr_array | None

    def two_stage(self) -> tuple[Floats, Floats]:
        """Return the 2SLS estimates, and their classical standard errors with the divisor n."""
        params, gain = two_stage(self.coordinates[: len(self.kept_instruments)])
        sigma = np.linalg.norm(self.coordinates[:, -1] - self.coordinates[:, :-1] @ params)
        return params, sigma * np.linalg.norm(gain, axis=1) / len(self.endog) ** 0.5
