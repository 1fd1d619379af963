"""A model's inputs as NA-GMM sees them: moments that link adjustments can move."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from sm_nagmm._checks import check_option, some
from sm_nagmm.core.arrays import Floats, smallest_scaled_eigenvalue, symmetric
from sm_nagmm.core.basis import InstrumentBasis
from sm_nagmm.core.nagmm.default_rho import PenaltyScale, penalty_scale
from sm_nagmm.core.nagmm.diagnostics import two_stage
from sm_nagmm.core.nagmm.exposure import Exposure
from sm_nagmm.core.nagmm.linear import LinearSystem
from sm_nagmm.core.nagmm.moments import System
from sm_nagmm.core.spatial_error.estimator import SpatialError
from sm_nagmm.data.build_inputs import Omega
from sm_nagmm.data.inputs import Inputs
from sm_nagmm.estimation.island_check import island_warnings
from sm_nagmm.estimation.spatial_error import spatial_error
from sm_nagmm.exceptions import InputError, NAGMMWarning
from sm_nagmm.network.align.sample import MAIN


@dataclass(frozen=True)
class Problem:
    """The inputs, the weight on the raw instruments (``None`` for 2SLS), and the row-sum rule.

    ``own_system`` builds the system of a user-defined model.
    """

    inputs: Inputs
    omega: Floats | None
    keep_row_sums: bool
    own_system: Callable[[Exposure], System] | None = None

    def without_data(self) -> "Problem":
        return replace(self, inputs=self.inputs.without_data(), own_system=None)

    @cached_property
    def spatial_error(self) -> SpatialError | None:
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
        sample = self.inputs.sample
        exposure = Exposure(sample.links, self.keep_row_sums, sample.fitted)
        if self.own_system is not None:
            return self.own_system(exposure)
        design = self.inputs.design
        lags = [lag for lag in self.inputs.description.lags if lag.network == MAIN]
        factors = {name: sample.on_rows(column) for name, column in design.factors.items()}
        return LinearSystem(
            **vars(self.inputs.regression),
            searched_params=np.array([lag.position for lag in lags]),
            sources=[design.sources[lag.source] for lag in lags],
            receivers=[1.0 if lag.factor is None else factors[lag.factor] for lag in lags],
            exposure=exposure,
            omega=self.omega,
        )

    def residuals(self, params: Floats, anchor: Floats, rho: float) -> Floats:
        """Return the model's own residuals at internal parameters: not weighted, nor filtered."""
        residuals = self.system.residuals(params, anchor, rho)
        if self.spatial_error is not None:
            if self.system.fixed_effects is not None:  # They were fitted to the filtered data.
                return self.spatial_error.errors(residuals)
            data = self.inputs
            return data.endog - data.exog @ (self.system.to_reported @ params)
        if self.inputs.description.is_linear:
            weights = self.inputs.design.weights
        else:
            weights = None
        if weights is None:
            return residuals
        return residuals / np.sqrt(weights)

    @cached_property
    def island_warnings(self) -> list[NAGMMWarning]:
        return island_warnings(self.inputs)

    @property
    def linear(self) -> LinearSystem:
        assert isinstance(self.system, LinearSystem)
        return self.system

    @cached_property
    def two_stage(self) -> Floats:
        return two_stage(self.system)

    @cached_property
    def unbounded_naive(self) -> Floats:
        """The naive estimate, in internal parameters."""
        if self.system.weight_is_2sls:
            return self.two_stage
        return self.system.moments.gls(self.system.moments.omega_inv, None, None)

    @cached_property
    def penalty(self) -> PenaltyScale:
        return penalty_scale(self.system, self.unbounded_naive)


def read_omega(omega: Omega, instruments: list[str], basis: InstrumentBasis) -> Floats | None:
    """Return the weight matrix for the raw instruments, or ``None`` for 2SLS."""
    if isinstance(omega, str):
        check_option("omega", omega, ("2sls", "identity"))
        if omega == "2sls":
            return None
        omega = np.eye(len(instruments))
    wanted = f"{len(instruments)} by {len(instruments)}, for {some(instruments, 30)}"
    if isinstance(omega, pd.DataFrame) and not isinstance(omega.index, pd.RangeIndex):
        if not set(omega.index) == set(omega.columns) == set(instruments):
            raise InputError(f"A labelled omega must be {wanted}.")
        omega = omega.loc[instruments, instruments]
    matrix = np.array(omega, dtype=float)
    if matrix.shape != (len(instruments),) * 2:
        raise InputError(f"omega has shape {matrix.shape}, but must be {wanted}.")
    scale = np.sqrt(np.abs(np.outer(np.diag(matrix), np.diag(matrix))))
    if (
        not (np.abs(matrix - matrix.T) <= 1e-7 * scale).all()
        or smallest_scaled_eigenvalue(matrix) <= 0
    ):
        raise InputError("omega must be a finite, symmetric and positive definite matrix.")
    matrix = symmetric(matrix)
    if np.linalg.cond(basis.inverse_weight(matrix)) > 1e13:
        raise InputError(
            "Under this omega the instruments differ too much in scale to be weighted accurately. "
            "Centre and rescale the variables, or use omega='2sls', which does not depend on scale."
        )
    return matrix
