"""A linear instrumental-variables regression, and two-stage least squares."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sm_nagmm.core.arrays import Floats, Ints
from sm_nagmm.core.basis import InstrumentBasis, left_inverse
from sm_nagmm.core.fixed_effects import FixedEffects


def two_stage(projected: Floats) -> tuple[Floats, Floats]:
    r"""Return the 2SLS estimate and its gain K.

    .. math:: \hat\theta = K Z'y / n, \qquad K = (D'D)^{-1} D', \qquad D = Z'X / n

    ``projected`` is :math:`Z'[X, y] / n`, for instruments with :math:`Z'Z / n = I`.
    """
    gain = left_inverse(projected[:, :-1])
    return gain @ projected[:, -1], gain


@dataclass(frozen=True)
class Regression:
    """The instrumental-variables model ``endog = exog @ params + u``, factorised once.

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
        short_residuals = self.coordinates[:, -1] - self.coordinates[:, :-1] @ params
        sigma = np.linalg.norm(short_residuals)
        return params, sigma * np.linalg.norm(gain, axis=1) / len(self.endog) ** 0.5
