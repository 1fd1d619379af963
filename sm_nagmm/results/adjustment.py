"""Where the adjustment falls, link by link and unit by unit."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sm_nagmm._checks import some
from sm_nagmm.core.arrays import Floats, Ints
from sm_nagmm.core.fit_measures import adjustment_factors
from sm_nagmm.estimation.fit import Fit
from sm_nagmm.exceptions import InputError
from sm_nagmm.network.io.containers import to_graph
from sm_nagmm.network.links import row_numbers
from sm_nagmm.network.linkset import require_room

CAVEAT = "The adjustment is a device for fitting the moments, not an estimate of the true network."
Entries = tuple[Ints, Ints, Floats]


class Adjustment:
    """The changes ``d_ij = sent_i U_ij (effects_j - centres_i)``, listed only on request."""

    def __init__(self, fit: Fit) -> None:
        problem = fit.analysis.problem
        self.sample, self.exposure = problem.sample, problem.system.exposure
        self.sent, self.effects = adjustment_factors(problem.system, fit.solution)

    @cached_property
    def centres(self) -> Floats:
        return self.exposure.row_centres(self.effects)

    def _chunks(self, order: Ints) -> Iterator[Entries]:
        for chosen, scales in self.sample.links.chunks(order):
            focal, neighbor = chosen[row_numbers(scales)], scales.indices
            change = scales.data * (self.effects[neighbor] - self.centres[focal])
            yield focal, neighbor, self.sent[focal] * change + 0.0

    def _all(self, order: Ints, max_links: float) -> Entries:
        count = self.sample.links.row_counts[order].sum()
        require_room(count, max_links, "Use adjustment(top=...) or adjustment_by_unit()")
        return _joined(list(self._chunks(order)))

    def _largest(self, top: int) -> Entries:
        """Scan the rows by their greatest possible change, until none can enter the list."""
        links = self.sample.links
        reach = np.maximum(self.effects.max() - self.centres, self.centres - self.effects.min())
        ceiling = np.abs(self.sent) * reach * (links.pairs.data.max() if links.is_scaled else 1)
        best: list[Entries] = []
        for chunk in self._chunks(np.argsort(-ceiling, kind="stable")):
            focal, neighbor, change = _joined([*best, chunk])
            kept = np.argsort(-np.abs(change), kind="stable")[:top]
            best = [(focal[kept], neighbor[kept], change[kept])]
            if (
                len(kept) == top
                and len(chunk[0])
                and ceiling[chunk[0][-1]] <= abs(change[kept[-1]])
            ):
                break
        return best[0]

    def frame(self, top: int | None, max_links: float) -> pd.DataFrame:
        rows = self.sample.rows
        focal, neighbor, change = (
            self._all(np.arange(rows.nobs), max_links) if top is None else self._largest(top)
        )
        observed = sparse.csr_matrix(self.sample.network.matrix)[focal, neighbor]
        columns = {"focal": rows.labels[focal], "neighbor": rows.labels[neighbor]}
        if rows.times is not None:
            columns["time"] = rows.keep(rows.times)[focal]
        return _labelled(
            pd.DataFrame(
                {**columns, "observed": np.asarray(observed).ravel(), "adjustment": change}
            )
        )

    def by_unit(self) -> pd.DataFrame:
        rows, links = self.sample.rows, self.sample.links
        if self.exposure.keep_row_sums:
            net, total = np.zeros(rows.nobs), np.zeros(rows.nobs)
            for focal, _, change in self._chunks(np.arange(rows.nobs)):
                np.add.at(total, focal, np.abs(change))
        else:
            net = self.sent * links.dot(self.effects)
            total = np.abs(self.sent) * links.dot(np.abs(self.effects))
        size = np.abs(self.sent) * np.sqrt(self.exposure.squared_scale_products(self.effects))
        columns = {"unit": rows.labels, "total": total, "net": net, "size": size}
        return _labelled(pd.DataFrame(columns, rows.sample_index))

    def graph(self, time: Any, max_links: float) -> Any:
        rows = self.sample.rows
        times = None if rows.times is None else rows.keep(rows.times)
        if (times is None) != (time is None) or (times is not None and not (times == time).any()):
            periods = "none" if times is None else some(times.unique())
            raise InputError(f"Pass time= for a panel, and only then. The periods: {periods}.")
        chosen = np.arange(rows.nobs) if times is None else np.flatnonzero(times == time)
        focal, neighbor, change = self._all(chosen, max_links)
        observed = self.sample.network.matrix
        adjusted = observed + sparse.csr_array((change, (focal, neighbor)), shape=observed.shape)
        return to_graph(adjusted[chosen][:, chosen], rows.labels[chosen])


def _joined(chunks: list[Entries]) -> Entries:
    focal, neighbor, change = map(np.concatenate, zip(*chunks, strict=True))
    return focal, neighbor, change


def _labelled(frame: pd.DataFrame) -> pd.DataFrame:
    frame.attrs["note"] = CAVEAT
    return frame
