"""The one linear estimator behind the SAR, contextual and spillover models."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from sm_nagmm.core.arrays import Floats, Ints, weighted_gram
from sm_nagmm.core.basis import (
    Factor,
    InstrumentBasis,
    left_inverse,
    profile_directions,
    triangular_inverse,
)
from sm_nagmm.core.nagmm.exposure import Exposure, LinkEffects
from sm_nagmm.core.nagmm.moments import (
    LinearMoments,
    absorbed_part,
    link_flexibility,
    weighted_mean,
)
from sm_nagmm.core.regression import Regression


def spread_pairs(basis: Floats, exposure: Exposure, slopes: list[LinkEffects]) -> Floats:
    r"""Return the spread of each pair a, b of the derivatives ``slopes`` of V.

    .. math:: \frac{m}{n^2} Z' \mathrm{diag}\Big(\sum_j U_{ij} V^a_{ij} V^b_{ij}\Big) Z
    """
    n, width = basis.shape
    count = len(slopes)
    pairs = np.empty((count, count, width, width))
    for a in range(count):
        for b in range(a + 1):
            products = exposure.products(slopes[a], slopes[b])
            pairs[a, b] = weighted_gram(basis, products)
            pairs[b, a] = pairs[a, b]
    return pairs * (exposure.uncertain.count / n**2)


@dataclass(frozen=True)
class LinearSystem(Regression):
    """A regression in which the columns ``searched_params`` are lags on an uncertain network.

    It is a :class:`~sm_nagmm.core.nagmm.moments.System`, which describes the methods further.

    Attributes
    ----------
    sources, interactions
        The lag term k is ``interactions[k] * (W @ sources[k])``.
    omega
        The weighting matrix in terms of the raw instruments; ``None`` for 2SLS.
    """

    searched_params: Ints
    sources: list[Floats]
    interactions: list[Floats | float]
    exposure: Exposure
    omega: Floats | None

    def filtered(self, row_map: sparse.csr_array) -> "LinearSystem":
        """Multiply the outcome and the regressors by ``row_map``, and keep the instruments."""
        data = row_map @ np.column_stack([self.exog, self.endog])
        if self.fixed_effects is not None:
            data = np.column_stack([self.fixed_effects.residual(column) for column in data.T])
        basis = self.basis.values
        inside = basis.T @ data / len(data)
        outside = Factor.of(data - basis @ inside).columns
        # Rotate the basis, so that the exogenous regressors' parts in it again come first.
        rotation, _ = np.linalg.qr(inside[:, self.exogenous], mode="complete")
        rotated_basis = (rotation.T @ basis.T).T
        return replace(
            self,
            endog=data[:, -1],
            exog=data[:, :-1],
            basis=InstrumentBasis(rotated_basis, self.basis.inverse_loadings @ rotation),
            coordinates=np.vstack([rotation.T @ inside, outside]),
            row_map=row_map,
        )

    @property
    def weight_is_2sls(self) -> bool:
        """Whether Omega is the 2SLS weighting matrix, which depends on the data."""
        return self.omega is None

    @cached_property
    def link_basis(self) -> Floats:
        """The instruments as a change in a row's links meets them."""
        if self.row_map is None:
            return self.basis.values
        return self.row_map.T @ self.basis.values

    @cached_property
    def profiled_params(self) -> Ints:
        """Positions of the parameters that need no search."""
        return np.setdiff1d(np.arange(self.exog.shape[1]), self.searched_params)

    @cached_property
    def _controls(self) -> Ints:
        """The first instruments, as far as they are regressors that need no search."""
        searched_so_far = np.cumsum(np.isin(self.exogenous, self.searched_params))
        return self.exogenous[searched_so_far == 0]

    @cached_property
    def to_internal(self) -> Floats:
        """The matrix that turns reported parameters into internal ones.

        Internally the controls are orthonormal, and the other regressors orthogonal to them.
        """
        change = np.eye(self.exog.shape[1])
        change[self._controls] = self.coordinates[: len(self._controls), :-1]
        return change

    @cached_property
    def to_reported(self) -> Floats:
        """The inverse of ``to_internal``, which is triangular once the controls come first."""
        others = np.setdiff1d(np.arange(self.exog.shape[1]), self._controls)
        order = np.concatenate([self._controls, others])
        reordered = np.ix_(order, order)
        change = np.empty_like(self.to_internal)
        change[reordered] = triangular_inverse(self.to_internal[reordered])
        return change

    @cached_property
    def short_exog(self) -> Floats:
        """The regressors' short columns, for internal parameters."""
        short = self.coordinates[:, :-1].copy()
        controls = self._controls
        short[: len(controls)] = 0
        short[:, controls] = np.eye(len(short), len(controls))
        if self.row_map is not None:  # Filtered controls reach outside the instruments.
            width = self.basis.values.shape[1]
            short[width:] = self.coordinates[width:, :-1] @ self.to_reported
        return short

    @cached_property
    def moments(self) -> LinearMoments:
        """The moments in all the internal parameters."""
        width = self.basis.values.shape[1]
        return LinearMoments(
            intercept=self.coordinates[:width, -1],
            slopes=self.short_exog[:width],
            compute_pairs=partial(
                spread_pairs, self.link_basis, self.exposure, self._effect_slopes()
            ),
            network_params=self.searched_params,
            omega_inv=self.basis.inverse_weight(self.omega),
        )

    @cached_property
    def profiled_slopes(self) -> Floats:
        """The columns of the moments' Jacobian that belong to the profiled parameters."""
        return self.moments.slopes[:, self.profiled_params]

    @cached_property
    def profiled_solver(self) -> Floats:
        """The left inverse of ``profiled_slopes``."""
        return left_inverse(self.profiled_slopes)

    @cached_property
    def _directions(self) -> Floats:
        return profile_directions(self.profiled_slopes, self.moments.omega_inv)

    @cached_property
    def searched(self) -> LinearMoments:
        """The moments in the lag coefficients, with the others profiled out."""
        full = self.moments
        directions = self._directions
        return LinearMoments(
            intercept=directions.T @ full.intercept,
            slopes=directions.T @ full.slopes[:, self.searched_params],
            compute_pairs=lambda: directions.T @ full.pairs @ directions,
            network_params=np.arange(len(self.searched_params)),
            omega_inv=np.eye(directions.shape[1]),
        )

    def complete(self, points: Floats, anchors: Floats, rhos: Floats) -> Floats:
        r"""Add the profiled parameters to the lag coefficients ``points``, one row for each rho.

        With N the directions that they cannot move, GLS leaves of the moments
        :math:`\Psi^{-1} N (N' \Psi^{-1} N)^{-1} N' q`, and they explain the rest.
        """
        full = self.moments
        searched = self.searched
        searched_means = searched.intercept - points @ searched.slopes.T
        searched_inverses = _inverse_psis(searched, anchors, rhos)
        multipliers = np.linalg.solve(searched_inverses, searched_means[..., None])
        left_over = _inverse_psis(full, anchors, rhos) @ self._directions @ multipliers
        params = np.zeros((len(rhos), self.exog.shape[1]))
        params[:, self.searched_params] = points
        explained = full.intercept - params @ full.slopes.T - left_over[..., 0]
        params[:, self.profiled_params] = explained @ self.profiled_solver.T
        return params

    def residuals(self, params: Floats, anchor: Floats, rho: float) -> Floats:
        """Return the residuals on the observed network, less any fixed effects."""
        residuals = self.endog - self.exog @ (self.to_reported @ params)
        if self.fixed_effects is not None and np.isfinite(rho):
            # As dummies, the effects would fit the adjusted residuals, not the observed ones.
            effects = self.link_effects(anchor)
            pull = self.link_basis @ weighted_mean(self.moments, params, anchor, rho)
            shift = link_flexibility(self, rho) * pull * self.exposure.products(effects, effects)
            residuals += absorbed_part(self, shift)
        return residuals

    def residual_variance(self, params: Floats, anchor: Floats, rho: float) -> float:
        """Return the mean square of the residuals, or zero if they are only rounding."""
        short_residuals = self.coordinates[:, -1] - self.short_exog @ params
        mean_square = float(short_residuals @ short_residuals)
        if mean_square < self.rounding:
            return 0.0
        if self.fixed_effects is not None and np.isfinite(rho):
            return float(np.mean(self.residuals(params, anchor, rho) ** 2))
        return mean_square

    def regressors(self, params: Floats) -> Floats:
        """Return the regressors of the internal parameters."""
        return self.exog @ self.to_reported

    def link_effects(self, params: Floats) -> LinkEffects:
        r"""Return :math:`V_{ij} = -\sum_k \gamma_k z_{ik} v_{jk}`, summed over the lag terms."""
        # Terms with the same interaction share a part, which saves passes over the links.
        parts: dict[int | None, tuple[Floats | float, Floats]] = {}
        terms = zip(params[self.searched_params], self.interactions, self.sources, strict=True)
        for coefficient, interaction, source in terms:
            key = None
            if np.ndim(interaction) > 0:
                key = id(interaction)
            of_peer = -coefficient * source
            if key in parts:
                of_peer = parts[key][1] + of_peer
            parts[key] = (interaction, of_peer)
        return list(parts.values())

    def link_effect_slopes(self, params: Floats) -> list[LinkEffects]:
        """Return the derivatives of V in the lag coefficients, which are the same everywhere."""
        return self._effect_slopes()

    def _effect_slopes(self) -> list[LinkEffects]:
        terms = zip(self.interactions, self.sources, strict=True)
        return [[(interaction, -source)] for interaction, source in terms]


def _inverse_psis(moments: LinearMoments, anchors: Floats, rhos: Floats) -> Floats:
    """Stack the inverse weighting matrices at the lag coefficients ``anchors``, one a rho."""
    if np.isinf(rhos).all():
        return np.tile(moments.omega_inv, (len(rhos), 1, 1))
    on_pairs = np.einsum("ra,rb->rab", anchors, anchors / rhos[:, None])
    return moments.omega_inv + np.tensordot(on_pairs, moments.pairs, axes=2)
