"""Bring the network and the uncertainty set into the order of the sample."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import sparse

from sm_nagmm.exceptions import WeightsError
from sm_nagmm.network.io.containers import read_links
from sm_nagmm.network.labels import Units
from sm_nagmm.network.links import LabelledLinks, name_pairs, select, with_data
from sm_nagmm.network.linkset import MAX_LINKS, LinkSet
from sm_nagmm.network.matching import Rows
from sm_nagmm.network.types import Weights
from sm_nagmm.network.uncertainty import UncertaintySet, given_set, sample_links, steps_set
from sm_nagmm.network.weights import Network, Transform, remove_self_links, sample_network

Doubts: TypeAlias = UncertaintySet | Weights | None


class SampleNetwork:
    """The matrices G and U, with the rows they were matched to. U may be built on first use."""

    def __init__(
        self,
        rows: Rows,
        network: Network,
        links: LinkSet | Callable[[], LinkSet],
        matched_by_label: bool,
        set_description: str,
    ) -> None:
        self.rows, self.network, self._links = rows, network, links
        self.matched_by_label, self.set_description = matched_by_label, set_description

    @property
    def links(self) -> LinkSet:
        if callable(self._links):
            self._links = self._links()
        return self._links


def match_network(w: Weights, rows: Rows) -> tuple[LabelledLinks, Rows, bool]:
    links = read_links(w)
    remove_self_links(links)
    return links, *rows.with_network(links.units)


def align_network(
    w: Weights, rows: Rows, transform: Transform, uncertainty: Doubts, link_scales: Weights | None
) -> SampleNetwork:
    links, rows, by_label = match_network(w, rows)
    network = sample_network(links, rows, transform)
    if uncertainty is None and link_scales is None:

        def default() -> LinkSet:
            return uncertain_links(None, links, rows)[0]

        return SampleNetwork(rows, network, default, by_label, "within 2 steps")
    scales = None if link_scales is None else read_links(link_scales)
    if uncertainty is None and scales is not None:
        uncertainty = given_set(scales, "the links of link_scales")
    uncertain, description = uncertain_links(uncertainty, links, rows)
    if scales is not None:
        uncertain = _scaled(uncertain, aligned_matrix(scales, rows, "link_scales"), rows)
    return SampleNetwork(rows, network, uncertain, by_label, description)


def uncertain_links(uncertainty: Doubts, network: LabelledLinks, rows: Rows) -> tuple[LinkSet, str]:
    """Read the ``uncertainty`` argument, and return its links in the sample and its name."""
    if uncertainty is None:
        uncertainty = steps_set(network, 2, False, MAX_LINKS)
    elif not isinstance(uncertainty, UncertaintySet):
        uncertainty = given_set(read_links(uncertainty), "the links of the given weights")
    uncertain, description = sample_links(uncertainty, rows)
    if uncertain.count == 0:
        raise WeightsError(
            f"The uncertainty set ({description}) is empty in this sample, so no link can be "
            "adjusted. Widen it, or leave it out for the default."
        )
    return uncertain, description


def aligned_matrix(links: LabelledLinks, rows: Rows, owner: str) -> sparse.csr_array:
    return select(links.matrix, rows.positions(links.units, owner), rows.periods)


def _scaled(uncertain: LinkSet, scales: sparse.csr_array, rows: Rows) -> LinkSet:
    pattern = uncertain.listed(MAX_LINKS)
    scaled = sparse.csr_array(pattern.multiply(scales))
    if np.count_nonzero(scaled.data > 0) < pattern.nnz:
        lacking = (pattern - (scaled > 0)).nonzero()
        raise WeightsError(
            f"link_scales must be positive on every uncertain link, but is not on "
            f"{name_pairs(Units(rows.nobs, rows.labels), *lacking)}. Add those scales, or leave "
            "uncertainty= out to use the links of link_scales as the set."
        )
    return LinkSet(with_data(scaled, scaled.data / scaled.data.mean()), is_scaled=True)
