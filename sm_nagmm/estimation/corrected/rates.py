"""Read the rates of link errors, refuse impossible ones, and say what they imply."""

import numbers
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from sm_nagmm.core.arrays import Floats
from sm_nagmm.core.corrected.observed import Rates
from sm_nagmm.data.inputs import Inputs
from sm_nagmm.estimation.corrected.reports import CombinedReports
from sm_nagmm.estimation.corrected.setting import CorrectionSetup
from sm_nagmm.estimation.covariance import named_column
from sm_nagmm.exceptions import InputError
from sm_nagmm.network.align.sample import aligned_matrix
from sm_nagmm.network.input_types import Column
from sm_nagmm.network.labelled_network import links_of

DropRate: TypeAlias = float | Column | CombinedReports


@dataclass(frozen=True)
class Assumed:
    """The rates of one fit, in the few numbers that outlive the data.

    Attributes
    ----------
    p_drop
        With a rate for each sender, their mean; ``drop_range`` holds the least and the greatest.
    p_false
        The share of the observed links in the uncertainty set that the rates make false.
    true_links
        The number of true links that the rates imply.
    """

    p_drop: float
    drop_range: tuple[float, float]
    p_drop_se: float
    p_add: float
    p_false: float
    p_unsampled: float
    true_links: float


def check_rate(name: str, value: object) -> float:
    """Require a probability below one."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 <= float(value) < 1:
        raise InputError(
            f"{name} must be a share of at least 0 and below 1, such as 0.25 for a quarter, not "
            f"{value!r}."
        )
    return float(value)


def read_rates(
    setting: CorrectionSetup, p_drop: DropRate, p_add: float, p_false: float | None
) -> tuple[Rates, Assumed]:
    add, drop, error = check_rate("p_add", p_add), *_read_drop(setting, p_drop)
    if p_false is None:
        share = 0.0
    else:
        share = check_rate("p_false", p_false)
    if add and p_false is not None:
        raise InputError("p_add and p_false say the same thing in two ways. Give only one.")
    if (add or share) and isinstance(p_drop, CombinedReports):
        raise InputError(
            "The rate from combined reports assumes that no link is false. Leave out p_add and "
            "p_false, or give p_drop as a number."
        )
    degrees = setting.links.degrees
    p_unsampled = setting.choices.unsampled
    true_links = float(np.sum(degrees / (1 - drop)))
    if add or share:
        add, share, excess = _false_links(setting, drop, add, share)
        true_links -= excess
    if true_links > (pairs := setting.pairs):
        raise InputError(
            f"These rates are impossible: they imply {true_links:,.0f} true links among "
            f"{pairs:,.0f} pairs. Lower p_drop."
        )
    on_rows = np.atleast_1d(drop if np.ndim(drop) == 0 else setting.nodes.on_rows(np.asarray(drop)))
    limits = (float(on_rows.min()), float(on_rows.max()))
    assumed = Assumed(float(on_rows.mean()), limits, error, add, share, p_unsampled, true_links)
    return Rates(drop, add, p_unsampled), assumed


def _read_drop(setting: CorrectionSetup, p_drop: DropRate) -> tuple[float | Floats, float]:
    """Return the rate, for all or for each node, and its standard error."""
    data = setting.inputs
    if isinstance(p_drop, CombinedReports):
        _require_union(data, p_drop)
        return p_drop.p_drop, p_drop.p_drop_se
    if not isinstance(p_drop, str) and not pd.api.types.is_list_like(p_drop):
        return check_rate("p_drop", p_drop.item() if isinstance(p_drop, np.ndarray) else p_drop), 0
    values = named_column(data, p_drop, "p_drop")
    if np.ndim(values) != 1 or (isinstance(values, list | tuple) and len(values) < len(data.endog)):
        raise InputError(
            "p_drop must be a number, or a column with the rate of each sender. For several "
            "rates, use error_path."
        )
    values = pd.Series(data.sample.rows.take(values, "p_drop"))
    rates = pd.to_numeric(values, errors="coerce").to_numpy(float, na_value=np.nan)
    bad = ~((rates >= 0) & (rates < 1))
    if bad.any():
        raise InputError(
            f"Each sender's p_drop must be at least 0 and below 1, but {bad.sum():,} are not, such "
            f"as {values.to_numpy()[bad][0]}. A unit whose links are all missed belongs outside "
            "the regression (see keep_peers)."
        )
    rates = setting.nodes.on_nodes(rates, rates.mean())
    if setting.unit_means is not None:
        setting.unit_means.require_fixed(rates, "p_drop")
    return rates, 0.0


def _require_union(data: Inputs, reports: CombinedReports) -> None:
    union = aligned_matrix(links_of(reports.w), data.sample.nodes, "the combined reports")
    if (union.astype(bool) != data.sample.network.matrix.astype(bool)).nnz:
        raise InputError(
            "The combined reports give the rate for their union, but the model has another "
            "network. Build it with w=reports.w."
        )


def _false_links(
    setting: CorrectionSetup, drop: float | Floats, add: float, share: float
) -> tuple[float, float, float]:
    """Return q, the share phi of links that is false, and the true links that this takes away.

    With L observed links among the m pairs of the set, ``q = phi L / (m - L (1 - phi) / (1 - p))``.
    """
    inside, pairs = setting.doubted_counts
    linked = inside.sum()
    scaled = np.sum(inside / (1 - drop))
    if share:
        room = pairs.sum() - scaled * (1 - share)
        if room > 0:
            add = share * linked / room
        else:
            add = np.inf
    if np.max(drop) + add >= 1:
        if share:
            given = f"p_false = {share:g} is impossible here"
        else:
            given = "p_drop + p_add >= 1"
        raise InputError(
            f"{given}: a pair without a link would be reported as often as a true link, or more. "
            "Lower the rates, or widen the uncertainty set."
        )
    true = np.sum((inside - add * pairs) / (1 - drop - add))
    if not 0 < true < pairs.sum():
        if true <= 0:
            cause = (
                f"p_add = {add:g} alone would make {add * pairs.sum():,.0f} links, and only "
                f"{linked:,.0f} are observed there. Lower it, or give p_false, the share of the "
                "observed links that is false"
            )
        else:
            cause = (
                "every one would be a true link, so none can be false. Widen the set, or lower "
                "p_drop"
            )
        raise InputError(
            f"These rates are impossible. Among the {pairs.sum():,.0f} pairs of the uncertainty "
            f"set, {cause}."
        )
    return float(add), share or float(add * (pairs.sum() - true) / linked), float(scaled - true)
