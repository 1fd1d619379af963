"""The dense, literal counterpart of a small World. Only the instruments come from the package."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from option_worlds import explained, regressor, settle
from oracle import gradient, standardise, two_steps
from scipy import linalg, optimize, stats
from study import Terms


@dataclass
class FilteredTerms(Terms):
    """Moments whose instruments carry a spatial filter, which the weighting matrix ignores."""

    plain: np.ndarray = None

    def weight(self, counts=1):
        return np.linalg.inv((self.plain.T * counts) @ self.plain / self.n)


def slopes_along(literal, theta, rho, directions, counts=1):
    """Differentiate the criterion in each direction, by a complex step."""
    steps = [literal.criterion(theta + 1e-20j * step, rho, counts) for step in directions]
    return np.imag(steps) * 1e20


def two_stage(y, regressors, instruments):
    projected = instruments @ np.linalg.lstsq(instruments, regressors, rcond=None)[0]
    return np.linalg.lstsq(projected, y, rcond=None)[0]


class DenseWorld:
    """A model's matrices over all the rows of the data, with absorbed effects as dummies."""

    def __init__(self, world, model):
        self.world = world
        self.names = list(model.exog_names)
        self.rows = world.is_fitted
        self.fitted = world.data[self.rows]
        blocks = [links.toarray() for links in world.observed]
        self.networks = {
            "W": standardise(linalg.block_diag(*blocks)),
            "road": standardise(np.kron(np.eye(world.periods), world.road.toarray())),
        }
        self.scales = linalg.block_diag(*map(two_steps, blocks))
        if world.label == "`link_scales`":
            self.scales = world.link_scales.toarray()
        self.roots = np.ones(len(self.fitted))
        if world.label == "`sample_weights`":
            weights = self.fitted["weight"].to_numpy()
            self.roots = np.sqrt(weights / weights.mean())
        self.dummies = self._dummies()
        values = self.values(world.data)
        columns = [regressor(name, values, self.networks)[self.rows] for name in self.names]
        self.y = self.roots * values["y"][self.rows]
        self.regressors = self.roots[:, None] * np.column_stack([*columns, self.dummies])
        self.instruments = self.roots[:, None] * np.column_stack([model.instrument, self.dummies])
        self.filter = np.eye(len(self.y))
        if world.label == "`error_w`":
            self.filter = self.filter_at(self._first_lambda())
        self.literal = self.filtered_by(self.filter)

    def _dummies(self):
        dummies = np.empty((len(self.fitted), 0))
        for name in self.world.option.arguments.get("absorb", "").replace("+", " ").split():
            more = pd.get_dummies(self.fitted[name], drop_first=dummies.size > 0)
            dummies = np.column_stack([dummies, more.to_numpy(float)])
        return dummies

    def values(self, data):
        found = {name: data[name].to_numpy() for name in ("x", "v", "z", "y")}
        found["past(y)"] = np.roll(found["y"], self.world.units)
        found["Intercept"] = np.ones(len(data))
        found["Island"] = 1.0 * (self.networks["W"].sum(axis=1) == 0)
        return found

    def filter_at(self, error_lag):
        return np.eye(len(self.y)) - error_lag * standardise(self.world.error_links.toarray())

    def _first_lambda(self):
        """Minimise Kelejian and Prucha's two moments of the 2SLS residuals."""
        residuals = self.y - self.regressors @ two_stage(self.y, self.regressors, self.instruments)
        m = standardise(self.world.error_links.toarray())
        square = m.T @ m * (1 - np.eye(len(m)))

        def criterion(value):
            e = residuals - value * m @ residuals
            return (e @ square @ e) ** 2 + (e @ m @ e) ** 2

        start = min(np.linspace(-0.98, 0.98, 99), key=criterion)
        return optimize.brentq(lambda x: criterion(x + 1e-20j).imag, start - 0.02, start + 0.02)

    def filtered_by(self, spatial_filter):
        values = self.values(self.world.data)
        terms = []
        for position, name in enumerate(self.names):
            if name.startswith("W_"):
                source, _, factor = name.removeprefix("W_").partition(":")
                of_focal = self.roots * values[factor or "Intercept"][self.rows]
                terms.append((position, of_focal, regressor(source, values, self.networks)))
        return FilteredTerms(
            self.y,
            self.regressors,
            spatial_filter.T @ self.instruments,
            sources=self.y,
            scales=self.scales[self.rows],
            keep_row_sums=self.world.label == "`keep_row_sums`",
            terms=terms,
            plain=self.instruments,
        )

    def estimate(self, rho):
        """Solve the first-order conditions from 2SLS. The effects come last."""
        theta = two_stage(self.filter @ self.y, self.filter @ self.regressors, self.instruments)
        if np.isinf(rho):
            return theta
        axes = np.eye(len(theta))
        return optimize.root(
            lambda at: slopes_along(self.literal, at, rho, axes), theta, tol=1e-12
        ).x

    def influence(self, theta, rho):
        """Return the centred derivative of the estimates in the weight of each row."""
        axes = np.eye(len(theta))
        hessian = gradient(lambda at: slopes_along(self.literal, at, rho, axes), theta)
        directions = np.linalg.inv(hessian)[: len(self.names)]
        slopes = gradient(
            lambda counts: slopes_along(self.literal, theta, rho, directions, counts),
            np.ones(len(self.y)),
        )
        return slopes.mean(axis=0) - slopes

    def local_influence(self, theta, rho, error_lag):
        """Return each row's term in the textbook sandwich of the filtered model."""
        spatial_filter = self.filter_at(error_lag)
        slopes = self.instruments.T @ spatial_filter @ self.regressors
        weighted = slopes.T @ self.filtered_by(spatial_filter).psi(theta, rho)
        gain = np.linalg.solve(weighted @ slopes, weighted)
        residuals = spatial_filter @ (self.y - self.regressors @ theta)
        return residuals[:, None] * self.instruments @ gain.T

    def predict(self, theta, data, kind):
        params = dict(zip(self.names, theta, strict=False))
        values = self.values(data)
        effects = np.zeros(len(data))
        effects[self.rows] = self.dummies @ theta[len(self.names) :]

        def structural(y):
            return explained(params, values | {"y": y}, self.networks) + effects

        if kind == "structural":
            return structural(values["y"])[self.rows]
        return settle(structural, values["y"])[self.rows]

    def impacts(self, theta):
        """Return the direct, indirect and total impact of x, from the model's Jacobians."""
        params = dict(zip(self.names, theta, strict=True))
        values = self.values(self.world.data)
        axes = np.eye(len(self.rows))
        level = explained(params, values, self.networks)

        def jacobian(name):
            moved = [values | {name: values[name] + axis} for axis in axes]
            return np.column_stack([explained(params, x, self.networks) - level for x in moved])

        matrix = np.linalg.solve(axes - jacobian("y"), jacobian("x"))
        direct = np.diag(matrix)[self.rows].mean()
        total = matrix.sum(axis=1)[self.rows].mean()
        return np.array([direct, total - direct, total])

    def anderson_rubin_pvalue(self, alpha, budget):
        """Return the largest robust p-value that link errors within the budget can reach."""
        position = self.names.index("W_y")
        others = self.filter @ np.delete(self.regressors, position, axis=1)
        target = self.filter @ (self.y - alpha * self.regressors[:, position])
        residuals = target - others @ two_stage(target, others, self.instruments)
        basis = linalg.orth(self.instruments)
        excluded = basis @ linalg.null_space(others.T @ basis)
        rows, effects = self.dummies.shape
        covariance = (excluded.T * residuals**2) @ excluded * rows / (rows - effects)
        whiten = np.linalg.solve(np.linalg.cholesky(covariance), excluded.T)
        moments = whiten @ residuals
        if budget == 0:
            return stats.chi2.sf(moments @ moments, len(moments))
        literal = self.literal
        link_values = literal.link_values(alpha * np.eye(len(self.names))[position])
        moves = (whiten @ self.filter)[:, literal.focal] * link_values * np.sqrt(literal.s)
        if literal.keep_row_sums:
            moves = moves @ linalg.null_space(
                1.0 * (np.arange(literal.n)[:, None] == literal.focal)
            )
        allowed = budget * np.linalg.norm(self.networks["W"][self.rows])

        def changes(log_penalty):
            ridge = moves @ moves.T + np.exp(log_penalty) * np.eye(len(moments))
            return moves.T @ np.linalg.solve(ridge, moments)

        if np.linalg.norm(changes(-20)) < allowed:  # The budget can cancel the moments.
            return 1.0
        spent = optimize.brentq(lambda x: np.linalg.norm(changes(x)) - allowed, -20, 30)
        left = moments - moves @ changes(spent)
        return stats.chi2.sf(left @ left, len(moments))
