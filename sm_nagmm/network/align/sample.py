"""Bring the network and the uncertainty set into the order of the sample."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from sm_nagmm._notices import warn
from sm_nagmm.core.arrays import Bools, Floats, Ints
from sm_nagmm.exceptions import AlignmentWarning, WeightsError
from sm_nagmm.network.align.rows import Rows
from sm_nagmm.network.input_types import Weights
from sm_nagmm.network.io.read import read_links
from sm_nagmm.network.links import LabelledLinks, select
from sm_nagmm.network.transform import Network, Transform, remove_self_links, sample_network
from sm_nagmm.network.uncertainty.in_sample import (
    DEFAULT_DESCRIPTION,
    DefaultSet,
    Doubts,
    scaled_links,
    uncertain_links,
)
from sm_nagmm.network.uncertainty.link_set import MAX_LINKS, LinkSet
from sm_nagmm.network.uncertainty.uncertainty_set import given_set

# The name of the uncertain network, as it stands in the names of lags.
MAIN = "W"
# A modest set lists at most so many pairs, and so many more for each link of the network.
_MODEST_PAIRS = 10_000_000
_MODEST_PAIRS_A_LINK = 20


class SampleNetwork:
    """A model's networks and its doubted links, with the rows that they were matched to.

    Saved files name the arguments of the constructor, and read the attributes of the same names.

    Attributes
    ----------
    rows, nodes
        The rows of the regression, and those of every matrix. They differ when peers outside the
        regression are kept, and ``fitted`` then gives each row's position among the nodes.
    network
        The uncertain network, G.
    links
        The uncertainty set, which may not have been built yet. Read it through ``doubted``.
    matched_by_label
        That network was matched to the rows by label, and not by position.
    set_description, set_is_default
        The uncertainty set in words, and whether the user left it out.
    with_peers
        The positions of the nodes in the data, or ``None`` if they are just the rows.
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
        links: LinkSet | DefaultSet,
        matched_by_label: bool,
        set_description: str,
        with_peers: Ints | None = None,
        trusted: dict[str, Network] | None = None,
        error_network: Network | None = None,
        peers_lost: int = 0,
        set_is_default: bool = False,
    ) -> None:
        self.rows = rows
        self.network = network
        self.links = links
        self.matched_by_label = matched_by_label
        self.set_description = set_description
        self.with_peers = with_peers
        self.trusted = trusted or {}
        self.error_network = error_network
        self.peers_lost = peers_lost
        self.set_is_default = set_is_default
        self.nodes = _nodes(rows, with_peers)
        self.fitted = among_nodes(rows, with_peers)

    @property
    def doubted(self) -> LinkSet:
        """The matrix U of the uncertainty set. The default set is built on first use."""
        return self.build_set()

    def build_set(self, max_links: float = MAX_LINKS) -> LinkSet:
        """Build the default set if that is still to be done, and return the set."""
        if isinstance(self.links, DefaultSet):
            self.links = self.links.on(self.nodes, self.fitted, max_links)
        return self.links

    def build_set_if_modest(self) -> bool:
        """Build the default set unless it is far larger than the network. Say if there is a set."""
        if isinstance(self.links, DefaultSet):
            limit = min(_MODEST_PAIRS + _MODEST_PAIRS_A_LINK * self.links.network.nnz, MAX_LINKS)
            with suppress(WeightsError):
                self.build_set(limit)
        return isinstance(self.links, LinkSet)

    @property
    def networks(self) -> dict[str, Network]:
        """The uncertain network and the trusted ones, by name."""
        return {MAIN: self.network} | self.trusted

    @property
    def matrices(self) -> dict[str, sparse.csr_array]:
        """The weights of each network, by name."""
        return {name: network.matrix for name, network in self.networks.items()}

    def on_rows(self, values: Floats) -> Floats:
        """Keep the regression's rows of values that belong to the nodes."""
        if self.fitted is None:
            return values
        return values[self.fitted]

    @cached_property
    def sent(self) -> sparse.csr_array:
        """The weights that the regression's rows give to the nodes."""
        return self.on_rows(self.network.matrix)

    @cached_property
    def norm(self) -> float:
        """The Frobenius norm of the weights of the regression's rows."""
        return float(np.linalg.norm(self.sent.data))

    @property
    def is_island(self) -> Bools:
        """Which rows of the regression have no peer."""
        return np.diff(self.sent.indptr) == 0


def _nodes(rows: Rows, with_peers: Ints | None) -> Rows:
    if with_peers is None:
        return rows
    return replace(rows, kept=with_peers)


def among_nodes(rows: Rows, with_peers: Ints | None) -> Ints | None:
    """Return the positions of the sample's rows among those with the peers, if there are any."""
    if with_peers is None:
        return None
    return np.searchsorted(with_peers, rows.keep(np.arange(rows.size)))


def match_network(w: Weights, rows: Rows) -> tuple[LabelledLinks, Rows, bool]:
    """Read weights, and return them, the rows matched to them, and whether that was by label."""
    links = read_links(w, rows.time_name, ids=rows.id_names)
    remove_self_links(links)
    matched_rows, by_label = rows.with_network(links.units)
    return links, matched_rows, by_label


def aligned_matrix(links: LabelledLinks, rows: Rows, owner: str) -> sparse.csr_array:
    """Return a matrix other than the network, such as the link scales, in the sample's order."""
    positions = rows.positions(links.units, owner)
    return select(links.matrix, positions, rows.periods)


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
    with_peers = None
    if keep_peers:
        with_peers = usable
    nodes = _nodes(rows, with_peers)
    fitted = among_nodes(rows, with_peers)
    network = sample_network(links, nodes, transform)

    set_is_default = uncertainty is None and link_scales is None
    doubted: LinkSet | DefaultSet
    if set_is_default:
        # It can be large, and not every estimator needs it.
        doubted = DefaultSet(links.matrix)
        description = DEFAULT_DESCRIPTION
    else:
        doubted, description = _stated_set(uncertainty, link_scales, nodes, fitted)

    peers_lost = 0
    if keep_peers:
        _warn_of_peers_without_rows(links, rows)
    elif usable is not None:
        peers_lost = count_lost_peers(links, rows, usable)
    return SampleNetwork(
        rows,
        network,
        doubted,
        matched_by_label=by_label,
        set_description=description,
        with_peers=with_peers,
        peers_lost=peers_lost,
        set_is_default=set_is_default,
    )


def _stated_set(
    uncertainty: Doubts,
    link_scales: Weights | None,
    nodes: Rows,
    fitted: Ints | None,
) -> tuple[LinkSet, str]:
    """Return the links that the user doubts, with any scales, and their description."""
    if link_scales is None:
        assert uncertainty is not None
        return uncertain_links(uncertainty, nodes, fitted)
    scales = read_links(link_scales, nodes.time_name, ids=nodes.id_names)
    if uncertainty is None:
        uncertainty = given_set(scales, "the links of link_scales")
    doubted, description = uncertain_links(uncertainty, nodes, fitted)
    aligned_scales = aligned_matrix(scales, nodes, "link_scales")
    return scaled_links(doubted, aligned_scales, nodes), description


def further_network(
    w: Weights, rows: Rows, transform: Transform, with_peers: Ints | None = None
) -> Network:
    """Match and transform weights that are taken as given."""
    links, matched_rows, by_label = match_network(w, rows)
    if not by_label and rows.align == "auto":
        _warn_of_two_orders(rows, matched_rows, links.units.size)
    return sample_network(links, _nodes(matched_rows, with_peers), transform)


def _warn_of_two_orders(main: Rows, further: Rows, size: int) -> None:
    """Warn if weights without labels may follow the order of w, and not that of the data."""
    units = main.network_units
    if units is None or not units.ordered or units.periods is not None or units.size != size:
        return
    if np.any(further.network_positions != main.network_positions):
        warn(
            AlignmentWarning(
                "These weights have no labels and were read in the order of the data, while w "
                "lists its units in another order. Label them, as in pd.DataFrame(matrix, ids, "
                "ids)."
            )
        )


def _warn_of_peers_without_rows(links: LabelledLinks, rows: Rows) -> None:
    assert rows.network_positions is not None
    positions = rows.keep(rows.network_positions)
    focal = np.unique(positions[positions >= 0])
    peers = links.matrix[focal].indices
    # The extra last entry takes the position -1 of rows that are not in the network.
    is_absent = np.zeros(links.units.size + 1, dtype=bool)
    is_absent[peers] = True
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
    """Count the ``usable`` rows that are outside the sample, and are the peer of a row in it."""
    assert rows.network_positions is not None
    nodes = _nodes(rows, usable)
    fitted = among_nodes(rows, usable)
    among_usable = select(links.matrix, rows.network_positions[usable], nodes.periods)
    peers = among_usable[fitted].indices
    is_lost = np.bincount(peers, minlength=len(usable)) > 0
    is_lost[fitted] = False
    return int(is_lost.sum())
