"""Run a design many times, and summarise bias, RMSE and coverage."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from sm_nagmm._checks import check_count, check_flag, critical_value, lists_keywords
from sm_nagmm.core.arrays import Floats
from sm_nagmm.exceptions import InputError
from sm_nagmm.simulate.design import Design
from sm_nagmm.simulate.plan import NamedOptions, Plan

# The draws that one task of a worker makes.
_BATCH = 25


class _Unchanged(tuple[str, ...]):
    """A default that can be told from the same value passed by the caller."""


_DEFAULT_OMEGAS = _Unchanged(("2sls",))
_DEFAULT_VARIANCES: NamedOptions = {"default": {}}


@lists_keywords
def monte_carlo(
    design: Design,
    reps: int = 500,
    *,
    rhos: Sequence[float | str] = ("auto", np.inf),
    methods: Sequence[str] = ("cu",),
    omegas: Sequence[str] = _DEFAULT_OMEGAS,
    variances: NamedOptions | None = _DEFAULT_VARIANCES,
    alpha_dagger: float | Sequence[float] | None = None,
    alpha: float = 0.05,
    seed: int | None = None,
    n_jobs: int | None = None,
    progress: bool = True,
    corrections: NamedOptions | None = None,
    redraw_links: bool = False,
) -> pd.DataFrame:
    """Fit every combination of the options to repeated draws of a design.

    Parameters
    ----------
    design : Design
        What to draw and fit.
    reps : int
        The number of draws.
    rhos : sequence of float, "auto" or "unguarded"
        The penalties; ``np.inf`` is naive GMM.
    methods : sequence of str
        The methods of ``fit``, and "corrected" for ``fit_corrected`` at the design's rates.
    omegas : sequence of str
        The weighting matrices. If left out, the design's own ``omega`` stands.
    variances : dict or None
        The covariance arguments of ``fit``, under a name for each set, such as
        ``{"local": {"pseudo_true": False}}``. ``None`` skips the intervals and is much faster.
    alpha_dagger : float, optional
        For ``method="fixed"``, as in ``fit``.
    alpha : float
        The significance level of the intervals.
    seed : int, optional
        With a seed, the numbers are the same for any number of workers.
    n_jobs : int, optional
        The number of joblib workers; by default what ``joblib.parallel_config`` sets, or one.
    progress : bool
        Show a progress bar.
    corrections : dict, optional
        Arguments of ``fit_corrected``, under a name for each set, such as
        ``{"right": {}, "too low": {"p_drop": 0.1}}``. Rates left out are the design's.
    redraw_links : bool
        Draw new link errors each time, at the design's rates. The corrected estimator is unbiased
        over such draws, not on each observed network.

    Returns
    -------
    DataFrame
        One row for each omega, method, variance, rho and parameter: ``bias``, ``rmse``, the
        ``coverage`` of the pseudo-true value and the ``coverage_true`` of the true one, each with
        its simulation error in ``*_se``; the middle range of the estimates, ``low`` to ``high``;
        and the share of estimates ``flagged`` as on a bound, unstable, not converged or at too
        small a rho. An interval that does not exist counts as a miss.
        The rows of the corrected estimator are named in the column ``correction``. Their
        pseudo-true value is the true one, and they are flagged if unstable or weakly identified.

    Examples
    --------
    >>> from sm_nagmm import simulate
    >>> design = simulate.paper_design(300, p_add=0.1, seed=0)
    >>> table = simulate.monte_carlo(design, 20, variances=None, seed=1, progress=False)
    >>> auto, naive = table.query("parameter == 'W_y'")["bias"]
    >>> naive < auto
    True
    """
    check_count("reps", reps, least=2)
    check_flag("redraw_links", redraw_links)
    critical = critical_value(alpha)
    methods = _listed(methods)
    if redraw_links and not (design.p_drop or design.p_add):
        raise InputError(
            "redraw_links needs rates of link errors. Give the Design p_drop or p_add."
        )
    plan = Plan(
        design,
        corrections=_corrections(corrections, methods),
        omegas=_omega_options(design, omegas),
        methods=[method for method in methods if method != "corrected"],
        variances=variances or None,
        rhos=_listed(rhos),
        alpha_dagger=alpha_dagger,
        redraw_links=redraw_links,
    )
    seeds = np.random.SeedSequence(seed).spawn(reps)
    draws = _run(plan, seeds, n_jobs, progress)
    return _summarise(plan, draws, alpha, critical)


def _listed(option: Any) -> list[Any]:
    if isinstance(option, str | float | int):
        return [option]
    return list(option)


def _corrections(corrections: NamedOptions | None, methods: Sequence[str]) -> NamedOptions:
    """Check the sets of arguments for ``fit_corrected``, or supply the default one."""
    if corrections is None:
        corrections = {}
        if "corrected" in methods:
            corrections = {"design's rates": {}}
    has_something_to_fit = bool(methods or corrections)
    are_dicts = all(isinstance(options, Mapping) for options in corrections.values())
    if not has_something_to_fit or not are_dicts:
        raise InputError(
            "Give methods, or corrections as a dict of dicts, such as {'low': {'p_drop': 0.2}}."
        )
    return corrections


def _omega_options(design: Design, omegas: Sequence[str]) -> NamedOptions:
    """Return the model's arguments for each weighting matrix, under its name in the table."""
    if not isinstance(omegas, _Unchanged):
        return {omega: {"omega": omega} for omega in _listed(omegas)}
    own_omega = design._options.get("omega", "2sls")
    if isinstance(own_omega, str):
        return {own_omega: {}}
    return {"given": {}}


def _run(
    plan: Plan, seeds: Sequence[np.random.SeedSequence], n_jobs: int | None, progress: bool
) -> Floats:
    """Share the replications among the workers, and return them in the order of the seeds."""
    from joblib import Parallel, delayed
    from joblib.parallel import get_active_backend

    starts = range(0, len(seeds), _BATCH)
    tasks = (delayed(plan.run)(seeds[start : start + _BATCH]) for start in starts)
    # Some backends, such as "multiprocessing", hand back their results only at the end.
    backend, _ = get_active_backend()
    if backend.supports_return_generator:
        return_as = "generator"
    else:
        return_as = "list"
    workers = Parallel(n_jobs=n_jobs, return_as=return_as)
    batches = []
    with tqdm(total=len(seeds), disable=not progress, unit="draw", leave=False) as bar:
        for batch in workers(tasks):
            batches.append(batch)
            bar.update(len(batch))
    return np.concatenate(batches)


def _summarise(plan: Plan, draws: Floats, alpha: float, critical: float) -> pd.DataFrame:
    estimates, standard_errors, targets, flagged = draws.swapaxes(0, 1)
    table = plan.labels()
    true = plan.design.params[table["parameter"]].to_numpy()
    table["true"] = true
    _add_mean(table, "bias", estimates - true)
    # The root of the mean square, with its simulation error by the delta method.
    _add_mean(table, "rmse", (estimates - true) ** 2)
    table["rmse"] **= 0.5
    table["rmse_se"] /= 2 * table["rmse"]
    table["low"] = np.quantile(estimates, alpha / 2, axis=0)
    table["high"] = np.quantile(estimates, 1 - alpha / 2, axis=0)
    table["flagged"] = flagged.mean(axis=0)
    if not plan.variances:
        return table
    half_widths = critical * standard_errors
    table["pseudo_true"] = targets.mean(axis=0)
    _add_mean(table, "coverage", np.abs(estimates - targets) <= half_widths)
    _add_mean(table, "coverage_true", np.abs(estimates - true) <= half_widths)
    return table


def _add_mean(table: pd.DataFrame, name: str, draws: Floats) -> None:
    """Add a column for the mean over the draws, and one for its simulation error."""
    table[name] = draws.mean(axis=0)
    table[f"{name}_se"] = draws.std(axis=0, ddof=1) / np.sqrt(len(draws))
