"""Multiply boolean sparse matrices whose rows are long, 64 columns to a machine word.

A sparse product visits every path of two links. Where neighbours share most of their peers, as in
a wide distance band, it finds each pair many times over, and a union of packed rows is faster.
"""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from sm_nagmm.core.arrays import Ints

# With fewer links a row, the plain product is as fast.
_LEAST_DEGREE = 32
_LEAST_CHUNK_ROWS = 128
# Packing pays while its table has at most this many cells for each path that it replaces.
_CELLS_A_PATH = 4
_WORD = 64


def pattern_product(first: sparse.csr_array, second: sparse.csr_array) -> sparse.csr_array:
    """Return ``first @ second`` for square boolean matrices, each of whose rows has a loop."""
    size = first.shape[0]
    mean_degree = second.nnz // size
    if mean_degree < _LEAST_DEGREE:
        return first @ second
    # This order puts neighbours side by side. It need not be exact for one-way links.
    order = reverse_cuthill_mckee(second, symmetric_mode=True)
    chunk_rows = max(_LEAST_CHUNK_ROWS, 2 * mean_degree)
    # One chunk shows whether neighbours share their peers, as they do not in a random graph.
    rows, onward, _ = _reached_from(order[size // 2 :][:chunk_rows], first, second)
    if not _is_worth_packing(rows, onward):
        return first @ second
    chunks = []
    for start in range(0, size, chunk_rows):
        rows, onward, ends = _reached_from(order[start : start + chunk_rows], first, second)
        product = _small_product(rows, onward)
        parts = (product.data, ends[product.indices], product.indptr)
        chunks.append(sparse.csr_array(parts, shape=(rows.shape[0], size)))
    in_order = sparse.csr_array(sparse.vstack(chunks, format="csr"))
    return in_order[np.argsort(order)]


def _reached_from(
    chosen: Ints, first: sparse.csr_array, second: sparse.csr_array
) -> tuple[sparse.csr_array, sparse.csr_array, Ints]:
    """Cut both matrices down to what the chosen rows reach, and say which columns are left."""
    rows, middles = _used_columns(first[chosen])
    onward, ends = _used_columns(second[middles])
    return rows, onward, ends


def _is_worth_packing(first: sparse.csr_array, second: sparse.csr_array) -> bool:
    paths = np.diff(second.indptr)[first.indices].sum(dtype=np.int64)
    height, width = second.shape
    return bool(height * width <= _CELLS_A_PATH * paths)


def _used_columns(matrix: sparse.csr_array) -> tuple[sparse.csr_array, Ints]:
    """Drop the empty columns. Return what is left, and where its columns stood."""
    codes, columns = pd.factorize(matrix.indices)
    parts = (matrix.data, codes.astype(matrix.indices.dtype), matrix.indptr)
    return sparse.csr_array(parts, shape=(matrix.shape[0], len(columns))), columns


def _small_product(first: sparse.csr_array, second: sparse.csr_array) -> sparse.csr_array:
    """Form each row of the product as the union of the rows of ``second`` that it names."""
    if not _is_worth_packing(first, second):
        return first @ second
    height, width = second.shape
    padded_width = _WORD * -(-width // _WORD)
    parts = (second.data, second.indices, second.indptr)
    table = sparse.csr_array(parts, shape=(height, padded_width)).toarray()
    words = np.packbits(table, axis=1).view(np.uint64).T.copy()

    named = first.indices.astype(np.intp)
    starts = first.indptr[:-1].astype(np.intp)
    unions = np.empty((first.shape[0], len(words)), dtype=np.uint64)
    for position, word in enumerate(words):
        unions[:, position] = np.bitwise_or.reduceat(word.take(named), starts)

    reached = np.unpackbits(unions.view(np.uint8), axis=1).view(bool)
    cells = np.flatnonzero(reached)
    row_starts = np.searchsorted(cells, padded_width * np.arange(len(reached) + 1))
    index_type = first.indices.dtype
    columns = (cells % padded_width).astype(index_type)
    parts = (np.ones(len(cells), dtype=bool), columns, row_starts.astype(index_type))
    return sparse.csr_array(parts, shape=(len(reached), width))
