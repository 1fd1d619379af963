"""The observed network, in the order of the sample and transformed as asked."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse

from sm_nagmm._checks import some
from sm_nagmm._notices import warn
from sm_nagmm.core.arrays import Floats, Ints
from sm_nagmm.core.feedback.spectral import spectral_radius
from sm_nagmm.exceptions import UnstableError, WeightsError, WeightsWarning
from sm_nagmm.network.align.across_periods import watch_links_across_periods
from sm_nagmm.network.align.rows import Rows
from sm_nagmm.network.checks import warn_if_implausible
from sm_nagmm.network.degree_scaling import Scaling, degree_scaling
from sm_nagmm.network.links import LabelledLinks, select, with_data, without_diagonal
from sm_nagmm.network.odd_weights import warn_if_nearly_regular
from sm_nagmm.network.row_sums import is_row_standardised, sums_to_one

Transform = Literal["auto", "r", "o", "spectral"]
_RECONSIDER = "Reconsider the weights and the instruments. In NA-GMM, a higher rho may also help."


@dataclass(frozen=True)
class Network:
    """The matrix G, with what was done to obtain it.

    Attributes
    ----------
    treatment
        What was done to the weights, in words.
    has_unit_radius
        The treatment is known to leave a spectral radius of one.
    units_cut, islands_made
        The units that the sample lacks, and the rows that lost all their peers with them.
    transform
        What "auto" came to, which treats new weights as these were treated. It stays "auto" for
        weights that came standardised, which do not show how others are meant.
    scaling
        Whether the weights as given were scaled by the observed degrees, which a cut or a transform
        can hide. It is empty if ``matrix`` is those very weights, and so can be examined later.
    transform_was_stated
        The user chose the transform, and did not leave it to "auto".
    """

    matrix: sparse.csr_array
    treatment: str
    has_unit_radius: bool
    units_cut: int
    islands_made: int
    transform: Transform = "auto"
    scaling: Scaling = ""
    transform_was_stated: bool = False

    @property
    def islands(self) -> int:
        """The number of units without peers."""
        return int(np.count_nonzero(np.diff(self.matrix.indptr) == 0))

    @cached_property
    def norm(self) -> float:
        """The Frobenius norm of the weights."""
        return float(np.linalg.norm(self.matrix.data))

    @cached_property
    def radius(self) -> float:
        """The spectral radius, taken as one when rows or columns sum to one."""
        if self.has_unit_radius or sums_to_one(self.matrix, self.matrix.sum(axis=0)):
            return 1.0
        return spectral_radius(self.matrix, large_tolerance=1e-3)

    @property
    def stable_limit(self) -> float:
        """One over the spectral radius, which the size of a stable alpha stays below."""
        if self.radius == 0:
            return np.inf
        return 1 / self.radius

    def is_stable(self, alpha: float) -> bool:
        """Say whether spillovers of strength alpha die out as they pass along the links."""
        return bool(abs(alpha) < self.stable_limit)

    def require_stable(self, alpha: float, what: str, remedy: str = _RECONSIDER) -> None:
        """Refuse to compute ``what``, a plural such as "Impacts", at an alpha that is unstable."""
        if not self.is_stable(alpha):
            raise UnstableError(
                f"{what} need a stable model, but alpha = {alpha:.4g} is not strictly between "
                f"{-self.stable_limit:.4g} and {self.stable_limit:.4g}. {remedy}"
            )


class _AsGiven(NamedTuple):
    """What the weights looked like before any unit was cut."""

    row_sums: Floats
    sums_are_one: bool
    is_standardised: bool  # Exactly, or before they were rounded.
    is_binary: bool


class _Losses(NamedTuple):
    """What cutting the network down to the sample cost."""

    any_link_lost: bool
    units_cut: int
    islands_made: int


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
    positions = rows.keep(rows.network_positions)
    in_sample = select(links.matrix, positions, rows.periods)
    watch_links_across_periods(links, in_sample, positions, rows, "the weights")
    if in_sample.nnz == 0:
        raise WeightsError(
            "No two units of the sample are linked. Check the weights, and the rows dropped."
        )
    losses = _losses(links, in_sample, positions)
    given = _as_given(links)
    settled = _settle_auto(transform, given)
    matrix, treatment, has_unit_radius = _transformed(in_sample, rows, settled, given, losses)

    rows_are_level = has_unit_radius and settled != "spectral"
    is_implausible = warn_if_implausible(links, in_sample, matrix, rows, rows_are_level)
    is_kept_by_default = transform == "auto" and settled == "o"
    if is_kept_by_default and not is_implausible and not links.is_transformed:
        warn_if_nearly_regular(links, given.row_sums, matrix.data)
    scaling: Scaling = ""
    if matrix is not links.matrix:
        scaling = degree_scaling(links.matrix)
    return Network(
        matrix,
        treatment,
        has_unit_radius,
        units_cut=losses.units_cut,
        islands_made=losses.islands_made,
        transform=settled,
        scaling=scaling,
        transform_was_stated=transform != "auto",
    )


def _as_given(links: LabelledLinks) -> _AsGiven:
    matrix = links.matrix
    row_sums = matrix @ np.ones(matrix.shape[0])
    sums_are_one = sums_to_one(matrix, row_sums)
    is_standardised = sums_are_one or is_row_standardised(matrix, row_sums)
    # The first weight spares most other matrices the pass over all of them.
    are_all_one = bool(matrix.data[0] == 1 and np.all(matrix.data == 1))
    is_binary = are_all_one and not links.is_transformed
    return _AsGiven(row_sums, sums_are_one, is_standardised, is_binary)


def _settle_auto(transform: Transform, given: _AsGiven) -> Transform:
    """Turn "auto" into the transform that it stands for, unless the weights came standardised."""
    if transform != "auto":
        return transform
    if given.is_binary:
        return "r"
    if given.is_standardised:
        return "auto"
    return "o"


def _transformed(
    matrix: sparse.csr_array, rows: Rows, transform: Transform, given: _AsGiven, losses: _Losses
) -> tuple[sparse.csr_array, str, bool]:
    """Return the new weights, the words for what was done, and whether their radius is one."""
    if transform == "spectral":
        radius = spectral_radius(matrix, large_tolerance=1e-6)
        if radius == 0:
            raise WeightsError(
                "The network has no cycle, so its spectral radius is zero. Use transform='r'."
            )
        treatment = f"divided by their spectral radius, {radius:.4g}"
        return with_data(matrix, matrix.data / radius), treatment, True
    if transform == "r":
        treatment = "row-standardised"
        if given.is_binary:
            treatment = "0/1 links, row-standardised"
        is_positive = bool(matrix.data.min() > 0)
        return standardised(matrix, rows), treatment, is_positive
    if not given.is_standardised:
        return matrix, "as given (not row-standardised)", False
    if losses.any_link_lost:
        return standardised(matrix, rows), "row-standardised again after the cut", True
    return matrix, "as given (already row-standardised)", given.sums_are_one


def _losses(links: LabelledLinks, in_sample: sparse.csr_array, positions: Ints) -> _Losses:
    if in_sample is links.matrix:
        return _Losses(any_link_lost=False, units_cut=0, islands_made=0)
    units = links.units
    # A row that is not in the network has position -1, which picks the appended zero.
    degrees_before = np.append(np.diff(links.matrix.indptr), 0)[positions]
    degrees_after = np.diff(in_sample.indptr)
    became_island = (degrees_after == 0) & (degrees_before > 0)

    is_cut = np.ones(units.size, dtype=bool)
    is_cut[positions[positions >= 0]] = False
    if units.periods is not None:  # A period that the sample lacks is not a cut.
        period_of_unit = np.arange(len(units.layers)).repeat(np.diff(units.starts))
        is_cut &= np.isin(period_of_unit, period_of_unit[~is_cut])
    return _Losses(
        any_link_lost=bool((degrees_after < degrees_before).any()),
        units_cut=int(is_cut.sum()),
        islands_made=int(became_island.sum()),
    )


def standardised(matrix: sparse.csr_array, rows: Rows) -> sparse.csr_array:
    r"""Divide each row by its sum, which gives :math:`w_{ij} / \sum_k w_{ik}`."""
    sums = matrix @ np.ones(matrix.shape[0])
    degrees = np.diff(matrix.indptr)
    cancels = (sums <= 0) & (degrees > 0)
    if cancels.any():
        raise WeightsError(
            f"The weights of {some(rows.labels[cancels])} sum to zero or less, so they cannot be "
            "row-standardised. Use transform='o' or 'spectral'."
        )
    return with_data(matrix, matrix.data / sums.repeat(degrees))
