"""Prepare a model for the correction: all that does not depend on the rates of link errors."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sm_nagmm._checks import check_flag
from sm_nagmm.core.arrays import Floats, Ints
from sm_nagmm.core.corrected.equation import FirstLag, SecondLag
from sm_nagmm.core.corrected.groups import PairedMoments
from sm_nagmm.core.corrected.link_errors import LinkErrors
from sm_nagmm.core.corrected.moments import CorrectedMoments
from sm_nagmm.core.corrected.observed import ObservedLinks
from sm_nagmm.core.variance.dependence import CovType
from sm_nagmm.data.inputs import Inputs
from sm_nagmm.estimation.corrected import model_links
from sm_nagmm.estimation.corrected.effects import sort_effects
from sm_nagmm.estimation.corrected.model_equation import model_equation, with_centred_instruments
from sm_nagmm.estimation.corrected.nodes import Nodes
from sm_nagmm.estimation.covariance import CovKeywords, read_covariance_options
from sm_nagmm.exceptions import InputError
from sm_nagmm.network.degree_scaling import Scaling, degree_scaling
from sm_nagmm.network.uncertainty.link_set import LinkSet

PEER_ISLANDS = "the share of peers with links"


@dataclass(frozen=True)
class CorrectionOptions:
    """The arguments that ``fit_corrected`` and ``error_path`` share."""

    p_unsampled: float
    first_lags: bool
    use_islands: bool
    use_peer_islands: bool | None
    undirected: bool
    cov_type: CovType
    cov_kwds: CovKeywords

    def __post_init__(self) -> None:
        check_flag("first_lags", self.first_lags)
        check_flag("use_islands", self.use_islands)
        check_flag("undirected", self.undirected)
        if self.use_peer_islands is not None:
            check_flag("use_peer_islands", self.use_peer_islands)
        if self.use_peer_islands and self.stops_at_first_lags:
            raise InputError(
                "use_peer_islands adds a second lag, but with first_lags=True or p_unsampled only "
                "first lags are instruments. Leave one of them out."
            )
        if self.cov_type == "nonrobust":
            raise InputError(
                "Link errors give the rows' moments unequal variances, so cov_type='nonrobust' "
                "does not hold. Use 'HC0', 'HC1', 'cluster' or 'HAC'."
            )

    @property
    def stops_at_first_lags(self) -> bool:
        """Whether second lags are left out. They are not valid when units are missing."""
        return bool(self.first_lags or self.p_unsampled)


class CorrectionSetup:
    """The equation and the observed links of a model, checked for what the formulas need."""

    def __init__(self, inputs: Inputs, options: CorrectionOptions) -> None:
        description = inputs.description
        absorbed = inputs.design.absorbed
        self.inputs = inputs
        self.options = options
        self.nodes = Nodes.of(inputs.sample)
        self.use_islands = options.use_islands or description.island is not None

        equation = model_equation(inputs, self.nodes, options.stops_at_first_lags)
        self.links = model_links.observed_links(inputs, options.undirected)
        self.unit_means, groups = sort_effects(absorbed, self.nodes, self.links)
        self._refuse_combinations(has_groups=groups is not None)

        instruments = dict(equation.instruments)
        if self._adds_peer_islands():
            instruments[PEER_ISLANDS] = SecondLag(FirstLag(np.ones(self.nodes.size)))
        equation = replace(equation, instruments=instruments, groups=groups)
        if self.unit_means is not None:
            equation = self.unit_means.removed_from(equation)
        has_level = description.constant is not None or bool(absorbed)
        self.equation = with_centred_instruments(equation, has_level, self.links.averages)

        self.cov_options = read_covariance_options(
            inputs, options.cov_type, options.cov_kwds, False
        )

    def _refuse_combinations(self, has_groups: bool) -> None:
        if has_groups and self.options.p_unsampled:
            raise InputError(
                "The correction cannot remove group effects when units are missing, because the "
                "rows of a group lose the same peers. Leave out absorb or p_unsampled."
            )
        if self.inputs.sample.trusted and self.options.p_unsampled:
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
        options = self.options
        if options.use_peer_islands is None:
            helps = self.inputs.description.lags_outcome and self.links.averages
            return options.use_islands and helps and not options.stops_at_first_lags
        if options.use_peer_islands and (self.unit_means is not None or not self.links.averages):
            raise InputError(
                "use_peer_islands needs row-standardised weights and no unit effects. Leave it out."
            )
        return options.use_peer_islands

    def moments(self, errors: LinkErrors) -> CorrectedMoments:
        """Return the model's corrected moments under a model of link errors."""
        self._require_fixed_weights(errors)
        links = self.links
        if errors.add:
            links = self._links_with_doubts
        if self.equation.groups is None:
            return CorrectedMoments(self.equation, links, errors, self.use_islands)
        return PairedMoments(self.equation, links, errors, self.use_islands)

    def _require_fixed_weights(self, errors: LinkErrors) -> None:
        """Refuse weights that a link error would change, other than by row-standardising."""
        links = self.links
        are_plain_averages = links.averages and links.row_weight is not None
        if errors.are_zero or are_plain_averages:
            return
        scalings: set[str] = {self._scaling}
        # Degrees that were counted before units were cut are right, unless links are wrong too.
        if errors.has_wrong_links:
            scalings.add(self.inputs.sample.network.scaling)
        model_links.refuse_scaled_weights(scalings, links.averages)

    @cached_property
    def _scaling(self) -> Scaling:
        return degree_scaling(self.inputs.sample.network.matrix)

    @property
    def instrumented(self) -> dict[str, int]:
        """The position of each regressor that needs instruments: the lags and the endogenous."""
        description = self.inputs.description
        found = {}
        for position, name in enumerate(description.params):
            is_lag = isinstance(self.equation.regressors[position], FirstLag)
            if is_lag or name in description.endogenous:
                found[name] = position
        return found

    @property
    def instruments_left_out(self) -> list[str]:
        """The model's instruments that the correction does without."""
        description = self.inputs.description
        used = {*self.equation.instruments, description.island}
        return [name for name in description.instruments if name not in used]

    @cached_property
    def two_stage(self) -> Floats:
        """The 2SLS estimates on the observed network."""
        return self.inputs.regression.two_stage()[0]

    @cached_property
    def _uncertainty_set(self) -> LinkSet:
        return model_links.uncertainty_set(self.inputs, self.links)

    @cached_property
    def _links_with_doubts(self) -> ObservedLinks:
        groups = self.equation.groups
        return model_links.with_doubted_pairs(self.links, self._uncertainty_set, groups)

    @cached_property
    def doubted_counts(self) -> tuple[Floats, Ints]:
        """For each node, its observed links in the uncertainty set, and its pairs there."""
        links = self._links_with_doubts
        assert links.doubted is not None
        observed = links.row_sums(links.doubted.holds.astype(float))
        return observed, self._uncertainty_set.row_counts

    def counted(self, errors: LinkErrors) -> Floats:
        """Mark with a one the nodes whose moments can differ from zero."""
        if self.use_islands or self.equation.groups is not None or not self.links.averages:
            return np.ones(self.nodes.size)
        has_terms = self.links.degrees > 0
        if errors.add:
            _, pairs = self.doubted_counts
            has_terms = has_terms | (pairs > 0)
        return has_terms.astype(float)
