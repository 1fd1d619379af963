"""The one path from any kind of weights to labelled links."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, get_args

import numpy as np
import pandas as pd

from sm_nagmm._checks import check_flag, check_option, lists_keywords
from sm_nagmm._notices import keeping
from sm_nagmm.exceptions import InputError, NAGMMWarning
from sm_nagmm.network.input_types import Weights
from sm_nagmm.network.io.direction import mirrored
from sm_nagmm.network.io.options import Layout, ReadOptions
from sm_nagmm.network.io.sources import from_source
from sm_nagmm.network.labelled_network import LabelledNetwork, labelled_network
from sm_nagmm.network.links import LabelledLinks, with_data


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
    >>> from sm_nagmm import read_network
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
    *within, own_id = _focal_columns(focal)
    for name, column in (("focal", own_id), ("weight", weight), ("time", time)):
        if not isinstance(column, Hashable):
            raise InputError(f"{name} must be the name of one column of the source.")
    if isinstance(weight, np.bool_):
        weight = bool(weight)
    options = ReadOptions(
        layout=layout,
        focal=own_id,
        neighbor=_name_or_list(neighbor),
        weight=weight,
        time=time,
        undirected=undirected,
        header=header,
        fillers=_listed_fillers(fillers),
        separator=separator,
        within=tuple(within),
    )
    notices: list[NAGMMWarning] = []
    with keeping(notices):
        links = _read(source, options)
    confirmed = links.confirmed or not check
    return labelled_network(links.matrix, links.units, notices, links.weights_stated, confirmed)


def _focal_columns(focal: Any) -> list[Any]:
    if isinstance(focal, list) and focal:
        return focal
    return [focal]


def _name_or_list(names: Any) -> Hashable | list[Hashable]:
    if pd.api.types.is_list_like(names):
        return list(names)
    return names


def _listed_fillers(fillers: Any) -> list[Hashable] | None:
    if fillers is None:
        return None
    if not pd.api.types.is_list_like(fillers):
        fillers = [fillers]
    values = list(fillers)
    if not all(map(pd.api.types.is_scalar, values)):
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
    options = ReadOptions(
        undirected=undirected, model_time=time, model_ids=ids, pattern_only=pattern_only
    )
    return _read(weights, options)


def _read(source: Weights, options: ReadOptions) -> LabelledLinks:
    links = from_source(source, options)
    if options.weight is False:
        ones = np.ones(links.matrix.nnz)
        links = replace(links, matrix=with_data(links.matrix, ones))
    elif options.weight is not None:
        links = replace(links, weights_stated=True)
    if options.undirected:
        return mirrored(links)
    return links
