"""The formulas of the estimator with validated rows, written out with dense matrices."""

from types import SimpleNamespace

import numpy as np
from numpy.linalg import inv, pinv
from scipy import linalg, stats

from sm_nagmm.core.validated.balance import balancing_weights

N = 240
GROUPS = np.arange(24).repeat([4, 6, 20] * 8)


def normalised(links):
    np.fill_diagonal(links, 0)
    return links / np.maximum(links.sum(axis=1, keepdims=True), 1e-300)


def dummies(sample, rows, sets):
    """Return the roots of the rows' weights, and their weighted dummies."""
    roots = np.ones(N)
    if sample.sample_weights is not None:
        roots = np.sqrt(sample.sample_weights)
    columns = np.hstack([np.zeros((N, 1)), *(np.eye(codes.max() + 1)[codes] for codes in sets)])
    return roots[rows], (roots[:, None] * columns)[rows]


def within(sample, rows):
    """The matrix that weights and demeans some rows, and its rank."""
    roots, d = dummies(sample, rows, sample.absorbed)
    annihilator = np.eye(len(d)) - d @ pinv(d, 1e-10)
    return annihilator * roots, round(np.trace(annihilator))


def literal_columns(sample):
    """Z on all rows, and Z* and R* on V."""
    q = sample.on_rows(sample.instruments)
    m = within(sample, slice(None))[0]

    def fit(v):
        fitted = sample.instruments @ pinv(m @ q) @ m @ v
        if sample.absorbed:
            fitted += np.average(v - sample.on_rows(fitted), weights=sample.sample_weights)
        return fitted

    z = list(q.T[sample.own_instruments])
    z_star = []
    r_star = sample.regressors[sample.validated]
    true = sample.true_weights.toarray()
    for lag in sample.lags:
        factor = 1
        if lag.factor is not None:
            factor = lag.factor[sample.validated]
        z.append(sample.on_rows(fit(sample.regressors[:, lag.position])))
        z_star.append(factor * (true @ fit(sample.on_rows(lag.source))))
        r_star[:, lag.position] = factor * (true @ lag.source)
    return np.column_stack(z), np.column_stack(z_star), r_star


def left_by_effects(sample, rows, dependence, free):
    if not sample.absorbed or dependence.groups is GROUPS:
        return np.ones(rows.sum())
    d = dummies(sample, rows, sample.absorbed[:1])[1]
    left = 1 - np.diag(d @ pinv(d))
    return left * free / left.sum()


def literal(sample, dependence):
    v = sample.validated
    z, z_star, r_star = literal_columns(sample)
    m_v, free_v = within(sample, v)
    m_n, free_n = within(sample, ~v)
    z_v = m_v @ z[v]
    z_n = m_n @ z[~v]
    both = np.hstack([z_v, m_v @ z_star])
    r_v = m_v @ r_star
    y_v = m_v @ sample.outcome[v]
    y_n = m_n @ sample.outcome[~v]
    lags = [lag.position for lag in sample.lags]
    pi = inv(z_v.T @ z_v) @ z_v.T @ r_v[:, lags]
    r_n = m_n @ sample.regressors[~v]
    r_n[:, lags] = z_n @ pi
    balanced = z_n
    if sample.absorbed:
        balanced = z_n * balancing_weights(GROUPS, v)[~v, None]
    h = balanced.T @ z_n @ inv(z_v.T @ z_v)
    slopes = np.vstack([both.T @ r_v, balanced.T @ r_n])
    intercept = np.concatenate([both.T @ y_v, balanced.T @ y_n])

    def residuals(theta):
        return y_v - r_v @ theta, (r_v[:, lags] - z_v @ pi) @ theta[lags], y_n - r_n @ theta

    theta = pinv(both @ pinv(both) @ r_v) @ y_v
    covariances = []
    for step in range(3):
        e, f, u = residuals(theta)
        cross = -(e @ f) / free_v * h @ z_v.T @ both
        lower = f @ f / free_v * h @ z_v.T @ z_v @ h.T + u @ u / free_n * balanced.T @ balanced
        covariances.append(np.block([[e @ e / free_v * both.T @ both, cross.T], [cross, lower]]))
        if step < 2:
            weighting = inv(covariances[-1])
            solver = inv(slopes.T @ weighting @ slopes) @ slopes.T @ weighting
            theta = solver @ intercept
    left_v = left_by_effects(sample, v, dependence, free_v) - np.diag(z_v @ pinv(z_v))
    left_n = left_by_effects(sample, ~v, dependence, free_n)
    scores = np.zeros((N, len(intercept)))
    scores[v] = np.hstack([both * e[:, None], -(z_v @ h.T) * f[:, None]])
    scores[v] /= np.sqrt(np.maximum(left_v, 1e-8))[:, None]
    scores[~v, both.shape[1] :] = balanced * (u / np.sqrt(np.maximum(left_n, 1e-8)))[:, None]
    return SimpleNamespace(
        theta=theta,
        solver=solver,
        slopes=slopes,
        intercept=intercept,
        scores=scores,
    )


def minimised_j(exact, covariance):
    whitener = inv(linalg.cholesky(covariance, lower=True))
    return np.linalg.lstsq(whitener @ exact.slopes, whitener @ exact.intercept, rcond=None)[1][0]


def literal_fit(sample, dependence):
    """Return the estimate, its sandwich, and J with its p-value and degrees of freedom."""
    exact = literal(sample, dependence)
    scores = exact.scores
    df = len(exact.intercept) - len(exact.theta)
    pairs = np.eye(N)
    if dependence.kernel is not None:
        pairs = dependence.kernel.toarray()
    if dependence.groups is not None:
        pairs = dependence.groups[:, None] == dependence.groups
        is_informative = np.abs(scores).max(axis=1) > 1e-8
        count = len(set(dependence.groups[sample.validated & is_informative]))
        scores[sample.validated] *= np.sqrt(count / (count - 1))
    meat = scores.T @ pairs @ scores
    j = minimised_j(exact, meat)
    pvalue = stats.chi2.sf(j, df)
    if dependence.groups is not None:
        for part in (sample.validated, ~sample.validated):
            scores[part & is_informative] -= scores[part & is_informative].mean(axis=0)
        j = minimised_j(exact, scores.T @ pairs @ scores)
        pvalue = stats.f.sf(j * (count - df) / (count * df), df, count - df)
    return exact.theta, exact.solver @ meat @ exact.solver.T, (j, pvalue, df)
