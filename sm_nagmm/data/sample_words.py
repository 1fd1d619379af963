"""Put into words what was done to the data, the weights and the uncertainty set."""

from dataclasses import dataclass

import numpy as np

from sm_nagmm.network.align.sample import SampleNetwork


@dataclass(frozen=True)
class Facts:
    """Phrases for tables to print."""

    observations: str
    links: str
    matching: str
    weights: str
    further_networks: str = ""
    advice: str = ""


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def network_facts(sample: SampleNetwork) -> Facts:
    rows = sample.rows
    network = sample.network
    observations = f"{rows.nobs:,}"
    if rows.periods is not None:
        observations += f" in {counted(rows.periods.max() + 1, 'period')}"
    cuts = [
        f"{counted(number, noun)} {verb}"
        for number, noun, verb in (
            (rows.size - rows.nobs, "row", "dropped"),
            (network.units_cut, "unit", "cut from the weights"),
        )
        if number
    ]
    if cuts or network.islands_made:
        observations += (
            f" ({', '.join([*cuts, counted(network.islands_made, 'island') + ' made'])})"
        )
    if sample.fitted is not None:
        observations += f"; {counted(sample.nodes.nobs - rows.nobs, 'other row')} kept as peers"
    if not sample.matched_by_label:
        match = "position"
    else:
        if rows.ids is None:
            match = "the index"
        else:
            match = str(rows.ids.name or "the ids")
    links = f"{counted(sample.sent.nnz, 'link')}, {counted(int(sample.is_island.sum()), 'island')}"
    further = [
        f"{name}: {counted(x.matrix.nnz, 'link')}, {x.treatment}"
        for name, x in sample.trusted.items()
    ]
    advice = (
        f"{counted(sample.peers_lost, 'row')} left out of the regression could still have served "
        "as peers. They were cut from the network; keep_peers=True keeps them."
    )
    matching = f"matched to the rows by {match}"
    return Facts(
        observations,
        links,
        matching,
        network.treatment,
        "; ".join(further),
        advice * bool(sample.peers_lost),
    )


def uncertainty_words(sample: SampleNetwork, keep_row_sums: bool) -> str:
    extras = "; links scaled" * sample.links.is_scaled + "; row sums kept" * bool(keep_row_sums)
    return f"{sample.set_description}; m = {sample.links.count:,}{extras}"


def uncertainty_notes(sample: SampleNetwork) -> list[str]:
    links = sample.links
    widest = int(max(links.row_counts.max(), links.column_counts.max()))
    periods = sample.nodes.periods
    if periods is None:
        n = links.size
    else:
        n = int(np.bincount(periods).max())
    if widest < 0.75 * (n - 1) and widest < max(200, n**0.5):
        return []
    return [
        f"One unit has {widest:,} uncertain links among {n:,} units. The theory assumes that this "
        "number stays bounded as n grows (Assumption 4.2.4 of the paper), so the intervals "
        "have less support here."
    ]
