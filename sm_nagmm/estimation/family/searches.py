"""Search a family for the member with the least criterion: a decay, or a mix of candidates."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from sm_nagmm._checks import some
from sm_nagmm.core.arrays import Floats
from sm_nagmm.core.basis import Factor
from sm_nagmm.core.family.criterion import ProfilePoint
from sm_nagmm.core.family.search import minimise_from_grid
from sm_nagmm.core.family.shares import ShareCriterion
from sm_nagmm.estimation.family.equation import FixedInstruments, OpenEquation
from sm_nagmm.exceptions import IdentificationError
from sm_nagmm.network.families.decay import DistanceDecay
from sm_nagmm.network.families.decay_members import DecayMembers, DecayRange, LagOperator
from sm_nagmm.network.transform import Network

DECAY = "decay"
_GRID = np.linspace(0, 1, 21)
# Where, on the way through the range, the members that make the instruments lie.
_ANCHORS = [1 / 8, 3 / 8, 5 / 8, 7 / 8]
_ONE_MIDDLE = [1 / 2]
_TWO_MIDDLES = [1 / 3, 2 / 3]


class FamilySearch(ABC):
    """What the estimator needs of a family.

    Attributes
    ----------
    names
        The parameters of the network.
    directions
        How each parameter changes with each of the free ones, which are fewer if they sum to one.
    grid
        The values at which each parameter is profiled, from its lower bound to its upper one.
    words, notes
        The family in a phrase, and sentences about the search.
    """

    is_mix: bool
    equation: OpenEquation
    instruments: FixedInstruments
    names: list[str]
    directions: Floats
    grid: Floats
    words: str
    notes: list[str]

    @abstractmethod
    def best(self) -> Floats:
        """Return the parameters of the member with the least criterion."""

    @abstractmethod
    def profiled(self, parameter: int, value: float) -> ProfilePoint:
        """Return the best fit with one parameter at a value."""

    @abstractmethod
    def matrix(self, member: Floats) -> sparse.csr_array:
        """Return a member's weights."""

    @abstractmethod
    def slopes(self, member: Floats) -> list[sparse.csr_array]:
        """Return the derivatives of the weights in the free parameters."""


class DecaySearch(FamilySearch):
    """The search over a rate of decay. ``tick`` is called for each member that is tried."""

    is_mix = False

    def __init__(
        self,
        equation: OpenEquation,
        family: DistanceDecay,
        decays: DecayRange,
        tick: Callable[[], object],
    ) -> None:
        self.equation = equation
        self.names = [DECAY]
        self.directions = np.ones((1, 1))
        self.words = family._words
        self.notes = []
        self._members = DecayMembers(family, equation.inputs.sample.nodes)
        self._tick = tick
        lower = decays.lower
        is_mirror_at_zero = family._links_all_pairs
        if not is_mirror_at_zero:
            is_mirror_at_zero = equation.mirrors_own_value(self._members.operator(0.0))
        if is_mirror_at_zero and lower == 0:
            decays = decays.away_from_zero()
        self._decays = decays
        self.grid = decays.spaced(_GRID)
        middles = _ONE_MIDDLE
        if equation.has_contextual_effects:
            middles = _TWO_MIDDLES
        self.instruments = equation.instruments(self._named(_ANCHORS), self._named(middles))
        self._criterion = equation.criterion(self.instruments)
        self._tried: dict[float, ProfilePoint] = {}
        if is_mirror_at_zero and equation.inputs.description.lags_outcome:
            self._skip_mirroring_members()
        if self.grid[0] > lower:
            self.notes.append(
                f"The search began at a decay of {self.grid[0]:.4g}. At flatter ones all other "
                "units weigh nearly the same, so a lag mostly mirrors the unit's own value."
            )

    def _skip_mirroring_members(self) -> None:
        """Start at the first member with an alpha above -1, if that leaves a range to search.

        Near equal weights on m others, alpha = -m fits any outcome, and the criterion vanishes.
        """
        for start, decay in enumerate(self.grid[:-2]):
            if self.profiled(0, decay).coefficients[self.equation.lead] > -1:
                self.grid = self.grid[start:]
                return

    def _named(self, fractions: list[float]) -> Iterator[tuple[str, LagOperator]]:
        for decay in self._decays.spaced(fractions):
            self._tick()
            yield f"{decay:.3g}", self._members.operator(decay)

    def best(self) -> Floats:
        """Return the decay with the least criterion."""
        return np.array([minimise_from_grid(lambda g: self.profiled(0, g).criterion, self.grid)])

    def profiled(self, parameter: int, value: float) -> ProfilePoint:
        """Return the fit at a decay."""
        if value not in self._tried:
            self._tick()
            fit = self._criterion.fit(self.equation.lags(self._members.operator(value)))
            self._tried[value] = fit.point()
        return self._tried[value]

    def matrix(self, member: Floats) -> sparse.csr_array:
        """Return the weights at a decay."""
        return self._members.matrix(member[0])

    def slopes(self, member: Floats) -> list[sparse.csr_array]:
        """Return the derivative of the weights in the decay."""
        return [self._members.slope(member[0], self._decays.unit)]


class MixSearch(FamilySearch):
    """The search over the shares of candidates, each matched and transformed already."""

    is_mix = True

    def __init__(
        self, equation: OpenEquation, candidates: dict[str, Network], tick: Callable[[], object]
    ) -> None:
        self.equation = equation
        self.names = list(candidates)
        count = len(candidates)
        # The last share is one less the others.
        self.directions = np.vstack([np.eye(count - 1), -np.ones(count - 1)])
        self.grid = _GRID
        parts = [f"{name}: {network.treatment}" for name, network in candidates.items()]
        self.words = f"mixed from {count} candidates; " + "; ".join(parts)
        self.notes = []
        self._matrices = [network.matrix for network in candidates.values()]
        self._tick = tick
        lags = [equation.lags(matrix) for matrix in self._matrices]
        self._require_usable_candidates(lags)
        anchors = zip(self.names, self._matrices, strict=True)
        self.instruments = equation.instruments(anchors, self._middles())
        criterion = equation.criterion(self.instruments)
        self._criterion = ShareCriterion.of([criterion.reduced(x) for x in lags], criterion.target)

    def _middles(self) -> Iterator[tuple[str, sparse.csr_array]]:
        """Yield the even mix and, with contextual effects, each candidate too."""
        count = len(self.names)
        if self.equation.has_contextual_effects:
            yield from zip(self.names, self._matrices, strict=True)
        yield "even mix", self.matrix(np.full(count, 1 / count))

    def _require_usable_candidates(self, lags: list[Floats]) -> None:
        for name, matrix in zip(self.names, self._matrices, strict=True):
            if self.equation.mirrors_own_value(matrix):
                raise IdentificationError(
                    f"In {name!r} everyone weighs all others equally, in the sample or in the "
                    "absorbed groups, so a lag only mirrors the unit's own value. Leave it out."
                )
        factor = Factor.of(np.column_stack([columns.ravel() for columns in lags]))
        kept = factor.independent(range(len(lags)))
        for position, name in enumerate(self.names):
            if position not in kept:
                parts = some(self.names[i] for i in factor.repeated_by(position, kept))
                raise IdentificationError(
                    f"The lags on the candidate {name!r} repeat those on {parts or 'no network'}, "
                    "so no data could tell their shares apart. Leave it out."
                )

    def best(self) -> Floats:
        """Return the shares with the least criterion."""
        return self._criterion.best_shares()

    def profiled(self, parameter: int, value: float) -> ProfilePoint:
        """Return the fit at one share, with the others at their best."""
        self._tick()
        fit = self._criterion.fit(self._criterion.best_given(parameter, value))
        return fit.point()

    def matrix(self, member: Floats) -> sparse.csr_array:
        """Return the mix at given shares, without the links of a candidate that has none."""
        total = sparse.csr_array(self._matrices[0].shape)
        for share, matrix in zip(member, self._matrices, strict=True):
            total = total + share * matrix
        total.eliminate_zeros()
        return total

    def slopes(self, member: Floats) -> list[sparse.csr_array]:
        """Return each candidate less the last, whose share gives way to it."""
        return [matrix - self._matrices[-1] for matrix in self._matrices[:-1]]
