"""The model of link errors: all that the correction assumes of how the network went wrong."""

from dataclasses import dataclass, replace

import numpy as np

from sm_nagmm.core.arrays import Floats
from sm_nagmm.core.corrected.observed import ObservedLinks


@dataclass(frozen=True)
class LinkErrors:
    """The chances of each kind of link error. The errors are independent of all else.

    Attributes
    ----------
    drop
        The chance p that a true link is missed: one number, or one for each focal unit, or, with
        ``by_link``, one for each observed link in the order of the matrix's entries.
    add
        The chance q that a pair of the uncertainty set without a true link is reported. It must
        be zero with ``by_link``, which gives no p for the pairs that were not observed.
    unsampled
        The chance u that a unit is missing, and with it every link to it.
    sampling_errors
        If ``drop`` was estimated: independent changes in it, each of one standard error.
    """

    drop: float | Floats = 0.0
    add: float = 0.0
    unsampled: float = 0.0
    by_link: bool = False
    sampling_errors: tuple[float | Floats, ...] = ()

    def __post_init__(self) -> None:
        assert not (self.by_link and self.add)

    @property
    def has_wrong_links(self) -> bool:
        """Whether any link between two units of the sample can be missed or false."""
        return bool(np.any(self.drop) or self.add)

    @property
    def are_zero(self) -> bool:
        """Whether the observed network is taken to be the true one."""
        return not (self.has_wrong_links or self.unsampled)

    @property
    def unseen(self) -> float | Floats:
        """The chance :math:`1 - (1 - p)(1 - u)` that a true link is not seen, for either reason."""
        return self.drop + self.unsampled * (1 - self.drop)

    @property
    def odds(self) -> float | Floats:
        """How many unseen links each seen one stands for, in the shape of ``drop``."""
        unseen = self.unseen
        return unseen / (1 - unseen)

    def on_links(self, values: float | Floats, links: ObservedLinks) -> Floats:
        """Spread values in the shape of ``drop`` over the observed links."""
        if self.by_link:
            return np.asarray(values)
        return np.broadcast_to(values, links.degrees.shape).repeat(links.degrees)

    def moved_by(self, change: float | Floats) -> "LinkErrors":
        """Return the same model with a change in ``drop``."""
        return replace(self, drop=self.drop + change)

    def island_weights(self, links: ObservedLinks) -> Floats:
        r"""Return :math:`\prod_j -p_{ij} / (1 - p_{ij})` over each row's observed links.

        This is one on a true island, and its mean is zero on every row that has a true link.
        """
        if not self.by_link:
            return np.power(-self.odds, links.degrees)
        has_links = links.degrees > 0
        starts = links.matrix.indptr[:-1][has_links]
        products = np.ones(links.size)
        products[has_links] = np.multiply.reduceat(-self.odds, starts)
        return products
