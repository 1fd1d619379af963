"""The continuously updated, fixed-weight and iterated estimators."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from sm_nagmm.core.arrays import Floats
from sm_nagmm.core.nagmm import multistart
from sm_nagmm.core.nagmm.moments import LinearMoments, Moments, System, inverse_psi
from sm_nagmm.core.nagmm.scalar_search import global_minima

Method = Literal["cu", "fixed", "iterated"]


@dataclass(frozen=True)
class Search:
    """How to estimate. ``bounds`` and ``start`` refer to the searched parameters."""

    method: Method
    bounds: Floats
    start: Floats | None
    maxiter: int


@dataclass(frozen=True)
class Solution:
    """An estimate, in reported parameters. ``anchor`` is where its weighting matrix was taken."""

    rho: float
    params: Floats
    anchor: Floats
    on_bound: bool
    converged: bool = True
    iterations: int = 0
    cycle_length: int = 0


def is_certified(system: System) -> bool:
    """Say whether the continuously updated minimum is certain to be global."""
    return isinstance(system.searched, LinearMoments) and len(system.searched_params) == 1


def naive_solution(system: System, search: Search) -> Solution:
    """Estimate with the observed network taken as true, which is the limit of an infinite rho."""
    moments = system.searched
    point = moments.gls(moments.omega_inv, search.bounds, search.start)
    return _solution(system, search, np.inf, point, point)


def solve(system: System, search: Search, naive: Solution, rhos: Floats) -> list[Solution]:
    """Estimate at each rho, by the method that ``search`` names."""
    solutions = [naive for _ in rhos]
    finite = np.flatnonzero(np.isfinite(rhos))
    if len(finite) > 0:
        found = _solve_finite(system, search, naive, rhos[finite])
        for position, solution in zip(finite, found, strict=True):
            solutions[position] = solution
    return solutions


def _solve_finite(system: System, search: Search, naive: Solution, rhos: Floats) -> list[Solution]:
    moments = system.searched
    naive_point = naive.params[system.searched_params]
    is_just_identified = len(moments.omega_inv) == len(naive_point)
    if is_just_identified and not naive.on_bound:  # The moments are met, so no rho changes that.
        return [Solution(rho, naive.params, naive.anchor, on_bound=False) for rho in rhos]

    start = search.start
    if start is None:
        start = naive_point
    if search.method == "iterated":
        return [_iterate(system, search, rho, start) for rho in rhos]
    if search.method == "fixed":
        return [_fixed_weight(system, search, rho, start) for rho in rhos]
    if isinstance(moments, LinearMoments) and is_certified(system):
        lower, upper = search.bounds[0]
        minima = global_minima(moments, rhos, lower, upper)[:, None]
        return _solutions(system, search, rhos, minima, minima)
    return [_from_many_starts(system, search, rho, naive_point) for rho in rhos]


def trace(
    system: System,
    search: Search,
    naive: Solution,
    rhos: Floats,
    solver: Callable[[Floats], list[Solution]],
) -> list[Solution]:
    """Estimate at falling, finite rhos, as ``solver`` does, with one full search if possible.

    The minimum is followed from the naive estimate. If the full search finds the same one at the
    smallest rho, no other has overtaken it.
    """
    if search.method != "cu" or is_certified(system):
        return solver(rhos)
    naive_point = naive.params[system.searched_params]
    points = multistart.follow(system.searched, rhos, search.bounds, naive_point)
    if points is None:
        return solver(rhos)
    (searched_last,) = solver(rhos[-1:])
    last_point = searched_last.params[system.searched_params]
    if not np.allclose(points[-1], last_point, rtol=1e-5, atol=0):
        return solver(rhos)
    return _solutions(system, search, rhos, np.array(points), np.array(points))


def _solutions(
    system: System, search: Search, rhos: Floats, points: Floats, anchors: Floats
) -> list[Solution]:
    """Complete searched points, one a row, into estimates."""
    params = system.complete(points, anchors, rhos) @ system.to_reported.T
    full_anchors = params.copy()
    full_anchors[:, system.searched_params] = anchors
    on_bound = (points[:, :, None] == search.bounds).any(axis=(1, 2)).tolist()
    fields = zip(rhos.tolist(), params, full_anchors, on_bound, strict=True)
    return [Solution(*of_one_rho) for of_one_rho in fields]


def _solution(
    system: System, search: Search, rho: float, point: Floats, anchor: Floats
) -> Solution:
    return _solutions(system, search, np.array([rho]), point[None], anchor[None])[0]


def _from_many_starts(system: System, search: Search, rho: float, naive_point: Floats) -> Solution:
    moments = system.searched
    point, converged = multistart.search(moments, rho, search.bounds, naive_point, search.start)
    return replace(_solution(system, search, rho, point, point), converged=converged)


def _gls_step(moments: Moments, search: Search, rho: float, anchor: Floats) -> Floats:
    """Minimise the criterion with the weighting matrix held at ``anchor``."""
    return moments.gls(inverse_psi(moments, anchor, rho), search.bounds, anchor)


def _fixed_weight(system: System, search: Search, rho: float, anchor: Floats) -> Solution:
    point = _gls_step(system.searched, search, rho, anchor)
    return _solution(system, search, rho, point, anchor)


def _iterate(system: System, search: Search, rho: float, start: Floats) -> Solution:
    """Repeat the GLS step until it stands still, enters a cycle, or has run ``maxiter`` times."""
    moments = system.searched
    # Distances are changes in the moments, so they do not depend on the parameters' units.
    metric = np.linalg.solve(np.linalg.cholesky(moments.omega_inv), moments.jacobian(start))
    if isinstance(moments, LinearMoments):
        tolerance = 1e-12
    else:
        tolerance = 1e-8
    visited = np.empty((search.maxiter + 1, len(start)))
    visited[0] = start
    converged = False
    cycle_length = 0
    count = 0
    while count < search.maxiter and not converged and cycle_length == 0:
        point = _gls_step(moments, search, rho, visited[count])
        latest_first = visited[count::-1]
        count += 1
        visited[count] = point
        distances = np.linalg.norm((latest_first - point) @ metric.T, axis=1)
        near = tolerance * np.linalg.norm(np.abs(metric) @ np.abs(point))
        converged = bool(distances[0] <= near)
        # A damped oscillation also comes back near its last-but-one point, in tiny steps.
        if distances[0] > 1e4 * near and distances.min() <= near:
            cycle_length = int(np.argmax(distances <= near)) + 1
    solution = _solution(system, search, rho, visited[count], anchor=visited[count - 1])
    return replace(solution, converged=converged, iterations=count, cycle_length=cycle_length)
