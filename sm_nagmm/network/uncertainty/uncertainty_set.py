"""The links that a researcher doubts."""

from collections.abc import Hashable, Iterable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sm_nagmm._checks import check_count, check_flag, lists_keywords
from sm_nagmm.exceptions import InputError
from sm_nagmm.network.align.rows import Rows
from sm_nagmm.network.groups import group_codes
from sm_nagmm.network.ids import Units
from sm_nagmm.network.input_types import Locations, Values, Weights
from sm_nagmm.network.io.read import read_links
from sm_nagmm.network.links import LabelledLinks, placed, row_numbers, to_graph, without_diagonal
from sm_nagmm.network.points import Metric, Points
from sm_nagmm.network.uncertainty.link_set import MAX_LINKS, Block, LinkSet
from sm_nagmm.network.uncertainty.parts import (
    Combination,
    NearestPart,
    Part,
    nearest_pattern,
    own_rows,
)
from sm_nagmm.network.uncertainty.selections import read_focal_units, read_pairs
from sm_nagmm.network.uncertainty.steps import within_steps

if TYPE_CHECKING:
    from libpysal.graph import Graph


class UncertaintySet:
    """The ordered pairs of units whose link weight may be wrong.

    A pair (i, j) in the set lets the estimator change the weight that i gives to j, whether or not
    that link was observed. Build a set with one of the class methods, and combine sets with
    ``|`` (union), ``&`` (intersection) and ``-`` (difference). A unit is never paired with itself.

    Examples
    --------
    >>> import pandas as pd
    >>> from sm_nagmm import UncertaintySet
    >>> pupils = pd.DataFrame({"school": list("aaabb"), "x": [0, 1, 5, 6, 9], "y": 0})
    >>> same_school = UncertaintySet.groups(pupils["school"])
    >>> same_school
    <UncertaintySet: same school; 5 units, m = 8, at most 2 a row and 2 a column>
    >>> (same_school | UncertaintySet.distance_band(pupils[["x", "y"]], 1)).m
    10
    """

    # A set keeps its parts apart until it meets the data, since each has its own labels.
    _tree: Part | Combination
    _description: str

    def __init__(self) -> None:
        raise TypeError(
            "Build an UncertaintySet with from_weights, distance_band, knn, groups or from_pairs."
        )

    @classmethod
    def _of(cls, tree: Part | Combination, description: str) -> "UncertaintySet":
        uncertainty = cls.__new__(cls)
        uncertainty._tree = tree
        uncertainty._description = description
        return uncertainty

    @classmethod
    @lists_keywords
    def from_weights(
        cls, w: Weights, order: int = 2, *, directed: bool = False, max_links: float = MAX_LINKS
    ) -> "UncertaintySet":
        """Doubt the pairs within ``order`` steps of each other in a network.

        Parameters
        ----------
        w : weights
            Anything that a model accepts as ``w``. Only which links exist matters.
        order : int
            The greatest number of steps.
        directed : bool
            Follow links only in their own direction. By default a step may go either way.
        max_links : float
            The most pairs to list. Each takes 12 bytes.

        Returns
        -------
        UncertaintySet
        """
        check_count("order", order)
        check_flag("directed", directed)
        if directed:
            network = read_links(w, pattern_only=True)
        else:
            # A step may go either way, so there is no need to ask whether links are mutual.
            network = read_links(w, pattern_only=True, undirected=False)
        return steps_set(network, order, directed, max_links)

    @classmethod
    @lists_keywords
    def distance_band(
        cls,
        points: Locations,
        threshold: float,
        *,
        metric: Metric = "auto",
        max_links: float = MAX_LINKS,
    ) -> "UncertaintySet":
        """Doubt the pairs no farther apart than ``threshold``.

        Parameters
        ----------
        points : GeoDataFrame, GeoSeries, DataFrame or array
            Polygons stand for their centroids. A pandas index labels the units, and an array
            follows the rows of the data.
        threshold : float
            In the unit of the coordinates, or in kilometres for great-circle distances.
        metric : {"auto", "euclidean", "haversine"}
            "auto" takes great-circle distances when the CRS is geographic. "haversine" reads the
            columns as longitude and latitude.
        max_links : float
            The most pairs to list. Each takes 12 bytes.

        Returns
        -------
        UncertaintySet
        """
        located = Points.read(points, metric, allow_gaps=True)
        known = located.known()
        known_points = located.take(known)
        near = known_points.within(threshold, max_links)
        known_points.warn_if_degrees(threshold, near.nnz)
        doubted = LinkSet.of_pattern(placed([near], [known], located.units.size))
        if located.on_globe:
            description = f"within {threshold:g} km"
        else:
            description = f"within distance {threshold:g}"
        return cls._of(Part(doubted, located.units, located.gaps), description)

    @classmethod
    @lists_keywords
    def knn(
        cls, points: Locations, k: int, *, metric: Metric = "auto", max_links: float = MAX_LINKS
    ) -> "UncertaintySet":
        """Doubt the links from each unit to its ``k`` nearest.

        Ties are broken by place and label, the same way in every run and in any row order. With
        one point for each row of a panel, the nearest are sought within each period.

        Parameters
        ----------
        points : GeoDataFrame, GeoSeries, DataFrame or array
            As in :meth:`distance_band`.
        k : int
            The number of neighbours.
        metric : {"auto", "euclidean", "haversine"}
            As in :meth:`distance_band`.
        max_links : float
            The most pairs to list.

        Returns
        -------
        UncertaintySet
        """
        located = Points.read(points, metric, allow_gaps=True)
        doubted = nearest_pattern(located, [located.known()], k, max_links)
        located.warn_if_degrees()
        part = NearestPart(doubted, located.units, located.gaps, points=located, k=k)
        return cls._of(part, f"{k} nearest")

    @classmethod
    @lists_keywords
    def groups(cls, labels: Values) -> "UncertaintySet":
        """Doubt every pair in the same group. The pairs are never listed.

        Parameters
        ----------
        labels : Series, DataFrame or array
            Each unit's group; with several columns, units must agree in all. A pandas index
            labels the units, and an array follows the rows of the data. One group for all units
            gives all pairs.

        Returns
        -------
        UncertaintySet
        """
        codes = group_codes(labels, "the groups")
        doubted = LinkSet.of_block(Block(codes, codes))
        if codes.max() == 0:
            description = "all pairs"
        else:
            name = getattr(labels, "name", None) or "group"
            description = f"same {name}"
        return cls._of(Part(doubted, Units.of_column(labels)), description)

    @classmethod
    @lists_keywords
    def from_pairs(
        cls, table: Weights | Iterable[tuple[Hashable, Hashable]], *, time: Hashable = None
    ) -> "UncertaintySet":
        """Doubt the listed ordered pairs.

        Parameters
        ----------
        table : DataFrame, sequence of pairs, or a dict of them by period
            The labels of the focal unit and of its peer, as in the model's ``ids``. Repeated pairs
            count once.
        time : column name, optional
            The period in which each pair is doubted; by default a column named ``period``, if
            there is one. Without it, a pair is doubted in every period.

        Returns
        -------
        UncertaintySet
        """
        return given_set(read_pairs(table, time), "listed pairs")

    @lists_keywords
    def restrict(self, units: Values | Iterable[Hashable] | Hashable) -> "UncertaintySet":
        """Keep only the links of the given focal units.

        Parameters
        ----------
        units : sequence of labels, or a mask
            The focal units, such as those who reached a survey's limit on nominations. Labels
            are read as the model's ``ids``, if it has them. A mask holds True and False, or 1
            and 0, for every unit.

        Returns
        -------
        UncertaintySet
        """
        is_chosen, known_units = read_focal_units(units)
        their_links = Part(LinkSet.of_focal_units(is_chosen), known_units)
        description = f"{self._nested()}, sent by {np.count_nonzero(is_chosen):,} units"
        return self._of(Combination("and", self._tree, their_links), description)

    def _nested(self) -> str:
        """Describe the set as one term of a longer description."""
        if isinstance(self._tree, Part):
            return self._description
        return f"({self._description})"

    def _combined(self, word: str, other: object) -> "UncertaintySet":
        if not isinstance(other, UncertaintySet):
            raise TypeError(
                f"Cannot combine an UncertaintySet with a {type(other).__name__}. Wrap weights in "
                "UncertaintySet.from_weights(w, order=1, directed=True)."
            )
        description = f"{self._nested()} {word} {other._nested()}"
        return self._of(Combination(word, self._tree, other._tree), description)

    def __or__(self, other: "UncertaintySet") -> "UncertaintySet":
        return self._combined("or", other)

    def __and__(self, other: "UncertaintySet") -> "UncertaintySet":
        return self._combined("and", other)

    def __sub__(self, other: "UncertaintySet") -> "UncertaintySet":
        return self._combined("but not", other)

    @cached_property
    def _evaluated(self) -> tuple[LinkSet, Units]:
        """Evaluate the set without data, on the units of its own parts."""
        if isinstance(self._tree, Part):
            self._tree.require_complete(np.arange(self._tree.units.size))
            return self._tree.links, self._tree.units
        rows, units = own_rows([leaf.units for leaf in self._tree.leaves()])
        return self._tree.on(rows), units

    @property
    def _doubted(self) -> LinkSet:
        doubted, _ = self._evaluated
        return doubted

    @property
    def m(self) -> int:
        """The number of uncertain links."""
        return self._doubted.count

    @property
    def max_row_count(self) -> int:
        """The most uncertain links that one focal unit has."""
        return int(self._doubted.row_counts.max())

    @property
    def max_column_count(self) -> int:
        """The most uncertain links in which one unit is the peer."""
        return int(self._doubted.column_counts.max())

    @lists_keywords
    def to_frame(self, *, max_links: float = MAX_LINKS) -> pd.DataFrame:
        """List the pairs.

        Parameters
        ----------
        max_links : float
            The most pairs to list.

        Returns
        -------
        DataFrame
            The columns ``focal`` and ``neighbor``, after ``period`` if the set has periods.
        """
        doubted, units = self._evaluated
        matrix = doubted.listed(max_links)
        return units.pairs(row_numbers(matrix), matrix.indices)

    @lists_keywords
    def to_graph(self, *, max_links: float = MAX_LINKS) -> "Graph":
        """Convert to a libpysal graph with a weight of one on each pair.

        Parameters
        ----------
        max_links : float
            The most pairs to list.

        Returns
        -------
        libpysal.graph.Graph
        """
        doubted, units = self._evaluated
        return to_graph(doubted.listed(max_links), units.names)

    def __repr__(self) -> str:
        try:
            counts = (
                f"{self._doubted.size:,} units, m = {self.m:,}, at most "
                f"{self.max_row_count:,} a row and {self.max_column_count:,} a column"
            )
        except InputError:
            counts = "its units will be settled by the data"
        return f"<UncertaintySet: {self._description}; {counts}>"


def steps_set(
    network: LabelledLinks, order: int, directed: bool, max_links: float
) -> UncertaintySet:
    """Doubt the pairs within ``order`` steps of each other in a network that has been read."""
    reached = within_steps(network.matrix, order, directed, max_links)
    if order == 1:
        description = "within 1 step"
    else:
        description = f"within {order} steps"
    if directed:
        description += " along the links"
    return UncertaintySet._of(Part(reached, network.units), description)


def given_set(network: LabelledLinks, description: str) -> UncertaintySet:
    """Doubt exactly the links of a network, whose diagonal is dropped in place."""
    doubted = LinkSet.of_pattern(without_diagonal(network.matrix))
    return UncertaintySet._of(Part(doubted, network.units), description)


def sample_links(uncertainty: UncertaintySet, rows: Rows) -> tuple[LinkSet, str]:
    """Return a set's links among the rows of the sample, and its description."""
    return uncertainty._tree.on(rows), uncertainty._description
