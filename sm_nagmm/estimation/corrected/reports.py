"""Estimate the share of links missed from two reports of one network."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy import sparse

from sm_nagmm._checks import counted, lists_keywords, some
from sm_nagmm._notices import keeping, warn
from sm_nagmm.core.arrays import Bools, Floats
from sm_nagmm.core.corrected.observed import ObservedLinks
from sm_nagmm.estimation.corrected.respondents import (
    answers_of_respondents,
    reaches_others,
    read_respondents,
    warn_if_many_were_not_asked,
)
from sm_nagmm.exceptions import AlignmentError, NAGMMWarning, WeightsError, WeightsWarning
from sm_nagmm.network.ids import Units, is_count, locate
from sm_nagmm.network.input_types import Weights
from sm_nagmm.network.io.read import read_links
from sm_nagmm.network.labelled_network import LabelledNetwork, labelled_network
from sm_nagmm.network.links import LabelledLinks, row_numbers, select, with_data
from sm_nagmm.network.transform import remove_self_links

LOWER_BOUND = "The rate is a lower bound if both reports miss the same ties, as real ones do."


@dataclass(frozen=True, repr=False)
class CombinedReports:
    """The union of two reports and the share of links that it misses; see :func:`combine_reports`.

    Attributes
    ----------
    w : LabelledNetwork
        A 0/1 link wherever either report has one. Build the model on it.
    p_drop, p_drop_se : float
        The estimated share of true links that the union misses, and its standard error. If only
        some units were asked, this is the share of the links between two respondents.
    p_drop_each : (float, float)
        The share that each report misses alone.
    respondents : Index or None
        The labels of the units that were asked, if they were given.
    p_drop_to_others : float or None
        The share that the union misses of the links from a respondent to a unit that was not
        asked. It is one if neither report has such a link, and None if everyone was asked.
    """

    w: LabelledNetwork
    p_drop: float
    p_drop_se: float
    p_drop_each: tuple[float, float]
    # A pickle from before these fields existed takes their defaults from the class.
    respondents: pd.Index | None = field(default=None, compare=False)
    p_drop_to_others: float | None = None
    # The covariance of the estimates of p_drop and p_drop_to_others.
    _covariance: Floats | None = field(default=None, compare=False)
    _links_set_aside: int = 0

    def __repr__(self) -> str:
        first, second = self.p_drop_each
        lines = [
            f"<CombinedReports: the reports miss {first:.1%} and {second:.1%} of the links,",
            f"and their union misses {self.p_drop:.1%} (s.e. {self.p_drop_se:.1%}).",
        ]
        if self.respondents is not None and self.p_drop_to_others is not None:
            lines += [
                f"Those shares are measured on the {len(self.respondents):,} respondents.",
                f"Of their links to units that were not asked, it misses "
                f"{self.p_drop_to_others:.1%}.",
            ]
        if self._links_set_aside:
            links = counted(self._links_set_aside, "link")
            lines.append(f"It leaves out {links} reported by units that are not respondents.")
        return "\n ".join([*lines, f"{LOWER_BOUND}>"])


@lists_keywords
def combine_reports(
    w1: Weights, w2: Weights | None = None, *, respondents: Iterable[Hashable] | None = None
) -> CombinedReports:
    """Estimate how many links are missing, from how often two reports agree.

    Suppose that c links are in both reports, a only in the first and b only in the second. The
    reports then miss the shares :math:`p_1 = b / (b + c)` and :math:`p_2 = a / (a + c)`, and their
    union misses :math:`p_1 p_2`. The standard error comes from the delta method, with the two
    directions of a pair taken together.

    This assumes that no link is false, and that the reports miss links independently and at
    random. Real reports tend to miss the same ties, and the rate is then a lower bound.

    Parameters
    ----------
    w1 : weights
        One report. Only which links exist matters.
    w2 : weights, optional
        Another report of the same network. Without it, ``w1`` is a survey of ties that are in
        truth mutual, so that each end of a tie is one report of it.
    respondents : mask or labels, optional
        The units that were asked; by default all. Give their labels, or a mask of True and False.
        A mask that is a Series is matched by its index, and any other follows the order of a
        matrix. The rates are measured on the links that both reports could have held. A link to a
        unit that was not asked is missed more often if only its focal unit could report it. A few
        stray answers of other units are left out, as the printout then says, and many are refused.

    Returns
    -------
    CombinedReports
        Build the model on its ``w``, and pass the object itself to ``fit_corrected`` as
        ``p_drop``, which carries the rate's sampling error into the standard errors. With
        ``respondents``, fit only their rows and keep the other units as peers, by building the
        model with ``subset=`` and ``keep_peers=True``.

    Warns
    -----
    CorrectionWarning
        If ``respondents`` is not given, and the links suggest that many units were never asked.

    Examples
    --------
    >>> import pandas as pd
    >>> from sm_nagmm import combine_reports
    >>> named = pd.DataFrame({"focal": list("abbcd"), "neighbor": list("bacba")})
    >>> reports = combine_reports(named)
    >>> reports.w.n_links, round(reports.p_drop, 2)
    (6, 0.04)
    """
    notices: list[NAGMMWarning] = []
    is_one_survey = w2 is None
    with keeping(notices):
        given, units = _read_reports(w1, w2)
        labels = None
        marks_others = False
        asked = np.ones(units.size, dtype=bool)
        if respondents is not None:
            labels, marks_others = read_respondents(respondents, units)
            asked = locate(units.labels_or_numbers, labels, "respondents") >= 0
        answers = []
        set_aside = 0
        for name, report in given.items():
            kept = answers_of_respondents(report, name, asked, units, not is_one_survey)
            answers.append(kept)
            set_aside += report.nnz - kept.nnz
        if is_one_survey:
            answers.append(sparse.csr_array(answers[0].T))

        # A link of the union is 1 if only the first report has it, 2 if only the second, else 3.
        kinds = sparse.csr_array(answers[0] + 2 * answers[1])
        reach_others = np.array([reaches_others(report, asked) for report in answers])
        is_measured = asked[row_numbers(kinds)]
        if not reach_others.all():
            is_measured &= asked[kinds.indices]
        rates, covariance = _rate_of_each_report(kinds, is_measured, is_one_survey)
        if respondents is None:
            warn_if_many_were_not_asked(kinds, is_one_survey)

    # A link is missed if every report that could have held it misses it.
    p_drop, slope = _product(rates, np.array([True, True]))
    p_drop_to_others, slope_to_others = _product(rates, reach_others)
    slopes = np.array([slope, slope_to_others])
    covariance = slopes @ covariance @ slopes.T
    reports = CombinedReports(
        w=labelled_network(with_data(kinds, np.ones(kinds.nnz)), units, notices),
        p_drop=p_drop,
        p_drop_se=float(np.sqrt(max(covariance[0, 0], 0))),
        p_drop_each=(float(rates[0]), float(rates[1])),
        respondents=labels,
        _links_set_aside=set_aside,
    )
    if marks_others or not asked.all():
        return replace(reports, p_drop_to_others=p_drop_to_others, _covariance=covariance)
    return reports


def _product(rates: Floats, counts: Bools) -> tuple[float, Floats]:
    """Multiply those of the two rates that count, and return the product with its gradient."""
    factors = np.where(counts, rates, 1.0)
    return float(factors.prod()), np.where(counts, factors[::-1], 0.0)


def _rate_of_each_report(
    kinds: sparse.csr_array, is_measured: Bools, is_one_survey: bool
) -> tuple[Floats, Floats]:
    """Estimate the share that each report misses, and the covariance of the two estimates."""
    measured_kinds = np.where(is_measured, kinds.data, 0).astype(int)
    _, only_first, only_second, both = np.bincount(measured_kinds, minlength=4).tolist()
    _require_agreement_and_disagreement(both, only_first + only_second, is_one_survey)
    in_second = only_second + both
    in_first = only_first + both
    p1 = only_second / in_second
    p2 = only_first / in_first

    # How one more link of each kind would move each rate. A pair's two links may be dependent.
    slopes = [np.array([0, 0, 1 - p1, -p1]) / in_second, np.array([0, 1 - p2, 0, -p2]) / in_first]
    by_pair = []
    for slope in slopes:
        by_link = with_data(kinds, slope[measured_kinds])
        by_pair.append(by_link + by_link.T)
    covariance = np.empty((2, 2))
    for row, column in np.ndindex(2, 2):
        covariance[row, column] = by_pair[row].multiply(by_pair[column]).sum() / 2
    return np.array([p1, p2]), covariance


def _require_agreement_and_disagreement(in_both: int, in_one: int, is_one_survey: bool) -> None:
    if not in_both:
        cause = "The reports share no link"
        if is_one_survey:
            cause = "No nomination is returned"
        raise WeightsError(f"{cause}, so the share missed cannot be estimated. Check the ids.")
    if not in_one:
        cause = "The two reports are the same"
        if is_one_survey:
            cause = "Every link of w1 between two units that were asked is returned"
        raise WeightsError(
            f"{cause}, which says nothing of the links missed. Pass the answers as they were "
            "given, before they were merged or made symmetric."
        )


def _read_reports(w1: Weights, w2: Weights | None) -> tuple[dict[str, sparse.csr_array], Units]:
    """Return each report, by the name of its argument, as a 0/1 matrix on the same units."""
    first = _pattern(w1, "w1")
    if w2 is None:
        return {"w1": first.matrix}, first.units
    second = _pattern(w2, "w2")
    # The order of the units comes from a report that lists them all, if there is one.
    if first.units.partial and not second.units.partial:
        units = _common_units(second.units, first.units)
    else:
        units = _common_units(first.units, second.units)
    return {"w1": _on_units(first, units), "w2": _on_units(second, units)}, units


def _pattern(w: Weights, name: str) -> LabelledLinks:
    links = read_links(w)
    remove_self_links(links)
    if links.units.periods is not None:
        raise WeightsError(f"{name} holds several periods. Combine the reports of one period.")
    matrix = links.matrix
    if matrix.nnz and ObservedLinks(matrix, False).row_weight is None:
        warn(WeightsWarning(f"The weights of {name} were ignored: each link counts as one."))
    return replace(links, matrix=with_data(matrix, np.ones(matrix.nnz)))


def _common_units(units: Units, others: Units) -> Units:
    """Add to one report's units those of the other. Only a list of links may leave some out."""
    for bare, other in ((units, others), (others, units)):
        if bare.labels is None and not (other.partial or is_count(other.labels_or_numbers)):
            raise AlignmentError("One report has labels and the other has none. Label both.")
    labels = units.labels_or_numbers
    other_labels = others.labels_or_numbers
    extra = other_labels[locate(other_labels, labels, "w1") < 0]
    lacks_units = len(extra) > 0 and not units.partial
    other_lacks_units = others.size != units.size and not others.partial
    if lacks_units or other_lacks_units:
        sizes = f"{units.size:,} and {others.size:,}"
        if len(extra):
            sizes += f"; only one has {some(extra)}"
        raise AlignmentError(
            f"The reports cover different units ({sizes}). Keep the units that both cover, since "
            "a unit that was not asked has missed nothing."
        )
    if not len(extra):
        return units
    return replace(units, size=len(labels) + len(extra), labels=labels.append(extra))


def _on_units(report: LabelledLinks, units: Units) -> sparse.csr_array:
    positions = locate(units.labels_or_numbers, report.units.labels_or_numbers, "the reports")
    return select(report.matrix, positions, None)
