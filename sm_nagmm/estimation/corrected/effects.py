"""Sort the absorbed effects into those that the correction can remove, and refuse the rest."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from sm_nagmm._checks import DUMMIES_ADVICE
from sm_nagmm.core.arrays import Floats, Ints
from sm_nagmm.core.corrected.groups import group_share, group_total
from sm_nagmm.core.corrected.moments import Lag, SecondLag
from sm_nagmm.estimation.corrected.unlagged import ModelColumns, Nodes
from sm_nagmm.exceptions import InputError
from sm_nagmm.network.links import row_numbers

Made = TypeVar("Made", bound=Floats | Lag | SecondLag | None)


def is_constant_within(codes: Ints, values: Floats) -> bool:
    """Say whether the values are the same on all the rows of each code."""
    one = np.zeros(codes.max() + 1, dtype=values.dtype)
    one[codes] = values
    return bool(np.abs(one[codes] - values).max() <= 1e-10 * np.abs(values).max())


@dataclass(frozen=True)
class UnitMeans:
    """The means of each unit of a panel, over the periods that the regression uses."""

    nodes: Nodes
    used: Floats

    @classmethod
    def of(cls, nodes: Nodes) -> "UnitMeans":
        assert nodes.periods is not None and nodes.units is not None
        periods = np.unique(nodes.on_rows(nodes.periods))
        used = np.isin(nodes.periods, periods)
        matrix = nodes.matrix
        senders = row_numbers(matrix)
        kept = used[senders]
        pairs = nodes.units[senders].astype(np.int64) * len(used) + nodes.units[matrix.indices]
        _, pairs, counts = np.unique(pairs[kept], return_inverse=True, return_counts=True)
        lengths = np.bincount(nodes.on_rows(nodes.units))
        is_balanced = np.isin(lengths, (0, len(periods))).all() and (counts == len(periods)).all()
        if not (is_balanced and is_constant_within(pairs, matrix.data[kept])):
            raise InputError(
                "The correction removes unit effects only from a balanced panel with the same "
                "network in every period. Keep the units seen in all periods, or leave the unit "
                "effects out."
            )
        return cls(nodes, used.astype(float))

    def less(self, values: Floats) -> Floats:
        assert self.nodes.units is not None
        units = self.nodes.units
        rest = self.used * (values - group_total(units, group_share(units, self.used) * values))
        if np.abs(rest).max() > 1e-12 * np.abs(values).max():
            return rest
        return 0 * rest

    def require_fixed(self, values: float | Floats | None, what: str) -> None:
        assert self.nodes.units is not None
        if isinstance(values, np.ndarray):
            used = self.used > 0
            if not is_constant_within(self.nodes.units[used], values[used]):
                raise InputError(
                    f"With unit effects, the correction needs {what} to be the same in all of a "
                    "unit's periods. Use its mean over them, or leave the unit effects out."
                )

    def removed_from(self, column: Made) -> Made:
        """Take the unit means out of a column. They pass through a network that does not change."""
        change: Callable[..., Made] = replace
        if isinstance(column, Lag | SecondLag):
            self.require_fixed(column.factor, "the factor z of lag(x):z")
        if isinstance(column, SecondLag):
            return change(column, inner=self.removed_from(column.inner))
        if isinstance(column, Lag):
            return change(column, source=self.less(column.source))
        return column if column is None else self.less(column)  # type: ignore[return-value]


def sort_effects(columns: ModelColumns) -> tuple[UnitMeans | None, Ints | None]:
    """Return the unit means to take out of the data, and the groups whose rows are paired."""
    nodes = columns.nodes
    sets = columns.absorbed
    means = None
    if nodes.units is not None:
        units = nodes.on_rows(nodes.units)
        if any(is_constant_within(units, x) and is_constant_within(x, units) for x in sets):
            means = UnitMeans.of(nodes)
            sets = [x for x in sets if not is_constant_within(units, x)]
    if not sets:
        return means, None
    finest = max(sets, key=lambda codes: codes.max())
    if not all(is_constant_within(finest, codes) for codes in sets):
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
    groups = nodes.on_nodes(finest, finest.max() + 1)
    if means is not None:
        # A group's effects less their unit means must still be common to the group.
        rest = nodes.on_rows(means.less(np.sin(1.0 + groups)))
        if not is_constant_within(finest, rest):
            raise InputError(
                "With unit effects, the correction needs the other absorbed groups to keep their "
                "members over time. Absorb the periods alone, or leave the unit effects out."
            )
    return means, groups
