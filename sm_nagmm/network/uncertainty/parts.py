"""The parts of an uncertainty set, each matched to the data by its own labels."""

import operator
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy import sparse

from sm_nagmm._checks import some
from sm_nagmm._notices import warn
from sm_nagmm.core.arrays import Bools, Ints
from sm_nagmm.exceptions import AlignmentError, AlignmentWarning, InputError
from sm_nagmm.network.align.panels import groups_of
from sm_nagmm.network.align.rows import Rows
from sm_nagmm.network.ids import Units, canonical
from sm_nagmm.network.links import placed
from sm_nagmm.network.points import Points, neighbor_matrix
from sm_nagmm.network.uncertainty.link_set import LinkSet

_OPERATIONS = {"or": operator.or_, "and": operator.and_, "but not": operator.sub}
_OWNER = "the uncertainty set"


@dataclass(frozen=True)
class Part:
    """Links among some units. ``gaps`` marks units that lack coordinates, and so any link."""

    links: LinkSet
    units: Units
    gaps: Bools | None = None

    def leaves(self) -> Iterator["Part"]:
        yield self

    def require_complete(self, positions: Ints) -> None:
        if self.gaps is not None and (needed := positions[self.gaps[positions]]).size:
            raise InputError(
                f"The points {some(self.units.labels_or_numbers[needed].unique())} have missing or "
                "infinite coordinates. Fill them in, or drop those units."
            )

    def on(self, rows: Rows) -> LinkSet:
        is_bare = self.units.tabular and self.units.labels is None
        if is_bare and rows.align == "auto" and rows.look_reordered:
            warn(
                AlignmentWarning(
                    "The uncertainty set was built from a bare array and is read in the present "
                    "order of the rows, which look reordered. Build it from the frame's columns "
                    "to match by label."
                )
            )
        positions = rows.positions(self.units, _OWNER)
        self.require_complete(positions)
        return self._links_for(rows, positions).select(positions, rows.periods)

    def _links_for(self, rows: Rows, positions: Ints) -> LinkSet:
        return self.links


@dataclass(frozen=True)
class NearestPart(Part):
    """Each point's k nearest, which in a panel with one point a row must share its period."""

    points: Points = field(kw_only=True)
    k: int = field(kw_only=True)

    def _links_for(self, rows: Rows, positions: Ints) -> LinkSet:
        if rows.periods is None or not rows.periods.any() or np.bincount(positions).max() > 1:
            return self.links
        # As in a cross-section, the nearest are found before any row is dropped.
        with suppress(AlignmentError):
            whole = replace(rows, kept=None)
            if np.bincount(everyone := whole.positions(self.units, _OWNER)).max() == 1:
                rows, positions = whole, everyone
        assert rows.periods is not None
        points = self.points.take(positions)
        points = replace(points, units=Units(rows.nobs, rows.labels))
        members = [own[~points.gaps[own]] for own in groups_of(rows.periods)]
        found = nearest_pattern(points, members, self.k, np.inf, within_groups=True).pairs
        return LinkSet(placed([found], [positions], self.units.size))


def nearest_pattern(
    points: Points, members: Sequence[Ints], k: int, max_links: float, within_groups: bool = False
) -> LinkSet:
    """Link each point to the k nearest of its group. ``within_groups`` allows for small groups."""
    blocks = []
    for own in members:
        if within_groups and len(own) < 2:
            blocks.append(sparse.csr_array((len(own),) * 2))
            continue
        neighbors = points.take(own).nearest(
            min(k, len(own) - 1) if within_groups else k, max_links
        )
        blocks.append(neighbor_matrix(neighbors, np.ones(neighbors.shape)))
    return LinkSet(placed(blocks, members, points.units.size))


@dataclass(frozen=True)
class Combination:
    """Kept unevaluated, so that each part is matched to the data by its own labels."""

    word: str
    left: "Part | Combination"
    right: "Part | Combination"

    def leaves(self) -> Iterator[Part]:
        yield from self.left.leaves()
        yield from self.right.leaves()

    def on(self, rows: Rows) -> LinkSet:
        return _OPERATIONS[self.word](self.left.on(rows), self.right.on(rows))


def _union(indexes: Sequence[pd.Index]) -> pd.Index:
    labels = indexes[0].append(list(indexes[1:]))
    return labels[~canonical(labels).duplicated()]


def own_rows(parts: Sequence[Units]) -> tuple[Rows, Units]:
    """Make up the rows on which parts can be combined without data."""
    complete = [units for units in parts if not units.partial]
    if complete:
        first = next((units for units in complete if units.labels is not None), complete[0])
        labels = _union([first.labels_or_numbers]) if first.layers else first.labels_or_numbers
    else:
        labels = _union([units.labels_or_numbers for units in parts])
    by_period = [units.periods for units in parts if units.periods is not None]
    if not by_period:
        return Rows(len(labels), index=labels, align="label"), Units(len(labels), labels)
    periods = _union(by_period)
    cells = Units.of_layers(periods, [Units(len(labels), labels)] * len(periods))
    cells = next((units for units in complete if units.layers), cells)
    return Rows(cells.size, ids=cells.labels, times=cells.unit_periods, align="label"), cells
