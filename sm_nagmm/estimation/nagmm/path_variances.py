"""Compute the plug-in covariances along a path together, which saves most of their solves."""

import numpy as np

from sm_nagmm.core.feedback.reduced_form import EXACT_UNITS
from sm_nagmm.core.variance.plugin import plugin_covariances_side_by_side
from sm_nagmm.core.variance.plugin_path import SHARED_UNITS, shared_plugin_covariances
from sm_nagmm.estimation.nagmm.fit import Fit

# Sharing costs as much as about this many fits on their own.
_LEAST_SHARING = 4
_MOST_COLUMNS = 128


def without_covariance(fits: list[Fit]) -> list[Fit]:
    """Keep the fits whose covariance has not been computed yet."""
    return [fit for fit in fits if "covariance" not in vars(fit)]


def share_covariances(fits: list[Fit]) -> None:
    """Give a path's fits their plug-in covariances, where computing them together is faster."""
    if len(fits) < _LEAST_SHARING or not fits[0].wants_plugin:
        return
    nobs = fits[0].description.nobs
    if nobs <= EXACT_UNITS:
        return
    is_dense = fits[0].inputs.loop.products.blocks is not None
    if nobs < SHARED_UNITS and not is_dense:
        return
    try:
        fits = [fit for fit in fits if fit.is_stable and np.isfinite(fit.stages[0].gain).all()]
    except np.linalg.LinAlgError:  # Each fit then reports its own flat criterion.
        return
    if nobs >= SHARED_UNITS:
        _share_columns(sorted(fits, key=lambda fit: fit.solution.rho))
    if is_dense:
        _solve_side_by_side(without_covariance(fits))


def _share_columns(fits: list[Fit]) -> None:
    """Serve the fits from the middle one's solves where that is accurate, and then by halves."""
    if len(fits) < _LEAST_SHARING:
        return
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
            fit.adopt_plugin(plugin)
    if any(found):  # Otherwise even the middle fit needs more than sharing offers.
        _share_columns(without_covariance(fits[:half]))
        _share_columns(without_covariance(fits[half:]))


def _solve_side_by_side(fits: list[Fit]) -> None:
    while fits:
        count = max(_MOST_COLUMNS // len(fits[0].params), 1)
        batch = fits[:count]
        fits = fits[count:]
        first = batch[0]
        found = plugin_covariances_side_by_side(
            first.analysis.problem.linear,
            [fit.stages for fit in batch],
            [fit.reduced_form for fit in batch],
            [fit.residuals for fit in batch],
            first.inputs.endog,
            first.description.lead,
        )
        for fit, plugin in zip(batch, found, strict=True):
            fit.adopt_plugin(plugin)
