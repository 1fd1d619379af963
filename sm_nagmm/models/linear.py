"""What the SAR and spillover models share: their arguments, and how they are built."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, Self

from sm_nagmm._checks import lists_keywords
from sm_nagmm._notices import keeping
from sm_nagmm.core.arrays import Floats
from sm_nagmm.core.spatial_error.quadratic_moments import LambdaMoments
from sm_nagmm.data.build_inputs import Islands, NetworkOptions, linear_inputs
from sm_nagmm.data.chosen_columns import Chosen
from sm_nagmm.data.design import LinearDesign, factor_regression
from sm_nagmm.data.formula.frame_columns import as_frame
from sm_nagmm.data.formula.from_formula import formula_variables
from sm_nagmm.data.formula.outside_pasts import with_outside_pasts
from sm_nagmm.data.formula.patsy_eval import Environment, environment, formula_columns, with_past
from sm_nagmm.data.formula.specification import Specification
from sm_nagmm.data.formula.terms import Fragment
from sm_nagmm.data.from_arrays import array_rows, array_variables
from sm_nagmm.data.inputs import Inputs
from sm_nagmm.data.predict.prediction import Kind, Request, predict
from sm_nagmm.data.row_labels import label_rows
from sm_nagmm.data.sample_rows import SampleRule
from sm_nagmm.data.variables import Missing
from sm_nagmm.estimation.nagmm.omega import Omega, omega_kind
from sm_nagmm.estimation.nagmm.search import Parameters, read_params
from sm_nagmm.exceptions import NAGMMWarning
from sm_nagmm.models.corrected import CorrectionMixin
from sm_nagmm.models.nagmm import NetworkGMM, nagmm_settings
from sm_nagmm.models.validated import ValidationMixin
from sm_nagmm.network.align.rows import Align
from sm_nagmm.network.align.sample import SampleNetwork
from sm_nagmm.network.input_types import Column, Values, Weights
from sm_nagmm.network.transform import Transform
from sm_nagmm.network.uncertainty.in_sample import Doubts
from sm_nagmm.results.base import Vector


class LinearNetworkGMM(NetworkGMM, CorrectionMixin, ValidationMixin):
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
        networks: Mapping[str, Weights] | None = None,
        islands: Islands = "keep",
        keep_peers: bool = False,
        sample_weights: Column = None,
        error_w: Weights | None = None,
        error_moments: LambdaMoments = "het",
    ) -> None:
        options = NetworkOptions(
            w=w,
            transform=transform,
            uncertainty=uncertainty,
            link_scales=link_scales,
            w_lags=w_lags,
            networks=networks,
            islands=islands,
            error_w=error_w,
            error_moments=error_moments,
        )
        notices: list[NAGMMWarning] = []
        with keeping(notices):
            rows = array_rows(endog, exog, ids, time, align, w)
            rule = SampleRule.read(rows, None, missing, None, keep_peers, sample_weights, time)
            roles = {
                "lagged": lagged,
                "instrumented": instrumented,
                "instruments": instruments,
                "lag_instruments": lag_instruments,
                "absorb": absorb,
                "networks": networks,
            }
            variables = array_variables(endog, exog, rows, rule, roles, self._LAGS_OUTCOME)
            inputs = linear_inputs(variables, options, rule, self._LAGS_OUTCOME, None, notices)
        self._adopt_linear(inputs, None, omega, keep_row_sums)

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
        networks: Mapping[str, Weights] | None = None,
        islands: Islands = "keep",
        keep_peers: bool = False,
        sample_weights: Column = None,
        error_w: Weights | None = None,
        error_moments: LambdaMoments = "het",
    ) -> Self:
        """Build the model from a formula, a data frame and weights.

        Parameters
        ----------
        formula : str
            A patsy formula. ``lag(x)`` adds the network lag of x, named ``W_x``; ``lag(x):z`` lets
            it differ by the focal unit's z; ``lag(x, "road")`` takes it on one of ``networks``; and
            in a panel ``past(x, k)`` is the unit's own x, k periods before.
        data : DataFrame or GeoDataFrame
            One row a unit, or a unit and period.
        subset : mask or index labels, optional
            The rows to use. The others are cut from the network too, unless ``keep_peers``.
        w : weights
            A libpysal W, WSP or Graph; a scipy sparse matrix; a square array or DataFrame; an edge
            table; a networkx graph; a path; or what :func:`read_network` returns. In a panel, also
            a dict with one network a period.
        ids : str or list of str, optional
            The column that the labels of ``w`` refer to; by default the index. Several columns,
            as in ``["school", "seat"]``, identify a unit together. A table in ``w`` that has them
            too names peers by the last, within the others.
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
            The weighting matrix of the moments. A matrix follows ``instrument_names``.
        missing : {"raise", "drop"}
            "drop" cuts rows with missing values, and units without a row, from the network.
        instrumented : str, optional
            Endogenous regressors, as in ``"t"``. Every term and lag that uses one is endogenous.
        instruments : str, optional
            Excluded instruments, as in ``"z1 + z2"``.
        lag_instruments : str, optional
            The variables whose lags are instruments, in place of the model's default. A 1, as in
            ``"1 + x"``, adds the constant's lags.
        absorb : str, optional
            Fixed effects, as in ``"village + state:year"``.
        time : str, optional
            The period column of a panel in long form. A single network repeats in each period.
        eval_env : int or dict, optional
            Where to find the formula's other names; by default, where this is called.
        networks : dict, optional
            Further weights by name. They are transformed as ``w`` is, and never adjusted.
        islands : {"keep", "intercept"}
            "intercept" gives units without links their own, named ``Island``, and centres the
            variables that are lagged into instruments.
        keep_peers : bool
            Rows left out by ``subset`` or by a missing value stay in the network, if every lagged
            variable is known for them.
        sample_weights : str or array, optional
            A positive weight for each row, as in linearmodels.
        error_w : weights, optional
            The weights of a spatial error term, ``u = lambda M u + eps``, taken as given.
        error_moments : {"het", "hom"}
            Estimate lambda allowing for unequal variances, or assuming equal ones.

        Returns
        -------
        model
        """
        options = NetworkOptions(
            w=w,
            transform=transform,
            uncertainty=uncertainty,
            link_scales=link_scales,
            w_lags=w_lags,
            networks=networks,
            islands=islands,
            error_w=error_w,
            error_moments=error_moments,
        )
        frame = as_frame(data)
        fragments = {
            "instrumented": instrumented,
            "instruments": instruments,
            "lag_instruments": lag_instruments,
            "absorb": absorb,
        }
        env, reads_past = with_past(environment(eval_env), frame, f"{formula} {fragments}")
        if reads_past:
            frame = with_outside_pasts(frame, formula, fragments, env)
        spec = Specification.read(
            formula, fragments, formula_columns(frame, env), networks or (), reads_past
        )
        notices: list[NAGMMWarning] = []
        with keeping(notices):
            rows = label_rows(len(frame), frame.index, frame, ids, time, align, w)
            rule = SampleRule.read(rows, frame, missing, subset, keep_peers, sample_weights, time)
            variables, recipe = formula_variables(spec, frame, rows, rule, cls._LAGS_OUTCOME, env)
            inputs = linear_inputs(variables, options, rule, cls._LAGS_OUTCOME, recipe, notices)
        model = cls.__new__(cls)
        model._adopt_linear(inputs, formula, omega, keep_row_sums)
        return model

    def _adopt_linear(
        self, inputs: Inputs, formula: str | None, omega: Omega, keep_row_sums: bool
    ) -> None:
        description = replace(inputs.description, omega=omega_kind(omega))
        inputs = replace(inputs, description=description)
        basis = inputs.regression.basis
        settings = nagmm_settings(omega, keep_row_sums, description.instruments, basis)
        self._adopt(inputs, {"design": inputs.design, "formula": formula, **settings})

    def _with_data(self, saved: Inputs, design: LinearDesign, sample: SampleNetwork) -> Inputs:
        regression = factor_regression(design, saved.description.lags)
        return Inputs(saved.description, saved.coding, sample, design, regression)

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
        kind: Kind = "structural",
        w: Weights | None = None,
        ids: Column = None,
        align: Align = "auto",
        time: Column = None,
        networks: Mapping[str, Weights] | None = None,
    ) -> Vector:
        """Predict the outcome at given parameters.

        Parameters
        ----------
        params : array or Series
            The parameters.
        exog, transform, kind, w, ids, align, time, networks
            As in :meth:`NAGMMResults.predict`.

        Returns
        -------
        Series or ndarray
        """
        inputs = self._inputs
        params = read_params(self._description, params)
        absorbed = None
        if self._description.absorbed_rank:
            absorbed = inputs.absorbed_effects(params, self.get_error(params))
        request = Request(exog, transform, kind, w, ids, align, time, networks)
        return predict(inputs, params, absorbed, request)
