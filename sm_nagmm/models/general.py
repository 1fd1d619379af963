"""NA-GMM for moment conditions that the user defines."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from sm_nagmm._checks import check_count, lists_keywords
from sm_nagmm._notices import keeping
from sm_nagmm.core.arrays import Floats
from sm_nagmm.core.basis import Factor
from sm_nagmm.core.nagmm.exposure import Exposure
from sm_nagmm.core.nagmm.user_moments import GeneralSystem, differentiate
from sm_nagmm.data import identification
from sm_nagmm.data.build_inputs import NetworkOptions
from sm_nagmm.data.description import Description
from sm_nagmm.data.design import GeneralDesign
from sm_nagmm.data.from_arrays import array_rows, complete_rows, named_columns, outcome_of
from sm_nagmm.data.inputs import Inputs
from sm_nagmm.data.instruments import lagged_instruments, plan_instruments
from sm_nagmm.data.periods import period_order
from sm_nagmm.data.sample_rows import SampleRule
from sm_nagmm.data.variables import Missing, columns_on_rows, is_constant, stacked
from sm_nagmm.estimation.nagmm.omega import Omega, omega_kind
from sm_nagmm.estimation.nagmm.problem import Problem
from sm_nagmm.estimation.nagmm.search import read_params
from sm_nagmm.exceptions import IdentificationError, InputError, NAGMMWarning
from sm_nagmm.models.nagmm import NetworkGMM, nagmm_settings
from sm_nagmm.network.align.rows import Align, Rows
from sm_nagmm.network.align.sample import SampleNetwork
from sm_nagmm.network.input_types import Column, Values, Weights
from sm_nagmm.network.transform import Transform
from sm_nagmm.network.uncertainty.in_sample import Doubts
from sm_nagmm.results.base import refusal


class NAGMM(NetworkGMM):
    """Network-adjusted GMM for any residual that is linear in the network error.

    Subclass it, and define :meth:`get_error` and :meth:`link_effect`. The moments are the
    instruments times the residual. Inside those methods, use ``self.endog``, ``self.exog`` and
    :meth:`lag`, which follow the rows of the sample. Derivatives are numerical unless you also
    define :meth:`error_jacobian` and :meth:`link_effect_jacobian`. The search uses several starts,
    and is not certified to be global.

    Parameters
    ----------
    endog : array or Series
        The outcome.
    exog : array or DataFrame
        Any other data that the residual needs.
    instrument : array or DataFrame
        The instruments, with the constant.
    w : weights
        The observed network; see :meth:`SARNAGMM.from_formula`.
    param_names : sequence of str, optional
        The parameters' names. By default there is one parameter for each column of ``exog``.
    k_params : int, optional
        Their number, if they are not named.
    w_lags : int
        Also use this many lags of each instrument but the constant.
    ids, time : array, optional
        Each row's unit, as ``w`` labels it, and its period in a panel.
    align, transform, uncertainty, link_scales, keep_row_sums, omega, missing
        As in :meth:`SARNAGMM.from_formula`.

    Examples
    --------
    The neighbours' covariate enters through a power, ``y = b x + g W x**p + u``:

    >>> import numpy as np
    >>> from sm_nagmm import NAGMM, simulate
    >>> class PowerSpillover(NAGMM):
    ...     def fitstart(self):
    ...         return [0, 1, 1]
    ...     def link_effect(self, params):
    ...         return -params[1] * self.exog[:, 0] ** params[2]
    ...     def get_error(self, params):
    ...         return self.endog - params[0] * self.exog[:, 0] + self.lag(self.link_effect(params))
    >>> w, _ = simulate.paper_network(1000, seed=0)
    >>> rng = np.random.default_rng(1)
    >>> x = rng.uniform(0.2, 3, 1000)
    >>> y = x + 0.5 * (w @ x**2) + rng.normal(0, 0.1, 1000)
    >>> z = np.column_stack([x, x**2, x**3])
    >>> model = PowerSpillover(y, x, z, w=w, w_lags=1, param_names=["b", "g", "p"])
    >>> model.fit().params.round(1)
    array([1. , 0.5, 2. ])
    """

    @lists_keywords
    def __init__(
        self,
        endog: Values,
        exog: Values | None,
        instrument: Values,
        *,
        w: Weights,
        param_names: Sequence[str] | None = None,
        k_params: int | None = None,
        w_lags: int = 0,
        ids: Column = None,
        align: Align = "auto",
        transform: Transform = "auto",
        uncertainty: Doubts = None,
        link_scales: Weights | None = None,
        keep_row_sums: bool = False,
        omega: Omega = "2sls",
        missing: Missing = "raise",
        time: Column = None,
    ) -> None:
        options = NetworkOptions(w, transform, uncertainty, link_scales, w_lags)
        notices: list[NAGMMWarning] = []
        with keeping(notices):
            rows = array_rows(endog, exog, ids, time, align, w)
            parts = [
                outcome_of(endog, rows),
                named_columns(exog, rows, "exog", "x"),
                named_columns(instrument, rows, "instrument", "z"),
            ]
            rows = complete_rows(rows, parts, SampleRule(missing), {})
            outcome, data, given = (columns_on_rows(part, rows.kept) for part in parts)
            sample = options.aligned(rows)
            varying = {name: x for name, x in given.items() if not is_constant(x)}
            plan = plan_instruments(varying, [], (), w_lags, rows.nobs)
            lags = lagged_instruments(plan, varying, {}, sample.matrices)
            names = [*given, *(lag.name for lag in plan)]
            columns = stacked([*given.values(), *lags], rows.nobs)
            factor = Factor.of(columns)
            kept = identification.independent_instruments(factor, names)
        params = _param_names(param_names, k_params, list(data))
        identification.require_enough_rows(rows.nobs, len(kept))
        if len(kept) < len(params):
            raise IdentificationError(
                f"There are too few instruments: {len(kept)} for {len(params)} parameters. Add "
                "instruments, or pass w_lags."
            )
        columns = columns[:, kept]
        description = replace(
            _described(type(self).__name__, next(iter(outcome)), params, names, kept, rows),
            omega=omega_kind(omega),
            warnings=notices,
            periods=period_order(rows.index, None, time),
        )
        endog = stacked(outcome.values(), rows.nobs)[:, 0]
        exog = stacked(data.values(), rows.nobs)
        design = GeneralDesign(endog, exog, columns)
        basis = factor.basis(columns, kept)
        settings = nagmm_settings(omega, keep_row_sums, description.instruments, basis)
        self._adopt(Inputs(description, None, sample, design), {"design": design, **settings})

    def get_error(self, params: Floats) -> Floats:
        """Return each unit's residual on the observed network. A subclass must define it.

        Parameters
        ----------
        params : ndarray
            The parameters.

        Returns
        -------
        ndarray of shape (n,)
        """
        raise NotImplementedError("Subclass NAGMM, and define get_error and link_effect.")

    def link_effect(self, params: Floats) -> Floats:
        """Return ``V_j``: how a residual changes with a link to unit j. A subclass must define it.

        In the SAR model it is ``-alpha * y``.

        Parameters
        ----------
        params : ndarray
            The parameters.

        Returns
        -------
        ndarray of shape (n,)
        """
        raise NotImplementedError("Subclass NAGMM, and define get_error and link_effect.")

    def error_jacobian(self, params: Floats) -> Floats:
        """Return the derivative of :meth:`get_error`; by central differences unless overridden.

        Parameters
        ----------
        params : ndarray
            The parameters. The differences suit parameters that are not far below 0.001.

        Returns
        -------
        ndarray of shape (n, k)
        """
        return differentiate(self._shaped(self.get_error), np.asarray(params, dtype=float))

    def link_effect_jacobian(self, params: Floats) -> Floats:
        """Return the derivative of :meth:`link_effect`; by central differences unless overridden.

        Parameters
        ----------
        params : ndarray
            The parameters.

        Returns
        -------
        ndarray of shape (n, k)
        """
        return differentiate(self._shaped(self.link_effect), np.asarray(params, dtype=float))

    def fitstart(self) -> Any:
        """Return where the search for the naive estimate begins: zeros unless overridden.

        Returns
        -------
        array of shape (k,)
        """
        return np.zeros(self.k_params)

    from_formula = classmethod(refusal("from_formula", "arrays, or SARNAGMM.from_formula"))
    predict = refusal("predict", "a predict method of your own, or the results' fittedvalues")

    def _shaped(self, method: Callable[[Floats], Any], *columns: int) -> Callable[[Floats], Floats]:
        def checked(params: Floats) -> Floats:
            values = np.array(method(params.copy()), dtype=float)
            shape = (self.nobs, *columns)
            if values.shape != shape:
                raise InputError(
                    f"{method.__name__} must return shape {shape}, not {values.shape}."
                )
            return values

        return checked

    def _with_data(self, saved: Inputs, design: GeneralDesign, sample: SampleNetwork) -> Inputs:
        return Inputs(saved.description, None, sample, design)

    @cached_property
    def _problem(self) -> Problem:
        problem = super()._problem
        if not self._inputs.has_data:
            return problem
        return replace(problem, own_system=self._own_system)

    def _own_system(self, exposure: Exposure) -> GeneralSystem:
        """Hand the user's methods to NA-GMM, with the shape of each answer checked."""
        instruments = self._inputs.instruments
        count = len(self._description.params)
        return GeneralSystem(
            error=self._shaped(self.get_error),
            error_jacobian=self._shaped(self.error_jacobian, count),
            link_effect=self._shaped(self.link_effect),
            link_effect_jacobian=self._shaped(self.link_effect_jacobian, count),
            start=lambda: read_params(self._description, self.fitstart()),
            k_params=count,
            basis=Factor.of(instruments).basis(instruments, range(instruments.shape[1])),
            exposure=exposure,
            omega=self._settings["omega"],
        )


def _described(
    title: str, outcome: str, params: list[str], names: list[str], kept: list[int], rows: Rows
) -> Description:
    return Description(
        title=title,
        outcome=outcome,
        params=params,
        terms={name: [i] for i, name in enumerate(params)},
        lead=len(params) - 1,
        lags=[],
        lags_outcome=False,
        endogenous=[],
        instruments=[names[i] for i in kept],
        dropped_instruments=[name for i, name in enumerate(names) if i not in kept],
        omega="2sls",
        nobs=rows.nobs,
        constant=None,
        is_pandas=rows.index is not None,
        absorbed="",
        absorbed_rank=0,
        warnings=[],
    )


def _param_names(names: Sequence[str] | None, count: int | None, exog: list[str]) -> list[str]:
    if count is not None:
        check_count("k_params", count)
    if names is None:
        if count in (None, len(exog)):
            names = exog
        else:
            names = [f"p{i}" for i in range(count or 0)]
    if not len(names) or len(set(names)) != len(names) or count not in (None, len(names)):
        raise InputError("param_names must hold one distinct name for each parameter.")
    return [str(name) for name in names]
