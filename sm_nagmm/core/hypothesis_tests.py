"""The result of a test, and the distributions that give its p-value."""

from typing import NamedTuple

import numpy as np
from scipy import special


class ChiSquareTest(NamedTuple):
    """The result of a chi-square test.

    Attributes
    ----------
    statistic : float
        The test statistic; NaN if its covariance matrix is singular.
    pvalue : float
        The upper tail probability; NaN with no degrees of freedom.
    df : int
        The degrees of freedom.
    """

    statistic: float
    pvalue: float
    df: int


def chi_square_test(statistic: float, df: int) -> ChiSquareTest:
    """Refer a statistic to the chi-square distribution with ``df`` degrees of freedom."""
    if df > 0:
        pvalue = special.chdtrc(df, statistic)
    else:
        pvalue = np.nan
    return ChiSquareTest(float(statistic), float(pvalue), int(df))


def hotelling_test(statistic: float, df: int, clusters: int) -> ChiSquareTest:
    r"""Test ``df`` moments whose covariance comes from the centred scores of few clusters.

    With G clusters and r moments, the statistic J is referred to

    .. math:: J \frac{G - r}{G r} \sim F(r, G - r).
    """
    spare = clusters - df
    if df == 0 or spare <= 0:
        return ChiSquareTest(float(statistic), np.nan, int(df))
    ratio = statistic * spare / (clusters * df)
    pvalue = special.fdtrc(df, spare, ratio)
    return ChiSquareTest(float(statistic), float(pvalue), int(df))
