"""Run a design many times, and summarise bias, RMSE and coverage."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from sm_nagmm._checks import check_count, critical_value, lists_keywords
from sm_nagmm._notices import muted
from sm_nagmm.core.arrays import Floats
from sm_nagmm.simulate.design import Design

_BATCH = 25
_DEFAULT_VARIANCES: Mapping[str, Mapping[str, Any]] = {"default": {}}


@dataclass(frozen=True)
class _Plan:
    design: Design
    omegas: Sequence[str]
    methods: Sequence[str]
    variances: Mapping[str, Mapping[str, Any]] | None
    rhos: Sequence[Any]
    alpha_dagger: Any

    def run(self, seeds: Sequence[np.random.SeedSequence]) -> Floats:
        from threadpoolctl import threadpool_limits

        # One thread each keeps the sums, and so the results, the same for any number of workers.
        with threadpool_limits(1), muted():
            return np.array([self._replicate(seed) for seed in seeds])

    def _replicate(self, seed: np.random.SeedSequence) -> Floats:
        """Return estimates, errors, pseudo-true values and warning flags, as four rows."""
        data, cells = self.design.draw(seed), []
        for omega in self.omegas:
            model = self.design.model(data, omega=omega)
            rhos = [model.auto_rho if rho == "auto" else rho for rho in self.rhos]
            population = (
                self.design._population_model(data, omega=omega) if self.variances else None
            )
            for method in self.methods:
                how: dict[str, Any] = {"method": method}
                how |= {"alpha_dagger": self.alpha_dagger} if method == "fixed" else {}
                target = (
                    np.nan
                    if population is None
                    else self._values(population.rho_path(rhos, **how).params, rhos)
                )
                for options in (self.variances or {"": {}}).values():
                    path = model.rho_path(rhos, **how, **options)
                    estimates = self._values(path.params, rhos)
                    errors = self._values(path.bse, rhos) if self.variances else np.nan
                    flagged = (path.flags.loc[rhos] != "").to_numpy()[:, None]
                    cells.append(np.broadcast_arrays(estimates, errors, target, flagged))
        return np.array(cells).swapaxes(0, 1).reshape(4, -1)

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
    omegas: Sequence[str] = ("2sls",),
    variances: Mapping[str, Mapping[str, Any]] | None = _DEFAULT_VARIANCES,
    alpha_dagger: Any = None,
    alpha: float = 0.05,
    seed: int | None = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Fit every combination of the options to repeated draws of a design.

    Parameters
    ----------
    design : Design
        What to draw and fit.
    reps : int
        The number of draws.
    rhos : sequence of float or "auto"
        The penalties; ``np.inf`` is naive GMM.
    methods, omegas : sequence of str
        The estimators and the weights.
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

    Returns
    -------
    DataFrame
        One row for each omega, method, variance, rho and parameter: ``bias``, ``rmse``, the
        ``coverage`` of the pseudo-true value and the ``coverage_true`` of the true one, each with
        its simulation error in ``*_se``; the middle range of the estimates, ``low`` to ``high``;
        and the share of estimates ``flagged`` as on a bound, unstable, not converged or at too
        small a rho. An interval that does not exist counts as a miss.

    Examples
    --------
    >>> from sm_nagmm import simulate
    >>> design = simulate.paper_design(300, p_add=0.1, seed=0)
    >>> table = simulate.monte_carlo(design, 20, variances=None, seed=1, progress=False)
    >>> auto, naive = table.query("parameter == 'W_y'")["bias"]
    >>> naive < auto
    True
    """
    from joblib import Parallel, delayed

    check_count("reps", reps, least=2)
    critical = critical_value(alpha)
    omegas, methods, rhos = (_listed(option) for option in (omegas, methods, rhos))
    plan = _Plan(design, omegas, methods, variances or None, rhos, alpha_dagger)
    seeds = np.random.SeedSequence(seed).spawn(reps)
    tasks = (delayed(plan.run)(seeds[start : start + _BATCH]) for start in range(0, reps, _BATCH))
    batches = []
    with tqdm(total=reps, disable=not progress, unit="draw", leave=False) as bar:
        for batch in Parallel(n_jobs=n_jobs, return_as="generator")(tasks):
            batches.append(batch)
            bar.update(len(batch))
    table = pd.DataFrame(
        product(omegas, methods, variances or [None], rhos, design.params.index),
        columns=["omega", "method", "variance", "rho", "parameter"],
    )
    table["true"] = true = design.params[table["parameter"]].to_numpy()
    estimates, errors, targets, flagged = np.concatenate(batches).swapaxes(0, 1)
    _add_mean(table, "bias", estimates - true)
    _add_mean(table, "rmse", (estimates - true) ** 2)
    table["rmse"] **= 0.5
    table["rmse_se"] /= 2 * table["rmse"]
    table["low"], table["high"] = np.quantile(estimates, [alpha / 2, 1 - alpha / 2], axis=0)
    table["flagged"] = flagged.mean(axis=0)
    if not variances:
        return table.drop(columns="variance")
    table["pseudo_true"] = targets.mean(axis=0)
    _add_mean(table, "coverage", np.abs(estimates - targets) <= critical * errors)
    _add_mean(table, "coverage_true", np.abs(estimates - true) <= critical * errors)
    return table


def _listed(option: Any) -> list[Any]:
    return [option] if isinstance(option, str | float | int) else list(option)


def _add_mean(table: pd.DataFrame, name: str, draws: Floats) -> None:
    table[name] = draws.mean(axis=0)
    table[f"{name}_se"] = draws.std(axis=0, ddof=1) / np.sqrt(len(draws))
