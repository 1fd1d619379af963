r"""Average direct and total impacts.

Let :math:`O_0 = I`, and let the other *operators* :math:`O_t` be those of the lag terms,
:math:`\mathrm{diag}(z) W`. The outcome enters them with the coefficients :math:`a_t`, and some
variable with the coefficients :math:`b_t`. That variable's impact matrix is

.. math:: M \sum_t b_t O_t, \qquad M = \Big(I - \sum_t a_t O_t\Big)^{-1}.

Its mean diagonal is the direct impact, and its mean row sum is the total impact.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sm_nagmm.core.arrays import Floats, Ints, scattered, sign_probes
from sm_nagmm.core.dense_blocks import BlockFactors, DenseBlocks
from sm_nagmm.core.feedback.power_series import Diagonal, PowerSeries, probe_plan
from sm_nagmm.core.feedback.products import NetworkProducts
from sm_nagmm.core.feedback.reduced_form import EXACT_UNITS, ReducedForm

Operators = Sequence[sparse.csr_array]

# From the direct and the total impact to the direct, the indirect and the total one.
_THREE_IMPACTS = np.array([[1, 0], [-1, 1], [0, 1]])


@dataclass(frozen=True)
class Feedback:
    """The mean diagonals (row 0) and mean row sums (row 1) that impacts are made of.

    Attributes
    ----------
    levels
        Those of :math:`M O_t`, by t.
    slopes
        Their derivatives in :math:`a_s`, which are those of :math:`M O_s M O_t`, by s and t.
    noise
        A square root of the covariance of the simulated diagonals, with one column for each t.
    """

    levels: Floats
    slopes: Floats
    noise: Floats

    def error(self, b: Floats) -> float:
        """Return the simulation error of the direct impact of a variable with coefficients b."""
        return float(np.linalg.norm(self.noise @ b))

    def impacts(self, params: Floats, picks_a: Floats, picks_b: Floats) -> tuple[Floats, Floats]:
        """Return the direct, indirect and total impact, and their gradients in the parameters.

        The coefficients are ``a = picks_a @ params`` and ``b = picks_b @ params``.
        """
        b = picks_b @ params
        values = _THREE_IMPACTS @ self.levels @ b
        through_b = self.levels @ picks_b
        through_a = self.slopes @ b @ picks_a
        return values, _THREE_IMPACTS @ (through_b + through_a)


def feedback(
    operators: Operators,
    a: Floats,
    fitted: Ints | None,
    outcome: Floats,
    exact_units: int = EXACT_UNITS,
) -> Feedback:
    """Compute the feedback of any operators, averaged over the ``fitted`` rows.

    Above ``exact_units`` units the diagonals are simulated. ``outcome`` only orders the probes.
    """
    n = len(outcome)
    count = len(operators)
    shares = averaging_shares(fitted, n)
    noise = np.zeros((1, count))
    if not a.any():
        own = [shares @ operator.diagonal() for operator in operators]
        sums = [(shares @ operator).sum() for operator in operators]
        return Feedback(np.array([own, sums]), np.zeros((2, count, count)), noise)

    combined = sum(a_t * operator for a_t, operator in zip(a, operators, strict=True))
    reduced_form = ReducedForm(sparse.csr_array(combined), 1.0)
    row_sums = _bilinear_forms(operators, reduced_form, shares, np.ones(n))
    if n <= exact_units:
        diagonals = _exact_diagonals(operators, reduced_form, shares)
    else:
        diagonals, noise = _probed_diagonals(operators, reduced_form, shares, outcome)
    levels = np.array([diagonals[0], row_sums[0]])
    slopes = np.array([diagonals[1:], row_sums[1:]])
    return Feedback(levels, slopes, noise)


def averaging_shares(fitted: Ints | None, n: int) -> Floats:
    """Return the vector whose product with a column is its mean over the fitted rows."""
    if fitted is None:
        return np.full(n, 1 / n)
    return scattered(np.full(len(fitted), 1 / len(fitted)), fitted, n)


def _bilinear_forms(
    operators: Operators, reduced_form: ReducedForm, left: Floats, right: Floats
) -> Floats:
    """Return ``left' M O_t right`` as row 0, and ``left' M O_s M O_t right`` as row 1 + s."""
    solved_left = reduced_form.dot(left, transpose=True)
    right_images = np.column_stack([operator @ right for operator in operators])
    left_images = np.array([operator.T @ solved_left for operator in operators])
    levels = solved_left @ right_images
    slopes = left_images @ reduced_form.dot(right_images)
    return np.vstack([levels, slopes])


def _exact_diagonals(operators: Operators, reduced_form: ReducedForm, shares: Floats) -> Floats:
    """Return the mean diagonals, laid out as :func:`_bilinear_forms` does, from the dense M."""
    products = [reduced_form.dense @ operator for operator in operators]
    rows = [[shares @ product.diagonal() for product in products]]
    for first in products:
        rows.append([shares @ np.sum(first * second.T, axis=1) for second in products])
    return np.array(rows)


def _probed_diagonals(
    operators: Operators, reduced_form: ReducedForm, shares: Floats, outcome: Floats
) -> tuple[Floats, Floats]:
    """Estimate the mean diagonals from random signs. Return them, and the noise in the levels."""
    order = np.argsort(outcome, kind="stable")
    rng = np.random.default_rng(0)
    count = int(np.clip(4e5 // len(outcome), 8, 64))
    reduced_form.factorise_if_cheap()
    # The two largest terms of each level, O + A O with A the feedback, are known exactly. That
    # removes most of the noise.
    fed_back = reduced_form.network
    known_terms = []
    for operator in operators:
        second_term = fed_back.multiply(operator.T) @ np.ones(len(outcome))
        known_terms.append(shares @ (operator.diagonal() + second_term))
    draws = []
    for _ in range(count):
        probe = sign_probes(order, 1, rng)[:, 0]
        draw = _bilinear_forms(operators, reduced_form, shares * probe, probe)
        for t, operator in enumerate(operators):
            image = operator @ probe
            draw[0, t] += known_terms[t] - (shares * probe) @ (image + fed_back @ image)
        draws.append(draw)
    diagonals = np.mean(draws, axis=0)
    deviations = np.array(draws)[:, 0] - diagonals[0]
    return diagonals, deviations / np.sqrt(count * (count - 1))


def single_lag_feedbacks(
    network: NetworkProducts,
    alphas: Floats,
    radius: float,
    outcome: Floats,
    exact_units: int = EXACT_UNITS,
) -> list[Feedback]:
    r"""Compute the feedback of :math:`M = (I - \alpha W)^{-1}` at several alphas.

    The operators are I and W, and ``radius`` is the spectral radius of W. Above ``exact_units``
    units, one power series gives the diagonals at every alpha, unless inverting is cheaper.
    """
    n = network.matrix.shape[0]
    largest_alpha = np.abs(alphas).max(initial=0)
    reduced_forms = (ReducedForm(network, alpha) for alpha in alphas)
    if n <= exact_units:
        return [_single_lag_feedback(own, _exact_single_diagonal(own)) for own in reduced_forms]
    blocks = network.blocks
    if blocks is not None:
        # For each cell of a block, inverting costs as much as multiplying by so many columns.
        inverting = len(alphas) * blocks.largest
        if inverting <= probe_plan(n, largest_alpha * radius).sum() + probe_plan(n, 0).sum():
            return [
                _single_lag_feedback(own, _block_diagonal(blocks, own.alpha))
                for own in reduced_forms
            ]
    series = PowerSeries.of(network, radius, largest_alpha, outcome)
    return [_single_lag_feedback(own, series.diagonal(own.alpha)) for own in reduced_forms]


def _block_diagonal(network: DenseBlocks, alpha: float) -> Diagonal:
    """Compute the mean diagonals of ``M W`` and of its square exactly, block by block."""
    level = 0.0
    slope = 0.0
    inverses = BlockFactors(network, alpha).inverses()
    for block, inverse in zip(network.blocks, inverses, strict=True):
        # M W is (M - I) / alpha, but on the diagonal that would lose digits at a small alpha.
        diagonal = np.einsum("ij,ji->i", block, inverse)
        product = block
        if alpha != 0:
            product = inverse / alpha
            np.fill_diagonal(product, diagonal)
        level += diagonal.sum()
        slope += np.einsum("ij,ji->", product, product)
    n = sum(map(len, network.members))
    return Diagonal(level / n, slope / n, error=0.0)


def _exact_single_diagonal(reduced_form: ReducedForm) -> Diagonal:
    product = reduced_form.network @ reduced_form.dense
    n = len(product)
    return Diagonal(level=np.trace(product) / n, slope=np.sum(product * product.T) / n, error=0.0)


def _single_lag_feedback(reduced_form: ReducedForm, diagonal: Diagonal) -> Feedback:
    """Add the row sums of ``M W`` to its diagonal, and derive those of M from both."""
    network = reduced_form.products.operator
    alpha = reduced_form.alpha
    row_sums = reduced_form.dot(network @ np.ones(reduced_form.network.shape[0]))
    row_sum_slopes = reduced_form.dot(network @ row_sums)
    level = np.array([diagonal.level, row_sums.mean()])
    slope = np.array([diagonal.slope, row_sum_slopes.mean()])
    # M = I + alpha M W gives the identity's entries. Its own coefficient never moves.
    levels = np.column_stack([1 + alpha * level, level])
    slopes = np.zeros((2, 2, 2))
    slopes[:, 1] = np.column_stack([level + alpha * slope, slope])
    noise = diagonal.error * np.array([[alpha, 1]])
    return Feedback(levels, slopes, noise)
