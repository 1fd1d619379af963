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
from sm_nagmm.network.align.rows import Rows
from sm_nagmm.network.groups import groups_of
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
        """Yield the parts that are not combinations, which here is the part itself."""
        yield self

    def require_complete(self, positions: Ints) -> None:
        """Refuse to use any of the units at ``positions`` that lack coordinates."""
        if self.gaps is None:
            return
        lacking = positions[self.gaps[positions]]
        if len(lacking):
            raise InputError(
                f"The points {some(self.units.labels_or_numbers[lacking].unique())} have missing "
                "or infinite coordinates. Fill them in, or drop those units."
            )

    def on(self, rows: Rows) -> LinkSet:
        """Return the part's links among the rows of the sample."""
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
        """Return the links among the part's own units. A subclass may adapt them to the rows."""
        return self.links


@dataclass(frozen=True)
class NearestPart(Part):
    """Each point's k nearest, which in a panel with one point a row must share its period."""

    points: Points = field(kw_only=True)
    k: int = field(kw_only=True)

    def _links_for(self, rows: Rows, positions: Ints) -> LinkSet:
        has_several_periods = rows.periods is not None and rows.periods.any()
        if not has_several_periods or not _are_distinct(positions):
            return self.links
        # As in a cross-section, the nearest are found before any row is dropped.
        with suppress(AlignmentError):
            all_rows = replace(rows, kept=None)
            all_positions = all_rows.positions(self.units, _OWNER)
            if _are_distinct(all_positions):
                rows = all_rows
                positions = all_positions
        assert rows.periods is not None
        points = replace(self.points.take(positions), units=Units(rows.nobs, rows.labels))
        gaps = points.gaps
        groups = [members[~gaps[members]] for members in groups_of(rows.periods)]
        nearest = nearest_pattern(points, groups, self.k, np.inf, allow_small_groups=True)
        return LinkSet(placed([nearest.pairs], [positions], self.units.size))


def _are_distinct(positions: Ints) -> bool:
    return bool(np.bincount(positions).max() == 1)


def nearest_pattern(
    points: Points,
    groups: Sequence[Ints],
    k: int,
    max_links: float,
    allow_small_groups: bool = False,
) -> LinkSet:
    """Link each point to the k nearest of its group, or to all others in a group that is small."""
    blocks = []
    for members in groups:
        size = len(members)
        if allow_small_groups and size < 2:
            blocks.append(sparse.csr_array((size, size)))
            continue
        count = k
        if allow_small_groups:
            count = min(k, size - 1)
        neighbors = points.take(members).nearest(count, max_links)
        blocks.append(neighbor_matrix(neighbors, np.ones(neighbors.shape)))
    return LinkSet(placed(blocks, groups, points.units.size))


@dataclass(frozen=True)
class Combination:
    """Two sets joined by a word, and left unevaluated so that each is matched by its own labels."""

    word: str
    left: "Part | Combination"
    right: "Part | Combination"

    def leaves(self) -> Iterator[Part]:
        """Yield the parts that are not combinations, from left to right."""
        yield from self.left.leaves()
        yield from self.right.leaves()

    def on(self, rows: Rows) -> LinkSet:
        """Return the combined links among the rows of the sample."""
        combine = _OPERATIONS[self.word]
        return combine(self.left.on(rows), self.right.on(rows))


def own_rows(parts: Sequence[Units]) -> tuple[Rows, Units]:
    """Make up the rows on which parts can be combined without data, and return their units too."""
    labels = _common_labels(parts)
    units = Units(len(labels), labels)
    periods_of_parts = [part.periods for part in parts if part.periods is not None]
    if not periods_of_parts:
        return Rows(len(labels), index=labels, align="label"), units

    complete_panels = [part for part in parts if part.layers and not part.partial]
    if complete_panels:
        panel = complete_panels[0]
    else:
        periods = _union(periods_of_parts)
        panel = Units.of_layers(periods, [units for _ in periods])
    return Rows(panel.size, ids=panel.labels, times=panel.unit_periods, align="label"), panel


def _common_labels(parts: Sequence[Units]) -> pd.Index:
    """Take the labels of a part that lists all the units, or else those of all parts together."""
    complete = [part for part in parts if not part.partial]
    if not complete:
        return _union([part.labels_or_numbers for part in parts])
    labelled = [part for part in complete if part.labels is not None]
    first = (labelled or complete)[0]
    if first.layers:  # Its labels come once a period.
        return _union([first.labels_or_numbers])
    return first.labels_or_numbers


def _union(indexes: Sequence[pd.Index]) -> pd.Index:
    labels = indexes[0].append(list(indexes[1:]))
    return labels[~canonical(labels).duplicated()]
