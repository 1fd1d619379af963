"""The plug-in variance at many rhos at once, on a large network.

Neighbouring fits on a path have nearly the same alpha and the same mean outcome, and their
influences combine a few columns in different ways. Those columns are solved for once. What that
leaves out is added to each variance's stated error, which must stay within the usual tolerance.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sm_nagmm.core.arrays import Floats
from sm_nagmm.core.feedback.reduced_form import ReducedForm
from sm_nagmm.core.nagmm.linear import LinearSystem
from sm_nagmm.core.variance import plugin
from sm_nagmm.core.variance.influence import Stage
from sm_nagmm.core.variance.plugin import Linearised, PluginCovariance

# Below this size, solving at each rho is quick.
SHARED_UNITS = 20_000
# The share of any influence that may be left out, and the most columns worth keeping.
_LEFT_OUT = 2e-5
_MOST_COLUMNS = 30


@dataclass(frozen=True)
class _Columns:
    """A few columns ``M' t``, and each influence's coordinates on them."""

    solved: list[Floats]
    coordinates: list[Floats]
    left_out: float


def _compressed(
    coefficients: Floats, build: Callable[[Floats], Floats], reduced_form: ReducedForm, norm: float
) -> _Columns:
    """Approximate ``M' build(c)`` for each row c, by as few principal directions as will do."""
    directions = np.linalg.svd(coefficients, full_matrices=False)[2]
    coordinates = coefficients @ directions.T
    solved: list[Floats] = []
    largest = 0.0
    for count, direction in enumerate(directions):
        left_out = norm * largest * np.linalg.norm(coordinates[:, count:], axis=1).max()
        if count and (left_out <= _LEFT_OUT or count == _MOST_COLUMNS):
            return _Columns(solved, list(coordinates.T[:count]), left_out + _LEFT_OUT)
        column = build(direction)
        size = float(np.sqrt(np.mean(column**2)))
        share = norm * size * np.abs(coordinates[:, count]).max()
        largest = max(largest, size)
        tolerance = min(_LEFT_OUT / (4 * share + 1e-300), 0.1)
        solved.append(reduced_form.dot(column, transpose=True, tolerance=tolerance))
    return _Columns(solved, list(coordinates.T), _LEFT_OUT)


def shared_plugin_covariances(
    system: LinearSystem,
    fits: Sequence[list[Stage]],
    central: list[Stage],
    reduced_form: ReducedForm,
    expected: Floats,
    lead: int,
) -> list[PluginCovariance | None]:
    """Return each fit's covariance from the ``central`` fit's reduced form and mean outcome.

    It is ``None`` where that would be less accurate than the tolerance allows.
    """
    basis = system.basis.values
    exposure = system.exposure
    n, width = system.basis.values.shape
    squared_norm = reduced_form.squared_norm_bound()
    terms = range(len(system.sources))
    if np.isinf(squared_norm):
        return [None] * len(fits)
    small = [Linearised.of(system, stages, lead) for stages in fits]
    # Each influence is scaled so that its main part, on eps itself, has a mean square of one.
    scales = np.concatenate([np.linalg.norm(x.gain, axis=1) for x in small])[:, None]
    on_lag = np.vstack([sum(np.outer(right, left) for left, right in x.on_lag) for x in small])
    diagonals: list[Floats] = []

    def through_products(direction: Floats) -> Floats:
        total = np.zeros(n)
        for term, form in zip(terms, direction.reshape(-1, width, width), strict=True):
            weights = (np.einsum("ji,ji->i", form @ basis.T, basis.T) * system.receivers[term])[
                :, None
            ]
            is_outcome = system.searched_params[term] == lead
            total += exposure.gradient(
                weights, 2 * expected if is_outcome else system.sources[term]
            )[:, 0]
            if is_outcome:
                diagonals.append(plugin.form_diagonals(exposure, weights)[:, 0])
        return total

    parts = [
        _compressed(coefficients / scales, build, reduced_form, squared_norm**0.5)
        for coefficients, build in (
            (on_lag, lambda direction: reduced_form.network.T @ (basis @ direction)),
            (np.vstack([_product_forms(x, terms) for x in small]), through_products),
        )
    ]
    columns = np.array([*basis.T, *(column for part in parts for column in part.solved)])
    gram = columns @ columns.T
    on_forms = np.array(parts[1].coordinates).T * scales
    through = np.array([x for part in parts for x in part.coordinates]).T * scales
    if exposure.keep_row_sums:
        on_forms = np.abs(on_forms)
    form_sizes = _norms(on_forms, np.array(diagonals) @ np.array(diagonals).T)
    share = _norms(through, gram[width:, width:]) / (scales[:, 0] * n**0.5)
    if exposure.keep_row_sums:
        outcome_size = expected.std()
    else:
        outcome_size = np.sqrt(np.mean(expected**2))
    found: list[PluginCovariance | None] = []
    for i, (stages, own) in enumerate(zip(fits, small, strict=True)):
        rows = slice(i * len(own.gain), (i + 1) * len(own.gain))
        first = stages[0]
        mix = np.hstack([own.gain, through[rows]])
        powers = plugin.error_powers(system.residuals(first.params, first.anchor, first.rho))
        linear = mix @ gram @ mix.T
        variances = np.diag(linear)
        bound = plugin.forms_bound(powers, squared_norm, form_sizes[rows], variances**0.5)
        # Moving to this fit changes M, and the mean outcome by M R times the step.
        step = first.params - central[0].params
        drift = abs(step[lead]) + np.linalg.norm(system.short_exog @ step) / outcome_size
        missed = sum(part.left_out for part in parts) + share[rows] * squared_norm**0.5 * drift
        missed *= scales[rows, 0] * np.sqrt(n / variances)
        error = float(np.max(bound / (powers[0] * variances) + 2 * missed))
        is_accurate = error <= plugin.VARIANCE_TOLERANCE
        found.append(PluginCovariance(powers[0] * linear / n**2, error) if is_accurate else None)
    return found


def _product_forms(small: Linearised, terms: range) -> Floats:
    """Return each parameter's symmetric forms in the basis, one for each lag term, as a row."""
    loadings = np.stack([small.on_products.get(term, 0 * small.gain) for term in terms], axis=1)
    forms = loadings[..., None] * small.multiplier
    return (forms + forms.swapaxes(2, 3)).reshape(len(forms), -1) / 2


def _norms(coordinates: Floats, gram: Floats) -> Floats:
    return np.sqrt(np.abs(np.sum(coordinates @ gram * coordinates, axis=1)))
