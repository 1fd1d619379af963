"""The change in each uncertain link, listed only on request."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from sm_nagmm.core.arrays import Floats, Ints
from sm_nagmm.core.fit_measures import adjustment_factors
from sm_nagmm.core.moments import System
from sm_nagmm.core.solvers import Solution

Entries = tuple[Ints, Ints, Floats]


class Adjustment:
    """The changes ``d_ij = sent_i U_ij (V_j - centre_i)``."""

    def __init__(self, system: System, solution: Solution) -> None:
        self.exposure, self.links = system.exposure, system.exposure.links
        self.sent, self.link_effects = adjustment_factors(system, solution)

    @cached_property
    def _centres(self) -> Floats:
        return self.exposure.row_centres(self.link_effects)

    def _chunks(self, order: Ints) -> Iterator[Entries]:
        for chosen, scales in self.links.chunks(order):
            focal, neighbor = chosen.repeat(np.diff(scales.indptr)), scales.indices
            change = scales.data * (self.link_effects[neighbor] - self._centres[focal])
            yield focal, neighbor, self.sent[focal] * change + 0.0

    def listed(self, rows: Ints) -> Entries:
        """List the changes in the links that the given rows send."""
        return _joined(list(self._chunks(rows)))

    def largest(self, top: int) -> Entries:
        """Scan the rows by their greatest possible change, until none can enter the list."""
        values, centres = self.link_effects, self._centres
        reach = np.maximum(values.max() - centres, centres - values.min())
        ceiling = np.abs(self.sent) * reach * self.links.largest_scale
        best: list[Entries] = []
        for chunk in self._chunks(np.argsort(-ceiling, kind="stable")):
            focal, neighbor, change = _joined([*best, chunk])
            kept = np.argsort(-np.abs(change), kind="stable")[:top]
            best = [(focal[kept], neighbor[kept], change[kept])]
            if len(kept) == top and (ceiling[chunk[0][-1:]] <= abs(change[kept[-1]])).any():
                break
        return best[0]

    def by_unit(self) -> tuple[Floats, Floats, Floats]:
        """Return each row's absolute total, its net sum and its Euclidean size."""
        links, values = self.links, self.link_effects
        if self.exposure.keep_row_sums:
            net, total = np.zeros(links.size), np.zeros(links.size)
            for focal, _, change in self._chunks(np.arange(links.size)):
                np.add.at(total, focal, np.abs(change))
        else:
            net, total = self.sent * links.dot(values), abs(self.sent) * links.dot(abs(values))
        return total, net, abs(self.sent) * np.sqrt(self.exposure.squared_scale_products(values))


def _joined(chunks: list[Entries]) -> Entries:
    focal, neighbor, change = map(np.concatenate, zip(*chunks, strict=True))
    return focal, neighbor, change
