"""What the SAR and spillover models share: their arguments, and how they are built."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self, get_args

import pandas as pd

from sm_nagmm._checks import check_count, check_flag, check_option, lists_keywords
from sm_nagmm._notices import keeping
from sm_nagmm.core.arrays import Floats
from sm_nagmm.core.linear import LinearSystem
from sm_nagmm.data.arrays import array_rows, array_variables
from sm_nagmm.data.design import LinearDesign, lay_out, leading, reduce
from sm_nagmm.data.facts import counted
from sm_nagmm.data.formula import Specification, formula_variables
from sm_nagmm.data.instruments import omega_words
from sm_nagmm.data.prediction import Predictor
from sm_nagmm.data.problem import Description, Problem
from sm_nagmm.data.recipe import Recipe, environment
from sm_nagmm.data.rows import label_rows
from sm_nagmm.data.table import as_frame
from sm_nagmm.data.variables import Missing, Variables, is_constant, stacked
from sm_nagmm.estimation.search import read_params
from sm_nagmm.exceptions import InputError, NAGMMWarning
from sm_nagmm.models.base import NetworkGMM
from sm_nagmm.network.matching import Align
from sm_nagmm.network.sample import SampleNetwork, align_network
from sm_nagmm.network.weights import Transform


@dataclass(frozen=True)
class NetworkOptions:
    """The arguments that say how the network enters."""

    w: Any
    transform: Transform
    uncertainty: Any
    link_scales: Any
    keep_row_sums: bool
    w_lags: int
    omega: Any

    def __post_init__(self) -> None:
        check_option("transform", self.transform, get_args(Transform))
        check_flag("keep_row_sums", self.keep_row_sums)
        check_count("w_lags", self.w_lags, least=0)
        if self.omega is None:
            raise InputError("omega must be '2sls', 'identity' or a matrix.")


class LinearNetworkGMM(NetworkGMM):
    """A linear model in which some columns pass through the network."""

    _LAGS_OUTCOME: ClassVar[bool]
    _OWN = ("_design", "_predictor", "formula")
    _design: LinearDesign | None

    @lists_keywords
    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        w: Any,
        ids: Any = None,
        align: Align = "auto",
        transform: Transform = "auto",
        uncertainty: Any = None,
        link_scales: Any = None,
        keep_row_sums: bool = False,
        w_lags: int = 2,
        omega: Any = "2sls",
        missing: Missing = "raise",
        lagged: Any = None,
        instrumented: Any = None,
        instruments: Any = None,
        lag_instruments: Any = None,
        absorb: Any = None,
        time: Any = None,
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
        subset: Any = None,
        *,
        w: Any,
        ids: Any = None,
        align: Align = "auto",
        transform: Transform = "auto",
        uncertainty: Any = None,
        link_scales: Any = None,
        keep_row_sums: bool = False,
        w_lags: int = 2,
        omega: Any = "2sls",
        missing: Missing = "raise",
        instrumented: str | None = None,
        instruments: str | None = None,
        lag_instruments: str | None = None,
        absorb: str | None = None,
        time: Any = None,
        eval_env: Any = None,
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
        if not (self._LAGS_OUTCOME or variables.lagged):
            raise InputError(
                "The model has no spillover. Mark it with lag(t) in the formula, or with lagged= "
                "for arrays."
            )
        sample = align_network(
            options.w, variables.rows, options.transform, options.uncertainty, options.link_scales
        )
        design = lay_out(
            variables,
            sample,
            self._LAGS_OUTCOME,
            options.w_lags,
            options.omega,
            options.keep_row_sums,
        )
        design, system, kept = reduce(design, sample)
        description = self._describe(variables, design, system, kept, options.omega, notices)
        self._adopt_design(description, design, system, kept, sample, variables.frame)
        rows = variables.rows
        names = [None if labels is None else labels.name for labels in (rows.ids, rows.times)]
        self.formula = formula
        self._predictor = Predictor(description, recipe, options.transform, *names)

    def _describe(
        self,
        variables: Variables,
        design: LinearDesign,
        system: LinearSystem,
        kept: list[int],
        omega: Any,
        notices: list[NAGMMWarning],
    ) -> Description:
        params = [design.names[i] for i in design.regressors]
        position = {name: i for i, name in enumerate(params)}
        terms = {term: [position[x] for x in names] for term, names in variables.terms.items()}
        covered = {i for positions in terms.values() for i in positions}
        terms |= {name: [i] for name, i in position.items() if i not in covered}
        lags = [*variables.lagged, *[variables.outcome] * self._LAGS_OUTCOME]
        absorbed = ", ".join(
            f"{name} ({counted(codes.max() + 1, 'group')})"
            for name, codes in variables.absorbed.items()
        )
        if system.effects is not None and not system.effects.rank_is_exact:
            absorbed += "; their degrees of freedom may be slightly overcounted"
        title = "spatial autoregressive model" if self._LAGS_OUTCOME else "spillover model"
        return Description(
            title=title + " with contextual effects" * (self._LAGS_OUTCOME and len(lags) > 1),
            outcome=variables.outcome,
            params=params,
            terms=terms,
            lead=len(params) - (1 if self._LAGS_OUTCOME else len(lags)),
            lags=lags,
            lags_outcome=self._LAGS_OUTCOME,
            endogenous=design.names[design.candidates : -1],
            instruments=[design.names[i] for i in kept],
            dropped_instruments=[
                design.names[i] for i in range(design.candidates) if i not in kept
            ],
            omega=omega_words(omega),
            nobs=len(variables.endog),
            constant=next((x for x, v in variables.regressors.items() if is_constant(v)), None),
            is_pandas=variables.rows.index is not None,
            absorbed=absorbed,
            absorbed_rank=0 if system.effects is None else system.effects.rank,
            warnings=notices,
        )

    def _adopt_design(
        self,
        description: Description,
        design: LinearDesign,
        system: LinearSystem,
        kept: list[int],
        sample: SampleNetwork,
        frame: pd.DataFrame | None,
    ) -> None:
        columns, exog = design.columns, system.exog
        if system.effects is not None:
            exog = stacked((columns[:, i] for i in design.regressors), len(columns))
        problem = Problem(system, sample, columns[:, -1], exog, frame)
        self._adopt(description, problem, leading(columns, kept))
        self._design = design

    def get_error(self, params: Any) -> Floats:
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
        params: Any,
        exog: Any = None,
        transform: bool = True,
        *,
        kind: str = "structural",
        w: Any = None,
        ids: Any = None,
        align: Align = "auto",
    ) -> Any:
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
        params, effects = read_params(self._description, params), None
        if self._description.absorbed_rank:
            effects = self._problem.absorbed_effects(params, self.get_error(params))
        return self._predict(params, effects, exog, transform, kind, w, ids, align)

    def _predict(self, *arguments: Any) -> Any:
        return self._predictor.predict(self._data, *arguments)

    def _content(self, with_data: bool) -> dict[str, Any]:
        own = {"formula": self.formula, "predictor": self._predictor.content()}
        return super()._content(with_data) | own

    def _restore(self, content: dict[str, Any]) -> None:
        description, sample = content["description"], content["sample"]
        if sample is None:
            self._adopt(description, None, None)
            self._design = None
        else:
            self._adopt_design(description, *reduce(content["design"], sample), sample, None)
        self.formula = content["formula"]
        self._predictor = Predictor.restored(description, content["predictor"])
