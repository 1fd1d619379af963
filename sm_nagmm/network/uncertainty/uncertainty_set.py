"""The links that a researcher doubts."""

from collections.abc import Hashable, Iterable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse

from sm_nagmm._checks import check_count, check_flag, lists_keywords, some
from sm_nagmm.core.arrays import Ints
from sm_nagmm.exceptions import InputError
from sm_nagmm.network.align.rows import Rows
from sm_nagmm.network.ids import Units, require_distinct_columns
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
from sm_nagmm.network.uncertainty.selections import read_pairs, read_senders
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

    _tree: Part | Combination
    _description: str

    def __init__(self) -> None:
        raise TypeError(
            "Build an UncertaintySet with from_weights, distance_band, knn, groups or from_pairs."
        )

    @classmethod
    def _of(cls, tree: Part | Combination, description: str) -> "UncertaintySet":
        self = cls.__new__(cls)
        self._tree, self._description = tree, description
        return self

    @classmethod
    def _of_matrix(cls, matrix: sparse.csr_array, units: Units, text: str) -> "UncertaintySet":
        return cls._of(Part(LinkSet.of_pattern(matrix), units), text)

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
        links = read_links(w, pattern_only=True, undirected=None if directed else False)
        return steps_set(links, order, directed, max_links)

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
        matrix = (found := located.take(known)).within(threshold, max_links)
        found.warn_if_degrees(threshold, matrix.nnz)
        links = LinkSet.of_pattern(placed([matrix], [known], located.units.size))
        text = f"within {threshold:g} km" if located.on_globe else f"within distance {threshold:g}"
        return cls._of(Part(links, located.units, located.gaps), text)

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
        links = nearest_pattern(located, [located.known()], k, max_links)
        located.warn_if_degrees()
        part = NearestPart(links, located.units, located.gaps, points=located, k=k)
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
        name = getattr(labels, "name", None) or "group"
        links = LinkSet.of_block(Block(codes, codes))
        text = f"same {name}" if codes.max() else "all pairs"
        return cls._of(Part(links, Units.of_column(labels)), text)

    @classmethod
    @lists_keywords
    def from_pairs(
        cls, table: Weights | Iterable[tuple[Hashable, Hashable]], *, time: Hashable = None
    ) -> "UncertaintySet":
        """Doubt the listed ordered pairs.

        Parameters
        ----------
        table : DataFrame, sequence of pairs, or a dict of them by period
            Focal and neighbour labels, as in the model's ``ids``. Repeated pairs count once.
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
        """Keep only the links that the given units send.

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
        focal, known = read_senders(units)
        senders = Part(LinkSet.of_block(Block(focal, np.zeros_like(focal), outsider=0)), known)
        text = f"{self._nested()}, sent by {np.count_nonzero(focal == 0):,} units"
        return self._of(Combination("and", self._tree, senders), text)

    def _nested(self) -> str:
        return self._description if isinstance(self._tree, Part) else f"({self._description})"

    def _combined(self, word: str, other: object) -> "UncertaintySet":
        if not isinstance(other, UncertaintySet):
            raise TypeError(
                f"Cannot combine an UncertaintySet with a {type(other).__name__}. Wrap weights in "
                "UncertaintySet.from_weights(w, order=1, directed=True)."
            )
        text = f"{self._nested()} {word} {other._nested()}"
        return self._of(Combination(word, self._tree, other._tree), text)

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
    def m(self) -> int:
        """The number of uncertain links."""
        return self._evaluated[0].count

    @property
    def max_row_count(self) -> int:
        """The most uncertain links that one unit sends."""
        return int(self._evaluated[0].row_counts.max())

    @property
    def max_column_count(self) -> int:
        """The most uncertain links that one unit receives."""
        return int(self._evaluated[0].column_counts.max())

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
        matrix = self._evaluated[0].listed(max_links)
        return self._evaluated[1].pairs(row_numbers(matrix), matrix.indices)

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
        return to_graph(self._evaluated[0].listed(max_links), self._evaluated[1].names)

    def __repr__(self) -> str:
        try:
            counts = (
                f"{self._evaluated[0].size:,} units, m = {self.m:,}, at most "
                f"{self.max_row_count:,} a row and {self.max_column_count:,} a column"
            )
        except InputError:
            counts = "its units will be settled by the data"
        return f"<UncertaintySet: {self._description}; {counts}>"


def group_codes(values: Values, owner: str) -> Ints:
    """Number the distinct values of a column, or the distinct rows of a table, from zero."""
    if np.ndim(values) not in (1, 2) or not len(values):
        raise InputError(f"Expected one label a unit for {owner}, such as data['village'].")
    table = pd.DataFrame(values)
    require_distinct_columns(table, owner)
    if (gaps := table.isna().any(axis=1)).any():
        raise InputError(
            f"The rows {some(table.index[gaps])} of {owner} are missing. Give each unit a label."
        )
    codes = np.zeros(len(table), dtype=np.int64)
    for _, column in table.items():
        own, levels = pd.factorize(column)
        codes = pd.factorize(codes * len(levels) + own)[0]
    return codes


def steps_set(links: LabelledLinks, order: int, directed: bool, max_links: float) -> UncertaintySet:
    matrix = within_steps(links.matrix, order, directed, max_links)
    text = "within 1 step" if order == 1 else f"within {order} steps"
    text += " along the links" if directed else ""
    return UncertaintySet._of_matrix(matrix, links.units, text)


def given_set(links: LabelledLinks, description: str) -> UncertaintySet:
    return UncertaintySet._of_matrix(without_diagonal(links.matrix), links.units, description)


def sample_links(uncertainty: UncertaintySet, rows: Rows) -> tuple[LinkSet, str]:
    """Return a set's links among the rows of the sample, and its description."""
    return uncertainty._tree.on(rows), uncertainty._description
