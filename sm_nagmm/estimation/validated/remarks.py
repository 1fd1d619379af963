"""Refuse, or warn of, validated rows that are too few or do not look like a random sample."""

import numpy as np

from sm_nagmm.core.arrays import Bools, Floats
from sm_nagmm.core.validated.estimate import ValidatedEstimate
from sm_nagmm.core.variance.dependence import Dependence
from sm_nagmm.data.description import PLAIN, Description
from sm_nagmm.estimation.estimate import WEAK_F
from sm_nagmm.estimation.validated.true_network import TrueNetwork
from sm_nagmm.exceptions import (
    AlignmentWarning,
    CovarianceWarning,
    IdentificationError,
    NAGMMWarning,
    UnstableWarning,
    ValidationWarning,
    WeakInstrumentWarning,
    WeightsWarning,
)
from sm_nagmm.network.align.sample import SampleNetwork

# Below the least numbers the estimate is erratic, and below the others its intervals fall short.
LEAST_ROWS = 30
FEW_ROWS = 100
LEAST_CLUSTERS = 5
# The share of the validated rows that name peers and yet have no true one, above which it is odd.
_MANY_TRUE_ISLANDS = 0.25
# With less of the true weight on reported links, the two networks seem unrelated.
_LITTLE_NAMED = 0.02
# How far the share of true peers that are validated may go from chance towards one.
_DRAWN_TOGETHER = 0.5
# A gap of this many standard errors is hardly ever due to chance.
_UNBALANCED = 4


def require_enough_rows(count: int, counted: str = "are validated") -> None:
    """Refuse a number of validated rows with which the estimate is erratic."""
    if count < LEAST_ROWS:
        raise IdentificationError(
            f"Only {count} rows {counted}, and with fewer than {LEAST_ROWS} the estimate is "
            f"erratic. Validate at least {FEW_ROWS} rows, chosen at random."
        )


def require_enough_information(estimate: ValidatedEstimate) -> None:
    """Refuse validated rows that the absorbed effects use up, or that lie in few clusters."""
    require_enough_rows(estimate.free_rows, "remain validated once each group's effect takes one")
    if estimate.clusters is not None and estimate.clusters < LEAST_CLUSTERS:
        raise IdentificationError(
            f"The validated rows lie in only {estimate.clusters} clusters, too few to measure "
            "their sampling error. Validate rows in more clusters."
        )


def precision_warnings(
    estimate: ValidatedEstimate, strengths: dict[str, float]
) -> list[NAGMMWarning]:
    """Warn of few validated rows, and of instruments that are weak among them."""
    found: list[NAGMMWarning] = []
    if estimate.free_rows < FEW_ROWS:
        text = (
            f"Only {estimate.free_rows} validated rows count, after any absorbed effects. With "
            f"fewer than {FEW_ROWS} the intervals may be too narrow."
        )
        found.append(CovarianceWarning(text))
    weak = [f"{name} (F = {value:.3g})" for name, value in strengths.items() if value < WEAK_F]
    if weak:
        text = (
            f"Among the validated rows the instruments are weak for {', '.join(weak)}, so the "
            "estimate may be biased and its interval too narrow. Validate more rows."
        )
        found.append(WeakInstrumentWarning(text))
    return found


def island_warnings(
    sample: SampleNetwork, validated: Bools, true: TrueNetwork
) -> list[NAGMMWarning]:
    """Warn if many validated rows name peers but have no true one, as when links are left out."""
    names_peers = ~sample.is_island[validated]
    count = np.count_nonzero(names_peers & true.is_island)
    if count <= _MANY_TRUE_ISLANDS * np.count_nonzero(names_peers):
        return []
    text = (
        f"{count:,} of the {len(names_peers):,} validated rows have peers in w but none in true_w, "
        "and were taken to be true islands. Check that true_w lists the links of every row that "
        "rows= marks, with that row as the focal unit."
    )
    return [WeightsWarning(text)]


def overlap_warnings(share_named: float) -> list[NAGMMWarning]:
    """Warn if hardly any true link was reported, as when the networks' units are mismatched."""
    if share_named >= _LITTLE_NAMED:
        return []
    text = (
        f"Only {share_named:.1%} of the true weight lies on reported links. Check that true_w and "
        "w name the units alike; a matrix without labels is read in the order of the data."
    )
    return [AlignmentWarning(text)]


def grouping_warnings(
    sample: SampleNetwork, validated: Bools, true: TrueNetwork, dependence: Dependence
) -> list[NAGMMWarning]:
    """Warn if whole groups seem to be validated, while the rows are taken as independent."""
    if dependence.kind in ("cluster", "HAC") or validated.all():
        return []
    is_row = np.ones(sample.nodes.nobs, dtype=bool)
    is_validated = validated
    if sample.fitted is not None:
        is_row = np.isin(np.arange(sample.nodes.nobs), sample.fitted, kind="table")
        is_validated = is_row.copy()
        is_validated[sample.fitted] = validated
    peers = true.matrix.indices[is_row[true.matrix.indices]]
    by_chance = validated.mean()
    if len(peers) == 0:
        return []
    share = is_validated[peers].mean()
    if share <= by_chance + _DRAWN_TOGETHER * (1 - by_chance):
        return []
    text = (
        f"{share:.0%} of the true peers of validated rows are validated too, against "
        f"{by_chance:.0%} of all rows, as when whole groups are chosen. The standard errors "
        "assume that rows were drawn one by one. Use cov_type='cluster' with those groups."
    )
    return [CovarianceWarning(text)]


def selection_warnings(
    sample: SampleNetwork, validated: Bools, dependence: Dependence
) -> list[NAGMMWarning]:
    """Warn if the validated rows report differently from the others, which J often misses."""
    traits = {
        "The share of rows that name nobody": 1.0 * sample.is_island,
        "The mean number of peers named": 1.0 * np.diff(sample.sent.indptr),
    }
    chosen = validated - validated.mean()
    for words, values in traits.items():
        scores = chosen * (values - values.mean())
        # The sandwich alone is too small when a trait is so rare that no validated row has it.
        if_shuffled = len(values) * chosen.var() * values.var()
        variance = max(dependence.meat(scores[:, None])[0, 0], if_shuffled)
        if scores.sum() ** 2 > _UNBALANCED**2 * variance:
            text = (
                f"{words} is {values[validated].mean():.3g} among the validated rows and "
                f"{values[~validated].mean():.3g} among the others. If they were not chosen at "
                "random, the estimate is biased. Use subset= and keep_peers=True to fit only the "
                "rows from which they were drawn, or cluster by any groups that were drawn whole."
            )
            return [ValidationWarning(text)]
    return []


def stability_warnings(
    description: Description, params: Floats, true: TrueNetwork
) -> list[NAGMMWarning]:
    """Warn of an alpha that is unstable on row-standardised weights."""
    operators = [lag.operator for lag in description.feedback_terms]
    alpha = params[description.lead]
    if not (description.lags_outcome and true.averages and operators == [PLAIN]) or abs(alpha) < 1:
        return []
    text = f"alpha = {alpha:.4g} is not strictly between -1 and 1, so the model is not stable."
    return [UnstableWarning(text)]
