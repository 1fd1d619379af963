"""The observed network, in the order of the sample and transformed as asked."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy import sparse

from sm_nagmm._checks import some
from sm_nagmm._notices import warn
from sm_nagmm.core.arrays import Ints
from sm_nagmm.core.feedback.spectral import spectral_radius
from sm_nagmm.exceptions import UnstableError, WeightsError, WeightsWarning
from sm_nagmm.network.align.panels import watch_links_across_periods
from sm_nagmm.network.align.rows import Rows
from sm_nagmm.network.checks import warn_if_implausible
from sm_nagmm.network.degree_scaling import Scaling, degree_scaling
from sm_nagmm.network.links import LabelledLinks, select, with_data, without_diagonal
from sm_nagmm.network.odd_weights import warn_if_nearly_regular
from sm_nagmm.network.row_sums import is_row_standardised, sums_to_one

Transform = Literal["auto", "r", "o", "spectral"]


@dataclass(frozen=True)
class Network:
    """The matrix G, with what was done to obtain it.

    ``transform`` is what "auto" came to, and so treats new weights as these were treated. It stays
    "auto" for weights that came standardised, which do not show how others are meant.
    ``scaling`` says whether the weights, before any cut, were scaled by the observed degrees.
    """

    matrix: sparse.csr_array
    treatment: str
    has_unit_radius: bool
    units_cut: int
    islands_made: int
    transform: Transform = "auto"
    scaling: Scaling = ""

    @property
    def islands(self) -> int:
        return int(np.count_nonzero(np.diff(self.matrix.indptr) == 0))

    @cached_property
    def norm(self) -> float:
        return float(np.linalg.norm(self.matrix.data))

    @cached_property
    def radius(self) -> float:
        """The spectral radius, taken as one when rows or columns sum to one."""
        if self.has_unit_radius or sums_to_one(self.matrix, self.matrix.sum(axis=0)):
            return 1.0
        return spectral_radius(self.matrix, large_tolerance=1e-3)

    @property
    def stable_limit(self) -> float:
        return 1 / self.radius if self.radius else np.inf

    def is_stable(self, alpha: float) -> bool:
        return bool(abs(alpha) < self.stable_limit)

    def require_stable(self, alpha: float, what: str) -> None:
        if not self.is_stable(alpha):
            raise UnstableError(
                f"{what} need a stable model, but alpha = {alpha:.4g} is not strictly between "
                f"{-self.stable_limit:.4g} and {self.stable_limit:.4g}. Use a larger rho, or "
                "reconsider the weights and the instruments."
            )


def remove_self_links(links: LabelledLinks) -> None:
    """Drop the diagonal in place, with a warning."""
    loops = np.flatnonzero(links.matrix.diagonal())
    if len(loops):
        without_diagonal(links.matrix)
        warn(
            WeightsWarning(
                f"The diagonal of the weights was removed: {len(loops):,} units "
                f"({some(links.units.labels_or_numbers[loops], 3)}) were linked to themselves."
            )
        )


def sample_network(links: LabelledLinks, rows: Rows, transform: Transform) -> Network:
    """Cut the links down to the matched rows, and then transform them."""
    assert rows.network_positions is not None
    full, positions = links.matrix, rows.keep(rows.network_positions)
    matrix = select(full, positions, rows.periods)
    watch_links_across_periods(links, matrix, positions, rows, "the weights")
    if matrix.nnz == 0:
        raise WeightsError(
            "No two units of the sample are linked. Check the weights, and the rows dropped."
        )
    links_lost, units_cut, islands_made = _losses(links, matrix, positions)
    sums = full @ np.ones(full.shape[0])
    sums_are_one = sums_to_one(full, sums)
    was_standardised = sums_are_one or is_row_standardised(full, sums)
    is_binary = bool(full.data[0] == 1 and np.all(full.data == 1)) and not links.is_transformed
    has_unit_radius = True
    given = matrix
    is_kept_by_default = False
    if transform == "spectral":
        radius = spectral_radius(matrix, large_tolerance=1e-6)
        if radius == 0:
            raise WeightsError(
                "The network has no cycle, so its spectral radius is zero. Use transform='r'."
            )
        matrix = with_data(matrix, matrix.data / radius)
        treatment = f"divided by their spectral radius, {radius:.4g}"
    elif transform == "r" or (transform == "auto" and is_binary):
        matrix, has_unit_radius = standardised(matrix, rows), bool(matrix.data.min() > 0)
        treatment = "0/1 links, row-standardised" if is_binary else "row-standardised"
    elif was_standardised and links_lost:
        matrix, treatment = standardised(matrix, rows), "row-standardised again after the cut"
    else:
        has_unit_radius = sums_are_one
        is_kept_by_default = transform == "auto" and not was_standardised
        treatment = f"as given ({'already' if was_standardised else 'not'} row-standardised)"
    is_odd = warn_if_implausible(links, given, matrix, rows)
    if is_kept_by_default and not is_odd and not links.is_transformed:
        warn_if_nearly_regular(links, sums, matrix.data)
    if transform == "auto" and (is_binary or not was_standardised):
        transform = "r" if is_binary else "o"
    scaling = degree_scaling(full)
    return Network(matrix, treatment, has_unit_radius, units_cut, islands_made, transform, scaling)


def _losses(
    links: LabelledLinks, matrix: sparse.csr_array, positions: Ints
) -> tuple[bool, int, int]:
    """Say whether any row lost a link, and count the units cut and the islands made."""
    full = links.matrix
    if matrix is full:
        return False, 0, 0
    before, after = np.append(np.diff(full.indptr), 0)[positions], np.diff(matrix.indptr)
    used = np.zeros(full.shape[0] + 1, dtype=bool)
    used[positions] = True
    if links.units.periods is not None:  # A period that the sample lacks is not a cut.
        period = np.arange(len(links.units.layers)).repeat(np.diff(links.units.starts))
        used[:-1] |= ~np.isin(period, period[used[:-1]])
    islands_made = np.count_nonzero((after == 0) & (before > 0))
    return bool((after < before).any()), int((~used[:-1]).sum()), int(islands_made)


def standardised(matrix: sparse.csr_array, rows: Rows) -> sparse.csr_array:
    sums, counts = matrix @ np.ones(matrix.shape[0]), np.diff(matrix.indptr)
    if (cancel := (sums <= 0) & (counts > 0)).any():
        raise WeightsError(
            f"The weights of {some(rows.labels[cancel])} sum to zero or less, so they cannot be "
            "row-standardised. Use transform='o' or 'spectral'."
        )
    return with_data(matrix, matrix.data / sums.repeat(counts))
