"""A data-generating process together with the model that is fitted to its draws."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sm_nagmm._checks import check_size, lists_keywords, some
from sm_nagmm._notices import muted
from sm_nagmm.core.arrays import Floats
from sm_nagmm.core.feedback.reduced_form import ReducedForm
from sm_nagmm.core.fixed_effects import indicator
from sm_nagmm.core.nagmm.solvers import Method
from sm_nagmm.exceptions import InputError
from sm_nagmm.models.sar import SARNAGMM
from sm_nagmm.models.spillover import SpilloverNAGMM
from sm_nagmm.network.align.rows import Rows
from sm_nagmm.network.groups import group_codes
from sm_nagmm.network.input_types import Values, Weights
from sm_nagmm.network.io.read import read_links
from sm_nagmm.network.labelled_network import LabelledNetwork, labelled_network
from sm_nagmm.network.uncertainty.in_sample import Doubts
from sm_nagmm.network.uncertainty.link_set import MAX_LINKS
from sm_nagmm.network.uncertainty.uncertainty_set import steps_set
from sm_nagmm.simulate.networks import LinkPerturber, Seed, paper_network, perturb_links
from sm_nagmm.simulate.outcomes import network_for, propagate

# Up to this many units the outcomes' variances are exact, and above it they are simulated.
_EXACT_UNITS = 3000
_VARIANCE_DRAWS = 200


class Design:
    """Normal disturbances on a true network, and a model fitted on an observed one.

    Parameters
    ----------
    true_w : weights
        The network that generates the outcome, matched to the index of ``exog``.
    exog : DataFrame or callable
        The covariates, without a constant; or a function of a numpy Generator that draws them.
    params : dict
        The true coefficients, named as the results name them: ``"Intercept"``, a column ``"x"``,
        its lag ``"W_x"``, and ``"W_y"`` for the outcome's lag. With ``"W_y"`` the model is
        :class:`~sm_nagmm.SARNAGMM`, and without it :class:`~sm_nagmm.SpilloverNAGMM`.
    observed_w : weights, optional
        The network that the model is given; by default the true one, or with ``p_drop`` or
        ``p_add`` the one that ``draw_network(0)`` returns.
    uncertainty : UncertaintySet or weights, optional
        As in a model.
    error_scale : float or array
        The standard deviation of each unit's disturbance.
    clusters : array, optional
        Groups that share part of their disturbances.
    cluster_correlation : float
        The correlation of two disturbances in one cluster.
    model_options : dict, optional
        More arguments for the model, such as ``w_lags``, ``omega`` or ``transform``.
    p_drop, p_add : float
        The rates of link errors: each true link is missed with probability ``p_drop``, and each
        other pair in ``uncertainty`` is added with probability ``p_add``. The set is then by
        default the pairs within two steps in ``true_w``.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from sm_nagmm import simulate
    >>> w, uncertainty = simulate.paper_network(400, seed=0)
    >>> exog = pd.DataFrame({"x": np.random.default_rng(1).normal(size=400)})
    >>> design = simulate.Design(w, exog, {"Intercept": 1, "x": 1, "W_y": 0.5})
    >>> design.pseudo_true(rho=1.0).round(6).to_dict()
    {'Intercept': 1.0, 'x': 1.0, 'W_y': 0.5}
    """

    @lists_keywords
    def __init__(
        self,
        true_w: Weights,
        exog: pd.DataFrame | Callable[[np.random.Generator], pd.DataFrame],
        params: Mapping[str, float],
        *,
        observed_w: Weights | None = None,
        uncertainty: Doubts = None,
        error_scale: float | Values = 1.0,
        clusters: Values | None = None,
        cluster_correlation: float = 0.5,
        model_options: Mapping[str, Any] | None = None,
        p_drop: float = 0.0,
        p_add: float = 0.0,
    ) -> None:
        check_size("p_drop", p_drop, 1)
        check_size("p_add", p_add, 1)
        check_size("cluster_correlation", cluster_correlation, 1)
        if isinstance(exog, pd.DataFrame):
            self._exog = exog.copy()
        else:
            self._exog = exog
        self.params = pd.Series(dict(params), dtype=float)
        self.p_drop = p_drop
        self.p_add = p_add
        self._true_w = true_w
        self._alpha = float(self.params.get("W_y", 0.0))

        # The columns that have a coefficient, and those whose lag has one.
        example = self._covariates(np.random.default_rng(0))
        self._own = [name for name in self.params.index if name in example.columns]
        self._lagged = [name for name in example.columns if f"W_{name}" in self.params]
        self._require_known_params()

        self._options: dict[str, Any] = {"w": observed_w, "uncertainty": uncertainty}
        self._options |= dict(model_options or {})
        self._fill_in_networks()
        transform = self._options.get("transform", "auto")
        align = self._options.get("align", "auto")
        self._network, rows = network_for(true_w, example, transform, align)
        self._error_loadings = _disturbance_loadings(
            rows, error_scale, clusters, cluster_correlation
        )

    def _require_known_params(self) -> None:
        lags = [f"W_{name}" for name in self._own]
        unknown = set(self.params.index) - {*self._own, *lags, "W_y"}
        if unknown:
            raise InputError(
                f"The coefficients {some(unknown)} are not 'Intercept', 'W_y', a column of exog, "
                "or the lag of a column that has a coefficient of its own."
            )

    def _fill_in_networks(self) -> None:
        """Give the model's options the default uncertainty set and observed network."""
        if self.p_add and self._options["uncertainty"] is None:
            true_links = read_links(self._true_w)
            two_steps = steps_set(true_links, order=2, directed=False, max_links=MAX_LINKS)
            self._options["uncertainty"] = two_steps
        if self._options["w"] is not None:
            return
        if self.p_drop or self.p_add:
            self._options["w"] = self.draw_network(0)
        else:
            self._options["w"] = self._true_w

    def _covariates(self, rng: np.random.Generator) -> pd.DataFrame:
        if callable(self._exog):
            frame = self._exog(rng)
        else:
            frame = self._exog
        if not isinstance(frame, pd.DataFrame) or "y" in frame:
            raise InputError("exog must be a DataFrame without a column 'y', or draw one.")
        return frame.assign(Intercept=1.0)

    def _outcome(self, covariates: pd.DataFrame, disturbances: Floats | float) -> Floats:
        own_effects = covariates[self._own].to_numpy(float) @ self.params[self._own].to_numpy()
        inputs = own_effects + disturbances
        if self._lagged:
            passed_on = np.zeros(len(covariates))
            for name in self._lagged:
                passed_on += covariates[name].to_numpy(float) * self.params[f"W_{name}"]
            inputs += self._network.matrix @ passed_on
        return propagate(self._network, self._alpha, inputs)

    def draw(self, seed: Seed = None) -> pd.DataFrame:
        """Draw one data set.

        Parameters
        ----------
        seed : int, SeedSequence or Generator, optional
            The source of randomness.

        Returns
        -------
        DataFrame
            The covariates and the outcome ``y``.
        """
        rng = np.random.default_rng(seed)
        covariates = self._covariates(rng)
        shocks = rng.standard_normal(self._error_loadings.shape[1])
        outcome = self._outcome(covariates, self._error_loadings @ shocks)
        return covariates.assign(y=outcome).drop(columns="Intercept")

    @cached_property
    def _link_errors(self) -> LinkPerturber:
        return LinkPerturber(self._true_w, self._options["uncertainty"], drop_anywhere=True)

    def draw_network(self, seed: Seed = None) -> LabelledNetwork:
        """Draw an observed network, with link errors at the design's rates.

        Parameters
        ----------
        seed : int, SeedSequence or Generator, optional
            The source of randomness.

        Returns
        -------
        LabelledNetwork
            To pass to :meth:`model` as ``w``.
        """
        observed = self._link_errors.draw(self.p_drop, self.p_add, seed)
        return labelled_network(observed, self._link_errors.links.units, weights_stated=True)

    def model(self, data: pd.DataFrame, **options: Any) -> SARNAGMM | SpilloverNAGMM:
        """Build the model for a draw, on the observed network.

        Parameters
        ----------
        data : DataFrame
            What :meth:`draw` returned.
        **options
            Arguments of the model, which override ``model_options``.

        Returns
        -------
        SARNAGMM or SpilloverNAGMM
        """
        exog = data.assign(Intercept=1.0)[self._own]
        options = self._options | options
        if "W_y" in self.params:
            return SARNAGMM(data["y"], exog, lagged=self._lagged, **options)
        return SpilloverNAGMM(data["y"], exog, lagged=self._lagged, **options)

    @cached_property
    def _outcome_sd(self) -> Floats:
        """The standard deviation of each unit's outcome, given the covariates."""
        loadings = self._error_loadings
        unit_count, shock_count = loadings.shape
        reduced_form = ReducedForm(self._network.matrix, self._alpha)
        if unit_count <= _EXACT_UNITS:
            return np.linalg.norm(reduced_form.dense @ loadings, axis=1)
        rng = np.random.default_rng(0)
        squares = np.zeros(unit_count)
        for _ in range(_VARIANCE_DRAWS):
            shocks = rng.choice([-1.0, 1.0], shock_count)
            squares += reduced_form.dot(loadings @ shocks) ** 2
        return np.sqrt(squares / _VARIANCE_DRAWS)

    def _population_model(self, data: pd.DataFrame, **options: Any) -> SARNAGMM | SpilloverNAGMM:
        """Build a model whose sample moments are the expected moments.

        The criterion uses only the mean of each y and of its square, and two periods with
        outcomes one standard deviation either side of the mean reproduce both.
        """
        if (self._options | options).get("keep_row_sums") and "W_y" in self.params:
            raise NotImplementedError(
                "The pseudo-true value does not extend to SAR models with keep_row_sums=True. "
                "Use the mean estimate from monte_carlo(variances=None) instead."
            )
        mean = self._outcome(data.assign(Intercept=1.0), 0.0)
        above = data.assign(y=mean + self._outcome_sd)
        below = data.assign(y=mean - self._outcome_sd)
        periods = np.repeat([0, 1], len(data))
        return self.model(pd.concat([above, below]), time=periods, **options)

    @lists_keywords
    def pseudo_true(
        self,
        rho: float,
        *,
        method: Method = "cu",
        alpha_dagger: float | Sequence[float] | None = None,
        data: pd.DataFrame | None = None,
    ) -> pd.Series:
        """Find the value that an estimator aims at, given the covariates and both networks.

        Above 3,000 units the outcomes' variances, on which it depends, are simulated.

        Parameters
        ----------
        rho : float
            The penalty.
        method, alpha_dagger
            As in ``fit``.
        data : DataFrame, optional
            A draw whose covariates to condition on; needed if ``exog`` is a function.

        Returns
        -------
        Series
        """
        if isinstance(rho, str):
            raise InputError("The pseudo-true value needs a number for rho, such as results.rho.")
        if data is None:
            if callable(self._exog):
                raise InputError("The covariates are redrawn, so pass data=design.draw(seed).")
            data = self._exog
        with muted():
            model = self._population_model(data)
            return model.fit(rho, method=method, alpha_dagger=alpha_dagger).params


def _disturbance_loadings(
    rows: Rows, error_scale: float | Values, clusters: Values | None, correlation: float
) -> sparse.csr_array:
    """Return the matrix that turns independent standard shocks into the disturbances.

    There is a shock for each unit, and then one for each cluster.
    """
    loadings = sparse.identity(rows.size)
    if clusters is not None:
        codes = group_codes(rows.take(clusters, "the clusters"), "the clusters")
        own = loadings * (1 - correlation) ** 0.5
        shared = indicator(codes) * correlation**0.5
        loadings = sparse.hstack([own, shared])
    if np.ndim(error_scale) == 0:
        scales = np.full(rows.size, error_scale)
    else:
        scales = rows.take(error_scale, "error_scale")
    scaling = sparse.diags(np.asarray(scales, dtype=float))
    return sparse.csr_array(scaling @ loadings)


def _paper_covariates(n: int, rng: np.random.Generator) -> pd.DataFrame:
    normal = rng.standard_normal(n)
    half_normal = np.abs(rng.standard_normal(n))
    return pd.DataFrame({"x1": normal, "x2": half_normal})


@lists_keywords
def paper_design(
    n: int, p_drop: float = 0.0, p_add: float = 0.0, *, alpha: float = 0.6, seed: int | None = None
) -> Design:
    """Build the paper's simulation: fixed networks, with covariates and disturbances redrawn.

    Parameters
    ----------
    n : int
        The number of units.
    p_drop, p_add : float
        As in :func:`perturb_links`.
    alpha : float
        The true spillover.
    seed : int, optional
        Fixes the networks. Designs with the same n and seed share their true network.

    Returns
    -------
    Design
    """
    network_seed, link_error_seed = np.random.SeedSequence(seed).spawn(2)
    w, uncertainty = paper_network(n, seed=network_seed)
    observed_w = perturb_links(w, p_drop, p_add, uncertainty=uncertainty, seed=link_error_seed)
    return Design(
        w,
        partial(_paper_covariates, n),
        {"Intercept": 1.2, "x1": -1.0, "x2": 1.4, "W_y": alpha},
        observed_w=observed_w,
        uncertainty=uncertainty,
        p_drop=p_drop,
        p_add=p_add,
    )
