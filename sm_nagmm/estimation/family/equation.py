"""A model's equation, with the lags on its main network left open."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sm_nagmm.core.arrays import Floats
from sm_nagmm.core.basis import Factor
from sm_nagmm.core.family.criterion import ConcentratedCriterion, least_squares
from sm_nagmm.data.design import lag_column
from sm_nagmm.data.inputs import Inputs
from sm_nagmm.data.instruments import LaggedInstrument, lagged_instruments
from sm_nagmm.data.variables import stacked
from sm_nagmm.exceptions import IdentificationError
from sm_nagmm.network.align.sample import MAIN
from sm_nagmm.network.families.decay_members import LagOperator


@dataclass(frozen=True)
class FixedInstruments:
    """Instruments that do not move with the network's parameters.

    ``basis`` spans them, with the identity as its mean cross-products.
    """

    names: list[str]
    basis: Floats


def independent_basis(columns: Floats) -> tuple[list[int], Floats]:
    """Return the columns that add something to those before them, and a basis of their span."""
    factor = Factor.of(columns)
    kept = factor.independent(range(columns.shape[1]))
    return kept, factor.basis(columns[:, kept], kept).values


class OpenEquation:
    """The equation of a model that was built on any one member of a family.

    Attributes
    ----------
    moving
        The lag terms on the main network, whose columns depend on the member.
    fixed
        The other regressors, weighted and without the absorbed effects, as ``outcome`` is.
    lead
        The place of alpha among the moving terms.
    """

    def __init__(self, inputs: Inputs, w_lags: int) -> None:
        self.inputs = inputs
        description = inputs.description
        self.moving = [lag for lag in description.lags if lag.network == MAIN]
        self.positions = [lag.position for lag in self.moving]
        self.lead = self.positions.index(description.lead)
        self.outcome = inputs.regression.endog
        self.fixed = np.delete(inputs.regression.exog, self.positions, axis=1)
        self.is_least_squares = not description.endogenous
        self._exogenous = [lag for lag in self.moving if lag.name not in description.endogenous]
        self._highest_order = max(w_lags, 2)

    @property
    def has_contextual_effects(self) -> bool:
        """Whether exogenous lags stand beside the outcome's, and so use up the first lags."""
        return self.inputs.description.lags_outcome and bool(self._exogenous)

    def _prepared(self, node_columns: Iterable[Floats]) -> Floats:
        """Keep the regression's rows of columns, weight them, and remove the absorbed effects."""
        sample = self.inputs.sample
        columns = stacked(map(sample.on_rows, node_columns), sample.rows.nobs)
        return self._prepared_rows(columns)

    def _prepared_rows(self, columns: Floats) -> Floats:
        weights = self.inputs.design.weights
        if weights is not None:
            columns = columns * np.sqrt(weights)[:, None]
        effects = self.inputs.regression.fixed_effects
        if effects is None:
            return columns
        return effects.residualise(columns)

    def lags(self, network: Any) -> Floats:
        """Return the columns of the moving terms on a network."""
        design = self.inputs.design
        return self._prepared(
            lag_column(lag, design.sources, design.factors, network) for lag in self.moving
        )

    def regressors(self, network: LagOperator) -> Floats:
        """Return all the regressors on a network, in the order of the parameters."""
        regressors = self.inputs.regression.exog.copy()
        regressors[:, self.positions] = self.lags(network)
        return regressors

    def mirrors_own_value(self, network: LagOperator) -> bool:
        """Say whether a lag is only a constant and a multiple of the unit's own value.

        Equal weights on everyone else do that. The outcome's lag then fits the outcome exactly.
        """
        size = self.inputs.sample.nodes.nobs
        probe = np.random.default_rng(0).normal(size=size)
        periods = self.inputs.sample.nodes.periods
        if periods is not None:
            # Each period's mean would otherwise hide the mirror.
            probe -= (np.bincount(periods, probe) / np.bincount(periods))[periods]
        columns = self._prepared([np.ones(size), probe, network @ probe])
        lag = columns[:, 2]
        return least_squares(columns[:, :2], lag).criterion <= 1e-16 * (lag @ lag)

    def instruments(
        self, anchors: Iterable[tuple[str, Any]], middles: Iterable[tuple[str, Any]]
    ) -> FixedInstruments:
        """Take the model's first lags on each of the anchors, and higher lags on each middle.

        Both give a name and a network, and may make their networks one at a time.
        """
        design = self.inputs.design
        moving = {design.regressors[position] for position in self.positions}
        unplanned = design.candidates - len(design.plan)
        unmoved = [i for i in range(unplanned) if i not in moving]
        first = []
        higher = []
        for i, planned in enumerate(design.plan, unplanned):
            order = planned.path.count(MAIN)
            if order == 0:
                unmoved.append(i)
            elif order == 1:
                first.append(planned)
            elif order <= self._highest_order:
                higher.append(planned)
        names = [design.names[i] for i in unmoved]
        lagged = []
        for member, network in anchors:
            for lag in self._exogenous:
                lagged.append(lag_column(lag, design.sources, design.factors, network))
                names.append(f"{lag.name}[{member}]")
            lagged += self._planned(first, network)
            names += [f"{term.name}[{member}]" for term in first]
        for member, network in middles:
            lagged += self._planned(higher, network)
            names += [f"{term.name}[{member}]" for term in higher]
        columns = np.hstack(
            [self._prepared_rows(design.columns[:, unmoved]), self._prepared(lagged)]
        )
        kept, basis = independent_basis(columns)
        self._require_enough_rows(len(kept))
        return FixedInstruments([names[i] for i in kept], basis)

    def _planned(self, plan: list[LaggedInstrument], network: Any) -> list[Floats]:
        design = self.inputs.design
        assert design.to_lag is not None
        networks = self.inputs.sample.matrices | {MAIN: network}
        return lagged_instruments(plan, design.to_lag, design.factors, networks)

    def _require_enough_rows(self, instruments: int) -> None:
        description = self.inputs.description
        if instruments + description.absorbed_rank >= description.nobs:
            raise IdentificationError(
                f"There are {description.nobs:,} rows, and the lags under several members of the "
                "family make as many instruments and effects. Name fewer variables in "
                "lag_instruments=, or use fewer terms."
            )

    def criterion(self, instruments: FixedInstruments) -> ConcentratedCriterion:
        """Return the sum of squares if every regressor is exogenous, and else that of 2SLS."""
        if self.is_least_squares:
            return ConcentratedCriterion(self.outcome, self.fixed, None)
        return ConcentratedCriterion(self.outcome, self.fixed, instruments.basis)
