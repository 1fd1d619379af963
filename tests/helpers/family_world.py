"""Data on a family of networks, and the estimator written out with dense matrices."""

import warnings
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd
from scipy import linalg, optimize
from scipy.spatial.distance import cdist

from sm_nagmm import estimate_network
from sm_nagmm.exceptions import NAGMMWarning


def quietly(*args, **options):
    """Estimate a network without raising its warnings, which the results keep."""
    with warnings.catch_warnings(action="ignore", category=NAGMMWarning):
        return estimate_network(*args, **options)


def kinds(results):
    return {type(notice) for notice in results.warnings}


def by_rows(matrix):
    sums = matrix.sum(axis=1, keepdims=True)
    return matrix / np.where(sums == 0, 1, sums)


def dense_decay(points, decay, kind="power", k=None, cutoff=None, transform="r"):
    """Return the weights of a decay from their definition."""
    return _remembered_decay(points.tobytes(), float(decay), kind, k, cutoff, transform)


@lru_cache(maxsize=8)
def _remembered_decay(coordinates, decay, kind, k, cutoff, transform):
    points = np.frombuffer(coordinates).reshape(-1, 2)
    distances = cdist(points, points)
    np.fill_diagonal(distances, np.inf)
    linked = np.isfinite(distances)
    if k is not None:
        linked &= distances <= np.sort(distances, axis=1)[:, [k - 1]]
    if cutoff is not None:
        linked &= distances <= cutoff
    weights = np.zeros(distances.shape)
    if kind == "power":
        weights[linked] = distances[linked] ** -decay
    else:
        weights[linked] = np.exp(-decay * distances[linked])
    if transform == "r":
        return by_rows(weights)
    if k is None:
        return weights / np.linalg.eigvalsh(weights)[-1]
    return weights / np.abs(np.linalg.eigvals(weights)).max()


def as_dense(network, labels):
    """Lay a LabelledNetwork out in the order of the labels."""
    table = network.to_frame().pivot(index="focal", columns="neighbor", values="weight")
    return table.reindex(index=labels, columns=labels).fillna(0).to_numpy()


def random_links(n, k, rng):
    links = np.zeros((n, n))
    for i in range(n):
        links[i, (i + 1 + rng.choice(n - 1, k, replace=False)) % n] = 1
    return links


def sar_data(w, rng, alpha=0.5, contextual=0.0, noise=0.4):
    """Draw y on w, with an endogenous t, its instrument z, groups and sample weights."""
    n = len(w)
    data = pd.DataFrame(rng.normal(size=(n, 4)), columns=["x1", "x2", "z", "u"])
    data["t"] = data["z"] + 0.5 * data["u"] + 0.3 * rng.normal(size=n)
    data["group"] = np.arange(n) % 40
    data["size"] = rng.uniform(0.5, 2, n)
    data["kind"] = rng.integers(0, 2, n).astype(float)
    direct = 1 + data["x1"] - data["x2"] + contextual * (w @ data["x1"]) + noise * data["u"]
    data["y"] = np.linalg.solve(np.eye(n) - alpha * w, direct)
    return data


def members(fractions, lower=0.0, upper=8.0, unit=1.0):
    """Return the decays at fractions of the way through a range, on the scale log(unit + g)."""
    return np.exp(np.interp(fractions, [0, 1], np.log([unit + lower, unit + upper]))) - unit


ANCHORS = [1 / 8, 3 / 8, 5 / 8, 7 / 8]


@dataclass
class DenseFit:
    """Nonlinear 2SLS, or least squares, over the coefficients and the network together.

    ``regressors`` maps the network's free parameters to the columns. ``prepare`` weights the
    rows and removes effects.
    """

    outcome: np.ndarray
    regressors: object
    instruments: np.ndarray | None
    start: list
    prepare: np.ndarray | None = None

    def __post_init__(self):
        n = len(self.outcome)
        if self.prepare is None:
            self.prepare = np.eye(n)
        self.span = np.eye(n)
        if self.instruments is not None:
            self.span = linalg.orth(self.prepare @ self.instruments, rcond=1e-10)
        self.count = self.regressors(np.array(self.start)).shape[1]
        guess = np.concatenate([self.coefficients(np.array(self.start)), self.start])
        self.estimate = optimize.least_squares(
            lambda point: self.span.T @ self.residuals(point),
            guess,
            jac="3-point",
            xtol=1e-14,
            ftol=1e-14,
            gtol=1e-14,
        ).x

    def coefficients(self, network):
        project = self.span.T @ self.prepare
        return linalg.lstsq(project @ self.regressors(network), project @ self.outcome)[0]

    def criterion(self, network):
        point = np.concatenate([self.coefficients(np.array(network)), network])
        return np.sum((self.span.T @ self.residuals(point)) ** 2)

    def residuals(self, point):
        fitted = self.regressors(point[self.count :]) @ point[: self.count]
        return self.prepare @ (self.outcome - fitted)

    def jacobian(self):
        return differences(self.residuals, self.estimate)

    def covariance(self, dependence=None):
        """Return the sandwich. ``dependence`` weighs each pair of rows; by default it is HC0."""
        residuals = self.residuals(self.estimate)
        if dependence is None:
            dependence = np.eye(len(residuals))
        gain = linalg.pinv(self.span.T @ self.jacobian()) @ self.span.T
        if isinstance(dependence, str):
            return np.mean(residuals**2) * gain @ gain.T
        return gain @ (dependence * np.outer(residuals, residuals)) @ gain.T

    def check(self, results, dependence=None, factor=1.0):
        """Assert that the results have these estimates and this covariance."""
        count = self.count
        free = len(self.start)
        covariance = factor * self.covariance(dependence)
        close = {"rtol": 2e-5, "atol": 1e-7}
        np.testing.assert_allclose(results.params, self.estimate[:count], rtol=2e-5, atol=2e-6)
        np.testing.assert_allclose(results.network_params[:free], self.estimate[count:], **close)
        np.testing.assert_allclose(results.cov_params(), covariance[:count, :count], **close)
        errors = np.sqrt(np.diag(covariance))
        np.testing.assert_allclose(results.network_bse[:free], errors[count:], **close)


def differences(function, point, step=1e-5):
    shifts = step * np.eye(len(point))
    return np.column_stack([function(point + h) - function(point - h) for h in shifts]) / (2 * step)


def annihilator(dummies, weights=None):
    """Return the matrix that weights the rows, and then removes the weighted dummies."""
    roots = np.ones(len(dummies))
    if weights is not None:
        roots = np.sqrt(np.asarray(weights))
    span = linalg.orth(roots[:, None] * np.asarray(dummies, dtype=float))
    return (np.eye(len(roots)) - span @ span.T) * roots
