"""Dense, literal versions of the definitions. Nothing here calls the package."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg, optimize, sparse


def quietly():
    """Ignore warnings: those of other libraries, or ours where a problem is hard on purpose."""
    return warnings.catch_warnings(action="ignore")


def standardise(links):
    links = np.asarray(links, dtype=float)
    sums = links.sum(axis=1, keepdims=True)
    return links / np.where(sums == 0, 1, sums)


def two_steps(g):
    step = ((g != 0) | (g.T != 0)).astype(int)
    return ((step + step @ step > 0) & ~np.eye(len(g), dtype=bool)).astype(float)


def random_network(rng, n, degree=3):
    """Directed links to nearby numbers, with a few empty rows."""
    near = np.abs(np.subtract.outer(np.arange(n), np.arange(n))) <= 2 * degree
    return standardise(near & (rng.random((n, n)) < 0.25) & ~np.eye(n, dtype=bool))


def random_data(seed, n=40, alpha=0.5, strength=1.0):
    """Draw a SAR outcome, a treatment t with instrument z, and groups, on a wrong network."""
    rng = np.random.default_rng(seed)
    g = random_network(rng, n)
    true = standardise(g + (random_network(rng, n) > 0.4))
    data = pd.DataFrame(rng.normal(size=(n, 4)), columns=["x1", "x2", "z", "e"])
    data["t"] = 2 * data.z + 0.5 * data.e + 0.3 * rng.normal(size=n)
    inputs = 1 + strength * (2 * data.x1 - data.x2) + data.e
    data["y"] = np.linalg.solve(np.eye(n) - alpha * true, inputs)
    data["outcome"] = inputs + data.t + 2 * true @ data.t
    return data.assign(group=rng.integers(0, 4, n), year=np.arange(n) % 3), g


def gradient(function, point, step=1e-5):
    shifts = step * np.eye(len(point))
    return np.array([(function(point + h) - function(point - h)) / (2 * step) for h in shifts])


@dataclass
class Literal:
    """A linear model whose last regressors are the lags of ``sources``."""

    y: np.ndarray
    regressors: np.ndarray
    instruments: np.ndarray
    sources: np.ndarray
    scales: np.ndarray
    omega: np.ndarray | None = None
    keep_row_sums: bool = False

    def __post_init__(self):
        self.y = np.asarray(self.y, dtype=float)
        self.sources = np.asarray(self.sources, dtype=float).reshape(len(self.y), -1)
        self.n, self.p = self.sources.shape
        self.focal, self.neighbor = np.nonzero(self.scales)
        self.m = len(self.focal)
        self.s = self.scales[self.focal, self.neighbor] * self.m / self.scales.sum()

    @classmethod
    def sar(cls, y, x, g, scales=None, **options):
        x = np.column_stack([np.ones(len(g)), x])
        z = np.column_stack([x, g @ x[:, 1:], g @ g @ x[:, 1:]])
        if scales is None:
            scales = two_steps(g)
        return cls(y, np.column_stack([x, g @ y]), z, y, scales, **options)

    def link_values(self, theta):
        """Return minus V_ij for each uncertain link."""
        return (self.sources @ theta[-self.p :])[self.neighbor]

    def weight(self, counts=1):
        z = self.instruments
        if self.omega is None:
            return np.linalg.inv((z.T * counts) @ z / self.n)
        return self.omega

    def adjust(self, theta, rho):
        """Minimise over all m link changes. Return the criterion, the changes and the misfit."""
        q = self.instruments.T @ (self.y - self.regressors @ theta) / self.n
        h = -self.instruments[self.focal].T * self.link_values(theta) / self.n
        free = np.eye(self.m)
        if self.keep_row_sums:
            free = linalg.null_space((np.arange(self.n)[:, None] == self.focal).astype(float))
        root = np.linalg.cholesky(self.weight()).T
        design = np.vstack([root @ h @ free, np.sqrt(rho / self.m / self.s)[:, None] * free])
        target = np.append(-root @ q, np.zeros(self.m))
        d = free @ linalg.lstsq(design, target, lapack_driver="gelsy")[0]
        misfit = np.sum((root @ (q + h @ d)) ** 2)
        return misfit + rho / self.m * np.sum(d**2 / self.s), d, misfit

    def psi(self, theta, rho, counts=1):
        values = self.link_values(theta)
        rows = sparse.csr_array((self.s, (self.focal, np.arange(self.m))), shape=(self.n, self.m))
        if self.keep_row_sums:
            values = values - (rows @ values)[self.focal] / rows.sum(axis=1)[self.focal]
        z = self.instruments
        spread = (z.T * counts * (rows @ values**2)) @ z / self.n**2
        return np.linalg.inv(np.linalg.inv(self.weight(counts)) + self.m / rho * spread)

    def criterion(self, theta, rho, counts=1):
        q = (self.instruments.T * counts) @ (self.y - self.regressors @ theta) / self.n
        return q @ self.psi(theta, rho, counts) @ q

    def gls(self, anchor, rho, counts=1):
        z = self.instruments.T * counts
        psi = self.psi(anchor, rho, counts)
        pi = z @ self.regressors
        return np.linalg.solve(pi.T @ psi @ pi, pi.T @ psi @ z @ self.y)

    def profile(self, lags, rho):
        """Return the criterion at the given lag coefficients, minimised over the others."""
        lags = np.atleast_1d(lags)
        root = np.linalg.cholesky(self.psi(lags, rho)).T @ self.instruments.T / self.n
        target = root @ (self.y - self.regressors[:, -self.p :] @ lags)
        return np.linalg.lstsq(root @ self.regressors[:, : -self.p], target, rcond=None)[1][0]

    def estimate(self, method, rho, near, counts=1):
        """Solve an estimator's equations near a point, with each unit counted ``counts`` times."""
        if method == "fixed" or np.isinf(rho):
            return self.gls(self.gls(near, np.inf, counts), rho, counts)

        def equations(theta):
            if method == "iterated":
                return self.gls(theta, rho, counts) - theta
            shifts = 1e-20j * np.eye(len(theta))
            return np.array([self.criterion(theta + h, rho, counts).imag for h in shifts]) * 1e20

        return optimize.root(equations, near, tol=1e-14).x
