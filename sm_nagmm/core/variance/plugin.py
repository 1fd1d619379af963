"""The plug-in estimate of the pseudo-true variance, for iid errors.

Putting ``y = mu + M eps`` in the linearised estimator leaves ``A' eps`` plus a quadratic form in
``eps``, whose variance depends on the errors' second, third and fourth moments.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from sm_nagmm.core.arrays import Floats, sign_probes, symmetric
from sm_nagmm.core.feedback.reduced_form import EXACT_UNITS, ReducedForm
from sm_nagmm.core.nagmm.exposure import Exposure
from sm_nagmm.core.nagmm.linear import LinearSystem
from sm_nagmm.core.nagmm.moments import link_factor
from sm_nagmm.core.variance.influence import Stage

# A share of each variance, so half as much of a standard error.
VARIANCE_TOLERANCE = 0.005
# The second, third and fourth moments of the errors.
ErrorPowers = tuple[float, float, float]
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
        Those on eps are ``Z gain'``.
    on_lag
        Those on ``G y`` are the sum of ``(Z left) right'`` over these pairs.
    on_products
        For each lag term, by number, those on ``sum_j U_ij y_j v_j`` are its receiver's factor
        times ``(Z multiplier) * (Z loadings')``.
    """

    gain: Floats
    on_lag: list[tuple[Floats, Floats]]
    multiplier: Floats
    on_products: dict[int, Floats]

    @classmethod
    def of(cls, system: LinearSystem, stages: list[Stage], lead: int) -> "Linearised":
        first = stages[0]
        unit = np.eye(len(stages[0].params))
        on_lag = [(stage.multiplier, stage.loading[:, lead]) for stage in stages]
        for stage in stages[1:]:  # An earlier stage's residual holds a little of Gy too.
            on_lag += zip((first.params[lead] - stage.params[lead]) * stage.gain, unit, strict=True)
        on_products = {}
        alpha = first.anchor[lead]
        for term, i in enumerate(system.searched_params if np.isfinite(first.rho) else ()):
            mixed = first.loading[:, i] * alpha + first.loading[:, lead] * first.anchor[i]
            loadings = first.differentiates_weight * np.outer(mixed, first.multiplier)
            loadings -= 2 * alpha * first.anchor[i] * first.gain
            on_products[term] = link_factor(system, first.rho) * loadings / (1 + (i == lead))
        return cls(
            np.sum([stage.gain for stage in stages], 0), on_lag, first.multiplier, on_products
        )


def error_powers(residuals: Floats) -> ErrorPowers:
    n = len(residuals)
    squares = residuals**2
    return squares.mean(), squares @ residuals / n, squares @ squares / n


def column_norms(columns: Floats) -> Floats:
    return np.sqrt(np.einsum("ij,ij->j", columns, columns))


def form_diagonals(exposure: Exposure, weights: Floats) -> Floats:
    """Return the diagonal matrices, as columns, that bound the quadratic forms in y."""
    # Centring only shrinks the positive and the negative part of each form.
    return exposure.links.transposed_dot(np.abs(weights) if exposure.keep_row_sums else weights)


def forms_bound(
    moments: ErrorPowers, squared_norm: float, diagonals: Floats, linear: Floats
) -> Floats:
    """Bound what the forms add to each variance, from the norms of M, the diagonals and A."""
    if np.isinf(squared_norm):
        return np.full(len(diagonals), np.inf)
    s2, m3, m4 = moments
    size = squared_norm * diagonals
    return 2 * abs(m3) * linear * size + (2 * s2**2 + max(m4 - 3 * s2**2, 0)) * size**2


@dataclass(frozen=True)
class _QuadraticForms:
    """The forms ``eps' B_a eps = weights[:, a]' products(M eps, M eps)``, beside ``A' eps``."""

    linear: Floats
    weights: Floats
    exposure: Exposure
    reduced_form: ReducedForm
    moments: ErrorPowers

    def variance(self, traces: Floats, diagonal: Floats, second_diagonal: Floats) -> Floats:
        """Return what the forms add, given ``tr(B_a B_b)`` and two estimates of ``diag(B_a)``."""
        s2, m3, m4 = self.moments
        return symmetric(
            2 * s2**2 * traces
            + m3 * self.linear.T @ (diagonal + second_diagonal)
            + (m4 - 3 * s2**2) * diagonal.T @ second_diagonal
        )

    def exact(self) -> Floats:
        links = self.exposure.links
        rows = self.reduced_form.dense
        weights = links.transposed_dot(self.weights)
        if self.exposure.keep_row_sums:
            rows = np.vstack([rows, links.dot(rows)])
            centring = self.weights * self.exposure.inverse_row_totals[:, None]
            weights = np.vstack([weights, -centring])
        products = rows @ rows.T
        products *= products
        diagonal = (rows * rows).T @ weights
        return self.variance(weights.T @ products @ weights, diagonal, diagonal)

    def bound(self) -> Floats:
        """Bound what the forms add to each variance."""
        sizes = column_norms(form_diagonals(self.exposure, self.weights))
        norm = self.reduced_form.squared_norm_bound()
        return forms_bound(self.moments, norm, sizes, column_norms(self.linear))

    def probed(self, probes: Floats) -> Floats:
        """Estimate without bias from two columns of random signs."""
        images = []
        for probe in probes.T:
            response = self.reduced_form.dot(probe, tolerance=1e-5)
            gradient = self.exposure.gradient(self.weights, response)
            images.append(self.reduced_form.dot(gradient, transpose=True, tolerance=1e-5))
        first, second = images
        traces = (first.T @ first + second.T @ second) / 2
        return self.variance(traces, first * probes[:, :1], second * probes[:, 1:])


def plugin_covariance(
    system: LinearSystem,
    stages: list[Stage],
    reduced_form: ReducedForm,
    residuals: Floats,
    expected: Floats,
    lead: int,
    exact_units: int = EXACT_UNITS,
) -> PluginCovariance:
    """Return the plug-in variance around the pseudo-true value, for iid errors.

    With the estimate linearised as ``(A' eps + eps' B eps) / n`` and ``D = diag(B)``, it is
    ``(s2 A'A + 2 s2^2 tr(B B) + m3 (A'D + D'A) + (m4 - 3 s2^2) D'D) / n^2``, where s2, m3 and m4
    are moments of the residuals. ``expected`` is the outcome's mean, and ``lead`` the position of
    its lag. Source: this project's estimator of the variance in Theorem 4.3 of Hoshino,
    *Network-Adjusted GMM Estimation under Network Uncertainty*.
    """
    n = len(residuals)
    moments = error_powers(residuals)
    direct, through_outcome, weights = _coefficients(system, stages, reduced_form, expected, lead)
    linear = direct
    if n <= exact_units:
        linear += reduced_form.dense.T @ through_outcome
    else:
        for total, column in zip(linear.T, through_outcome.T, strict=True):
            # Solve as precisely as the sum needs, since this term is often a small part of it.
            share = np.linalg.norm(column) / (np.linalg.norm(total) + 1e-300)
            total += reduced_form.dot(column, transpose=True, tolerance=1e-6 / (share + 1e-4))
    del through_outcome
    variance = moments[0] * linear.T @ linear
    error = 0.0
    if weights is not None:
        forms = _QuadraticForms(linear, weights, system.exposure, reduced_form, moments)
        if n <= exact_units:
            added = forms.exact()
            error = 0.0
        else:
            added, error = _approximate(forms, variance, residuals)
        variance += added
    return PluginCovariance(variance / n**2, error)


def _coefficients(
    system: LinearSystem,
    stages: list[Stage],
    reduced_form: ReducedForm,
    expected: Floats,
    lead: int,
) -> tuple[Floats, Floats, Floats | None]:
    """Return the influence's coefficients on eps, on y, and on each unit's sum of y squared."""
    basis = system.basis.values
    small = Linearised.of(system, stages, lead)
    direct = (small.gain @ basis.T).T
    through_outcome = np.zeros_like(direct)
    for left, right in small.on_lag:
        through_outcome += np.outer(right, reduced_form.network.T @ (basis @ left)).T
    if not small.on_products:
        return direct, through_outcome, None
    fitted = basis @ small.multiplier
    for term, loadings in small.on_products.items():
        weights = (loadings @ basis.T * (fitted * system.receivers[term])).T
        is_outcome = system.searched_params[term] == lead
        through_outcome += system.exposure.gradient(
            weights, 2 * expected if is_outcome else system.sources[term]
        )
        if is_outcome:
            on_squares = weights
    return direct, through_outcome, on_squares


def _approximate(
    forms: _QuadraticForms, linear_variance: Floats, residuals: Floats
) -> tuple[Floats, float]:
    """Leave the forms out if a bound allows it, or else probe until the estimate is precise."""
    scale = np.maximum(np.diag(linear_variance), 1e-300)
    error = float(np.max(forms.bound() / scale))
    if error <= VARIANCE_TOLERANCE:
        return np.zeros_like(linear_variance), error
    are_probes_cheap = forms.reduced_form.factorise_if_cheap()
    order = np.argsort(residuals)
    rng = np.random.default_rng(0)
    draws = [forms.probed(sign_probes(order, 2, rng))]
    while True:
        draws.append(forms.probed(sign_probes(order, 2, rng)))
        count = len(draws)
        added = np.mean(draws, axis=0)
        margin = special.stdtrit(count - 1, 0.9995) * np.diag(np.std(draws, axis=0, ddof=1))
        error = float(np.max(margin / np.abs(scale + np.diag(added))) / np.sqrt(count))
        if error <= VARIANCE_TOLERANCE:
            return added, error
        if are_probes_cheap:
            most = _MOST_PAIRS
        else:
            most = _PAIRS_BEFORE_DENSE
        if count == most and len(order) <= _DENSE_FALLBACK_UNITS:
            return forms.exact(), 0.0
        if count == _MOST_PAIRS:
            return added, error
