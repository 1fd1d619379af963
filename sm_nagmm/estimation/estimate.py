"""What every estimator gives its results."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from sm_nagmm.core.arrays import Floats, standard_errors
from sm_nagmm.core.impacts import Feedback, feedbacks
from sm_nagmm.data.description import Description
from sm_nagmm.data.inputs import Inputs, ModelData
from sm_nagmm.estimation.covariance import Covariance, CovarianceOptions
from sm_nagmm.exceptions import NAGMMWarning


class Estimate(ABC):
    """Parameters and their covariance, with what follows from them under any estimator."""

    def __init__(self, inputs: Inputs, params: Floats, cov_options: CovarianceOptions) -> None:
        self.inputs, self.params, self.cov_options = inputs, params, cov_options

    @cached_property
    @abstractmethod
    def covariance(self) -> Covariance: ...

    @cached_property
    @abstractmethod
    def residuals(self) -> Floats:
        """The structural residuals on the observed network, less any fixed effects."""

    @property
    @abstractmethod
    def warnings(self) -> list[NAGMMWarning]: ...

    @property
    def description(self) -> Description:
        return self.inputs.description

    @property
    def data(self) -> ModelData:
        return self.inputs.data

    @property
    def alpha(self) -> float:
        return float(self.params[self.description.lead])

    @property
    def bse(self) -> Floats:
        return standard_errors(np.diag(self.covariance.matrix))

    @property
    def is_stable(self) -> bool:
        return not self.description.lags_outcome or self.data.sample.network.is_stable(self.alpha)

    @property
    def absorbed_effects(self) -> Floats | None:
        """The sum of each row's fixed effects."""
        if not self.description.absorbed_rank:
            return None
        return self.inputs.absorbed_effects(self.params, self.residuals)

    @cached_property
    def feedback(self) -> Feedback:
        """The averages of the reduced form that impacts need."""
        return shared_feedbacks([self])[0]


def shared_feedbacks(estimates: list[Estimate]) -> list[Feedback]:
    """Compute the feedback of several estimates of one model, sharing the work."""
    description, data = estimates[0].description, estimates[0].data
    network = data.sample.network
    if not description.lags_outcome:
        return [Feedback(0, 0, 0, network.matrix.data.sum() / description.nobs, 0)] * len(estimates)
    alphas = np.array([estimate.alpha for estimate in estimates])
    network.require_stable(alphas[np.abs(alphas).argmax()], "Impacts")
    return feedbacks(network.matrix, alphas, network.radius, data.endog)
