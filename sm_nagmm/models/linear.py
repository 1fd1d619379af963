"""What the SAR and spillover models share: their arguments, and how they are built."""

from dataclasses import replace
from typing import Any, ClassVar, Self

from sm_nagmm._checks import lists_keywords
from sm_nagmm._notices import keeping
from sm_nagmm.core.arrays import Floats
from sm_nagmm.data.assembly import NetworkOptions, Omega, linear_data, linear_inputs
from sm_nagmm.data.frames import as_frame
from sm_nagmm.data.from_arrays import Chosen, array_rows, array_variables
from sm_nagmm.data.from_formula import Specification, formula_variables
from sm_nagmm.data.layout import LinearDesign
from sm_nagmm.data.prediction import Predictor
from sm_nagmm.data.recipe import Environment, Recipe, environment
from sm_nagmm.data.rows import label_rows
from sm_nagmm.data.terms import Fragment
from sm_nagmm.data.variables import Missing, Variables
from sm_nagmm.estimation.nagmm.problem import Problem, read_omega
from sm_nagmm.estimation.nagmm.search import Parameters, read_params
from sm_nagmm.exceptions import NAGMMWarning
from sm_nagmm.models.base import NetworkGMM
from sm_nagmm.network.matching import Align
from sm_nagmm.network.sample import Doubts, SampleNetwork
from sm_nagmm.network.types import Column, Values, Weights
from sm_nagmm.network.weights import Transform
from sm_nagmm.results.base import Vector


class LinearNetworkGMM(NetworkGMM):
    """A linear model in which some columns pass through the network."""

    _LAGS_OUTCOME: ClassVar[bool]

    @lists_keywords
    def __init__(
        self,
        endog: Values,
        exog: Values | None,
        *,
        w: Weights,
        ids: Column = None,
        align: Align = "auto",
        transform: Transform = "auto",
        uncertainty: Doubts = None,
        link_scales: Weights | None = None,
        keep_row_sums: bool = False,
        w_lags: int = 2,
        omega: Omega = "2sls",
        missing: Missing = "raise",
        lagged: Chosen = None,
        instrumented: Chosen = None,
        instruments: Values | None = None,
        lag_instruments: Chosen = None,
        absorb: Values | None = None,
        time: Column = None,
    ) -> None:
        options = NetworkOptions(
            w, transform, uncertainty, link_scales, keep_row_sums, w_lags, omega
        )
        notices: list[NAGMMWarning] = []
        with keeping(notices):
            rows = array_rows(endog, exog, ids, time, align)
            variables = array_variables(
                endog,
                exog,
                rows,
                missing,
                lagged,
                instrumented,
                instruments,
                lag_instruments,
                absorb,
            )
            self._build(variables, options, None, None, notices)

    @classmethod
    @lists_keywords
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Values | slice | None = None,
        *,
        w: Weights,
        ids: Column = None,
        align: Align = "auto",
        transform: Transform = "auto",
        uncertainty: Doubts = None,
        link_scales: Weights | None = None,
        keep_row_sums: bool = False,
        w_lags: int = 2,
        omega: Omega = "2sls",
        missing: Missing = "raise",
        instrumented: Fragment = None,
        instruments: Fragment = None,
        lag_instruments: Fragment = None,
        absorb: Fragment = None,
        time: Column = None,
        eval_env: Environment = None,
    ) -> Self:
        """Build the model from a formula, a data frame and weights.

        Parameters
        ----------
        formula : str
            A patsy formula. ``lag(x)`` adds the network lag of x, named ``W_x``.
        data : DataFrame or GeoDataFrame
            One row a unit, or a unit and period.
        subset : mask or index labels, optional
            The rows to use. The others are cut from the network too.
        w : weights
            A libpysal W, WSP or Graph; a scipy sparse matrix; a square array or DataFrame; an edge
            table; a networkx graph; or the path of a .gal, .gwt, .kwt, .csv or .tsv file.
        ids : str, optional
            The column that the labels of ``w`` refer to; by default the index.
        align : {"auto", "label", "position"}
            How to match rows to weights. "auto" matches by label, uses position when the weights
            have only row numbers, and raises an error when the two readings differ.
        transform : {"auto", "r", "o", "spectral"}
            "auto" row-standardises 0/1 weights and keeps others. "r" row-standardises, "o" keeps
            the weights as given, and "spectral" divides by the spectral radius.
        uncertainty : UncertaintySet or weights, optional
            The links that may be adjusted; by default those within two steps in ``w``, in either
            direction. Weights stand for their links.
        link_scales : weights, optional
            How doubtful each uncertain link is: the penalty becomes ``sum(d_ij**2 / s_ij)``, with
            the scales normalised to mean one. Without ``uncertainty``, their links are the set.
        keep_row_sums : bool
            Make each row's adjustments sum to zero.
        w_lags : int
            How many orders of lags serve as instruments, beyond any that is a regressor.
        omega : {"2sls", "identity"} or matrix
            The weight on the moments. A matrix follows ``instrument_names``.
        missing : {"raise", "drop"}
            "drop" cuts rows with missing values, and units without a row, from the network.
        instrumented : str, optional
            Endogenous regressors, as in ``"t"``. Every term and lag that uses one is endogenous.
        instruments : str, optional
            Excluded instruments, as in ``"z1 + z2"``.
        lag_instruments : str, optional
            The variables whose lags are instruments, in place of the model's default.
        absorb : str, optional
            Fixed effects, as in ``"village + state:year"``.
        time : str, optional
            The period column of a panel in long form. The network repeats within each period.
        eval_env : int or dict, optional
            Where to find the formula's other names; by default, where this is called.

        Returns
        -------
        model
        """
        options = NetworkOptions(
            w, transform, uncertainty, link_scales, keep_row_sums, w_lags, omega
        )
        spec = Specification.read(formula, instrumented, instruments, lag_instruments, absorb)
        frame, env, model = as_frame(data), environment(eval_env), cls.__new__(cls)
        notices: list[NAGMMWarning] = []
        with keeping(notices):
            rows = label_rows(len(frame), frame.index, frame, ids, time, align)
            variables, recipe = formula_variables(spec, frame, rows, missing, subset, env)
            model._build(variables, options, formula, recipe, notices)
        return model

    def _build(
        self,
        variables: Variables,
        options: NetworkOptions,
        formula: str | None,
        recipe: Recipe | None,
        notices: list[NAGMMWarning],
    ) -> None:
        inputs = linear_inputs(variables, options, self._LAGS_OUTCOME, recipe, notices)
        basis = inputs.linear.regression.basis
        omega = read_omega(options.omega, inputs.description.instruments, basis)
        own = {"design": inputs.linear.design, "formula": formula}
        self._adopt(Problem(inputs, omega, options.keep_row_sums), own)

    def _with_data(self, problem: Problem, design: LinearDesign, sample: SampleNetwork) -> Problem:
        data = linear_data(design, sample, None)[0]
        return replace(problem, inputs=replace(problem.inputs, held=data))

    def get_error(self, params: Parameters) -> Floats:
        """Return the residuals on the observed network, less any fixed effects.

        Parameters
        ----------
        params : array or Series
            The parameters.

        Returns
        -------
        ndarray
        """
        return self._residuals(params)

    @lists_keywords
    def predict(
        self,
        params: Parameters,
        exog: Values | None = None,
        transform: bool = True,
        *,
        kind: str = "structural",
        w: Weights | None = None,
        ids: Column = None,
        align: Align = "auto",
    ) -> Vector:
        """Predict the outcome at given parameters.

        Parameters
        ----------
        params : array or Series
            The parameters.
        exog, transform, kind, w, ids, align
            As in :meth:`NAGMMResults.predict`.

        Returns
        -------
        Series or ndarray
        """
        inputs, absorbed = self._problem.inputs, None
        params = read_params(inputs.description, params)
        if inputs.description.absorbed_rank:
            absorbed = inputs.absorbed_effects(params, self.get_error(params))
        return Predictor(inputs).predict(params, absorbed, exog, transform, kind, w, ids, align)
