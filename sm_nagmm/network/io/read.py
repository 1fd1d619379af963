"""The one path from any kind of weights to labelled links."""

import os
import sys
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, get_args

import numpy as np
import pandas as pd
from scipy import sparse

from sm_nagmm._checks import check_flag, check_option, lists_keywords, some
from sm_nagmm._notices import keeping
from sm_nagmm.exceptions import InputError, NAGMMWarning, WeightsError
from sm_nagmm.network.ids import Units, as_labels, is_count
from sm_nagmm.network.input_types import Weights
from sm_nagmm.network.io import objects
from sm_nagmm.network.io.arguments import Layout, LinkTable, Reading
from sm_nagmm.network.io.direction import mirrored, warn_if_one_sided
from sm_nagmm.network.io.formats.choose import read_file
from sm_nagmm.network.io.tables.from_table import from_table
from sm_nagmm.network.labelled_network import LabelledNetwork, labelled_network, links_of
from sm_nagmm.network.links import LabelledLinks, block_diagonal, to_graph, with_data

__all__ = ["is_instance", "read_links", "read_network", "to_graph"]


def is_instance(value: object, module: str, *names: str) -> bool:
    """Test against classes of a slow or optional library without importing it."""
    loaded = sys.modules.get(module)
    return loaded is not None and isinstance(value, tuple(getattr(loaded, x) for x in names))


@lists_keywords
def read_network(
    source: Weights,
    layout: Layout = "auto",
    focal: Hashable | list[Hashable] | None = None,
    neighbor: Hashable | Sequence[Hashable] | None = None,
    weight: Hashable | bool | None = None,
    time: Hashable | None = None,
    undirected: bool | None = None,
    *,
    header: bool | None = None,
    fillers: Hashable | Sequence[Hashable] | None = None,
    separator: str | None = None,
    check: bool = True,
) -> LabelledNetwork:
    """Read a network from a file or a table, saying what its columns mean.

    A model reads ``w=source`` as this function does at its defaults. Whatever is left unsaid is
    judged from the names and the values of the columns, with a warning when that is in doubt.

    Parameters
    ----------
    source : path, DataFrame or other weights
        Anything that a model accepts as ``w``.
    layout : {"auto", "edges", "matrix", "nominations"}
        One row a link; a square matrix; or one row a unit, with the ids that it names.
    focal : column name or list of them, optional
        The unit whose outcome the link affects: the one who names. The columns of a file without
        a header are 0, 1, 2, ... With a list such as ``["school", "seat"]``, peers are named by
        seat within the row's school, and the model takes the same list as ``ids``.
    neighbor : column name or list of them, optional
        The unit named. Several columns are nominations, in which blanks are skipped. So is a
        column whose cells are lists of ids.
    weight : column name or bool, optional
        The column of weights, or of 0/1 or yes/no that says which rows are links. ``False`` makes
        every row a 0/1 link, but for a zero under a name such as ``weight`` or ``tie``. ``True``
        confirms that the values of a ``.gwt`` file, a matrix or a lone third column are weights.
    time : column name, optional
        The period, if the table holds a network for each.
    undirected : bool, optional
        ``True`` returns every link with the same weight. ``False`` confirms that links run one way.
    header : bool, optional
        Whether the first line of a text file or a spreadsheet names the columns.
    fillers : value or list of values, optional
        What stands for no name in the ``neighbor`` columns, such as ``[99, -9]``. A unit that has
        such an id keeps its own nominations, but receives none. ``[]`` confirms that there are
        no fillers.
    separator : str, optional
        The text between several ids in one cell of ``neighbor``, such as ``","``.
    check : bool
        ``False`` confirms a network whose shape a model would warn of, such as a star.

    Returns
    -------
    LabelledNetwork
        Usable wherever weights are. Models built on it keep the warnings of reading.

    Examples
    --------
    >>> import pandas as pd
    >>> from sm_nagmm.network.io.read import read_network
    >>> calls = pd.DataFrame({"a": [1, 1, 2], "b": [2, 3, 3], "minutes": [5, 12, 40]})
    >>> read_network(calls, focal="a", neighbor="b", weight="minutes", undirected=True)
    <LabelledNetwork: 3 units, 6 links, 0 islands, 100% of links returned; weights from 5 to 40>
    """
    check_option("layout", layout, get_args(Layout))
    for name, flag in (("undirected", undirected), ("header", header)):
        if flag is not None:
            check_flag(name, flag)
    check_flag("check", check)
    if separator is not None and not (isinstance(separator, str) and separator):
        raise InputError("separator must be the text between the ids in a cell, such as ','.")
    focal_columns: list[Any] = [focal]
    if isinstance(focal, list) and focal:
        focal_columns = focal
    *within, own = focal_columns
    for name, column in (("focal", own), ("weight", weight), ("time", time)):
        if not isinstance(column, Hashable):
            raise InputError(f"{name} must be the name of one column of the source.")
    named: Any = list(neighbor) if pd.api.types.is_list_like(neighbor) else neighbor  # type: ignore[arg-type]
    weight = bool(weight) if isinstance(weight, np.bool_) else weight
    reading = Reading(layout, own, named, weight, time, undirected, header)
    reading = replace(reading, within=tuple(within), fillers=_listed(fillers), separator=separator)
    notices: list[NAGMMWarning] = []
    with keeping(notices):
        links = _read(source, reading)
    confirmed = links.confirmed or not check
    return labelled_network(links.matrix, links.units, notices, links.weights_stated, confirmed)


def _listed(fillers: Any) -> list[Hashable] | None:
    if fillers is None:
        return None
    values = list(fillers) if pd.api.types.is_list_like(fillers) else [fillers]
    if not all(pd.api.types.is_scalar(value) for value in values):
        raise InputError("fillers must be the values that stand for no name, such as [99, -9].")
    return values


def read_links(
    weights: Weights,
    time: Hashable = None,
    *,
    ids: tuple[Hashable, ...] = (),
    pattern_only: bool = False,
    undirected: bool | None = None,
) -> LabelledLinks:
    """Read any supported weights, leaving the caller's object as it is.

    A table with a column named ``time`` holds a network for each period. One with all the columns
    in ``ids`` names peers by the last of them, within the others.
    """
    reading = Reading(undirected=undirected, model_time=time, pattern_only=pattern_only)
    reading = replace(reading, model_ids=ids)
    return _read(weights, reading)


def _read(source: Weights, reading: Reading) -> LabelledLinks:
    links = _as_given(source, reading)
    if reading.weight is False:
        links = replace(links, matrix=with_data(links.matrix, np.ones(links.matrix.nnz)))
    elif reading.weight is not None:
        links = replace(links, weights_stated=True)
    return mirrored(links) if reading.undirected else links


def _as_given(source: Weights, reading: Reading) -> LabelledLinks:
    if isinstance(source, str | os.PathLike):
        return read_file(source, reading)
    if isinstance(source, Mapping) and not sparse.issparse(source):
        return _by_period(source, reading)
    if (frame := _as_frame(source, reading)) is not None:
        return from_table(LinkTable(frame), reading)
    reading = replace(reading, source="w")
    if is_instance(source, "networkx", "Graph"):
        return _checked_for_direction(objects.from_networkx(source, reading), reading)
    if isinstance(source, list | tuple) and len(source) and _is_network(source[0]):
        return _by_group(source, reading)
    reading.require_no_columns(f"A {type(source).__name__}")
    if isinstance(source, LabelledNetwork):
        return links_of(source)
    if sparse.issparse(source) or isinstance(source, np.ndarray | list):
        return objects.from_matrix(source)
    if is_instance(source, "libpysal.graph", "Graph"):
        return _checked_for_direction(objects.from_graph(source), reading)
    if is_instance(source, "libpysal.weights", "W"):
        return _checked_for_direction(objects.from_w(source), reading)
    if is_instance(source, "libpysal.weights", "WSP"):
        return objects.from_wsp(source)
    raise WeightsError(
        f"Cannot read weights from a {type(source).__name__}. Pass a libpysal W, WSP or Graph, a "
        "scipy sparse matrix, a square array, a table, a networkx graph, or the path of a file."
    )


def _checked_for_direction(links: LabelledLinks, reading: Reading) -> LabelledLinks:
    """Graphs are often built from a list of pairs, whereas a triangular matrix is meant."""
    if not reading.pattern_only:
        warn_if_one_sided(links, reading, is_list=False)
    return links


def _as_frame(source: Weights, reading: Reading) -> pd.DataFrame | None:
    if isinstance(source, pd.DataFrame):
        return source
    if isinstance(source, pd.Series):
        return source.to_frame("weight") if source.index.nlevels > 1 else None
    if isinstance(source, np.ndarray | list) and reading.layout in ("edges", "nominations"):
        return _of_rows(source, reading) if len(source) and not _is_network(source[0]) else None
    return source.to_pandas() if hasattr(source, "to_pandas") else None


def _of_rows(rows: Any, reading: Reading) -> pd.DataFrame:
    """Make a table of rows. Padding nominations to the longest row could take quadratic time."""
    is_nested = isinstance(rows, list) and all(isinstance(row, list | tuple) for row in rows)
    if not is_nested or len(set(map(len, rows))) == 1:
        return pd.DataFrame(rows)
    rows = [row for row in rows if len(row)]
    if reading.layout == "nominations" and not reading.names_columns:
        return pd.DataFrame({0: [row[0] for row in rows], 1: [list(row[1:]) for row in rows]})
    width = max(map(len, rows))
    return pd.DataFrame([[*row, *[None] * (width - len(row))] for row in rows])


def _is_network(item: object) -> bool:
    """Tell the weights of one group or period from a row of a matrix or a list of ids."""
    if isinstance(item, list | tuple):
        return len(item) > 0 and isinstance(item[0], list | tuple | np.ndarray)
    if hasattr(item, "ndim"):
        return bool(item.ndim == 2 or getattr(getattr(item, "index", None), "nlevels", 1) > 1)
    return not (np.isscalar(item) or item is None or isinstance(item, Mapping | set))


def _by_period(source: Mapping[Hashable, Weights], reading: Reading) -> LabelledLinks:
    if not source or not all(_is_network(x) or isinstance(x, str) for x in source.values()):
        raise WeightsError(
            "Cannot read weights from a dict, unless it is {period: weights}. For a dict of each "
            "unit's neighbours, pass libpysal.weights.W(neighbors)."
        )
    layers = []
    for period, weights in source.items():
        own = replace(reading, source=f"w[{period!r}]", model_time=None)
        layers.append(_as_given(weights, own))
        if layers[-1].units.periods is not None:
            raise WeightsError(f"The weights of period {period!r} hold several periods. Keep one.")
    return LabelledLinks.of_layers(as_labels(list(source)), layers)


def _by_group(source: Sequence[Weights], reading: Reading) -> LabelledLinks:
    """Put the groups' networks one after another, with no link between groups."""
    groups = [_as_given(x, replace(reading, source=f"w[{i}]")) for i, x in enumerate(source)]
    matrix, parts = block_diagonal([x.matrix for x in groups]), [x.units for x in groups]
    if any(part.periods is not None for part in parts):
        raise WeightsError("Put the periods outermost: {period: [one matrix a group]}.")
    confirmed = all(group.confirmed for group in groups)
    if all(x.from_one or (not x.partial and is_count(x.labels_or_numbers)) for x in parts):
        return LabelledLinks(matrix, Units(matrix.shape[0]), confirmed=confirmed)
    first, *rest = (part.labels_or_numbers for part in parts)
    labels = first.append(rest)
    if any(part.labels is None for part in parts) or not labels.is_unique:
        raise WeightsError(
            "In a list of one network a group, either every unit has its own label or none has, "
            f"but {some(labels[labels.duplicated()].unique()) or 'some labels'} are repeated or "
            "lacking. For a network a period, pass a dict {period: weights}."
        )
    partial, ordered = any(x.partial for x in parts), all(x.ordered for x in parts)
    return LabelledLinks(matrix, Units(len(labels), labels, partial, ordered), confirmed=confirmed)
