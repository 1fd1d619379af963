"""Put into words what was done to the data, the weights and the uncertainty set."""

from dataclasses import dataclass

import numpy as np

from sm_nagmm._checks import counted
from sm_nagmm.network.align.sample import SampleNetwork


@dataclass(frozen=True)
class Facts:
    """Phrases about the sample and its networks, for tables to print.

    Attributes
    ----------
    observations
        The number of rows, with what was dropped, cut or kept as peers.
    links
        The numbers of links and of islands.
    matching
        How the weights were matched to the rows.
    weights
        How the weights were transformed.
    further_networks
        The links and the transformation of each further network.
    advice
        A remark on ``keep_peers``, if it would have kept some peers.
    """

    observations: str
    links: str
    matching: str
    weights: str
    further_networks: str = ""
    advice: str = ""


def network_facts(sample: SampleNetwork) -> Facts:
    """Describe the sample's rows and its networks."""
    links = counted(sample.sent.nnz, "link")
    islands = counted(int(sample.is_island.sum()), "island")
    further = []
    for name, network in sample.trusted.items():
        further.append(f"{name}: {counted(network.matrix.nnz, 'link')}, {network.treatment}")
    advice = ""
    if sample.peers_lost:
        advice = (
            f"{counted(sample.peers_lost, 'row')} left out of the regression could still have "
            "served as peers. They were cut from the network; keep_peers=True keeps them."
        )
    return Facts(
        observations=_observations(sample),
        links=f"{links}, {islands}",
        matching=f"matched to the rows by {_matched_by(sample)}",
        weights=sample.network.treatment,
        further_networks="; ".join(further),
        advice=advice,
    )


def _observations(sample: SampleNetwork) -> str:
    rows = sample.rows
    network = sample.network
    words = f"{rows.nobs:,}"
    if rows.periods is not None:
        words += f" in {counted(rows.periods.max() + 1, 'period')}"
    losses = []
    if rows.size != rows.nobs:
        losses.append(f"{counted(rows.size - rows.nobs, 'row')} dropped")
    if network.units_cut:
        losses.append(f"{counted(network.units_cut, 'unit')} cut from the weights")
    if losses or network.islands_made:
        losses.append(f"{counted(network.islands_made, 'island')} made")
        words += f" ({', '.join(losses)})"
    if sample.fitted is not None:
        words += f"; of the rows dropped, {sample.nodes.nobs - rows.nobs:,} kept as peers"
    return words


def _matched_by(sample: SampleNetwork) -> str:
    ids = sample.rows.ids
    if not sample.matched_by_label:
        return "position"
    if ids is None:
        return "the index"
    return str(ids.name or "the ids")


def uncertainty_words(sample: SampleNetwork, keep_row_sums: bool) -> str:
    """Describe the uncertainty set in one line."""
    words = f"{sample.set_description}; m = {sample.doubted.count:,}"
    if sample.doubted.is_scaled:
        words += "; links scaled"
    if keep_row_sums:
        words += "; row sums kept"
    return words


def uncertainty_notes(sample: SampleNetwork) -> list[str]:
    """Return a note if some unit has more uncertain links than the theory allows for."""
    uncertain = sample.doubted
    widest = int(max(uncertain.row_counts.max(), uncertain.column_counts.max()))
    periods = sample.nodes.periods
    if periods is None:
        n = uncertain.size
    else:
        n = int(np.bincount(periods).max())
    is_sparse = widest < 0.75 * (n - 1) and widest < max(200, n**0.5)
    if is_sparse:
        return []
    return [
        f"One unit has {widest:,} uncertain links among {n:,} units. The theory assumes that this "
        "number stays bounded as n grows (Assumption 4.2.4 of the paper), so the intervals "
        "have less support here."
    ]
