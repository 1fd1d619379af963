"""The change in each uncertain link, listed only on request."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from sm_nagmm.core.arrays import Floats, Ints
from sm_nagmm.core.nagmm.fit_measures import adjustment_factors
from sm_nagmm.core.nagmm.moments import System
from sm_nagmm.core.nagmm.solvers import Solution

Entries = tuple[Ints, Ints, Floats]


class Adjustment:
    """The changes ``d_ij = sent_i U_ij (V_ij - centre_i)``. Units are the network's nodes."""

    def __init__(self, system: System, solution: Solution) -> None:
        self.exposure = system.exposure
        self.links = system.exposure.uncertain
        self.sent, self.link_effects = adjustment_factors(system, solution)

    @cached_property
    def _parts(self) -> list[tuple[Floats, Floats, Floats]]:
        """What each node sends, the values at its links, and their centre, for each part of V."""
        on_nodes = self.exposure.on_nodes
        centres = self.exposure.row_centres
        return [(on_nodes(self.sent * z), v, on_nodes(centres(v))) for z, v in self.link_effects]

    @property
    def needs_every_link(self) -> bool:
        """Whether the absolute totals by unit can be had only by going through the links."""
        return self.exposure.keep_row_sums or len(self.link_effects) > 1

    def _chunks(self, order: Ints) -> Iterator[Entries]:
        for chosen, scales in self.links.chunks(order):
            focal = chosen.repeat(np.diff(scales.indptr))
            neighbor = scales.indices
            change = sum(sent[focal] * (v[neighbor] - c[focal]) for sent, v, c in self._parts)
            yield focal, neighbor, scales.data * change + 0.0

    def listed(self, rows: Ints) -> Entries:
        """List the changes in the links that the given rows send."""
        return _joined(list(self._chunks(rows)))

    def largest(self, top: int) -> Entries:
        """Scan the rows by their greatest possible change, until none can enter the list."""
        reaches = [abs(sent) * np.maximum(v.max() - c, c - v.min()) for sent, v, c in self._parts]
        ceiling = np.sum(reaches, axis=0) * self.links.largest_scale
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
        exposure = self.exposure
        total = np.zeros(self.links.size)
        net = np.zeros(self.links.size)
        if self.needs_every_link:
            for focal, _, change in self._chunks(np.arange(self.links.size)):
                np.add.at(total, focal, np.abs(change))
        else:
            total = abs(self._parts[0][0]) * self.links.dot(abs(self._parts[0][1]))
        if not exposure.keep_row_sums:
            net = sum((sent * self.links.dot(values) for sent, values, _ in self._parts), net)
        size = abs(self.sent) * np.sqrt(exposure.squared_scale_products(self.link_effects))
        return exposure.on_rows(total), exposure.on_rows(net), size


def _joined(chunks: list[Entries]) -> Entries:
    focal, neighbor, change = map(np.concatenate, zip(*chunks, strict=True))
    return focal, neighbor, change
