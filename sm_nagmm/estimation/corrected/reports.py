"""Estimate the share of links missed from two reports of one network."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from sm_nagmm._checks import lists_keywords, some
from sm_nagmm._notices import keeping, warn
from sm_nagmm.core.corrected.observed import ObservedLinks
from sm_nagmm.exceptions import AlignmentError, NAGMMWarning, WeightsError, WeightsWarning
from sm_nagmm.network.ids import Units, is_count, locate
from sm_nagmm.network.input_types import Weights
from sm_nagmm.network.io.read import read_links
from sm_nagmm.network.labelled_network import LabelledNetwork, labelled_network
from sm_nagmm.network.links import LabelledLinks, select, with_data
from sm_nagmm.network.transform import remove_self_links


@dataclass(frozen=True, repr=False)
class CombinedReports:
    """The union of two reports and the share of links that it misses; see :func:`combine_reports`.

    Attributes
    ----------
    w : LabelledNetwork
        A 0/1 link wherever either report has one. Build the model on it.
    p_drop, p_drop_se : float
        The estimated share of true links that the union misses, and its standard error.
    p_drop_each : (float, float)
        The share that each report misses alone.
    """

    w: LabelledNetwork
    p_drop: float
    p_drop_se: float
    p_drop_each: tuple[float, float]

    def __repr__(self) -> str:
        first, second = self.p_drop_each
        return (
            f"<CombinedReports: the reports miss {first:.1%} and {second:.1%} of the links, and "
            f"their union {self.p_drop:.1%} (s.e. {self.p_drop_se:.1%})>"
        )


@lists_keywords
def combine_reports(w1: Weights, w2: Weights | None = None) -> CombinedReports:
    """Estimate how many links are missing, from how often two reports agree.

    With c links in both reports, a only in the first and b only in the second, the reports miss
    the shares ``p1 = b / (b + c)`` and ``p2 = a / (a + c)``, and their union misses ``p1 p2``.
    The standard error is the delta method's, with the two directions of a pair taken together.

    This assumes that no link is false, and that the reports miss links independently and at
    random. If some links are easier to miss than others, the share is understated.

    Parameters
    ----------
    w1 : weights
        One report. Only which links exist matters.
    w2 : weights, optional
        Another report of the same network. Without it, ``w1`` is a survey of ties that are in
        truth mutual, so that each end of a tie is one report of it. Everyone named must then have
        been asked.

    Returns
    -------
    CombinedReports
        Build the model on its ``w``, and pass the object itself to ``fit_corrected`` as
        ``p_drop``, which carries the rate's sampling error into the standard errors.

    Examples
    --------
    >>> import pandas as pd
    >>> from sm_nagmm.estimation.corrected.reports import combine_reports
    >>> named = pd.DataFrame({"focal": list("abbcd"), "neighbor": list("bacba")})
    >>> reports = combine_reports(named)
    >>> reports.w.n_links, round(reports.p_drop, 2)
    (6, 0.04)
    """
    notices: list[NAGMMWarning] = []
    with keeping(notices):
        first = _pattern(w1, "w1")
        if w2 is None:
            one = first.matrix
            two = sparse.csr_array(first.matrix.T)
            units = first.units
        else:
            one, two, units = _on_common_units(first, _pattern(w2, "w2"))
    kinds = sparse.csr_array(one + 2 * two)
    only_first, only_second, both = np.bincount(kinds.data.astype(int), minlength=4)[1:].tolist()
    if not both:
        if w2 is None:
            cause = "No nomination is returned"
        else:
            cause = "The reports share no link"
        raise WeightsError(f"{cause}, so the share missed cannot be estimated. Check the ids.")
    if not only_first + only_second:
        if w2 is None:
            cause = "Every link of w1 is returned"
        else:
            cause = "The two reports are the same"
        raise WeightsError(
            f"{cause}, which says nothing of the links missed. Pass the answers as they were "
            "given, before they were merged or made symmetric."
        )
    p1 = only_second / (only_second + both)
    p2 = only_first / (only_first + both)
    by_p1 = p2 / (only_second + both)
    by_p2 = p1 / (only_first + both)
    slopes = np.array([0, by_p2 * (1 - p2), by_p1 * (1 - p1), -by_p1 * p1 - by_p2 * p2])
    influence = with_data(kinds, slopes[kinds.data.astype(int)])
    variance = np.sum((influence + influence.T).data ** 2) / 2
    union = labelled_network(with_data(kinds, np.ones(kinds.nnz)), units, notices)
    return CombinedReports(union, p1 * p2, float(np.sqrt(variance)), (p1, p2))


def _pattern(w: Weights, name: str) -> LabelledLinks:
    links = read_links(w)
    remove_self_links(links)
    if links.units.periods is not None:
        raise WeightsError(f"{name} holds several periods. Combine the reports of one period.")
    matrix = links.matrix
    if matrix.nnz and ObservedLinks(matrix, False).row_weight is None:
        warn(WeightsWarning(f"The weights of {name} were ignored: each link counts as one."))
    return replace(links, matrix=with_data(matrix, np.ones(matrix.nnz)))


def _on_common_units(
    first: LabelledLinks, second: LabelledLinks
) -> tuple[sparse.csr_array, sparse.csr_array, Units]:
    """Put both reports in one order of units. A list of links may leave some units out."""
    if first.units.partial and not second.units.partial:
        two, one, units = _on_common_units(second, first)
        return one, two, units
    units = first.units
    labels = first.units.labels_or_numbers
    others = second.units
    for bare, other in ((units, others), (others, units)):
        if bare.labels is None and not (other.partial or is_count(other.labels_or_numbers)):
            raise AlignmentError("One report has labels and the other has none. Label both.")
    extra = others.labels_or_numbers[locate(others.labels_or_numbers, labels, "w1") < 0]
    if (len(extra) and not units.partial) or (others.size != units.size and not others.partial):
        raise AlignmentError(
            f"The reports cover different units ({units.size:,} and {others.size:,}"
            f"{f'; only one has {some(extra)}' * bool(len(extra))}). Keep the units that both "
            "cover, since a unit that was not asked has missed nothing."
        )
    if len(extra):
        labels = labels.append(extra)
        units = replace(units, size=len(labels), labels=labels)
    one, two = (
        select(x.matrix, locate(labels, x.units.labels_or_numbers, "the reports"), None)
        for x in (first, second)
    )
    return one, two, units
