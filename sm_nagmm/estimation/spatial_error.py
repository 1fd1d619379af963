"""Estimate a model's spatial error term, and say what was found."""

from typing import NamedTuple, cast

import numpy as np

from sm_nagmm._checks import counted
from sm_nagmm.core.spatial_error.effects import ErrorEffects
from sm_nagmm.core.spatial_error.estimator import SpatialError
from sm_nagmm.core.spatial_error.quadratic_moments import LambdaMoments, QuadraticMoments
from sm_nagmm.data.inputs import Inputs
from sm_nagmm.exceptions import BoundWarning, InputError, NAGMMWarning


class ErrorTerm(NamedTuple):
    """The reported lambda, the first one (which filters the data), and the bound on both."""

    value: float
    standard_error: float
    first: float
    bound: float
    weights: str
    moments: str

    @property
    def warnings(self) -> list[NAGMMWarning]:
        """A warning if lambda lies on a bound."""
        if max(abs(self.value), abs(self.first)) < self.bound:
            return []
        return [
            BoundWarning(
                f"The error's lambda lies on a bound of its search, {self.bound:.4g} from zero "
                f"(first step {self.first:.4g}, last {self.value:.4g}), so the standard errors "
                "are not valid. Check error_w, and look for an omitted trend or group effects."
            )
        ]


def spatial_error(inputs: Inputs) -> SpatialError | None:
    """Set up the estimation of lambda, if the model has a spatial error."""
    network = inputs.sample.error_network
    if network is None:
        return None
    if inputs.description.sample_weights:
        raise InputError(
            "error_w cannot be combined with sample_weights, because the filter mixes rows of "
            "different weight. Leave one out; cov_type='HAC' allows for correlated "
            "disturbances too."
        )
    regression = inputs.regression
    weights = network.matrix
    kind = cast(LambdaMoments, inputs.description.error_moments)
    moments = QuadraticMoments(weights, kind, ErrorEffects.of(weights, regression.fixed_effects))
    limit = network.stable_limit
    if np.isinf(limit):  # A network without cycles is stable at any lambda.
        limit = 1 / abs(weights).sum(axis=1).max()
    return SpatialError(moments, regression.endog, regression.exog, regression.basis.values, limit)


def error_term(error: SpatialError, inputs: Inputs) -> ErrorTerm:
    """Estimate lambda, and put its weights and its moments into words."""
    network = inputs.sample.error_network
    assert network is not None
    weights = f"{counted(network.matrix.nnz, 'link')}; {network.treatment}"
    if error.moments.kind == "het":
        moments = "unequal variances"
    else:
        moments = "equal variances"
    if error.moments.is_one_step:
        moments += ", in one step"
    return ErrorTerm(*error.last, error.first, error.bound, weights, moments)
