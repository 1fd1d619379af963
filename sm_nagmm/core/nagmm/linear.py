"""The one linear estimator behind the SAR, contextual and spillover models."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from sm_nagmm.core.arrays import Floats, Ints, weighted_gram
from sm_nagmm.core.basis import (
    Factor,
    InstrumentBasis,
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
    """Return ``m Z' diag(sum_j U_ij v_aij v_bij) Z / n^2`` for each pair of derivatives of V."""
    n, width = basis.shape
    count = len(slopes)
    pairs = np.empty((count, count, width, width))
    for a in range(count):
        for b in range(a + 1):
            products = exposure.products(slopes[a], slopes[b])
            pairs[a, b] = pairs[b, a] = weighted_gram(basis, products)
    return pairs * (exposure.uncertain.count / n**2)


@dataclass(frozen=True)
class LinearSystem(Regression):
    """A regression in which the columns ``searched_params`` are lags on an uncertain network.

    Attributes
    ----------
    sources, interactions
        The lag term k is ``interactions[k] * (G @ sources[k])``.
    omega
        The weight in terms of the raw instruments; ``None`` for 2SLS.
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
        values = self.basis.values
        inside = values.T @ data / len(data)
        outside = Factor.of(data - values @ inside).columns
        # Turn the basis, so that the exogenous regressors' parts in it again come first.
        turn = np.linalg.qr(inside[:, self.exogenous], mode="complete")[0]
        return replace(
            self,
            endog=data[:, -1],
            exog=data[:, :-1],
            basis=InstrumentBasis((turn.T @ values.T).T, self.basis.inverse_loadings @ turn),
            coordinates=np.vstack([turn.T @ inside, outside]),
            row_map=row_map,
        )

    @property
    def weight_is_2sls(self) -> bool:
        return self.omega is None

    @cached_property
    def link_basis(self) -> Floats:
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
        return self.exogenous[np.cumsum(np.isin(self.exogenous, self.searched_params)) == 0]

    @cached_property
    def to_internal(self) -> Floats:
        # Internally the controls are orthonormal, and the other regressors orthogonal to them.
        change = np.eye(self.exog.shape[1])
        change[self._controls] = self.coordinates[: len(self._controls), :-1]
        return change

    @cached_property
    def to_reported(self) -> Floats:
        controls = self._controls
        order = np.concatenate([controls, np.setdiff1d(np.arange(self.exog.shape[1]), controls)])
        change = np.empty_like(self.to_internal)
        change[np.ix_(order, order)] = triangular_inverse(self.to_internal[np.ix_(order, order)])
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
        width = self.basis.values.shape[1]
        return LinearMoments(
            intercept=self.coordinates[:width, -1],
            slopes=self.short_exog[:width],
            pairs=spread_pairs(
                self.link_basis, self.exposure, self.link_effect_slopes(np.empty(0))
            ),
            network_params=self.searched_params,
            omega_inv=self.basis.inverse_weight(self.omega),
        )

    @cached_property
    def profiled_slopes(self) -> Floats:
        return self.moments.slopes[:, self.profiled_params]

    @cached_property
    def _directions(self) -> Floats:
        return profile_directions(self.profiled_slopes, self.moments.omega_inv)

    @cached_property
    def profiled_solver(self) -> Floats:
        """The left inverse of the profiled regressors' slopes."""
        orthogonal, triangle = np.linalg.qr(self.profiled_slopes)
        return triangular_inverse(triangle) @ orthogonal.T

    @cached_property
    def searched(self) -> LinearMoments:
        """The moments in the lag coefficients, with the others profiled out."""
        full = self.moments
        directions = self._directions
        return LinearMoments(
            intercept=directions.T @ full.intercept,
            slopes=directions.T @ full.slopes[:, self.searched_params],
            pairs=directions.T @ full.pairs @ directions,
            network_params=np.arange(len(self.searched_params)),
            omega_inv=np.eye(directions.shape[1]),
        )

    def complete(self, points: Floats, anchors: Floats, rhos: Floats) -> Floats:
        moments = self.moments
        searched = self.searched
        weights = np.einsum("ra,rb->rab", anchors, anchors / rhos[:, None]).reshape(len(rhos), -1)
        full, short = (
            x.omega_inv + np.tensordot(weights, x.pairs.reshape(-1, *x.omega_inv.shape), 1)
            for x in (moments, searched)
        )
        means = searched.intercept - points @ searched.slopes.T
        left_over = full @ self._directions @ np.linalg.solve(short, means[..., None])
        params = np.zeros((len(rhos), self.exog.shape[1]))
        params[:, self.searched_params] = points
        explained = moments.intercept - params @ moments.slopes.T - left_over[..., 0]
        params[:, self.profiled_params] = explained @ self.profiled_solver.T
        return params

    def residuals(self, params: Floats, anchor: Floats, rho: float) -> Floats:
        residuals = self.endog - self.exog @ (self.to_reported @ params)
        if self.fixed_effects is not None and np.isfinite(rho):
            # As dummies, the effects would fit the adjusted residuals, not the observed ones.
            by_link = self.link_effects(anchor)
            sent = self.link_basis @ weighted_mean(self.moments, params, anchor, rho)
            shift = link_flexibility(self, rho) * sent * self.exposure.products(by_link, by_link)
            residuals += absorbed_part(self, shift)
        return residuals

    def residual_variance(self, params: Floats, anchor: Floats, rho: float) -> float:
        short = self.coordinates[:, -1] - self.short_exog @ params
        if short @ short < self.rounding:
            return 0.0
        if self.fixed_effects is not None and np.isfinite(rho):
            return float(np.mean(self.residuals(params, anchor, rho) ** 2))
        return float(short @ short)

    def regressors(self, params: Floats) -> Floats:
        return self.exog @ self.to_reported

    def link_effects(self, params: Floats) -> LinkEffects:
        parts: dict[int, tuple[Floats | float, Floats]] = {}
        terms = zip(params[self.searched_params], self.interactions, self.sources, strict=True)
        for coefficient, receiver, source in terms:
            key = id(receiver) if np.ndim(receiver) else 0  # Terms with one factor share a part.
            values = -coefficient * source
            parts[key] = receiver, parts[key][1] + values if key in parts else values
        return list(parts.values())

    def link_effect_slopes(self, params: Floats) -> list[LinkEffects]:
        return [[(z, -source)] for z, source in zip(self.interactions, self.sources, strict=True)]
