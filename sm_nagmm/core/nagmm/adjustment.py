"""The change in each uncertain link, listed only on request."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sm_nagmm.core.arrays import Floats, Ints, on_rows
from sm_nagmm.core.nagmm.fit_measures import adjustment_terms
from sm_nagmm.core.nagmm.moments import System
from sm_nagmm.core.nagmm.solvers import Solution

# The focal unit, the peer and the change, for each of several links.
Entries = tuple[Ints, Ints, Floats]


class _Part(NamedTuple):
    """One part of the change in a link, ``of_focal[i] * (of_peer[j] - centres[i])``, by node."""

    of_focal: Floats
    of_peer: Floats
    centres: Floats


class Adjustment:
    r"""The changes :math:`d_{ij} = r_i U_{ij} (V_{ij} - c_i)` at a solution.

    Here r is ``row_sizes``, and c is zero unless row sums are kept. Units are the network's nodes.
    """

    def __init__(self, system: System, solution: Solution) -> None:
        self.exposure = system.exposure
        self.uncertain = system.exposure.uncertain
        self.row_sizes, self.link_effects = adjustment_terms(system, solution)

    @property
    def needs_every_link(self) -> bool:
        """Whether the absolute totals by unit can be had only by going through the links."""
        return self.exposure.keep_row_sums or len(self.link_effects) > 1

    def listed(self, focal_units: Ints) -> Entries:
        """List the changes in the links of the given focal units."""
        return _joined(list(self._chunks(focal_units)))

    def largest(self, top: int) -> Entries:
        """List the ``top`` largest changes.

        Focal units are scanned by their greatest possible change, until none can enter the list.
        """
        ceilings = self._ceilings()
        best: list[Entries] = []
        for chunk in self._chunks(np.argsort(-ceilings, kind="stable")):
            focal, peer, change = _joined([*best, chunk])
            kept = np.argsort(-np.abs(change), kind="stable")[:top]
            best = [(focal[kept], peer[kept], change[kept])]
            scanned = chunk[0]
            is_full = len(kept) == top and len(scanned) > 0
            if is_full and ceilings[scanned[-1]] <= abs(change[kept[-1]]):
                break
        return best[0]

    def by_unit(self) -> tuple[Floats, Floats, Floats]:
        """Return each row's absolute total, its net sum and its Euclidean size."""
        exposure = self.exposure
        net = np.zeros(self.uncertain.size)
        if not exposure.keep_row_sums:
            for part in self._parts:
                net += part.of_focal * self.uncertain.dot(part.of_peer)
        total = self._absolute_totals()
        size = abs(self.row_sizes) * np.sqrt(exposure.squared_scale_products(self.link_effects))
        return on_rows(total, exposure.fitted), on_rows(net, exposure.fitted), size

    @cached_property
    def _parts(self) -> list[_Part]:
        exposure = self.exposure
        parts = []
        for of_focal, of_peer in self.link_effects:
            sized = exposure.on_nodes(self.row_sizes * of_focal)
            centres = exposure.on_nodes(exposure.row_centres(of_peer))
            parts.append(_Part(sized, of_peer, centres))
        return parts

    def _chunks(self, order: Ints) -> Iterator[Entries]:
        for focal_units, scales in self.uncertain.chunks(order):
            focal = focal_units.repeat(np.diff(scales.indptr))
            peer = scales.indices
            change = np.zeros(len(peer))
            for part in self._parts:
                change += part.of_focal[focal] * (part.of_peer[peer] - part.centres[focal])
            # Adding zero turns -0.0 into 0.0, which prints better.
            yield focal, peer, scales.data * change + 0.0

    def _ceilings(self) -> Floats:
        """Bound the absolute change in any link of each focal unit."""
        ceilings = np.zeros(self.uncertain.size)
        for of_focal, of_peer, centres in self._parts:
            farthest = np.maximum(of_peer.max() - centres, centres - of_peer.min())
            ceilings += abs(of_focal) * farthest
        return ceilings * self.uncertain.largest_scale

    def _absolute_totals(self) -> Floats:
        if not self.needs_every_link:
            (part,) = self._parts
            return abs(part.of_focal) * self.uncertain.dot(abs(part.of_peer))
        totals = np.zeros(self.uncertain.size)
        for focal, _, change in self._chunks(np.arange(self.uncertain.size)):
            np.add.at(totals, focal, np.abs(change))
        return totals


def _joined(chunks: list[Entries]) -> Entries:
    focal, peer, change = zip(*chunks, strict=True)
    return np.concatenate(focal), np.concatenate(peer), np.concatenate(change)
