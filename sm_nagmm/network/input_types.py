"""Names for the kinds of input that the public functions accept."""

import os
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import pandas as pd
from numpy.typing import NDArray
from scipy import sparse


class SparseWeights(Protocol):
    """A libpysal W, WSP or Graph."""

    @property
    def sparse(self) -> object:
        """The weights as a SciPy matrix."""


class NetworkxGraph(Protocol):
    """A graph of networkx."""

    def is_directed(self) -> bool:
        """Say whether the links have a direction."""


class ReadNetwork(Protocol):
    """What ``read_network`` returns."""

    def to_graph(self) -> object:
        """Convert to a libpysal graph."""


Path: TypeAlias = str | os.PathLike[str]
# One value a row, or with several columns one row of a table for each.
Values: TypeAlias = pd.Series | pd.DataFrame | pd.Index | NDArray[Any] | Sequence[Any]
# Values, or the name of a column of the data.
Column: TypeAlias = Hashable | Values
# A GeoDataFrame, a GeoSeries, or a table of coordinates.
Locations: TypeAlias = pd.DataFrame | pd.Series | NDArray[Any] | Sequence[Sequence[float]]
SparseMatrix: TypeAlias = sparse.sparray | sparse.spmatrix
NetworkObject: TypeAlias = SparseWeights | NetworkxGraph | ReadNetwork
# A mapping holds one network for each period.
Weights: TypeAlias = Path | Values | Mapping[Any, Any] | SparseMatrix | NetworkObject
