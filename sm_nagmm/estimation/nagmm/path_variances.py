"""Compute the plug-in covariances along a path together, which saves most of their solves."""

import numpy as np

from sm_nagmm.core.variance.plugin_path import SHARED_UNITS, shared_plugin_covariances
from sm_nagmm.estimation.covariance import Covariance
from sm_nagmm.estimation.nagmm.fit import Fit

# Sharing costs as much as about this many fits on their own.
_LEAST_SHARING = 4


def without_covariance(fits: list[Fit]) -> list[Fit]:
    """Keep the fits whose covariance has not been computed yet."""
    return [fit for fit in fits if "covariance" not in vars(fit)]


def share_covariances(fits: list[Fit]) -> None:
    """Give a large path's fits their plug-in covariances, as far as sharing is accurate.

    What the middle fit cannot serve is tried again in two halves.
    """
    if len(fits) < _LEAST_SHARING or not fits[0].wants_plugin:
        return
    if fits[0].description.nobs < SHARED_UNITS:
        return
    try:
        fits = [fit for fit in fits if fit.is_stable and np.isfinite(fit.stages[0].gain).all()]
    except np.linalg.LinAlgError:  # Each fit then reports its own flat criterion.
        return
    if len(fits) < _LEAST_SHARING:
        return
    fits.sort(key=lambda fit: fit.solution.rho)
    half = len(fits) // 2
    # A copy, so that its arrays of the sample's size are not kept.
    middle = Fit(fits[half].analysis, fits[half].solution)
    found = shared_plugin_covariances(
        middle.analysis.problem.linear,
        [fit.stages for fit in fits],
        middle.stages,
        middle.reduced_form,
        middle.expected_outcome,
        middle.description.lead,
    )
    for fit, plugin in zip(fits, found, strict=True):
        if plugin is not None:
            matrix = plugin.matrix * fit.cov_options.factor
            fit.covariance = Covariance(matrix, "plugin", plugin.error, [])
    if any(found):  # Otherwise even the middle fit needs more than sharing offers.
        share_covariances(without_covariance(fits[:half]))
        share_covariances(without_covariance(fits[half:]))
