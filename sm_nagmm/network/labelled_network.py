"""A network that has been read, as users hold it."""

from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse

from sm_nagmm._checks import counted, lists_keywords, some
from sm_nagmm._notices import muted, warn
from sm_nagmm.exceptions import InputError, NAGMMWarning
from sm_nagmm.network.ids import Units
from sm_nagmm.network.links import LabelledLinks, row_numbers, to_graph, without_diagonal

if TYPE_CHECKING:
    from libpysal.graph import Graph


class LabelledNetwork:
    """Units and the links between them, as :func:`read_network` returns them.

    It can be used wherever weights are, any number of times, and never changes. The weights are
    as they were read: a model transforms its own copy.

    Examples
    --------
    >>> import pandas as pd
    >>> from sm_nagmm import read_network
    >>> read_network(pd.DataFrame({"focal": list("abc"), "neighbor": list("bad")}))
    <LabelledNetwork: 4 units, 3 links, 1 island, 67% of links returned; 0/1 weights>
    """

    _links: LabelledLinks
    _notices: tuple[NAGMMWarning, ...]

    def __init__(self) -> None:
        raise TypeError("Build a LabelledNetwork with read_network.")

    def _between_units(self) -> sparse.csr_array:
        return without_diagonal(self._links.matrix.copy())

    @property
    def n_units(self) -> int:
        """The number of units. With a network for each period, a unit counts once a period."""
        units = self._links.units
        return max(units.size, units.declared or 0)

    @property
    def n_links(self) -> int:
        """The number of links between distinct units. A returned link counts twice."""
        return int(self._between_units().nnz)

    @property
    def n_islands(self) -> int:
        """The number of units that have no peer. An edge list knows only the units it names."""
        degrees = np.diff(self._between_units().indptr)
        return self.n_units - int(np.count_nonzero(degrees))

    @property
    def share_returned(self) -> float:
        """The share of links from i to j for which j also links to i."""
        linked = self._between_units().astype(bool)
        if linked.nnz == 0:
            return np.nan
        returned = linked.multiply(linked.T)
        return returned.nnz / linked.nnz

    @property
    def periods(self) -> pd.Index | None:
        """The periods, if there is a network for each."""
        return self._links.units.periods

    def to_frame(self) -> pd.DataFrame:
        """List the links.

        Returns
        -------
        DataFrame
            The columns ``focal``, ``neighbor`` and ``weight``, after ``period`` if there is one.
        """
        matrix = self._links.matrix
        pairs = self._links.units.pairs(row_numbers(matrix), matrix.indices)
        return pairs.assign(weight=matrix.data.copy())

    @lists_keywords
    def to_graph(self, period: Hashable | None = None) -> "Graph":
        """Convert to a libpysal graph.

        Parameters
        ----------
        period : label, optional
            Which network to convert, if there is one for each period. By default they form one
            graph, whose units are the pairs (period, id).

        Returns
        -------
        libpysal.graph.Graph
        """
        links = self._links
        if period is not None:
            if self.periods is None:
                raise InputError("This network has no periods. Leave period out.")
            layer = links.units.layers_of(pd.Index([period]))[0]
            if layer < 0:
                raise InputError(f"period={period!r} is not one of {some(self.periods)}.")
            links = links.layer(layer)
        return to_graph(links.matrix, links.units.names)

    def __repr__(self) -> str:
        counts = [
            counted(self.n_units, "unit"),
            counted(self.n_links, "link"),
            counted(self.n_islands, "island"),
        ]
        facts = ", ".join(counts)
        if self.periods is not None:
            facts = f"{len(self.periods):,} periods with, in all, {facts}"
        if not self.n_links:
            return f"<LabelledNetwork: {facts}>"
        low = self._links.matrix.data.min()
        high = self._links.matrix.data.max()
        if low == high == 1:
            weights = "0/1 weights"
        else:
            weights = f"weights from {low:.4g} to {high:.4g}"
        return f"<LabelledNetwork: {facts}, {self.share_returned:.0%} of links returned; {weights}>"


def labelled_network(
    matrix: sparse.csr_array,
    units: Units,
    notices: Iterable[NAGMMWarning] = (),
    weights_stated: bool = False,
    confirmed: bool = False,
    is_transformed: bool = False,
) -> LabelledNetwork:
    """Wrap a copy of a matrix, with the warnings that each model built on it should keep."""
    own = sparse.csr_array(matrix, dtype=float, copy=True)
    own.sum_duplicates()
    own.eliminate_zeros()
    network = LabelledNetwork.__new__(LabelledNetwork)
    network._links = LabelledLinks(
        own, units, weights_stated, confirmed, is_transformed=is_transformed
    )
    network._notices = tuple(notices)
    return network


def links_of(network: LabelledNetwork) -> LabelledLinks:
    """Return a copy of the links, and keep the warnings of reading without raising them again."""
    with muted():
        for notice in network._notices:
            warn(notice)
    links = network._links
    return replace(links, matrix=links.matrix.copy())
