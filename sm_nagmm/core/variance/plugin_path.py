"""The plug-in variance at many rhos at once, on a large network.

Neighbouring fits on a path have nearly the same alpha and the same mean outcome, and their
influences combine a few columns in different ways. Those columns are solved for once. What that
leaves out is added to each variance's stated error, which must stay within the usual tolerance.

An *influence* here is that on one parameter of one fit. Arrays have a row for each, fit by fit.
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
from sm_nagmm.core.variance.quadratic_forms import DisturbanceMoments, form_diagonals, forms_bound

# Below this size, solving at each rho is quick.
SHARED_UNITS = 20_000
# The share of any influence that may be left out, and the most columns worth keeping.
_LEFT_OUT = 2e-5
_MOST_COLUMNS = 30


@dataclass(frozen=True)
class _SolvedColumns:
    """A few columns ``M' t``, each influence's coordinates on them, and the share they miss."""

    columns: list[Floats]
    coordinates: Floats
    left_out: float


@dataclass(frozen=True)
class _SharedInfluences:
    """The influences of all the fits, as combinations of the same few columns.

    Attributes
    ----------
    gram
        The cross-products of the instruments' basis, followed by the solved columns.
    coordinates
        Each influence's coordinates on the solved columns.
    scales
        The root mean square of each influence's main part, the one on the disturbances themselves.
    solved_shares
        The size of the part on the solved columns, as a share of the main part.
    diagonal_norms
        The norms that bound each influence's quadratic form.
    left_out
        The share of any main part that the solved columns may miss.
    """

    gram: Floats
    coordinates: Floats
    scales: Floats
    solved_shares: Floats
    diagonal_norms: Floats
    left_out: float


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
    squared_norm = reduced_form.squared_norm_bound()
    if np.isinf(squared_norm):
        return [None for _ in fits]
    norm = squared_norm**0.5
    n, param_count = system.exog.shape
    linearised = [Linearised.of(system, stages, lead) for stages in fits]
    shared = _share(system, linearised, reduced_form, norm, expected, lead)
    if system.exposure.keep_row_sums:
        outcome_size = expected.std()
    else:
        outcome_size = np.sqrt(np.mean(expected**2))

    covariances: list[PluginCovariance | None] = []
    for number, stages in enumerate(fits):
        main = stages[0]
        rows = slice(number * param_count, (number + 1) * param_count)
        coordinates = np.hstack([linearised[number].gain, shared.coordinates[rows]])
        products = coordinates @ shared.gram @ coordinates.T
        squares = np.diag(products)
        moments = DisturbanceMoments.of(system.residuals(main.params, main.anchor, main.rho))
        from_forms = forms_bound(moments, squared_norm, shared.diagonal_norms[rows], squares**0.5)
        # Moving to this fit changes M, and the mean outcome by M R times the step.
        step = main.params - central[0].params
        distance = abs(step[lead]) + np.linalg.norm(system.short_exog @ step) / outcome_size
        missed = shared.left_out + shared.solved_shares[rows] * norm * distance
        missed *= shared.scales[rows] * np.sqrt(n / squares)
        error = float(np.max(from_forms / (moments.second * squares) + 2 * missed))
        if error <= plugin.VARIANCE_TOLERANCE:
            covariances.append(PluginCovariance(moments.second * products / n**2, error))
        else:
            covariances.append(None)
    return covariances


def _share(
    system: LinearSystem,
    linearised: list[Linearised],
    reduced_form: ReducedForm,
    norm: float,
    expected: Floats,
    lead: int,
) -> _SharedInfluences:
    """Solve for the columns through which the outcome enters all the influences."""
    basis = system.basis.values
    n, width = basis.shape
    diagonals = []

    def through_lag(direction: Floats) -> Floats:
        return reduced_form.network.T @ (basis @ direction)

    def through_products(direction: Floats) -> Floats:
        total = np.zeros(n)
        for term, form in enumerate(direction.reshape(-1, width, width)):
            by_row = np.einsum("ji,ji->i", form @ basis.T, basis.T) * system.interactions[term]
            row_weights = by_row[:, None]
            total += plugin.products_gradient(system, term, row_weights, expected, lead)[:, 0]
            if system.searched_params[term] == lead:
                diagonals.append(form_diagonals(system.exposure, row_weights)[:, 0])
        return total

    # Each influence is scaled so that its main part has a mean square of one.
    scales = np.concatenate([np.linalg.norm(fit.gain, axis=1) for fit in linearised])[:, None]
    on_lag = np.vstack([_lag_coefficients(fit) for fit in linearised])
    on_products = np.vstack([_product_forms(fit, len(system.sources)) for fit in linearised])
    lags = _solve_few(on_lag / scales, through_lag, reduced_form, norm)
    products = _solve_few(on_products / scales, through_products, reduced_form, norm)

    columns = np.array([*basis.T, *lags.columns, *products.columns])
    gram = columns @ columns.T
    coordinates = np.hstack([lags.coordinates, products.coordinates]) * scales
    on_diagonals = products.coordinates * scales
    if system.exposure.keep_row_sums:
        on_diagonals = np.abs(on_diagonals)
    stacked_diagonals = np.array(diagonals)
    return _SharedInfluences(
        gram=gram,
        coordinates=coordinates,
        scales=scales[:, 0],
        solved_shares=_norms(coordinates, gram[width:, width:]) / (scales[:, 0] * n**0.5),
        diagonal_norms=_norms(on_diagonals, stacked_diagonals @ stacked_diagonals.T),
        left_out=lags.left_out + products.left_out,
    )


def _solve_few(
    coefficients: Floats, build: Callable[[Floats], Floats], reduced_form: ReducedForm, norm: float
) -> _SolvedColumns:
    """Approximate ``M' build(c)`` for each row c, by as few principal directions as will do.

    ``build`` is linear, and ``norm`` bounds that of M.
    """
    _, _, directions = np.linalg.svd(coefficients, full_matrices=False)
    coordinates = coefficients @ directions.T
    solved: list[Floats] = []
    largest_size = 0.0
    for count, direction in enumerate(directions):
        left_out = norm * largest_size * np.linalg.norm(coordinates[:, count:], axis=1).max()
        if count > 0 and (left_out <= _LEFT_OUT or count == _MOST_COLUMNS):
            return _SolvedColumns(solved, coordinates[:, :count], left_out + _LEFT_OUT)
        column = build(direction)
        size = float(np.sqrt(np.mean(column**2)))
        largest_size = max(largest_size, size)
        share = norm * size * np.abs(coordinates[:, count]).max()
        tolerance = min(_LEFT_OUT / (4 * share + 1e-300), 0.1)
        solved.append(reduced_form.dot(column, transpose=True, tolerance=tolerance))
    return _SolvedColumns(solved, coordinates, _LEFT_OUT)


def _lag_coefficients(fit: Linearised) -> Floats:
    """Return each parameter's coefficients on ``W y``, in the basis, as a row."""
    total = np.zeros_like(fit.gain)
    for left, right in fit.on_lag:
        total += np.outer(right, left)
    return total


def _product_forms(fit: Linearised, term_count: int) -> Floats:
    """Return each parameter's symmetric forms in the basis, one for each lag term, as a row."""
    absent = np.zeros_like(fit.gain)
    loadings = np.stack([fit.on_products.get(term, absent) for term in range(term_count)], axis=1)
    forms = loadings[..., None] * fit.multiplier
    symmetric_forms = (forms + forms.swapaxes(2, 3)) / 2
    return symmetric_forms.reshape(len(forms), -1)


def _norms(coordinates: Floats, gram: Floats) -> Floats:
    """Return the length of each row's combination of columns with the cross-products ``gram``."""
    squares = np.sum(coordinates @ gram * coordinates, axis=1)
    return np.sqrt(np.abs(squares))
