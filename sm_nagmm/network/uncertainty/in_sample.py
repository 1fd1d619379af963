"""Turn the arguments ``uncertainty`` and ``link_scales`` into the matrix U of a sample."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import sparse

from sm_nagmm.core.arrays import Ints
from sm_nagmm.exceptions import WeightsError
from sm_nagmm.network.align.rows import Rows
from sm_nagmm.network.ids import Units
from sm_nagmm.network.input_types import Weights
from sm_nagmm.network.io.read import read_links
from sm_nagmm.network.links import LabelledLinks, name_pairs, with_data
from sm_nagmm.network.uncertainty.link_set import MAX_LINKS, LinkSet
from sm_nagmm.network.uncertainty.uncertainty_set import (
    UncertaintySet,
    given_set,
    sample_links,
    steps_set,
)

# What the argument ``uncertainty`` may be. Weights stand for their own links.
Doubts: TypeAlias = UncertaintySet | Weights | None

_DEFAULT_STEPS = 2
DEFAULT_DESCRIPTION = f"within {_DEFAULT_STEPS} steps"


@dataclass(frozen=True)
class DefaultSet:
    """The default set before it is built. ``network`` is ``w`` as it was read, before any cut."""

    network: sparse.csr_array

    def on(self, rows: Rows, focal_rows: Ints | None, max_links: float) -> LinkSet:
        """Build the set among the rows, which have been matched to the network."""
        assert rows.network_units is not None
        labelled = LabelledLinks(self.network, rows.network_units)
        uncertainty = steps_set(labelled, _DEFAULT_STEPS, directed=False, max_links=max_links)
        doubted, _ = uncertain_links(uncertainty, rows, focal_rows)
        return doubted


def uncertain_links(
    uncertainty: UncertaintySet | Weights, rows: Rows, focal_rows: Ints | None = None
) -> tuple[LinkSet, str]:
    """Read the ``uncertainty`` argument, and return its links in the sample and its description.

    With ``focal_rows``, only the links of the rows at those positions are doubted.
    """
    if not isinstance(uncertainty, UncertaintySet):
        given = read_links(uncertainty, rows.time_name, ids=rows.id_names, pattern_only=True)
        uncertainty = given_set(given, "the links of the given weights")
    doubted, description = sample_links(uncertainty, rows)
    if focal_rows is not None:
        is_focal = np.zeros(rows.nobs, dtype=bool)
        is_focal[focal_rows] = True
        doubted &= LinkSet.of_focal_units(is_focal)
    if doubted.count == 0:
        raise WeightsError(
            f"The uncertainty set ({description}) is empty in this sample, so no link can be "
            "adjusted. Widen it, or leave it out for the default."
        )
    return doubted, description


def scaled_links(doubted: LinkSet, scales: sparse.csr_array, rows: Rows) -> LinkSet:
    """Give each doubted link its scale, divided by the mean scale of the doubted links."""
    pattern = doubted.listed(MAX_LINKS)
    scaled = sparse.csr_array(pattern.multiply(scales))
    if np.count_nonzero(scaled.data > 0) < pattern.nnz:
        focal, peers = (pattern - (scaled > 0)).nonzero()
        lacking = name_pairs(Units(rows.nobs, rows.labels), focal, peers)
        raise WeightsError(
            f"link_scales must be positive on every uncertain link, but is not on {lacking}. Add "
            "those scales, or leave uncertainty= out to use the links of link_scales as the set."
        )
    relative_scales = scaled.data / scaled.data.mean()
    return LinkSet(with_data(scaled, relative_scales), is_scaled=True)
