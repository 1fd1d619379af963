"""What a model hands to its results."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sm_nagmm.core.arrays import Floats
from sm_nagmm.core.diagnostics import two_stage
from sm_nagmm.core.linear import LinearSystem
from sm_nagmm.core.moments import System
from sm_nagmm.core.penalty import PenaltyScale, penalty_scale
from sm_nagmm.exceptions import DataRemovedError, NAGMMWarning
from sm_nagmm.network.sample import SampleNetwork


@dataclass(frozen=True)
class Description:
    """The names and facts of a model. They are small, and outlive ``remove_data``.

    Attributes
    ----------
    terms
        The parameters of each formula term.
    lead
        The parameter that bounds, paths and plots refer to: alpha.
    lags
        The variable behind each lag coefficient; empty for a user-defined model.
    absorbed
        The fixed effects in words, with ``absorbed_rank`` their degrees of freedom.
    """

    title: str
    outcome: str
    params: list[str]
    terms: dict[str, list[int]]
    lead: int
    lags: list[str]
    lags_outcome: bool
    endogenous: list[str]
    instruments: list[str]
    dropped_instruments: list[str]
    omega: str
    nobs: int
    constant: str | None
    is_pandas: bool
    absorbed: str
    absorbed_rank: int
    warnings: list[NAGMMWarning]

    @property
    def is_linear(self) -> bool:
        return bool(self.lags)

    @property
    def has_reduced_form(self) -> bool:
        """Whether the model says how every endogenous variable is generated."""
        return self.lags_outcome and len(self.endogenous) == 1

    @property
    def df_resid(self) -> int:
        return self.nobs - len(self.params) - self.absorbed_rank

    def require_linear(self, what: str) -> None:
        if not self.is_linear:
            raise NotImplementedError(
                f"{what} does not extend to user-defined moments, whose structure is unknown. "
                "Use SARNAGMM or SpilloverNAGMM, or work from params and cov_params()."
            )

    def require_one_lag(self, what: str) -> None:
        self.require_linear(what)
        if len(self.lags) > 1:
            raise NotImplementedError(
                f"{what} needs a model with one lagged variable, and this one has "
                f"{len(self.lags)}. Use rho_path() to see how the estimates rest on the network."
            )


@dataclass(frozen=True)
class Problem:
    """The data of a model. ``frame`` is the user's table, in which options may name columns."""

    system: System
    sample: SampleNetwork
    endog: Floats
    exog: Floats
    frame: pd.DataFrame | None

    @property
    def linear(self) -> LinearSystem:
        assert isinstance(self.system, LinearSystem)
        return self.system

    def absorbed_effects(self, params: Floats, residuals: Floats) -> Floats:
        """Return the sum of each row's fixed effects."""
        return self.endog - self.exog @ params - residuals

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

    @property
    def can_adjust(self) -> bool:
        return bool(np.isfinite(self.penalty.auto))


def require_data(data: Problem | None) -> Problem:
    if data is None:
        raise DataRemovedError(
            "This needs the data, which remove_data() discarded. Fit the model again."
        )
    return data
