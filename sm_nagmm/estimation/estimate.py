"""What every estimator gives its results."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from sm_nagmm._checks import critical_value
from sm_nagmm.core.arrays import Floats, scattered, standard_errors
from sm_nagmm.core.feedback.impacts import Feedback, feedback, single_lag_feedbacks
from sm_nagmm.data.description import Description
from sm_nagmm.data.inputs import Inputs
from sm_nagmm.data.outcome_loop import Horizon
from sm_nagmm.estimation.covariance import Covariance, CovarianceOptions
from sm_nagmm.exceptions import NAGMMWarning

# A first-stage F below this is a weak instrument.
WEAK_F = 10


class Estimate(ABC):
    """Parameters and their covariance, with what follows from them under any estimator."""

    def __init__(self, inputs: Inputs, params: Floats, cov_options: CovarianceOptions) -> None:
        self.inputs = inputs
        self.params = params
        self.cov_options = cov_options
        self._feedbacks: dict[Horizon, Feedback] = {}

    @cached_property
    @abstractmethod
    def covariance(self) -> Covariance:
        """The covariance of the parameters."""

    @cached_property
    def residuals(self) -> Floats:
        """The structural residuals on the model's network, less any fixed effects."""
        regression = self.inputs.regression
        weights = self.inputs.design.weights
        residuals = regression.endog - regression.exog @ self.params
        if weights is None:
            return residuals
        return residuals / np.sqrt(weights)

    @property
    @abstractmethod
    def warnings(self) -> list[NAGMMWarning]:
        """Every warning that the summary must show."""

    @property
    def description(self) -> Description:
        """The model's names and facts."""
        return self.inputs.description

    @property
    def alpha(self) -> float:
        """The spillover coefficient."""
        return float(self.params[self.description.lead])

    @property
    def bse(self) -> Floats:
        """The standard errors."""
        return standard_errors(np.diag(self.covariance.matrix))

    @property
    def statistics(self) -> Floats:
        """Each parameter over its standard error."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.params / self.bse

    @property
    def pvalues(self) -> Floats:
        """The significance level at which each of the :meth:`intervals` just reaches zero."""
        return 2 * special.ndtr(-np.abs(self.statistics))

    def intervals(self, level: float) -> Floats:
        """Return each parameter's lower and upper limit at a significance level."""
        margin = critical_value(level) * self.bse
        return np.column_stack([self.params - margin, self.params + margin])

    @cached_property
    def is_stable(self) -> bool:
        """Whether the outcome's feedback on itself dies out at the estimate."""
        return self.inputs.loop.is_stable(self.params)

    @property
    def absorbed_effects(self) -> Floats | None:
        """The sum of each row's fixed effects."""
        if not self.description.absorbed_rank:
            return None
        return self.inputs.absorbed_effects(self.params, self.residuals)

    def feedback(self, horizon: Horizon) -> Feedback:
        """Return the averages of the reduced form that impacts need."""
        if horizon not in self._feedbacks:
            share_feedbacks([self], horizon)
        return self._feedbacks[horizon]


class FindingsEstimate(Estimate):
    """An estimate whose estimator finds everything at once, in one small record.

    The findings hold ``params``, ``cov_options`` and a ``covariance`` that starts with ``params``.
    """

    def __init__(self, inputs: Inputs, findings: Any) -> None:
        super().__init__(inputs, findings.params, findings.cov_options)
        self.findings = findings

    @cached_property
    def covariance(self) -> Covariance:
        """The block of the covariance that belongs to ``params``."""
        count = len(self.params)
        return Covariance(self.findings.covariance[:count, :count], "local", 0.0, [])


def share_feedbacks(estimates: Sequence[Estimate], horizon: Horizon) -> None:
    """Compute the feedback of several estimates of one model, sharing the work where it can be."""
    inputs = estimates[0].inputs
    loop = inputs.loop
    for estimate in estimates:
        loop.require(estimate.params, "Impacts")
        if horizon == "long":
            loop.require_steady_state(estimate.params)
    operators, picks, _ = loop.picks(horizon)
    sample = inputs.sample
    outcome = scattered(inputs.endog, sample.fitted, sample.nodes.nobs)
    has_one_lag = loop.is_single and len(operators) == 2
    if has_one_lag and horizon == "short" and sample.fitted is None:
        alphas = np.array([estimate.alpha for estimate in estimates])
        found = single_lag_feedbacks(loop.products, alphas, sample.network.radius, outcome)
    else:
        matrices = [loop.matrix(operator) for operator in operators]
        found = []
        for estimate in estimates:
            found.append(feedback(matrices, picks @ estimate.params, sample.fitted, outcome))
    for estimate, own in zip(estimates, found, strict=True):
        estimate._feedbacks[horizon] = own
