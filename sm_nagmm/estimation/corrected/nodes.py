"""Move values between the rows of the regression and the nodes of the network."""

from dataclasses import dataclass

import numpy as np

from sm_nagmm.core.arrays import Floats, Ints
from sm_nagmm.network.align.sample import SampleNetwork


@dataclass(frozen=True)
class Nodes:
    """The network's nodes: the rows of the regression, and any units that are only peers.

    Attributes
    ----------
    fitted
        The node of each row of the regression, or None if every node is a row.
    periods, units
        In a panel, the codes of each node's period and of its unit.
    """

    size: int
    fitted: Ints | None
    periods: Ints | None
    units: Ints | None

    @classmethod
    def of(cls, sample: SampleNetwork) -> "Nodes":
        """Describe the nodes of a model's sample."""
        periods = sample.nodes.periods
        units = None
        if periods is not None:
            units = sample.nodes.labels.factorize()[0]
        return cls(sample.nodes.nobs, sample.fitted, periods, units)

    def on_rows(self, values: Floats) -> Floats:
        """Keep the regression's rows, along the last axis of values that belong to the nodes."""
        if self.fitted is None:
            return values
        return values[..., self.fitted]

    def on_nodes(self, values: Floats, for_peers: float = 0) -> Floats:
        """Put the rows' values on their nodes, and ``for_peers`` on the other nodes."""
        if self.fitted is None:
            return values
        result = np.full(self.size, for_peers, dtype=values.dtype)
        result[self.fitted] = values
        return result

    @property
    def ordered_pairs(self) -> float:
        """The number of ordered pairs that could be linked. No link crosses periods."""
        if self.periods is None:
            sizes = np.array([self.size])
        else:
            sizes = np.bincount(self.periods)
        return float(sizes @ (sizes - 1.0))
