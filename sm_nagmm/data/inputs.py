"""What a model hands to any estimator."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from sm_nagmm.core.arrays import Floats
from sm_nagmm.core.regression import Regression
from sm_nagmm.data.description import Description
from sm_nagmm.data.design import GeneralDesign, LinearDesign, leading
from sm_nagmm.data.formula.saved_coding import Coding
from sm_nagmm.data.outcome_loop import OutcomeLoop
from sm_nagmm.data.variables import stacked
from sm_nagmm.exceptions import DataRemovedError
from sm_nagmm.network.align.sample import SampleNetwork

_REMOVED = "This needs the data, which remove_data() discarded. Fit the model again."


@dataclass(frozen=True)
class Inputs:
    """Everything that an estimator starts from.

    Only the description and the coding outlive ``remove_data``. Read the rest through the
    properties, which raise an error once it is gone.

    Attributes
    ----------
    description
        The model's names and facts.
    coding
        How new data are to be treated; None for a user-defined model.
    frame
        The user's table, in which options may name columns; None for arrays and after loading.
    """

    description: Description
    coding: Coding | None
    _sample: SampleNetwork | None = None
    _design: LinearDesign | GeneralDesign | None = None
    _regression: Regression | None = None
    frame: pd.DataFrame | None = None

    @property
    def has_data(self) -> bool:
        """Whether the data are still there."""
        return self._sample is not None

    def without_data(self) -> "Inputs":
        """Return a copy that holds nothing which grows with the sample."""
        return Inputs(self.description, self.coding)

    @property
    def sample(self) -> SampleNetwork:
        """The networks, in the order of the rows."""
        if self._sample is None:
            raise DataRemovedError(_REMOVED)
        return self._sample

    @property
    def design(self) -> LinearDesign:
        """A linear model's raw columns, with its lags and instruments."""
        if self._design is None:
            raise DataRemovedError(_REMOVED)
        assert isinstance(self._design, LinearDesign)
        return self._design

    @property
    def regression(self) -> Regression:
        """A linear model's columns after any weighting and absorbing, factored once."""
        if self._regression is None:
            raise DataRemovedError(_REMOVED)
        return self._regression

    @property
    def endog(self) -> Floats:
        """The raw outcome."""
        if isinstance(self._design, GeneralDesign):
            return self._design.endog
        return self.design.columns[:, -1]

    @cached_property
    def exog(self) -> Floats:
        """The raw regressors."""
        if isinstance(self._design, GeneralDesign):
            return self._design.exog
        design = self.design
        if not design.absorbed and design.weights is None:
            return self.regression.exog
        return stacked((design.columns[:, i] for i in design.regressors), len(design.columns))

    @cached_property
    def instruments(self) -> Floats:
        """The raw instruments, less those that repeat others."""
        if isinstance(self._design, GeneralDesign):
            return self._design.instrument
        return leading(self.design.columns, self.regression.kept_instruments)

    @cached_property
    def loop(self) -> OutcomeLoop:
        """How the outcome acts on itself in the sample."""
        factors = {}
        if self.description.is_linear:
            factors = self.design.factors
        return OutcomeLoop(self.description, self.sample.networks, factors)

    def absorbed_effects(self, params: Floats, residuals: Floats) -> Floats:
        """Return the sum of each row's fixed effects."""
        return self.endog - self.exog @ params - residuals
