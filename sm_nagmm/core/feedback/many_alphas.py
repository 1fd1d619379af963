"""Apply the reduced forms of one dense network at many alphas, with one product for all of them.

Reading a dense matrix takes as long as multiplying it by ten columns, so columns that are solved
side by side are nearly free.
"""

from collections.abc import Callable, Sequence

import numpy as np

from sm_nagmm.core.arrays import Floats, Ints
from sm_nagmm.core.feedback.reduced_form import ReducedForm

_MOST_STEPS = 100


def solve_side_by_side(
    reduced_forms: Sequence[ReducedForm], columns: Floats, *, transpose: bool, tolerance: float
) -> Floats:
    """Multiply each column by its own reduced form. All must belong to the same network."""
    network = reduced_forms[0].products.operator
    if transpose:
        network = network.T
    alphas = np.array([reduced_form.alpha for reduced_form in reduced_forms])

    def apply_system(vectors: Floats, chosen: Ints) -> Floats:
        return vectors - alphas[chosen] * (network @ vectors)

    lengths = np.linalg.norm(columns, axis=0)
    targets = columns / np.where(lengths > 0, lengths, 1)
    with np.errstate(all="ignore"):
        solutions = _bicgstab(apply_system, targets, tolerance)
        misses = apply_system(solutions, np.arange(len(alphas))) - targets
        is_solved = np.linalg.norm(misses, axis=0) <= 10 * tolerance
    for position in np.flatnonzero(~is_solved).tolist():
        solutions[:, position] = reduced_forms[position].dot(
            targets[:, position], transpose=transpose, tolerance=tolerance
        )
    return solutions * lengths


def _dots(first: Floats, second: Floats) -> Floats:
    return np.einsum("ij,ij->j", first, second)


def _bicgstab(
    apply_system: Callable[[Floats, Ints], Floats], targets: Floats, tolerance: float
) -> Floats:
    """Run van der Vorst's BiCGSTAB on every column at once. A column that breaks down gets NaN."""
    solutions = np.zeros_like(targets)
    active = np.arange(targets.shape[1])
    residuals = targets
    directions = targets
    for _ in range(_MOST_STEPS):
        is_open = np.linalg.norm(residuals, axis=0) > tolerance
        if not is_open.any():
            break
        active = active[is_open]
        residuals = residuals[:, is_open]
        directions = directions[:, is_open]
        shadows = targets[:, active]

        overlaps = _dots(shadows, residuals)
        images = apply_system(directions, active)
        first_steps = overlaps / _dots(shadows, images)
        halfway = residuals - first_steps * images
        halfway_images = apply_system(halfway, active)
        # A column that is solved halfway has no second step.
        curvatures = np.maximum(_dots(halfway_images, halfway_images), 1e-300)
        second_steps = _dots(halfway_images, halfway) / curvatures
        solutions[:, active] += first_steps * directions + second_steps * halfway

        residuals = halfway - second_steps * halfway_images
        carried = _dots(shadows, residuals) / overlaps * first_steps / second_steps
        directions = residuals + carried * (directions - second_steps * images)
    return solutions
