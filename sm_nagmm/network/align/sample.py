"""Bring the network and the uncertainty set into the order of the sample."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import sparse

from sm_nagmm._notices import warn
from sm_nagmm.core.arrays import Bools, Floats, Ints
from sm_nagmm.exceptions import AlignmentWarning, WeightsError
from sm_nagmm.network.align.rows import Rows
from sm_nagmm.network.ids import Units
from sm_nagmm.network.input_types import Weights
from sm_nagmm.network.io.read import read_links
from sm_nagmm.network.links import LabelledLinks, name_pairs, select, with_data
from sm_nagmm.network.transform import Network, Transform, remove_self_links, sample_network
from sm_nagmm.network.uncertainty.link_set import MAX_LINKS, Block, LinkSet
from sm_nagmm.network.uncertainty.uncertainty_set import (
    UncertaintySet,
    given_set,
    sample_links,
    steps_set,
)

Doubts: TypeAlias = UncertaintySet | Weights | None


# The name of the uncertain network, as it stands in the names of lags.
MAIN = "W"


class SampleNetwork:
    """The matrices G and U, with the rows they were matched to. U may be built on first use.

    Attributes
    ----------
    rows, nodes
        The rows of the regression, and those of every matrix. They differ when peers outside the
        regression are kept, and ``fitted`` then gives each row's position among the nodes.
    trusted
        The further networks, by name.
    error_network
        The weights of a spatial error term, among the rows of the regression.
    peers_lost
        The units cut from the network that ``keep_peers`` would have kept as someone's peer.
    """

    def __init__(
        self,
        rows: Rows,
        network: Network,
        links: LinkSet | Callable[[], LinkSet],
        matched_by_label: bool,
        set_description: str,
        with_peers: Ints | None = None,
        trusted: dict[str, Network] | None = None,
        error_network: Network | None = None,
        peers_lost: int = 0,
        set_is_default: bool = False,
    ) -> None:
        self.rows, self.network, self._links = rows, network, links
        self.matched_by_label, self.set_description = matched_by_label, set_description
        self.with_peers, self.peers_lost, self.set_is_default = (
            with_peers,
            peers_lost,
            set_is_default,
        )
        self.trusted, self.error_network = trusted or {}, error_network
        self.nodes = rows if with_peers is None else replace(rows, kept=with_peers)
        self.fitted = among_nodes(rows, with_peers)

    @property
    def links(self) -> LinkSet:
        if callable(self._links):
            self._links = self._links()
        return self._links

    @property
    def networks(self) -> dict[str, Network]:
        return {MAIN: self.network} | self.trusted

    @property
    def matrices(self) -> dict[str, sparse.csr_array]:
        return {name: x.matrix for name, x in self.networks.items()}

    def on_rows(self, values: Floats) -> Floats:
        """Keep the regression's rows of values that belong to the nodes."""
        return values if self.fitted is None else values[self.fitted]

    @cached_property
    def sent(self) -> sparse.csr_array:
        """The weights that the regression's rows give to the nodes."""
        return self.network.matrix if self.fitted is None else self.network.matrix[self.fitted]

    @cached_property
    def norm(self) -> float:
        return float(np.linalg.norm(self.sent.data))

    @property
    def is_island(self) -> Bools:
        return np.diff(self.sent.indptr) == 0


def among_nodes(rows: Rows, with_peers: Ints | None) -> Ints | None:
    """Return the positions of the sample's rows among those with the peers, if there are any."""
    return (
        None if with_peers is None else np.searchsorted(with_peers, rows.keep(np.arange(rows.size)))
    )


def match_network(w: Weights, rows: Rows) -> tuple[LabelledLinks, Rows, bool]:
    links = read_links(w, rows.time_name, ids=rows.id_names)
    remove_self_links(links)
    return links, *rows.with_network(links.units)


def further_network(
    w: Weights, rows: Rows, transform: Transform, with_peers: Ints | None = None
) -> Network:
    """Match and transform weights that are taken as given."""
    first, order = rows.network_units, rows.network_positions
    links, rows, by_label = match_network(w, rows)
    is_alike = first and first.ordered and first.periods is None and first.size == links.units.size
    if (
        is_alike
        and not by_label
        and rows.align == "auto"
        and np.any(rows.network_positions != order)
    ):
        warn(
            AlignmentWarning(
                "These weights have no labels and were read in the order of the data, while w "
                "lists its units in another order. Label them, as in pd.DataFrame(matrix, ids, "
                "ids)."
            )
        )
    return sample_network(
        links, rows if with_peers is None else replace(rows, kept=with_peers), transform
    )


def main_network(
    w: Weights,
    rows: Rows,
    transform: Transform,
    uncertainty: Doubts,
    link_scales: Weights | None,
    usable: Ints | None = None,
    keep_peers: bool = False,
) -> SampleNetwork:
    """Align G and U. ``usable`` lists the sample's rows and those that could serve as peers."""
    links, rows, by_label = match_network(w, rows)
    with_peers = usable if keep_peers else None
    nodes = rows if with_peers is None else replace(rows, kept=with_peers)
    network, fitted = sample_network(links, nodes, transform), among_nodes(rows, with_peers)
    scales = None
    if link_scales is not None:
        scales = read_links(link_scales, rows.time_name, ids=rows.id_names)
    if uncertainty is None and scales is not None:
        uncertainty = given_set(scales, "the links of link_scales")

    def doubted() -> tuple[LinkSet, str]:
        uncertain, description = uncertain_links(uncertainty, links, nodes, fitted)
        if scales is not None:
            uncertain = _scaled(uncertain, aligned_matrix(scales, nodes, "link_scales"), nodes)
        return uncertain, description

    is_default = uncertainty is None
    uncertain, description = ((lambda: doubted()[0]), "within 2 steps") if is_default else doubted()
    if keep_peers:
        _warn_of_peers_without_rows(links, rows)
    lost = 0 if usable is None or keep_peers else count_lost_peers(links, rows, usable)
    return SampleNetwork(
        rows, network, uncertain, by_label, description, with_peers, None, None, lost, is_default
    )


def _warn_of_peers_without_rows(links: LabelledLinks, rows: Rows) -> None:
    assert rows.network_positions is not None
    senders, is_absent = (
        rows.keep(rows.network_positions),
        np.zeros(links.units.size + 1, dtype=bool),
    )
    is_absent[links.matrix[np.unique(senders[senders >= 0])].indices] = True
    is_absent[rows.network_positions] = False
    if is_absent.any():
        warn(
            AlignmentWarning(
                f"{is_absent.sum():,} units that the sample links to have no row in the data, so "
                "keep_peers cannot keep them. Pass the whole table, and choose the rows of the "
                "regression with subset=."
            )
        )


def count_lost_peers(links: LabelledLinks, rows: Rows, usable: Ints) -> int:
    assert rows.network_positions is not None
    nodes, fitted = replace(rows, kept=usable), among_nodes(rows, usable)
    named = select(links.matrix, rows.network_positions[usable], nodes.periods)[fitted].indices
    is_named = np.bincount(named, minlength=len(usable)) > 0
    is_named[fitted] = False
    return int(is_named.sum())


def uncertain_links(
    uncertainty: Doubts, network: LabelledLinks, rows: Rows, senders: Ints | None = None
) -> tuple[LinkSet, str]:
    """Read the ``uncertainty`` argument, and return its links in the sample and its name."""
    if uncertainty is None:
        uncertainty = steps_set(network, 2, False, MAX_LINKS)
    elif not isinstance(uncertainty, UncertaintySet):
        uncertainty = given_set(
            read_links(uncertainty, rows.time_name, ids=rows.id_names, pattern_only=True),
            "the links of the given weights",
        )
    uncertain, description = sample_links(uncertainty, rows)
    if senders is not None:
        focal = np.full(rows.nobs, -1)
        focal[senders] = 0
        uncertain &= LinkSet.of_block(Block(focal, np.zeros_like(focal)))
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
