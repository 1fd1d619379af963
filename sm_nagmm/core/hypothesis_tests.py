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
    if df:
        pvalue = special.chdtrc(df, statistic)
    else:
        pvalue = np.nan
    return ChiSquareTest(float(statistic), float(pvalue), int(df))


def hotelling_test(statistic: float, df: int, clusters: int) -> ChiSquareTest:
    """Test ``df`` moments whose covariance comes from the centred scores of few clusters.

    With G clusters and r moments, ``J (G - r) / (G r)`` follows ``F(r, G - r)``.
    """
    spare = clusters - df
    if df == 0 or spare <= 0:
        return ChiSquareTest(float(statistic), np.nan, int(df))
    ratio = statistic * spare / (clusters * df)
    pvalue = special.fdtrc(df, spare, ratio)
    return ChiSquareTest(float(statistic), float(pvalue), int(df))
