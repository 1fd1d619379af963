"""What a model hands to any estimator."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from sm_nagmm.core.arrays import Floats
from sm_nagmm.core.linear import Regression
from sm_nagmm.data.description import Description
from sm_nagmm.data.feedback import OutcomeLoop
from sm_nagmm.data.layout import LinearDesign
from sm_nagmm.data.recipe import Coding
from sm_nagmm.exceptions import DataRemovedError
from sm_nagmm.network.sample import SampleNetwork


@dataclass(frozen=True)
class ModelData:
    """The raw columns on the rows of the sample.

    ``frame`` is the user's table, in which options may name columns.
    """

    sample: SampleNetwork
    endog: Floats
    exog: Floats
    instruments: Floats
    frame: pd.DataFrame | None


@dataclass(frozen=True)
class LinearData(ModelData):
    """The data of a linear model, with its lag terms and its factored regression."""

    design: LinearDesign
    regression: Regression


@dataclass(frozen=True)
class Inputs:
    """A model's description, how it codes new data, and its data unless they were removed."""

    description: Description
    coding: Coding | None
    held: ModelData | None

    @property
    def data(self) -> ModelData:
        if self.held is None:
            raise DataRemovedError(
                "This needs the data, which remove_data() discarded. Fit the model again."
            )
        return self.held

    @property
    def linear(self) -> LinearData:
        assert isinstance(self.data, LinearData)
        return self.data

    @cached_property
    def loop(self) -> OutcomeLoop:
        """How the outcome acts on itself in the sample."""
        factors = self.data.design.factors if isinstance(self.data, LinearData) else {}
        return OutcomeLoop(self.description, self.data.sample.networks, factors)

    def absorbed_effects(self, params: Floats, residuals: Floats) -> Floats:
        """Return the sum of each row's fixed effects."""
        return self.data.endog - self.data.exog @ params - residuals
