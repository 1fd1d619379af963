"""Recognise one variable that a formula spells in two ways, as in ``center(x) + lag(x)``."""

from collections.abc import Sequence

import numpy as np

from sm_nagmm.core.arrays import Floats
from sm_nagmm.data.variables import Columns

# For a column: how much it changes when each of the variables that stand for it rises by one.
Respelt = dict[str, dict[str, float]]

_EXACT = 1e-8


def respelt_columns(terms: Sequence[Columns]) -> Respelt:
    """Express the columns of each term by those of the first term that says the same.

    Two terms say the same if, beside a constant, their columns span the same space. The terms
    must all be made from the same columns of the data, or a coincidence would count.
    """
    respelt: Respelt = {}
    firsts: list[Columns] = []
    for term in terms:
        for first in firsts:
            found = _in_terms_of(first, term)
            if found is not None:
                respelt |= found
                break
        else:
            firsts.append(term)
    return respelt


def _in_terms_of(first: Columns, second: Columns) -> Respelt | None:
    """Express both terms by the first one's columns, or return None if they differ in span."""
    if first.keys() == second.keys():
        return {}
    names = [*first, *second]
    columns = np.column_stack([*first.values(), *second.values()])
    columns = columns[np.isfinite(columns).all(axis=1)]
    columns = columns - columns.mean(axis=0)
    sizes = np.linalg.norm(columns, axis=0)
    if not sizes.all():
        return None
    columns /= sizes
    own = columns[:, : len(first)]
    other = columns[:, len(first) :]
    if _loadings(other, own) is None:
        return None
    # Of a full set of dummies the first is the base, against which the others are measured.
    start = len(first) - int(np.linalg.matrix_rank(own, _EXACT))
    basis = range(start, len(first))
    loadings = _loadings(own[:, start:], columns)
    if loadings is None:
        return None
    respelt: Respelt = {}
    for position, name in enumerate(names):
        respelt[name] = {}
        for variable, loading in zip(basis, loadings[:, position], strict=True):
            if abs(loading) > _EXACT:
                respelt[name][names[variable]] = float(loading * sizes[position] / sizes[variable])
    return respelt


def _loadings(basis: Floats, columns: Floats) -> Floats | None:
    """Return B in ``columns = basis @ B``, or None if the columns do not lie in that span."""
    loadings = np.linalg.lstsq(basis, columns, rcond=_EXACT)[0]
    if np.linalg.norm(columns - basis @ loadings) > _EXACT:
        return None
    return loadings
