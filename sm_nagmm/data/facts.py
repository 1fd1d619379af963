"""Put into words what was done to the data, the weights and the uncertainty set."""

import numpy as np

from sm_nagmm.data.problem import Problem


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def network_facts(problem: Problem) -> dict[str, str]:
    sample = problem.sample
    rows, network, links = sample.rows, sample.network, sample.links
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
    if not sample.matched_by_label:
        match = "position"
    else:
        match = "the index" if rows.ids is None else str(rows.ids.name or "the ids")
    extras = [
        "; links scaled" * links.is_scaled,
        "; row sums kept" * bool(problem.system.exposure.keep_row_sums),
    ]
    return {
        "Observations": observations,
        "Network": f"{counted(network.matrix.nnz, 'link')}, {counted(network.islands, 'island')}; "
        f"matched to the rows by {match}",
        "Weights": network.treatment,
        "Uncertainty set": f"{sample.set_description}; m = {links.count:,}{''.join(extras)}",
    }


def network_notes(problem: Problem) -> list[str]:
    links = problem.sample.links
    widest = int(max(links.row_counts.max(), links.column_counts.max()))
    periods = problem.sample.rows.periods
    n = links.size if periods is None else int(np.bincount(periods).max())
    if widest < 0.75 * (n - 1) and widest < max(200, n**0.5):
        return []
    return [
        f"One unit has {widest:,} uncertain links among {n:,} units. The theory assumes that this "
        "number stays bounded as n grows (Assumption 4.2.4 of the paper), so the intervals "
        "have less support here."
    ]
