r"""The plug-in estimate of the pseudo-true variance, for iid disturbances.

Putting :math:`y = \mu + M \varepsilon` in the linearised estimator leaves :math:`A' \varepsilon`
plus a quadratic form in :math:`\varepsilon`. This module finds both, and
:mod:`~sm_nagmm.core.variance.quadratic_forms` gives the variance of the second.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from sm_nagmm.core.arrays import Floats, sign_probes
from sm_nagmm.core.feedback.many_alphas import solve_side_by_side
from sm_nagmm.core.feedback.reduced_form import EXACT_UNITS, ReducedForm
from sm_nagmm.core.nagmm.linear import LinearSystem
from sm_nagmm.core.nagmm.moments import link_flexibility
from sm_nagmm.core.variance.influence import Stage
from sm_nagmm.core.variance.quadratic_forms import DisturbanceMoments, QuadraticForms

# A share of each variance, so half as much of a standard error.
VARIANCE_TOLERANCE = 0.005
_DENSE_FALLBACK_UNITS = 4000
_PAIRS_BEFORE_DENSE = 24
_MOST_PAIRS = 400


@dataclass(frozen=True)
class PluginCovariance:
    """The covariance, and the share of a variance by which it may miss the exact one."""

    matrix: Floats
    error: float


@dataclass(frozen=True)
class Linearised:
    """The influence's coefficients, in terms of the instruments' basis Z.

    Attributes
    ----------
    gain
        Those on the disturbances are ``Z gain'``.
    on_lag
        Those on ``W y`` are the sum of ``(Z left) right'`` over these pairs.
    multiplier, on_products
        For each lag term, by number, those on ``sum_j U_ij y_j v_j`` are the term's interaction
        times ``(Z multiplier) * (Z on_products[term]')``. There are none if rho is infinite.
    """

    gain: Floats
    on_lag: list[tuple[Floats, Floats]]
    multiplier: Floats
    on_products: dict[int, Floats]

    @classmethod
    def of(cls, system: LinearSystem, stages: list[Stage], lead: int) -> "Linearised":
        """Collect the stages' coefficients. ``lead`` is the position of the outcome's lag."""
        main = stages[0]
        gain = np.sum([stage.gain for stage in stages], axis=0)
        on_lag = [(stage.multiplier, stage.loading[:, lead]) for stage in stages]
        for stage in stages[1:]:  # The naive stage's residual holds a little of Wy too.
            alpha_gap = main.params[lead] - stage.params[lead]
            on_lag.extend(zip(alpha_gap * stage.gain, np.eye(len(main.params)), strict=True))
        on_products = {}
        if np.isfinite(main.rho):
            flexibility = link_flexibility(system, main.rho)
            for term, position in enumerate(system.searched_params):
                on_products[term] = flexibility * _product_loadings(main, position, lead)
        return cls(gain, on_lag, main.multiplier, on_products)


def _product_loadings(stage: Stage, position: int, lead: int) -> Floats:
    """Return the loadings on the products of the outcome with the source of one lag term."""
    alpha = stage.anchor[lead]
    coefficient = stage.anchor[position]
    loadings = -2 * alpha * coefficient * stage.gain
    if stage.differentiates_weight:
        mixed = stage.loading[:, position] * alpha + stage.loading[:, lead] * coefficient
        loadings += np.outer(mixed, stage.multiplier)
    if position == lead:  # A square occurs once in the spread, and a cross-product twice.
        return loadings / 2
    return loadings


def plugin_covariance(
    system: LinearSystem,
    stages: list[Stage],
    reduced_form: ReducedForm,
    residuals: Floats,
    expected: Floats,
    lead: int,
    exact_units: int = EXACT_UNITS,
) -> PluginCovariance:
    r"""Return the plug-in variance around the pseudo-true value, for iid disturbances.

    With the estimate linearised as :math:`(A' \varepsilon + \varepsilon' B \varepsilon) / n` and
    :math:`D = \mathrm{diag}(B)`, it is

    .. math:: \frac{1}{n^2} \big(s_2 A'A + 2 s_2^2 \mathrm{tr}(B B) + m_3 (A'D + D'A)
              + (m_4 - 3 s_2^2) D'D\big),

    where :math:`s_2`, :math:`m_3` and :math:`m_4` are moments of the residuals. ``expected`` is the
    outcome's mean, and ``lead`` the position of its lag. Source: this project's estimator of the
    variance in Theorem 4.3 of Hoshino, *Network-Adjusted GMM Estimation under Network Uncertainty*.
    """
    is_exact = len(residuals) <= exact_units
    linear, on_outcome, on_squares = _coefficients(system, stages, reduced_form, expected, lead)
    if is_exact:
        linear += reduced_form.dense.T @ on_outcome
    else:
        _add_through_outcome(linear, on_outcome, reduced_form)
    del on_outcome  # It is as long as the data, and the probes below need the room.
    return _covariance(system, linear, on_squares, reduced_form, residuals, is_exact)


def plugin_covariances_side_by_side(
    system: LinearSystem,
    stages: list[list[Stage]],
    reduced_forms: list[ReducedForm],
    residuals: list[Floats],
    endog: Floats,
    lead: int,
) -> list[PluginCovariance]:
    """Return :func:`plugin_covariance` for several fits on one dense network, solving together."""
    fed_back = solve_side_by_side(
        reduced_forms, np.column_stack(residuals), transpose=False, tolerance=1e-10
    )
    coefficients = []
    form_of_column = []
    for own, reduced_form, noise in zip(stages, reduced_forms, fed_back.T, strict=True):
        coefficients.append(_coefficients(system, own, reduced_form, endog - noise, lead))
        form_of_column += [reduced_form] * len(own[0].params)
    on_outcomes = np.hstack([on_outcome for _, on_outcome, _ in coefficients])
    solved = solve_side_by_side(form_of_column, on_outcomes, transpose=True, tolerance=1e-8)
    found = []
    for position, through_outcome in enumerate(np.hsplit(solved, len(stages))):
        on_disturbances, _, on_squares = coefficients[position]
        linear = on_disturbances + through_outcome
        # A fresh one, so that any factorisation that the probes call for is freed at once.
        reduced_form = ReducedForm(reduced_forms[position].products, reduced_forms[position].alpha)
        found.append(
            _covariance(system, linear, on_squares, reduced_form, residuals[position], False)
        )
    return found


def _covariance(
    system: LinearSystem,
    linear: Floats,
    on_squares: Floats | None,
    reduced_form: ReducedForm,
    residuals: Floats,
    is_exact: bool,
) -> PluginCovariance:
    """Add the variance of the quadratic forms to that of ``linear' eps``."""
    moments = DisturbanceMoments.of(residuals)
    covariance = moments.second * linear.T @ linear
    error = 0.0
    if on_squares is not None:
        forms = QuadraticForms(linear, on_squares, system.exposure, reduced_form, moments)
        if is_exact:
            added = forms.exact()
        else:
            added, error = _approximate(forms, covariance, residuals)
        covariance += added
    return PluginCovariance(covariance / len(residuals) ** 2, error)


def _coefficients(
    system: LinearSystem,
    stages: list[Stage],
    reduced_form: ReducedForm,
    expected: Floats,
    lead: int,
) -> tuple[Floats, Floats, Floats | None]:
    """Return the influence's coefficients on eps, on y, and on each unit's sum of y squared."""
    basis = system.basis.values
    linearised = Linearised.of(system, stages, lead)
    # Products are taken transposed so that each parameter's column is contiguous.
    on_disturbances = (linearised.gain @ basis.T).T
    on_outcome = np.zeros_like(on_disturbances)
    for left, right in linearised.on_lag:
        on_outcome += np.outer(right, reduced_form.products.operator.T @ (basis @ left)).T
    if not linearised.on_products:
        return on_disturbances, on_outcome, None

    on_squares = None
    pull = basis @ linearised.multiplier
    for term, loadings in linearised.on_products.items():
        row_weights = (loadings @ basis.T * (pull * system.interactions[term])).T
        on_outcome += products_gradient(system, term, row_weights, expected, lead)
        if system.searched_params[term] == lead:
            on_squares = row_weights
    return on_disturbances, on_outcome, on_squares


def products_gradient(
    system: LinearSystem, term: int, row_weights: Floats, expected: Floats, lead: int
) -> Floats:
    r"""Differentiate :math:`\sum_{ij} w_i U_{ij} y_j v_j` in y, at the ``expected`` outcome.

    Here v is the source of the lag ``term``, and each column of ``row_weights`` is one w.
    """
    if system.searched_params[term] == lead:
        return system.exposure.gradient(row_weights, 2 * expected)
    return system.exposure.gradient(row_weights, system.sources[term])


def _add_through_outcome(linear: Floats, on_outcome: Floats, reduced_form: ReducedForm) -> None:
    """Add ``M' on_outcome`` to ``linear`` in place, only as precisely as the sum needs."""
    for total, column in zip(linear.T, on_outcome.T, strict=True):
        share = np.linalg.norm(column) / (np.linalg.norm(total) + 1e-300)
        total += reduced_form.dot(column, transpose=True, tolerance=1e-6 / (share + 1e-4))


def _approximate(
    forms: QuadraticForms, linear_covariance: Floats, residuals: Floats
) -> tuple[Floats, float]:
    """Leave the forms out if a bound allows it, or else probe until the estimate is precise.

    Return what they add to the covariance, and the share of a variance by which that may miss.
    """
    linear_variances = np.maximum(np.diag(linear_covariance), 1e-300)
    error = float(np.max(forms.bound() / linear_variances))
    if error <= VARIANCE_TOLERANCE:
        return np.zeros_like(linear_covariance), error

    if forms.reduced_form.factorise_if_cheap():
        pairs_before_dense = _MOST_PAIRS
    else:
        pairs_before_dense = _PAIRS_BEFORE_DENSE
    can_be_dense = len(residuals) <= _DENSE_FALLBACK_UNITS
    order = np.argsort(residuals)
    rng = np.random.default_rng(0)
    draws = [forms.probed(sign_probes(order, 2, rng))]
    for count in range(2, _MOST_PAIRS + 1):
        draws.append(forms.probed(sign_probes(order, 2, rng)))
        added = np.mean(draws, axis=0)
        variances = np.abs(linear_variances + np.diag(added))
        margins = special.stdtrit(count - 1, 0.9995) * np.diag(np.std(draws, axis=0, ddof=1))
        error = float(np.max(margins / variances) / np.sqrt(count))
        if error <= VARIANCE_TOLERANCE:
            break
        if can_be_dense and count == pairs_before_dense:
            return forms.exact(), 0.0
    return added, error
