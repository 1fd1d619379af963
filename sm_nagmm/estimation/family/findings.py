"""All that is found when a network is estimated."""

from dataclasses import dataclass

from scipy import sparse

from sm_nagmm.core.arrays import Floats
from sm_nagmm.core.family.profile import Profile
from sm_nagmm.core.hypothesis_tests import ChiSquareTest
from sm_nagmm.data.sample_words import Facts
from sm_nagmm.estimation.covariance import CovarianceOptions
from sm_nagmm.exceptions import NAGMMWarning


@dataclass(frozen=True)
class FamilyFindings:
    """The numbers, words and warnings of a fit. They are what a saved file holds.

    Attributes
    ----------
    covariance
        That of the coefficients, followed by one free parameter of the network for each slope.
    slopes
        The derivatives of the weights in those parameters. They alone grow with the sample.
    network_names, network_params, network_bse, profiles
        The decay, or each candidate's share.
    lag_positions, lag_divisors
        The coefficients of the lags on the network, in the order of the profiles' columns, and
        what turns a rise of the criterion into a chi-square test of each.
    strengths
        The first-stage F of each endogenous regressor.
    facts
        The sample in words. Its ``weights`` describe the family.
    """

    params: Floats
    covariance: Floats
    cov_options: CovarianceOptions
    slopes: list[sparse.csr_array]
    is_mix: bool
    network_names: list[str]
    network_params: Floats
    network_bse: Floats
    profiles: list[Profile]
    lag_positions: list[int]
    lag_divisors: Floats
    hansen: ChiSquareTest
    no_spillover: ChiSquareTest
    strengths: dict[str, float]
    instruments: list[str]
    facts: Facts
    notes: list[str]
    warnings: list[NAGMMWarning]

    @property
    def labels(self) -> list[str]:
        """The network's parameters as tables and messages name them."""
        if self.is_mix:
            return [f"share of {name}" for name in self.network_names]
        return self.network_names

    @property
    def bounds(self) -> tuple[float, float]:
        """The range that was searched, which is the same for every parameter."""
        values = self.profiles[0].values
        return float(values[0]), float(values[-1])

    def intervals(self, level: float) -> list[tuple[float, float]]:
        """Return each parameter's interval, which is the whole range if there may be no spillover.

        Without a spillover every member is as true as any other, and the profile is only noise.
        """
        intervals = [profile.interval(level) for profile in self.profiles]
        if self.no_spillover.pvalue > level:
            return [self.bounds for _ in intervals]
        return intervals
