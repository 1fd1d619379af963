"""Keep the size of tests right when effects are absorbed, or clusters are few."""

from dataclasses import dataclass

import numpy as np

from sm_nagmm.core.hypothesis_tests import ChiSquareTest, chi_square_test, hotelling_test
from sm_nagmm.core.nagmm.diagnostics import FirstStage


@dataclass(frozen=True)
class Calibration:
    """What a model's tests allow for. The defaults, as in files of release 1.1, change nothing.

    Attributes
    ----------
    classical, robust
        ``n / (n - a)``, by which removing a effects shrinks the covariance of the moments. The
        robust one does not count the effects that are nested in the clusters.
    clusters
        The number of clusters, or the lesser number if there are two sets.
    """

    classical: float = 1.0
    robust: float = 1.0
    clusters: int | None = None

    def classical_test(self, test: ChiSquareTest) -> ChiSquareTest:
        """Calibrate a test that assumes independent disturbances of equal variance."""
        return chi_square_test(test.statistic / self.classical, test.df)

    def moment_test(self, test: ChiSquareTest) -> ChiSquareTest:
        """Calibrate a test whose covariance comes from scores that were not centred.

        With G clusters such a statistic J cannot exceed G. Centring would make it
        ``J / (1 - J / G)``, which gives the p-value.
        """
        statistic = test.statistic / self.robust
        if self.clusters is None or test.df == 0:
            return chi_square_test(statistic, test.df)
        room = 1 - statistic / self.clusters
        centred = np.inf
        if room > 0 or np.isnan(room):
            centred = statistic / room
        pvalue = hotelling_test(centred, test.df, self.clusters).pvalue
        return ChiSquareTest(statistic, pvalue, test.df)

    def wald_test(self, test: ChiSquareTest) -> ChiSquareTest:
        """Calibrate a test of coefficients, whose scores sum to zero."""
        statistic = test.statistic / self.robust
        if self.clusters is None:
            return chi_square_test(statistic, test.df)
        return hotelling_test(statistic, test.df, self.clusters)

    def first_stage(self, stage: FirstStage) -> FirstStage:
        """Give a first-stage F, which counts the absorbed effects already, its p-value."""
        if self.clusters is None:
            return stage
        wald = stage.f_statistic * stage.df_num
        return stage._replace(pvalue=hotelling_test(wald, stage.df_num, self.clusters).pvalue)
