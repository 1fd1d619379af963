"""Links between labelled units: the form that every kind of weights is first given."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse

from sm_nagmm._checks import some
from sm_nagmm.core.arrays import Floats, Ints
from sm_nagmm.exceptions import WeightsError
from sm_nagmm.network.ids import Units, as_labels, canonical, require_unique

if TYPE_CHECKING:
    from libpysal.graph import Graph

# Words where the i-th link stands in the input, to open a message.
Place = Callable[[int], str]
_ONE_ENTRY = "Keep one entry for each pair."
# One more pair than a message shows, so that it can say that there are others.
_PAIRS_NAMED = 6


@dataclass(frozen=True)
class LabelledLinks:
    """Finite weights in a matrix of our own, with no duplicates and no stored zeros.

    ``weights_stated`` says that the user named the column of weights, and ``confirmed`` that
    the network's shape is not to be checked. ``confirmation`` is the call that would say so.
    ``is_transformed`` marks weights that this package made, which "auto" takes as they are.
    """

    matrix: sparse.csr_array
    units: Units
    weights_stated: bool = False
    confirmed: bool = False
    confirmation: str = "read_network(w, check=False)"
    is_transformed: bool = False

    @classmethod
    def of_layers(cls, periods: pd.Index, layers: Sequence["LabelledLinks"]) -> "LabelledLinks":
        """Join one network a period."""
        return cls(
            block_diagonal([layer.matrix for layer in layers]),
            Units.of_layers(periods, [layer.units for layer in layers]),
            all(layer.weights_stated for layer in layers),
            all(layer.confirmed for layer in layers),
            is_transformed=all(layer.is_transformed for layer in layers),
        )

    def layer(self, number: int) -> "LabelledLinks":
        """Return the network of one period, by its position among the periods."""
        starts = self.units.starts
        span = slice(starts[number], starts[number + 1])
        return LabelledLinks(self.matrix[span, span], self.units.layers[number])

    @classmethod
    def checked(cls, matrix: sparse.csr_array, units: Units) -> "LabelledLinks":
        """Take over a matrix, refusing repeated labels and weights that are not finite."""
        # The labels of a list of links are distinct by the way in which they were collected.
        if units.labels is not None and units.periods is None and not units.partial:
            require_unique(units.labels, "the weights")
        if not np.isfinite(matrix.data).all():
            entries = matrix.tocoo()
            is_bad = ~np.isfinite(entries.data)
            pairs = name_pairs(units, entries.row[is_bad], entries.col[is_bad])
            raise WeightsError(
                f"The weights of the links {pairs} are missing or infinite. Use 0 for no link; "
                "inverse distances are infinite between coincident points."
            )
        if not matrix.data.all():
            matrix.eliminate_zeros()
        return cls(matrix, units)

    @classmethod
    def from_codes(
        cls,
        focal: Ints,
        neighbor: Ints,
        weights: Floats,
        units: Units,
        place: Place | None = None,
        remedy: str = _ONE_ENTRY,
    ) -> "LabelledLinks":
        """Build from the positions of each link's two ends among the units."""
        integer = index_type(max(units.size, len(focal)))
        coordinates = (np.asarray(focal, integer), np.asarray(neighbor, integer))
        shape = (units.size, units.size)
        matrix = sparse.csr_array((weights, coordinates), shape=shape, dtype=float)
        if matrix.nnz < len(focal):  # SciPy has added up the repeated entries.
            repeated = np.flatnonzero(pd.MultiIndex.from_arrays(coordinates).duplicated())
            pairs = name_pairs(units, focal[repeated], neighbor[repeated])
            message = f"Duplicate links: {pairs}. {remedy}"
            if place is not None:
                message = place(repeated[0]) + message
            raise WeightsError(message)
        return cls.checked(matrix, units)

    @classmethod
    def from_edges(
        cls,
        focal: pd.Index,
        neighbor: pd.Index,
        weights: Floats,
        place: Place | None = None,
        declared: int | None = None,
        remedy: str = _ONE_ENTRY,
        others: pd.Index | None = None,
    ) -> "LabelledLinks":
        """Build from a list that names only the units that have links, and perhaps ``others``."""
        columns = [focal, neighbor]
        if others is not None:
            columns.append(others)
        units, positions = units_named_in(columns, declared)
        return cls.from_codes(positions[0], positions[1], weights, units, place, remedy)


def units_named_in(
    columns: list[pd.Index], declared: int | None = None
) -> tuple[Units, list[Ints]]:
    """Return the units of a list of links, and the position among them of each column's labels.

    The columns hold the focal units, the peers, and perhaps further units without links.
    """
    if columns[0].dtype != columns[1].dtype:
        columns = [canonical(column) for column in columns]
    codes, labels = columns[0].append(columns[1:]).factorize()
    ends = np.cumsum([len(column) for column in columns])
    positions, labels = _one_spelling(np.split(codes, ends[:-1]), as_labels(labels))
    return Units(len(labels), labels, partial=True, ordered=False, declared=declared), positions


def _one_spelling(positions: list[Ints], labels: pd.Index) -> tuple[list[Ints], pd.Index]:
    """Merge '01001' in one column with '1001' in the other, if each column keeps to its way."""
    focal, peers, *_ = positions
    if labels.dtype.kind == "i" or len(focal) == 0:
        return positions, labels
    if focal.max() + 1 == len(labels):  # Every label is in the first column.
        return positions, labels
    merged, plain_labels = canonical(labels).factorize()
    if len(plain_labels) == len(labels):
        return positions, labels
    for column in (focal, peers):
        spellings = np.unique(column)
        if len(np.unique(merged[spellings])) < len(spellings):
            return positions, labels
    _, first_spellings = np.unique(merged, return_index=True)
    return [merged[column] for column in positions], labels[first_spellings]


def name_pairs(units: Units, focal: Ints, neighbor: Ints) -> str:
    """Word the first few pairs of positions by their labels, for a message."""
    labels = units.labels_or_numbers
    focal_labels = labels[focal[:_PAIRS_NAMED]].tolist()
    peer_labels = labels[neighbor[:_PAIRS_NAMED]].tolist()
    return some(zip(focal_labels, peer_labels, strict=True))


def index_type(largest: int) -> type[np.int32] | type[np.int64]:
    """Return the smaller type of integer that can index a sparse matrix up to ``largest``."""
    if largest < 2**31:
        return np.int32
    return np.int64


def block_diagonal(blocks: Sequence[sparse.csr_array]) -> sparse.csr_array:
    """Join square matrices along the diagonal."""
    return sparse.csr_array(sparse.block_diag(blocks, format="csr"))


def placed(blocks: Sequence[sparse.csr_array], members: Sequence[Ints], n: int) -> sparse.csr_array:
    """Put each block on its own members, among n units."""
    if len(blocks) == 1:
        joined = blocks[0]
    else:
        joined = block_diagonal(blocks)
    order = np.concatenate(members)
    positions = np.full(n, -1)
    positions[order] = np.arange(len(order))
    return select(joined, positions, None)


def row_numbers(matrix: sparse.csr_array) -> Ints:
    """Return the row of each stored entry."""
    rows = np.arange(matrix.shape[0], dtype=matrix.indices.dtype)
    return rows.repeat(np.diff(matrix.indptr))


def with_data(matrix: sparse.csr_array, data: Floats) -> sparse.csr_array:
    """Put new values on the same links, sharing the index arrays."""
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def without_diagonal(matrix: sparse.csr_array) -> sparse.csr_array:
    """Drop the diagonal in place."""
    matrix.data[matrix.indices == row_numbers(matrix)] = 0
    matrix.eliminate_zeros()
    return matrix


def select(matrix: sparse.csr_array, positions: Ints, periods: Ints | None) -> sparse.csr_array:
    """Return the links among the units at ``positions`` (-1 for none), within each period.

    If that changes nothing, the result is the matrix itself and not a copy.
    """
    size = matrix.shape[0]
    n = len(positions)
    if periods is None and n == size and np.array_equal(positions, np.arange(n)):
        return matrix
    chosen = _rows_or_empty(matrix, positions)
    columns = _new_columns(chosen, positions, periods)
    chosen.data[columns < 0] = 0
    columns = np.maximum(columns, 0).astype(chosen.indices.dtype)
    selected = sparse.csr_array((chosen.data, columns, chosen.indptr), shape=(n, n))
    selected.eliminate_zeros()
    selected.sort_indices()
    return selected


def _rows_or_empty(matrix: sparse.csr_array, positions: Ints) -> sparse.csr_array:
    """Copy the rows at ``positions``, with an empty row for each -1."""
    size = matrix.shape[0]
    starts = np.append(matrix.indptr, matrix.indptr[-1])
    padded = sparse.csr_array((matrix.data, matrix.indices, starts), shape=(size + 1, size))
    return padded[np.where(positions < 0, size, positions)]


def _new_columns(chosen: sparse.csr_array, positions: Ints, periods: Ints | None) -> Ints:
    """Return the new position of each link's peer, or -1 if it has no row in that period."""
    size = chosen.shape[1]
    is_present = positions >= 0
    if periods is None:
        new_positions = np.full(size, -1, dtype=chosen.indices.dtype)
        new_positions[positions[is_present]] = np.flatnonzero(is_present)
        return new_positions[chosen.indices]
    # Each unit in each period is a cell. Absent rows get distinct negative cells, which no link
    # can point to.
    period_starts = periods.astype(np.int64) * size
    unreachable = -1 - np.arange(len(positions))
    row_cells = pd.Index(np.where(is_present, period_starts + positions, unreachable))
    peer_cells = period_starts[row_numbers(chosen)] + chosen.indices
    return row_cells.get_indexer(peer_cells)


def to_graph(matrix: sparse.csr_array, labels: pd.Index) -> "Graph":
    """Return a libpysal Graph, which marks each island by a zero on the diagonal."""
    from libpysal.graph import Graph

    islands = np.flatnonzero(np.diff(matrix.indptr) == 0)
    entries = matrix.tocoo()
    focal = np.append(entries.row, islands)
    peers = np.append(entries.col, islands)
    weights = np.append(entries.data, np.zeros(len(islands)))
    order = np.lexsort((peers, focal))
    labels = as_labels(labels)
    index = pd.MultiIndex(
        levels=[labels, labels], codes=[focal[order], peers[order]], names=["focal", "neighbor"]
    )
    return Graph(pd.Series(weights[order], index, name="weight"), is_sorted=True)
