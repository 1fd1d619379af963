"""Run a design many times, and summarise bias, RMSE and coverage."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from tqdm import tqdm

from sm_nagmm._checks import check_count, check_flag, critical_value, lists_keywords
from sm_nagmm._notices import muted
from sm_nagmm.core.arrays import Floats
from sm_nagmm.core.nagmm.solvers import Method
from sm_nagmm.exceptions import InputError, UnstableWarning, WeakInstrumentWarning
from sm_nagmm.models.sar import SARNAGMM
from sm_nagmm.models.spillover import SpilloverNAGMM
from sm_nagmm.simulate.design import Design

_BATCH = 25
Settings: TypeAlias = Mapping[str, Mapping[str, Any]]


class _Unchanged(tuple[str, ...]):
    """A default that can be told from the same value passed by the caller."""


_DEFAULT_OMEGAS = _Unchanged(("2sls",))
_DEFAULT_VARIANCES: Settings = {"default": {}}


@dataclass(frozen=True)
class _Plan:
    """``omegas`` maps each label of the table to the arguments that it gives the model."""

    design: Design
    omegas: Settings
    methods: Sequence[Method]
    variances: Settings | None
    rhos: Sequence[float | str]
    alpha_dagger: float | Sequence[float] | None
    corrections: Settings
    redraw_links: bool

    def labels(self) -> pd.DataFrame:
        """Name the cells, in the order in which a replication returns them."""
        names = self.design.params.index
        variances = self.variances or [None]
        cells = [
            *product(self.omegas, self.methods, [None], variances, self.rhos, names),
            *product(["2sls"], ["corrected"], self.corrections, [None], [np.nan], names),
        ]
        columns = ["omega", "method", "correction", "variance", "rho", "parameter"]
        unused = ["correction"] * (not self.corrections) + ["variance"] * (not self.variances)
        return pd.DataFrame(cells, columns=columns).drop(columns=unused)

    def run(self, seeds: Sequence[np.random.SeedSequence]) -> Floats:
        from threadpoolctl import threadpool_limits

        # One thread each keeps the sums, and so the results, the same for any number of workers.
        with threadpool_limits(1), muted():
            return np.array([self._replicate(seed) for seed in seeds])

    def _replicate(self, seed: np.random.SeedSequence) -> Floats:
        """Return estimates, errors, pseudo-true values and warning flags, as four rows."""
        data = self.design.draw(seed)
        network = {}
        if self.redraw_links:
            network["w"] = self.design.draw_network(seed.spawn(1)[0])
        cells = []
        for omega in self.omegas.values() if self.methods else ():
            cells += self._adjusted(data, {**network, **omega})
        if self.corrections:
            cells += self._corrected(self.design.model(data, **network))
        return np.hstack([np.reshape(cell, (4, -1)) for cell in cells])

    def _adjusted(self, data: pd.DataFrame, options: Mapping[str, Any]) -> list[Floats]:
        model = self.design.model(data, **options)
        cells = []
        if self.variances:
            population = self.design._population_model(data, **options)
        else:
            population = None
        for method in self.methods:
            how: dict[str, Any] = {"method": method}
            how |= {"alpha_dagger": self.alpha_dagger} if method == "fixed" else {}
            rhos = [
                model.rho_path([x], **how).rhos[0] if isinstance(x, str) else x for x in self.rhos
            ]
            if population is None:
                target = np.nan
            else:
                target = self._values(population.rho_path(rhos, **how).params, rhos)
            for variance in (self.variances or {"": {}}).values():
                path = model.rho_path(rhos, **how, **variance)
                estimates = self._values(path.params, rhos)
                if self.variances:
                    errors = self._values(path.bse, rhos)
                else:
                    errors = np.nan
                flagged = (path.flags.loc[rhos] != "").to_numpy()[:, None]
                cells.append(np.array(np.broadcast_arrays(estimates, errors, target, flagged)))
        return cells

    def _corrected(self, model: SARNAGMM | SpilloverNAGMM) -> list[Floats]:
        true = self.design.params
        cells = []
        rates = {"p_drop": self.design.p_drop, "p_add": self.design.p_add}
        for options in self.corrections.values():
            if "p_false" in options:
                own = {"p_add": 0.0}
            else:
                own = {}
            results = model.fit_corrected(**{**rates, **own, **options})
            flagged = any(
                isinstance(x, WeakInstrumentWarning | UnstableWarning) for x in results.warnings
            )
            found = (results.params[true.index], results.bse[true.index], true, flagged)
            cells.append(np.array(np.broadcast_arrays(*found)))
        return cells

    def _values(self, frame: pd.DataFrame, rhos: Sequence[float]) -> Floats:
        columns = frame.columns.get_indexer(self.design.params.index)
        return frame.to_numpy()[np.ix_(frame.index.get_indexer(rhos), columns)]


@lists_keywords
def monte_carlo(
    design: Design,
    reps: int = 500,
    *,
    rhos: Sequence[float | str] = ("auto", np.inf),
    methods: Sequence[str] = ("cu",),
    omegas: Sequence[str] = _DEFAULT_OMEGAS,
    variances: Settings | None = _DEFAULT_VARIANCES,
    alpha_dagger: float | Sequence[float] | None = None,
    alpha: float = 0.05,
    seed: int | None = None,
    n_jobs: int | None = None,
    progress: bool = True,
    corrections: Settings | None = None,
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
        The weights on the moments. If left out, the design's own ``omega`` stands.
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
    if corrections is None:
        if "corrected" in methods:
            corrections = {"design's rates": {}}
        else:
            corrections = {}
    if not (methods or corrections) or not all(
        isinstance(x, Mapping) for x in corrections.values()
    ):
        raise InputError(
            "Give methods, or corrections as a dict of dicts, such as {'low': {'p_drop': 0.2}}."
        )
    plan = _Plan(
        design,
        _omega_settings(design, omegas),
        [method for method in methods if method != "corrected"],
        variances or None,
        _listed(rhos),
        alpha_dagger,
        corrections,
        redraw_links,
    )
    draws = _run(plan, np.random.SeedSequence(seed).spawn(reps), n_jobs, progress)
    return _summarise(plan, draws, alpha, critical)


def _omega_settings(design: Design, omegas: Sequence[str]) -> Settings:
    if not isinstance(omegas, _Unchanged):
        return {omega: {"omega": omega} for omega in _listed(omegas)}
    own = design._options.get("omega", "2sls")
    return {own if isinstance(own, str) else "given": {}}


def _run(
    plan: _Plan, seeds: Sequence[np.random.SeedSequence], n_jobs: int | None, progress: bool
) -> Floats:
    from joblib import Parallel, delayed
    from joblib.parallel import get_active_backend

    starts = range(0, len(seeds), _BATCH)
    tasks = (delayed(plan.run)(seeds[start : start + _BATCH]) for start in starts)
    # Some backends, such as "multiprocessing", hand back their results only at the end.
    streams = get_active_backend()[0].supports_return_generator
    batches = []
    with tqdm(total=len(seeds), disable=not progress, unit="draw", leave=False) as bar:
        for batch in Parallel(n_jobs=n_jobs, return_as="generator" if streams else "list")(tasks):
            batches.append(batch)
            bar.update(len(batch))
    return np.concatenate(batches)


def _summarise(plan: _Plan, draws: Floats, alpha: float, critical: float) -> pd.DataFrame:
    table = plan.labels()
    table["true"] = true = plan.design.params[table["parameter"]].to_numpy()
    estimates, errors, targets, flagged = draws.swapaxes(0, 1)
    _add_mean(table, "bias", estimates - true)
    _add_mean(table, "rmse", (estimates - true) ** 2)
    table["rmse"] **= 0.5
    table["rmse_se"] /= 2 * table["rmse"]
    table["low"], table["high"] = np.quantile(estimates, [alpha / 2, 1 - alpha / 2], axis=0)
    table["flagged"] = flagged.mean(axis=0)
    if not plan.variances:
        return table
    table["pseudo_true"] = targets.mean(axis=0)
    _add_mean(table, "coverage", np.abs(estimates - targets) <= critical * errors)
    _add_mean(table, "coverage_true", np.abs(estimates - true) <= critical * errors)
    return table


def _listed(option: Any) -> list[Any]:
    if isinstance(option, str | float | int):
        return [option]
    return list(option)


def _add_mean(table: pd.DataFrame, name: str, draws: Floats) -> None:
    table[name] = draws.mean(axis=0)
    table[f"{name}_se"] = draws.std(axis=0, ddof=1) / np.sqrt(len(draws))
