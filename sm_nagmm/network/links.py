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

Place = Callable[[int], str]
_ONE_ENTRY = "Keep one entry for each pair."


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
        span = slice(*self.units.starts[number : number + 2])
        return LabelledLinks(self.matrix[span, span], self.units.layers[number])

    @classmethod
    def checked(cls, matrix: sparse.csr_array, units: Units) -> "LabelledLinks":
        if units.labels is not None and units.periods is None:
            require_unique(units.labels, "the weights")
        if not np.isfinite(matrix.data).all():
            entries = matrix.tocoo()
            bad = ~np.isfinite(entries.data)
            raise WeightsError(
                f"The weights of the links {name_pairs(units, entries.row[bad], entries.col[bad])} "
                "are missing or infinite. Use 0 for no link; inverse distances are infinite "
                "between coincident points."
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
        """Build from positions among the units. ``place`` words where the i-th link stands."""
        index_type = np.int32 if max(units.size, len(focal)) < 2**31 else np.int64
        coordinates = (np.asarray(focal, index_type), np.asarray(neighbor, index_type))
        matrix = sparse.csr_array((weights, coordinates), shape=(units.size,) * 2, dtype=float)
        if matrix.nnz < len(focal):
            again = np.flatnonzero(pd.MultiIndex.from_arrays(coordinates).duplicated())
            raise WeightsError(
                f"{place(again[0]) if place else ''}Duplicate links: "
                f"{name_pairs(units, focal[again], neighbor[again])}. {remedy}"
            )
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
        ends = [focal, neighbor] if others is None else [focal, neighbor, others]
        if focal.dtype != neighbor.dtype:
            ends = [canonical(labels) for labels in ends]
        codes, labels = ends[0].append(ends[1:]).factorize()
        m = len(focal)
        codes, labels = _one_spelling(codes, as_labels(labels), m)
        units = Units(len(labels), labels, True, ordered=False, declared=declared)
        return cls.from_codes(codes[:m], codes[m : 2 * m], weights, units, place, remedy)


def _one_spelling(codes: Ints, labels: pd.Index, m: int) -> tuple[Ints, pd.Index]:
    """Merge '01001' in one column with '1001' in the other, if each column keeps to its way."""
    if labels.dtype.kind == "i" or not m or codes[:m].max() + 1 == len(labels):
        return codes, labels  # Every label is in the first column.
    merged, plain = canonical(labels).factorize()
    if len(plain) == len(labels):
        return codes, labels
    for column in (codes[:m], codes[m : 2 * m]):
        spellings = np.unique(column)
        if len(np.unique(merged[spellings])) < len(spellings):
            return codes, labels
    return merged[codes], labels[np.unique(merged, return_index=True)[1]]


def name_pairs(units: Units, focal: Ints, neighbor: Ints) -> str:
    labels = units.labels_or_numbers
    return some(zip(labels[focal[:6]].tolist(), labels[neighbor[:6]].tolist(), strict=True))


def block_diagonal(blocks: Sequence[sparse.csr_array]) -> sparse.csr_array:
    return sparse.csr_array(sparse.block_diag(blocks, format="csr"))


def placed(blocks: Sequence[sparse.csr_array], members: Sequence[Ints], n: int) -> sparse.csr_array:
    """Put each block on its own members, among n units."""
    positions, order = np.full(n, -1), np.concatenate(members)
    positions[order] = np.arange(len(order))
    return select(blocks[0] if len(blocks) == 1 else block_diagonal(blocks), positions, None)


def row_numbers(matrix: sparse.csr_array) -> Ints:
    """Return the row of each stored entry."""
    return np.arange(matrix.shape[0], dtype=matrix.indices.dtype).repeat(np.diff(matrix.indptr))


def with_data(matrix: sparse.csr_array, data: Floats) -> sparse.csr_array:
    """Put new values on the same links, sharing the index arrays."""
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def without_diagonal(matrix: sparse.csr_array) -> sparse.csr_array:
    """Drop the diagonal in place."""
    matrix.data[matrix.indices == row_numbers(matrix)] = 0
    matrix.eliminate_zeros()
    return matrix


def select(matrix: sparse.csr_array, positions: Ints, periods: Ints | None) -> sparse.csr_array:
    """Return the links among the units at ``positions`` (-1 for none), within each period."""
    size, n = matrix.shape[0], len(positions)
    if periods is None and n == size and np.array_equal(positions, np.arange(n)):
        return matrix
    padded_starts = np.append(matrix.indptr, matrix.indptr[-1])
    padded = sparse.csr_array((matrix.data, matrix.indices, padded_starts), shape=(size + 1, size))
    chosen, present = padded[np.where(positions < 0, size, positions)], positions >= 0
    if periods is None:
        new_position = np.full(size, -1, dtype=chosen.indices.dtype)
        new_position[positions[present]] = np.flatnonzero(present)
        columns = new_position[chosen.indices]
    else:
        cells = periods.astype(np.int64) * size
        # Absent rows get distinct negative cells, which no link can point to.
        occupied = pd.Index(np.where(present, cells + positions, -1 - np.arange(n)))
        columns = occupied.get_indexer(cells[row_numbers(chosen)] + chosen.indices)
    chosen.data[columns < 0] = 0
    columns = np.maximum(columns, 0).astype(chosen.indices.dtype)
    result = sparse.csr_array((chosen.data, columns, chosen.indptr), shape=(n, n))
    result.eliminate_zeros()
    result.sort_indices()
    return result


def to_graph(matrix: sparse.csr_array, labels: pd.Index) -> "Graph":
    """Return a libpysal Graph, which marks each island by a zero on the diagonal."""
    from libpysal.graph import Graph

    islands = np.flatnonzero(np.diff(matrix.indptr) == 0)
    entries = matrix.tocoo()
    focal, neighbor = np.append(entries.row, islands), np.append(entries.col, islands)
    order, labels = np.lexsort((neighbor, focal)), as_labels(labels)
    index = pd.MultiIndex(
        [labels, labels], [focal[order], neighbor[order]], names=["focal", "neighbor"]
    )
    weights = np.append(entries.data, np.zeros(len(islands)))[order]
    return Graph(pd.Series(weights, index, name="weight"), is_sorted=True)
