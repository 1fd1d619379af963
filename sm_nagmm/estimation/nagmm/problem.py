"""A model's inputs as NA-GMM sees them: moments that link adjustments can move."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sm_nagmm.core.arrays import Floats
from sm_nagmm.core.nagmm.default_rho import PenaltyScale, penalty_scale
from sm_nagmm.core.nagmm.diagnostics import two_stage
from sm_nagmm.core.nagmm.exposure import Exposure
from sm_nagmm.core.nagmm.linear import LinearSystem
from sm_nagmm.core.nagmm.moments import System
from sm_nagmm.core.nagmm.user_moments import GeneralSystem
from sm_nagmm.core.spatial_error.estimator import SpatialError
from sm_nagmm.data.inputs import Inputs
from sm_nagmm.estimation.island_check import island_warnings
from sm_nagmm.estimation.spatial_error import spatial_error
from sm_nagmm.exceptions import NAGMMWarning
from sm_nagmm.network.align.sample import MAIN


@dataclass(frozen=True)
class Problem:
    """The inputs, and the model's arguments that only NA-GMM uses.

    Attributes
    ----------
    omega
        The weighting matrix for the raw instruments, or ``None`` for 2SLS.
    keep_row_sums
        Whether each row's adjustments must sum to zero.
    own_system
        Builds the system of a user-defined model.
    """

    inputs: Inputs
    omega: Floats | None
    keep_row_sums: bool
    own_system: Callable[[Exposure], System] | None = None

    def without_data(self) -> "Problem":
        """Return a copy that holds nothing which grows with the sample."""
        return replace(self, inputs=self.inputs.without_data(), own_system=None)

    def started_at(self, start: Floats | None) -> "Problem":
        """Return the problem whose naive search begins at ``start``. A linear one has no search."""
        if self.own_system is None or start is None:
            return self
        system = self.system
        assert isinstance(system, GeneralSystem)
        started = replace(system, start=lambda: start)
        return replace(self, own_system=lambda _: started)

    @cached_property
    def spatial_error(self) -> SpatialError | None:
        """The estimation of lambda, if the model has a spatial error."""
        return spatial_error(self.inputs)

    @cached_property
    def system(self) -> System:
        """The system that is estimated. With a spatial error, the first lambda filters it."""
        error = self.spatial_error
        if error is None:
            return self.unfiltered
        return self._filtered(error, error.first)

    @cached_property
    def refiltered(self) -> System:
        """The system of the textbook covariance, which the reported lambda filters."""
        error = self.spatial_error
        if error is None or error.moments.is_one_step:
            return self.system
        return self._filtered(error, error.last.value)

    def _filtered(self, error: SpatialError, lam: float) -> LinearSystem:
        assert isinstance(self.unfiltered, LinearSystem)
        return self.unfiltered.filtered(error.filter(lam))

    @cached_property
    def unfiltered(self) -> System:
        """The model's own system, before any filter for a spatial error."""
        sample = self.inputs.sample
        exposure = Exposure(
            lambda: sample.doubted, sample.nodes.nobs, self.keep_row_sums, sample.fitted
        )
        if self.own_system is not None:
            return self.own_system(exposure)
        design = self.inputs.design
        lags = [lag for lag in self.inputs.description.lags if lag.network == MAIN]
        # Lags that share a factor must share one array, by which the system merges their work.
        factors = {name: sample.on_rows(column) for name, column in design.factors.items()}
        focal_factors: list[Floats | float] = []
        for lag in lags:
            if lag.factor is None:
                focal_factors.append(1.0)
            else:
                focal_factors.append(factors[lag.factor])
        return LinearSystem(
            **vars(self.inputs.regression),
            searched_params=np.array([lag.position for lag in lags]),
            sources=[design.sources[lag.source] for lag in lags],
            interactions=focal_factors,
            exposure=exposure,
            omega=self.omega,
        )

    def residuals(self, params: Floats, anchor: Floats, rho: float) -> Floats:
        """Return the model's own residuals at internal parameters: not weighted, nor filtered."""
        inputs = self.inputs
        residuals = self.system.residuals(params, anchor, rho)
        if self.spatial_error is not None:
            if self.system.fixed_effects is not None:  # They were fitted to the filtered data.
                return self.spatial_error.disturbances(residuals)
            return inputs.endog - inputs.exog @ (self.system.to_reported @ params)
        if inputs.description.is_linear and inputs.design.weights is not None:
            return residuals / np.sqrt(inputs.design.weights)
        return residuals

    @cached_property
    def island_warnings(self) -> list[NAGMMWarning]:
        """A warning if alpha rests on the islands sharing the others' intercept."""
        return island_warnings(self.inputs)

    @property
    def linear(self) -> LinearSystem:
        """The system, for code that serves only linear models."""
        assert isinstance(self.system, LinearSystem)
        return self.system

    @cached_property
    def two_stage(self) -> Floats:
        """The 2SLS estimate, in internal parameters."""
        return two_stage(self.system)

    @cached_property
    def unbounded_naive(self) -> Floats:
        """The naive estimate, in internal parameters."""
        if self.system.weight_is_2sls:
            return self.two_stage
        return self.system.moments.gls(self.system.moments.omega_inv, None, None)

    @cached_property
    def penalty_scale(self) -> PenaltyScale:
        """The values of rho that matter for these data."""
        return penalty_scale(self.system, self.unbounded_naive)
