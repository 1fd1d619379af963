"""What a Monte Carlo study fits to each draw, and in what order it reports the fits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sm_nagmm._notices import muted
from sm_nagmm.core.arrays import Floats
from sm_nagmm.core.nagmm.solvers import Method
from sm_nagmm.exceptions import UnstableWarning, WeakInstrumentWarning
from sm_nagmm.models.sar import SARNAGMM
from sm_nagmm.models.spillover import SpilloverNAGMM
from sm_nagmm.simulate.design import Design

# Sets of keyword arguments, each under the name that it has in the table.
NamedOptions: TypeAlias = Mapping[str, Mapping[str, Any]]
DesignModel: TypeAlias = SARNAGMM | SpilloverNAGMM


@dataclass(frozen=True)
class Plan:
    """The arguments of ``monte_carlo`` that say what to fit, once they have been checked.

    A *cell* is one parameter under one combination of them, and so one row of the final table.
    ``omegas`` holds arguments of the model, ``variances`` those of ``rho_path``, and
    ``corrections`` those of ``fit_corrected``.
    """

    design: Design
    omegas: NamedOptions
    methods: Sequence[Method]
    variances: NamedOptions | None
    rhos: Sequence[float | str]
    alpha_dagger: float | Sequence[float] | None
    corrections: NamedOptions
    redraw_links: bool

    def labels(self) -> pd.DataFrame:
        """Name the cells, in the order in which a replication returns them."""
        names = self.design.params.index
        variances = self.variances or [None]
        adjusted = product(self.omegas, self.methods, [None], variances, self.rhos, names)
        corrected = product(["2sls"], ["corrected"], self.corrections, [None], [np.nan], names)
        columns = ["omega", "method", "correction", "variance", "rho", "parameter"]
        table = pd.DataFrame([*adjusted, *corrected], columns=columns)
        if not self.corrections:
            table = table.drop(columns="correction")
        if not self.variances:
            table = table.drop(columns="variance")
        return table

    def run(self, seeds: Sequence[np.random.SeedSequence]) -> Floats:
        """Make one replication for each seed, and return an array of shape (seeds, 4, cells).

        Its four rows are the estimates, their standard errors, the values that they aim at, and
        whether they were flagged.
        """
        from threadpoolctl import threadpool_limits

        # One thread each keeps the sums, and so the results, the same for any number of workers.
        with threadpool_limits(1), muted():
            return np.array([self._replicate(seed) for seed in seeds])

    def _replicate(self, seed: np.random.SeedSequence) -> Floats:
        data = self.design.draw(seed)
        network = {}
        if self.redraw_links:
            network["w"] = self.design.draw_network(seed.spawn(1)[0])
        blocks = []
        if self.methods:
            for omega_options in self.omegas.values():
                blocks += self._adjusted(data, {**network, **omega_options})
        if self.corrections:
            model = self.design.model(data, **network)
            for options in self.corrections.values():
                blocks.append(self._corrected(model, options))
        return np.hstack(blocks)

    def _adjusted(self, data: pd.DataFrame, model_options: Mapping[str, Any]) -> list[Floats]:
        """Fit NA-GMM, and return a block of cells for each method and variance."""
        model = self.design.model(data, **model_options)
        population = None
        if self.variances:
            population = self.design._population_model(data, **model_options)
        blocks = []
        for method in self.methods:
            blocks += self._by_method(model, population, method)
        return blocks

    def _by_method(
        self, model: DesignModel, population: DesignModel | None, method: Method
    ) -> list[Floats]:
        options: dict[str, Any] = {"method": method}
        if method == "fixed":
            options["alpha_dagger"] = self.alpha_dagger
        rhos = [_as_number(rho, model, options) for rho in self.rhos]

        if self.variances is None or population is None:  # No intervals were asked for.
            path = model.rho_path(rhos, **options)
            estimates = self._values(path.params, rhos)
            return [_block(estimates, np.nan, np.nan, _is_flagged(path.flags, rhos))]

        targets = self._values(population.rho_path(rhos, **options).params, rhos)
        blocks = []
        for variance_options in self.variances.values():
            path = model.rho_path(rhos, **options, **variance_options)
            estimates = self._values(path.params, rhos)
            standard_errors = self._values(path.bse, rhos)
            is_flagged = _is_flagged(path.flags, rhos)
            blocks.append(_block(estimates, standard_errors, targets, is_flagged))
        return blocks

    def _corrected(self, model: DesignModel, options: Mapping[str, Any]) -> Floats:
        """Fit the corrected estimator, at the design's rates unless the options give others."""
        rates = {"p_drop": self.design.p_drop, "p_add": self.design.p_add}
        if "p_false" in options:  # It takes the place of p_add.
            rates["p_add"] = 0.0
        arguments: dict[str, Any] = {**rates, **options}
        results = model.fit_corrected(**arguments)
        serious = WeakInstrumentWarning | UnstableWarning
        is_flagged = any(isinstance(warning, serious) for warning in results.warnings)
        true = self.design.params
        return _block(results.params[true.index], results.bse[true.index], true, is_flagged)

    def _values(self, frame: pd.DataFrame, rhos: Sequence[float]) -> Floats:
        """Take from a path's table a row for each rho and a column for each true parameter."""
        rows = frame.index.get_indexer(rhos)
        columns = frame.columns.get_indexer(self.design.params.index)
        return frame.to_numpy()[np.ix_(rows, columns)]


def _as_number(rho: float | str, model: DesignModel, options: Mapping[str, Any]) -> float:
    """Turn the name of a rule, such as "auto", into the rho that it chooses for this model."""
    if isinstance(rho, str):
        return model.rho_path([rho], **options).rhos[0]
    return rho


def _is_flagged(flags: pd.Series, rhos: Sequence[float]) -> ArrayLike:
    """Return a column that marks each rho at which a path has a flag."""
    has_flag = flags.loc[rhos] != ""
    return has_flag.to_numpy()[:, None]


def _block(
    estimates: ArrayLike, standard_errors: ArrayLike, targets: ArrayLike, is_flagged: ArrayLike
) -> Floats:
    """Lay out some cells as four rows, repeating whatever several cells share."""
    rows = np.broadcast_arrays(estimates, standard_errors, targets, is_flagged)
    return np.array(rows).reshape(4, -1)
