"""Turn the user's rates into a model of link errors, and refuse those that are impossible."""

import numbers
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from sm_nagmm.core.arrays import Floats
from sm_nagmm.core.corrected.link_errors import LinkErrors
from sm_nagmm.estimation.corrected.reported_rates import errors_of_reports
from sm_nagmm.estimation.corrected.reports import CombinedReports
from sm_nagmm.estimation.corrected.setup import CorrectionSetup
from sm_nagmm.estimation.covariance import named_column
from sm_nagmm.exceptions import InputError
from sm_nagmm.network.input_types import Column

DropRate: TypeAlias = float | Column | CombinedReports


@dataclass(frozen=True)
class Assumed:
    """The rates of one fit, in the few numbers that outlive the data.

    Attributes
    ----------
    p_drop
        With a rate for each focal unit, their mean; ``drop_range`` holds the least and the
        greatest. With respondents, the rate between two of them.
    p_false
        The share of the observed links in the uncertainty set that the rates make false.
    true_links
        The number of true links that the rates imply. With respondents it counts only the links
        of the regression's rows.
    p_drop_to_others
        The rate from a respondent to a unit that was not asked, if the fit has such links.
    """

    p_drop: float
    drop_range: tuple[float, float]
    p_drop_se: float
    p_add: float
    p_false: float
    p_unsampled: float
    true_links: float
    p_drop_to_others: float | None = None


def check_rate(name: str, value: object) -> float:
    """Require a probability below one."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool) and 0 <= float(value) < 1:
        return float(value)
    raise InputError(
        f"{name} must be a share of at least 0 and below 1, such as 0.25 for a quarter, not "
        f"{value!r}."
    )


def read_rates(
    setup: CorrectionSetup, p_drop: DropRate, p_add: float, p_false: float | None
) -> tuple[LinkErrors, Assumed]:
    """Return the model of link errors that the arguments describe, and its summary."""
    add = check_rate("p_add", p_add)
    false_share = 0.0
    if p_false is not None:
        false_share = check_rate("p_false", p_false)
        if add:
            raise InputError("p_add and p_false say the same thing in two ways. Give only one.")
    has_false_links = bool(add or false_share)

    if isinstance(p_drop, CombinedReports):
        if has_false_links:
            raise InputError(
                "The rate from combined reports assumes that no link is false. Leave out p_add "
                "and p_false, or give p_drop as a number."
            )
        errors = errors_of_reports(setup, p_drop)
    else:
        errors = LinkErrors(_read_drop(setup, p_drop))

    true_links = _links_before_misses(setup, errors)
    if has_false_links:
        add, false_share, not_true = _false_links(setup, errors.drop, add, false_share)
        true_links -= not_true
    if true_links > setup.nodes.ordered_pairs:
        raise InputError(
            f"These rates are impossible: they imply {true_links:,.0f} true links among "
            f"{setup.nodes.ordered_pairs:,.0f} pairs. Lower p_drop."
        )
    errors = replace(errors, add=add, unsampled=setup.options.p_unsampled)
    return errors, _summarised(setup, errors, p_drop, false_share, true_links)


def _summarised(
    setup: CorrectionSetup,
    errors: LinkErrors,
    p_drop: DropRate,
    false_share: float,
    true_links: float,
) -> Assumed:
    standard_error = 0.0
    to_others = None
    if isinstance(p_drop, CombinedReports):
        rates = np.array([p_drop.p_drop])
        standard_error = p_drop.p_drop_se
        if errors.by_link:
            to_others = p_drop.p_drop_to_others
    elif isinstance(errors.drop, np.ndarray):
        rates = setup.nodes.on_rows(errors.drop)
    else:
        rates = np.array([errors.drop])
    return Assumed(
        p_drop=float(rates.mean()),
        drop_range=(float(rates.min()), float(rates.max())),
        p_drop_se=standard_error,
        p_add=errors.add,
        p_false=false_share,
        p_unsampled=errors.unsampled,
        true_links=true_links,
        p_drop_to_others=to_others,
    )


def _links_before_misses(setup: CorrectionSetup, errors: LinkErrors) -> float:
    """Estimate the number of true links, if none of the observed ones is false."""
    links = setup.links
    if not errors.by_link:
        return float(np.sum(links.degrees / (1 - errors.drop)))
    by_node = links.row_sums(1 / (1 - errors.on_links(errors.drop, links)))
    return float(setup.nodes.on_rows(by_node).sum())


def _read_drop(setup: CorrectionSetup, p_drop: float | Column) -> float | Floats:
    """Return the rate of missed links, as one number or as one for each node."""
    if isinstance(p_drop, np.ndarray) and p_drop.ndim == 0:
        return check_rate("p_drop", p_drop.item())
    if not isinstance(p_drop, str) and not pd.api.types.is_list_like(p_drop):
        return check_rate("p_drop", p_drop)

    inputs = setup.inputs
    column = named_column(inputs, p_drop, "p_drop")
    is_short_list = isinstance(column, list | tuple) and len(column) < inputs.description.nobs
    if np.ndim(column) != 1 or is_short_list:
        raise InputError(
            "p_drop must be a number, or a column with the rate at which each unit's peers are "
            "missed. For several rates, use error_path."
        )
    values = pd.Series(inputs.sample.rows.take(column, "p_drop"))
    rates = pd.to_numeric(values, errors="coerce").to_numpy(float, na_value=np.nan)
    is_bad = ~((rates >= 0) & (rates < 1))
    if is_bad.any():
        raise InputError(
            f"Each unit's p_drop must be at least 0 and below 1, but {is_bad.sum():,} are not, "
            f"such as {values.to_numpy()[is_bad][0]}. A unit whose links are all missed belongs "
            "outside the regression (see keep_peers)."
        )
    rates = setup.nodes.on_nodes(rates, rates.mean())
    if setup.unit_means is not None:
        setup.unit_means.require_fixed(rates, "p_drop")
    return rates


def _false_links(
    setup: CorrectionSetup, drop: float | Floats, add: float, false_share: float
) -> tuple[float, float, float]:
    r"""Return q, the share of links that is false, and the true links that this takes away.

    One of ``add`` and ``false_share`` is given. With L observed links among the m pairs of the
    uncertainty set, a false share :math:`\phi` means

    .. math:: q = \frac{\phi L}{m - L (1 - \phi) / (1 - p)}.
    """
    observed_by_node, pairs_by_node = setup.doubted_counts
    observed = observed_by_node.sum()
    pairs = pairs_by_node.sum()
    true_if_none_is_false = np.sum(observed_by_node / (1 - drop))

    cause = "p_drop + p_add must be below 1"
    if false_share:
        cause = f"p_false = {false_share:g} is impossible here"
        unlinked_pairs = pairs - true_if_none_is_false * (1 - false_share)
        add = np.inf
        if unlinked_pairs > 0:
            add = false_share * observed / unlinked_pairs
    if np.max(drop) + add >= 1:
        raise InputError(
            f"{cause}: a pair without a link would be reported as often as a true link, or more. "
            "Lower the rates, or widen the uncertainty set."
        )

    true = np.sum((observed_by_node - add * pairs_by_node) / (1 - drop - add))
    impossible = f"These rates are impossible. Among the {pairs:,.0f} pairs of the uncertainty set,"
    if true <= 0:
        raise InputError(
            f"{impossible} p_add = {add:g} alone would make {add * pairs:,.0f} links, and only "
            f"{observed:,.0f} are observed there. Lower it, or give p_false, the share of the "
            "observed links that is false."
        )
    if true >= pairs:
        raise InputError(
            f"{impossible} every one would be a true link, so none can be false. Widen the set, "
            "or lower p_drop."
        )
    if not false_share:
        false_share = float(add * (pairs - true) / observed)
    return float(add), false_share, float(true_if_none_is_false - true)
