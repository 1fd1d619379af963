"""Prepare a model for the correction: all that does not depend on the rates of link errors."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sm_nagmm._checks import check_flag
from sm_nagmm.core.arrays import Floats, Ints
from sm_nagmm.core.corrected.groups import group_share, group_total
from sm_nagmm.core.corrected.moments import Equation, Lag, SecondLag
from sm_nagmm.core.corrected.observed import Candidates, ObservedLinks, Rates
from sm_nagmm.data.inputs import Inputs
from sm_nagmm.estimation.corrected.effects import sort_effects
from sm_nagmm.estimation.corrected.unlagged import model_columns
from sm_nagmm.exceptions import InputError, WeightsError
from sm_nagmm.network.degree_scaling import Scaling, degree_scaling
from sm_nagmm.network.links import with_data
from sm_nagmm.network.row_sums import is_row_standardised
from sm_nagmm.network.uncertainty.link_set import Block, LinkSet

PEER_ISLANDS = "the share of peers with links"
Instrument = Floats | Lag | SecondLag


@dataclass(frozen=True)
class Choices:
    """The arguments of ``fit_corrected`` that choose the moments."""

    unsampled: float
    use_islands: bool
    use_peer_islands: bool | None
    undirected: bool

    def __post_init__(self) -> None:
        check_flag("use_islands", self.use_islands)
        check_flag("undirected", self.undirected)
        if self.use_peer_islands is not None:
            check_flag("use_peer_islands", self.use_peer_islands)
        if self.use_peer_islands and self.unsampled:
            raise InputError(
                "use_peer_islands adds a second lag, which does not hold with p_unsampled. Leave "
                "one of them out."
            )


class CorrectionSetup:
    """The equation and the observed links of a model, checked for what the formulas need."""

    def __init__(self, inputs: Inputs, choices: Choices) -> None:
        self.inputs = inputs
        self.choices = choices
        columns = model_columns(inputs)
        self.nodes = columns.nodes
        description = inputs.description
        self.links = self._observed_links()
        self.unit_means, groups = sort_effects(columns)
        self.use_islands = choices.use_islands or description.island is not None
        self._refuse_combinations(groups is not None)
        instruments = {
            name: column
            for name, column in columns.instruments.items()
            if column is not None and not (choices.unsampled and isinstance(column, SecondLag))
        }
        self.left_out = [name for name in columns.instruments if name not in instruments]
        if self._adds_peer_islands():
            instruments[PEER_ISLANDS] = SecondLag(Lag(np.ones(len(columns.outcome))))
        self.instrument_names = list(instruments)
        outcome = columns.outcome
        regressors = columns.regressors
        used = [*instruments.values()]
        means = self.unit_means
        if means is not None:
            means.require_fixed(columns.weights, "the sample weight")
            outcome = means.less(outcome)
            regressors = [means.removed_from(column) for column in regressors]
            used = [means.removed_from(column) for column in used]
        has_level = description.constant is not None or bool(columns.absorbed)
        used = [self._centred(column, has_level, groups) for column in used]
        self.equation = Equation(outcome, regressors, used, columns.weights, groups)
        self.instrumented = [
            position
            for position, name in enumerate(description.params)
            if isinstance(regressors[position], Lag) or name in description.endogenous
        ]

    def _observed_links(self) -> ObservedLinks:
        matrix = self.nodes.matrix
        coding = self.inputs.coding
        if coding is None:
            transform = "auto"
        else:
            transform = coding.transform
        averages = transform == "r" or (transform != "spectral" and is_row_standardised(matrix))
        averages &= not (transform == "o" and bool(np.all(matrix.data == 1)))
        if averages:
            if matrix.data.min() < 0:
                raise WeightsError(
                    "The correction cannot row-standardise negative weights, since a row's sum "
                    "could vanish when a link is missed. Use transform='o'."
                )
            sums = matrix @ np.ones(matrix.shape[0])
            if np.any((np.abs(sums - 1) > 1e-12) & (sums > 0)):
                matrix = with_data(matrix, matrix.data / sums.repeat(np.diff(matrix.indptr)))
        elif (
            transform != "spectral"
            and matrix.data.min() < 1
            and is_row_standardised(matrix.T.tocsr())
        ):
            raise WeightsError(
                "The columns of the weights sum to one, so a missed link changes other units' "
                "weights, which the correction does not allow for. Pass the weights as they were "
                "before, or use transform='r'."
            )
        links = ObservedLinks(matrix, averages, undirected=self.choices.undirected)
        if links.undirected and not links.is_mutual:
            raise WeightsError(
                "undirected=True needs every observed link to be returned. For a survey of ties "
                "that are in truth mutual, see combine_reports."
            )
        return links

    @cached_property
    def _scaling(self) -> Scaling:
        return degree_scaling(self.nodes.matrix)

    def require_fixed_weights(self, rates: Rates) -> None:
        """Refuse weights that a link error would change, other than by row-standardising."""
        links = self.links
        if rates.are_zero or (links.averages and links.row_weight is not None):
            return
        found = {self._scaling}
        # Degrees that were counted before units were cut are right, unless links are wrong too.
        if np.any(rates.drop) or rates.add:
            found.add(getattr(self.inputs.sample.network, "scaling", ""))
        if "peer" in found or ("focal" in found and not links.averages):
            raise WeightsError(
                "The weights are scaled by the observed degrees or sums, as by symmetric "
                "normalisation or libpysal's 'v'. A missed link then changes the other weights, "
                "and the correction would be biased. Pass the links as they were before scaling, "
                "with transform='r' for averages or transform='o' for sums."
            )

    def _refuse_combinations(self, has_groups: bool) -> None:
        if has_groups and self.choices.unsampled:
            raise InputError(
                "The correction cannot remove group effects when units are missing, because the "
                "rows of a group lose the same peers. Leave out absorb or p_unsampled."
            )
        if self.inputs.sample.trusted and self.choices.unsampled:
            raise InputError(
                "Missing units are missing from the further networks too, and those are taken as "
                "given. Leave out networks or p_unsampled."
            )
        if self.unit_means is not None and self.use_islands:
            raise InputError(
                "Beside unit effects, islands tell the correction nothing. Leave out use_islands "
                "and islands='intercept'."
            )
        if self.inputs.description.island is not None and not self.links.averages:
            raise InputError(
                "The correction extends to islands='intercept' only with row-standardised weights. "
                "Use islands='keep'."
            )

    def _adds_peer_islands(self) -> bool:
        choices = self.choices
        if choices.use_peer_islands is None:
            helps = self.inputs.description.lags_outcome and self.links.averages
            return choices.use_islands and helps and not choices.unsampled
        if choices.use_peer_islands and (self.unit_means is not None or not self.links.averages):
            raise InputError(
                "use_peer_islands needs row-standardised weights and no unit effects. Leave it out."
            )
        return choices.use_peer_islands

    def _centred(self, column: Instrument, has_level: bool, groups: Ints | None) -> Instrument:
        """Centre a variable before it is lagged, without changing what the instruments span.

        Otherwise a second lag would mostly measure how many peers seem to be islands.
        """
        if isinstance(column, np.ndarray):
            if has_level and np.ptp(column):
                return column - column.mean()
            return column
        if isinstance(column, SecondLag):
            lag = column.inner
        else:
            lag = column
        if not self.links.averages or not np.ptp(lag.source):
            return column
        centre = lag.source.mean()
        if has_level and column.factor is None and lag.factor is None:
            lag = Lag(lag.source - centre)
            centre = 0.0
        if isinstance(column, Lag):
            return lag
        if groups is not None:
            centre = group_total(groups, group_share(groups, np.ones(len(groups))) * lag.source)
        return SecondLag(lag, column.factor, centre)

    @property
    def pairs(self) -> float:
        """The number of ordered pairs that could be linked."""
        periods = self.nodes.periods
        if periods is None:
            sizes = np.array([len(self.links.degrees)])
        else:
            sizes = np.bincount(periods)
        return float(sizes @ (sizes - 1.0))

    @cached_property
    def two_stage(self) -> Floats:
        return self.inputs.regression.two_stage()[0]

    @cached_property
    def _doubted(self) -> LinkSet:
        if not self.links.can_add:
            raise WeightsError(
                "False links need 0/1 links, row-standardised or not, since the weight of a link "
                "that was not observed is unknown. Leave out p_add and p_false, or pass 0/1 links."
            )
        links = self.inputs.sample.doubted
        if links.is_scaled:
            return LinkSet.of_pattern(links.pairs)
        return links

    @cached_property
    def _with_candidates(self) -> ObservedLinks:
        doubted = self._doubted
        groups = self.equation.groups
        matrix = self.links.matrix
        focal = self.links.senders
        listed = np.asarray(doubted.pairs[focal, matrix.indices]).ravel()
        holds = sum((block.contains(focal, matrix.indices) for block in doubted.blocks), listed)
        if groups is None:
            within = None
        else:
            within = (doubted & LinkSet.of_block(Block(groups, groups))).dot
        return replace(self.links, candidates=Candidates(doubted.dot, holds > 0.5, within))

    @cached_property
    def doubted_counts(self) -> tuple[Floats, Ints]:
        """For each node, its observed links in the uncertainty set, and its pairs there."""
        links = self._with_candidates
        assert links.candidates is not None
        inside = links.holding(links.candidates.holds * 1.0) @ np.ones(len(links.degrees))
        return inside, self._doubted.row_counts

    def links_under(self, rates: Rates) -> ObservedLinks:
        """Return the links, with the uncertainty set only if it plays a part."""
        if rates.add:
            return self._with_candidates
        return self.links

    def counted(self, rates: Rates) -> Floats:
        """Mark the nodes whose moments can differ from zero."""
        if self.use_islands or self.equation.groups is not None or not self.links.averages:
            return np.ones(len(self.links.degrees))
        return 1.0 * ((self.doubted_counts[1] if rates.add else 0) + self.links.degrees > 0)
