"""Sort the absorbed effects into those that the correction can remove, and refuse the rest."""

from dataclasses import dataclass, replace

import numpy as np

from sm_nagmm._checks import DUMMIES_ADVICE
from sm_nagmm.core.arrays import Floats, Ints
from sm_nagmm.core.corrected.equation import Equation, FirstLag, Instrument, Regressor, SecondLag
from sm_nagmm.core.corrected.groups import group_mean
from sm_nagmm.core.corrected.observed import ObservedLinks
from sm_nagmm.estimation.corrected.nodes import Nodes
from sm_nagmm.exceptions import InputError


def is_constant_within(codes: Ints, values: Floats) -> bool:
    """Say whether the values are the same on all the rows of each code."""
    one_of_each = np.zeros(codes.max() + 1, dtype=values.dtype)
    one_of_each[codes] = values
    return bool(np.abs(one_of_each[codes] - values).max() <= 1e-10 * np.abs(values).max())


@dataclass(frozen=True)
class UnitMeans:
    """The means of each unit of a panel, over the periods that the regression uses.

    Attributes
    ----------
    units
        The code of each node's unit.
    used
        One on the nodes of those periods, and zero on the others.
    """

    units: Ints
    used: Floats

    @classmethod
    def of(cls, nodes: Nodes, links: ObservedLinks) -> "UnitMeans":
        """Check that the panel is balanced and has one network, which the means pass through."""
        assert nodes.periods is not None
        assert nodes.units is not None
        periods = np.unique(nodes.on_rows(nodes.periods))
        used = np.isin(nodes.periods, periods)
        rows_of_each_unit = np.bincount(nodes.on_rows(nodes.units))
        is_balanced = np.isin(rows_of_each_unit, (0, len(periods))).all()

        is_used_link = used[links.focal]
        pairs = nodes.units[links.focal].astype(np.int64) * nodes.size + nodes.units[links.peers]
        _, pair_codes, times_linked = np.unique(
            pairs[is_used_link], return_inverse=True, return_counts=True
        )
        has_the_same_links = (times_linked == len(periods)).all()
        weights = links.matrix.data[is_used_link]
        if not (is_balanced and has_the_same_links and is_constant_within(pair_codes, weights)):
            raise InputError(
                "The correction removes unit effects only from a balanced panel with the same "
                "network in every period. Keep the units seen in all periods, or leave the unit "
                "effects out."
            )
        return cls(nodes.units, used.astype(float))

    def less(self, values: Floats) -> Floats:
        """Subtract each unit's mean. If only rounding is left, return zeros."""
        rest = self.used * (values - group_mean(self.units, values, self.used))
        if np.abs(rest).max() > 1e-12 * np.abs(values).max():
            return rest
        return np.zeros(len(rest))

    def require_fixed(self, values: Floats | None, what: str) -> None:
        """Refuse values that change over a unit's periods."""
        if values is None:
            return
        used = self.used > 0
        if not is_constant_within(self.units[used], values[used]):
            raise InputError(
                f"With unit effects, the correction needs {what} to be the same in all of a "
                "unit's periods. Use its mean over them, or leave the unit effects out."
            )

    def removed_from(self, equation: Equation) -> Equation:
        """Take the unit means out of every column, and out of the source of every lag."""
        self.require_fixed(equation.weights, "the sample weight")
        regressors: list[Regressor] = []
        for regressor in equation.regressors:
            if regressor is None:
                regressors.append(None)
            else:
                regressors.append(self._from_column(regressor))
        instruments: dict[str, Instrument] = {}
        for name, instrument in equation.instruments.items():
            if isinstance(instrument, SecondLag):
                self._require_a_fixed_factor(instrument)
                instruments[name] = replace(instrument, inner=self._from_lag(instrument.inner))
            else:
                instruments[name] = self._from_column(instrument)
        outcome = self.less(equation.outcome)
        return replace(equation, outcome=outcome, regressors=regressors, instruments=instruments)

    def _from_column(self, column: Floats | FirstLag) -> Floats | FirstLag:
        if isinstance(column, FirstLag):
            return self._from_lag(column)
        return self.less(column)

    def _from_lag(self, lag: FirstLag) -> FirstLag:
        self._require_a_fixed_factor(lag)
        return FirstLag(self.less(lag.source), lag.factor)

    def _require_a_fixed_factor(self, lag: FirstLag | SecondLag) -> None:
        self.require_fixed(lag.factor, "the factor z of lag(x):z")


def sort_effects(
    absorbed: list[Ints], nodes: Nodes, links: ObservedLinks
) -> tuple[UnitMeans | None, Ints | None]:
    """Return the unit means to take out of the data, and the groups whose rows are paired."""
    means = None
    if nodes.units is not None:
        units = nodes.on_rows(nodes.units)
        if any(_are_the_same_groups(units, codes) for codes in absorbed):
            means = UnitMeans.of(nodes, links)
            absorbed = [codes for codes in absorbed if not is_constant_within(units, codes)]
    if not absorbed:
        return means, None
    finest = _finest_groups(absorbed, nodes)
    # The nodes that are only peers form a group of their own, which has no weight.
    groups = nodes.on_nodes(finest, finest.max() + 1)
    if means is not None:
        # Any group effects, less their unit means, must still be common to the group.
        some_effects = np.sin(1.0 + groups)
        if not is_constant_within(finest, nodes.on_rows(means.less(some_effects))):
            raise InputError(
                "With unit effects, the correction needs the other absorbed groups to keep their "
                "members over time. Absorb the periods alone, or leave the unit effects out."
            )
    return means, groups


def _are_the_same_groups(first: Ints, second: Ints) -> bool:
    return is_constant_within(first, second) and is_constant_within(second, first)


def _finest_groups(absorbed: list[Ints], nodes: Nodes) -> Ints:
    """Return the one set of groups that is nested in all the others, and in the periods."""
    finest = max(absorbed, key=lambda codes: codes.max())
    if not all(is_constant_within(finest, codes) for codes in absorbed):
        raise InputError(
            "The correction removes one set of group effects, besides a panel's unit effects. "
            "Absorb their interaction, or absorb the largest set and put the others in the "
            f"formula. {DUMMIES_ADVICE}"
        )
    if nodes.periods is not None and not is_constant_within(finest, nodes.on_rows(nodes.periods)):
        raise InputError(
            "The correction pairs the rows of a group, and two periods of one unit share their "
            "link errors. Absorb the groups within each period, as in absorb='village:year', or "
            "absorb the units."
        )
    return finest
