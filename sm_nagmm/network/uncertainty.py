"""The links that a researcher doubts."""

import operator
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sm_nagmm._checks import check_count, check_flag, lists_keywords, some
from sm_nagmm._notices import warn
from sm_nagmm.core.arrays import Ints
from sm_nagmm.exceptions import AlignmentError, AlignmentWarning, InputError, WeightsError
from sm_nagmm.network.io.containers import read_links, to_graph
from sm_nagmm.network.io.reading import Reading, Table
from sm_nagmm.network.io.tables import from_table
from sm_nagmm.network.labels import Units, as_labels, canonical
from sm_nagmm.network.links import LabelledLinks, row_numbers, without_diagonal
from sm_nagmm.network.linkset import MAX_LINKS, Block, LinkSet
from sm_nagmm.network.matching import Rows
from sm_nagmm.network.points import Metric, Points, neighbor_matrix
from sm_nagmm.network.steps import within_steps

_OPERATIONS = {"or": operator.or_, "and": operator.and_, "but not": operator.sub}


@dataclass(frozen=True)
class _Part:
    links: LinkSet
    units: Units

    def leaves(self) -> Iterator["_Part"]:
        yield self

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
        return self.links.select(rows.positions(self.units, "the uncertainty set"), rows.periods)


@dataclass(frozen=True)
class _Combination:
    """Kept unevaluated, so that each part is matched to the data by its own labels."""

    word: str
    left: "_Part | _Combination"
    right: "_Part | _Combination"

    def leaves(self) -> Iterator[_Part]:
        yield from self.left.leaves()
        yield from self.right.leaves()

    def on(self, rows: Rows) -> LinkSet:
        return _OPERATIONS[self.word](self.left.on(rows), self.right.on(rows))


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

    _tree: _Part | _Combination
    _description: str

    def __init__(self) -> None:
        raise TypeError(
            "Build an UncertaintySet with from_weights, distance_band, knn, groups or from_pairs."
        )

    @classmethod
    def _of(cls, tree: _Part | _Combination, description: str) -> "UncertaintySet":
        self = cls.__new__(cls)
        self._tree, self._description = tree, description
        return self

    @classmethod
    def _of_matrix(cls, matrix: sparse.csr_array, units: Units, text: str) -> "UncertaintySet":
        return cls._of(_Part(LinkSet.of_pattern(matrix), units), text)

    @classmethod
    @lists_keywords
    def from_weights(
        cls, w: Any, order: int = 2, *, directed: bool = False, max_links: float = MAX_LINKS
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
        return steps_set(read_links(w), order, directed, max_links)

    @classmethod
    @lists_keywords
    def distance_band(
        cls, points: Any, threshold: float, *, metric: Metric = "auto", max_links: float = MAX_LINKS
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
        located = Points.read(points, metric)
        matrix = located.within(threshold, max_links)
        text = f"within {threshold:g} km" if located.on_globe else f"within distance {threshold:g}"
        return cls._of_matrix(matrix, located.units, text)

    @classmethod
    @lists_keywords
    def knn(
        cls, points: Any, k: int, *, metric: Metric = "auto", max_links: float = MAX_LINKS
    ) -> "UncertaintySet":
        """Doubt the links from each unit to its ``k`` nearest.

        Ties are broken by place and label, the same way in every run and in any row order.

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
        located = Points.read(points, metric)
        neighbors = located.nearest(k, max_links)
        matrix = neighbor_matrix(neighbors, np.ones(neighbors.shape, dtype=bool))
        return cls._of_matrix(matrix, located.units, f"{k} nearest")

    @classmethod
    @lists_keywords
    def groups(cls, labels: Any) -> "UncertaintySet":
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
        return cls._of(_Part(links, Units.of_column(labels)), text)

    @classmethod
    @lists_keywords
    def from_pairs(cls, table: Any) -> "UncertaintySet":
        """Doubt the listed ordered pairs.

        Parameters
        ----------
        table : DataFrame or sequence of pairs
            Focal and neighbour labels, as in the model's ``ids``. Repeated pairs count once.

        Returns
        -------
        UncertaintySet
        """
        frame = pd.DataFrame(list(table) if isinstance(table, set | zip) else table)
        if frame.shape[1] < 2 or frame.empty:
            raise WeightsError("from_pairs needs at least one row of a focal and a neighbour id.")
        named = set(frame.columns) >= {"focal", "neighbor"}
        ends = frame[["focal", "neighbor"]] if named else frame.iloc[:, :2]
        return given_set(
            from_table(Table(ends), Reading("edges", weight=False, undirected=False)),
            "listed pairs",
        )

    @lists_keywords
    def restrict(self, units: Any) -> "UncertaintySet":
        """Keep only the links that the given units send.

        Parameters
        ----------
        units : sequence of labels, or boolean Series or array
            The focal units, such as those who reached a survey's limit on nominations. Labels
            are read as the model's ``ids``, if it has them.

        Returns
        -------
        UncertaintySet
        """
        if not isinstance(units, pd.Series | np.ndarray | pd.Index):
            units = [units] if isinstance(units, str) or np.isscalar(units) else list(units)
        if len(units) and pd.api.types.infer_dtype(units) == "boolean":
            if pd.isna(units).any():
                raise InputError("The mask of units has missing values. Fill them with False.")
            focal, known = np.where(np.asarray(units, dtype=bool), 0, -1), Units.of_column(units)
        else:
            labels = as_labels(units).unique()
            focal = np.zeros(len(labels), dtype=int)
            known = Units(len(labels), labels, partial=True, ordered=False)
        if not (focal == 0).any():
            raise WeightsError("No unit was chosen, so the uncertainty set would be empty.")
        senders = _Part(LinkSet.of_block(Block(focal, np.zeros_like(focal), outsider=0)), known)
        text = f"{self._nested()}, sent by {np.count_nonzero(focal == 0):,} units"
        return self._of(_Combination("and", self._tree, senders), text)

    def _nested(self) -> str:
        return self._description if isinstance(self._tree, _Part) else f"({self._description})"

    def _combined(self, word: str, other: Any) -> "UncertaintySet":
        if not isinstance(other, UncertaintySet):
            raise TypeError(
                f"Cannot combine an UncertaintySet with a {type(other).__name__}. Wrap weights in "
                "UncertaintySet.from_weights(w, order=1, directed=True)."
            )
        text = f"{self._nested()} {word} {other._nested()}"
        return self._of(_Combination(word, self._tree, other._tree), text)

    def __or__(self, other: "UncertaintySet") -> "UncertaintySet":
        return self._combined("or", other)

    def __and__(self, other: "UncertaintySet") -> "UncertaintySet":
        return self._combined("and", other)

    def __sub__(self, other: "UncertaintySet") -> "UncertaintySet":
        return self._combined("but not", other)

    @cached_property
    def _alone(self) -> tuple[LinkSet, pd.Index]:
        """Evaluate the set without data, on the units of its own parts."""
        if isinstance(self._tree, _Part):
            return self._tree.links, self._tree.units.labels_or_numbers
        parts = [leaf.units for leaf in self._tree.leaves()]
        complete = [units for units in parts if not units.partial]
        if complete:
            labels = next(
                (u for u in complete if u.labels is not None), complete[0]
            ).labels_or_numbers
        else:
            labels = reduce(pd.Index.append, (units.labels_or_numbers for units in parts))
            labels = labels[~canonical(labels).duplicated()]
        return self._tree.on(Rows(len(labels), index=labels, align="label")), labels

    @property
    def m(self) -> int:
        """The number of uncertain links."""
        return self._alone[0].count

    @property
    def max_row_count(self) -> int:
        """The most uncertain links that one unit sends."""
        return int(self._alone[0].row_counts.max())

    @property
    def max_column_count(self) -> int:
        """The most uncertain links that one unit receives."""
        return int(self._alone[0].column_counts.max())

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
            The columns ``focal`` and ``neighbor``.
        """
        matrix, labels = self._alone[0].listed(max_links), self._alone[1]
        return pd.DataFrame(
            {"focal": labels[row_numbers(matrix)], "neighbor": labels[matrix.indices]}
        )

    @lists_keywords
    def to_graph(self, *, max_links: float = MAX_LINKS) -> Any:
        """Convert to a libpysal graph with a weight of one on each pair.

        Parameters
        ----------
        max_links : float
            The most pairs to list.

        Returns
        -------
        libpysal.graph.Graph
        """
        return to_graph(self._alone[0].listed(max_links), self._alone[1])

    def __repr__(self) -> str:
        try:
            counts = (
                f"{self._alone[0].size:,} units, m = {self.m:,}, at most "
                f"{self.max_row_count:,} a row and {self.max_column_count:,} a column"
            )
        except AlignmentError:
            counts = "its parts are labelled differently, and will be matched through the data"
        return f"<UncertaintySet: {self._description}; {counts}>"


def group_codes(values: Any, owner: str) -> Ints:
    """Number the distinct values of a column, or the distinct rows of a table, from zero."""
    if np.ndim(values) not in (1, 2) or not len(values):
        raise InputError(f"Expected one label a unit for {owner}, such as data['village'].")
    table = pd.DataFrame(values)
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
