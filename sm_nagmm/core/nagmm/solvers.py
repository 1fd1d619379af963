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
    """An estimate, in reported parameters. ``anchor`` is where its weight matrix was taken."""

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
    moments = system.searched
    point = moments.gls(moments.omega_inv, search.bounds, search.start)
    return _solution(system, search, np.inf, point, point)


def solve(system: System, search: Search, naive: Solution, rhos: Floats) -> list[Solution]:
    """Estimate at each rho."""
    moments = system.searched
    origin = naive.params[system.searched_params]
    finite = rhos[np.isfinite(rhos)]
    if search.start is None:
        start = origin
    else:
        start = search.start
    if not len(finite) or (len(moments.omega_inv) == len(origin) and not naive.on_bound):
        found = [Solution(rho, naive.params, naive.anchor, False) for rho in finite]
    elif search.method == "iterated":
        found = [_iterate(system, search, rho, start) for rho in finite]
    elif search.method == "fixed":
        points = [_step(moments, search, rho, start) for rho in finite]
        found = [_solution(system, search, *at, start) for at in zip(finite, points, strict=True)]
    elif isinstance(moments, LinearMoments) and is_certified(system):
        minima = global_minima(moments, finite, *search.bounds[0])[:, None]
        found = _solutions(system, search, finite, minima, minima)
    else:
        found = []
        for rho in finite:
            point, converged = multistart.search(moments, rho, search.bounds, origin, search.start)
            found.append(replace(_solution(system, search, rho, point, point), converged=converged))
    in_order = iter(found)
    return [next(in_order) if np.isfinite(rho) else naive for rho in rhos]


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
    if search.method == "cu" and not is_certified(system):
        origin = naive.params[system.searched_params]
        points = multistart.follow(system.searched, rhos, search.bounds, origin)
        if points is not None:
            last = solver(rhos[-1:])[0].params[system.searched_params]
            if np.allclose(points[-1], last, rtol=1e-5, atol=0):
                return _solutions(system, search, rhos, np.array(points), np.array(points))
    return solver(rhos)


def _solutions(
    system: System, search: Search, rhos: Floats, points: Floats, anchors: Floats
) -> list[Solution]:
    """Complete searched points, one a row, into estimates."""
    params = system.complete(points, anchors, rhos) @ system.to_reported.T
    full_anchors = params.copy()
    full_anchors[:, system.searched_params] = anchors
    on_bound = (points[:, :, None] == search.bounds).any(axis=(1, 2)).tolist()
    return list(map(Solution, rhos.tolist(), params, full_anchors, on_bound))


def _solution(
    system: System, search: Search, rho: float, point: Floats, anchor: Floats
) -> Solution:
    return _solutions(system, search, np.array([rho]), point[None], anchor[None])[0]


def _step(moments: Moments, search: Search, rho: float, anchor: Floats) -> Floats:
    return moments.gls(inverse_psi(moments, anchor, rho), search.bounds, anchor)


def _iterate(system: System, search: Search, rho: float, start: Floats) -> Solution:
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
    while count < search.maxiter and not (converged or cycle_length):
        count += 1
        visited[count] = point = _step(moments, search, rho, visited[count - 1])
        distances = np.linalg.norm((visited[count - 1 :: -1] - point) @ metric.T, axis=1)
        near = tolerance * np.linalg.norm(np.abs(metric) @ np.abs(point))
        converged = bool(distances[0] <= near)
        # A damped oscillation also comes back near its last-but-one point, in tiny steps.
        if distances[0] > 1e4 * near and distances.min() <= near:
            cycle_length = int(np.argmax(distances <= near)) + 1
    point = visited[count]
    anchor = visited[count - 1]
    solution = _solution(system, search, rho, point, anchor)
    return replace(solution, converged=converged, iterations=count, cycle_length=cycle_length)
