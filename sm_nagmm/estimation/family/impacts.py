r"""Impacts whose standard errors count the estimated parameters of the network.

Near the estimate the weights are :math:`W + \sum_k h_k D_k`, with the slopes D. So the model has
further lag terms on each D, whose coefficients are h times those on W, and the estimate of h is
zero. The ordinary delta method then covers the coefficients and h together.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from sm_nagmm.core.arrays import Floats, scattered
from sm_nagmm.core.family.dense_feedback import dense_feedback
from sm_nagmm.core.feedback.impacts import Feedback, averaging_shares, feedback
from sm_nagmm.data.outcome_loop import Horizon, OutcomeLoop
from sm_nagmm.estimation.family.fit import FamilyFit
from sm_nagmm.network.align.sample import MAIN
from sm_nagmm.network.groups import groups_of

# Dense algebra is the faster once this share of the pairs in each period is linked.
_DENSE_SHARE = 0.1


class ExtendedModel:
    """The model with the further lag terms.

    Attributes
    ----------
    params
        The coefficients, and then h.
    of_outcome, variables
        The matrices that pick each operator's coefficient from ``params``.
    """

    def __init__(self, fit: FamilyFit, horizon: Horizon) -> None:
        self._fit = fit
        loop = fit.inputs.loop
        loop.require(fit.params, "Impacts")
        if horizon == "long":
            loop.require_steady_state(fit.params)
        self._operators, of_outcome, variables = loop.picks(horizon)
        self._moving = [i for i, x in enumerate(self._operators) if x and x[0] == MAIN]
        self._slopes = fit.findings.slopes
        self.params = np.concatenate([fit.params, np.zeros(len(self._slopes))])
        self.of_outcome = self._extended(of_outcome)
        self.variables = {name: self._extended(picks) for name, picks in variables.items()}

    def _extended(self, picks: Floats) -> Floats:
        on_network = picks[self._moving] @ self._fit.params
        further = np.kron(np.eye(len(self._slopes)), on_network[:, None])
        extended = np.zeros(np.add(picks.shape, further.shape))
        extended[: len(picks), : picks.shape[1]] = picks
        extended[len(picks) :, picks.shape[1] :] = further
        return extended

    def _matrices(self) -> list[sparse.csr_array]:
        loop = self._fit.inputs.loop
        matrices = [loop.matrix(operator) for operator in self._operators]
        for slope in self._slopes:
            networks = {MAIN: replace(loop.networks[MAIN], matrix=slope)}
            on_slope = OutcomeLoop(loop.description, networks, loop.factors)
            matrices += [on_slope.matrix(self._operators[i]) for i in self._moving]
        return matrices

    def feedback(self) -> Feedback:
        """Return the averages of the reduced form."""
        inputs = self._fit.inputs
        sample = inputs.sample
        size = sample.nodes.nobs
        coefficients = self.of_outcome @ self.params
        periods = sample.nodes.periods
        if periods is None:
            periods = np.zeros(size, dtype=int)
        pairs = np.sum(np.bincount(periods) ** 2.0)
        if coefficients.any() and sample.network.matrix.nnz >= _DENSE_SHARE * pairs:
            row_weights = averaging_shares(sample.fitted, size)
            return dense_feedback(self._matrices(), coefficients, row_weights, groups_of(periods))
        ordering = scattered(inputs.endog, sample.fitted, size)
        return feedback(self._matrices(), coefficients, sample.fitted, ordering)
