"""Estimate a linear model together with its network: a distance decay, or a mix of candidates."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias, get_args

import numpy as np
import pandas as pd
from tqdm import tqdm

from sm_nagmm._checks import check_option, some, valid_choices
from sm_nagmm._notices import about, distinct, keeping, muted, warn
from sm_nagmm.core.variance.dependence import CovType
from sm_nagmm.data.formula.frame_columns import as_frame
from sm_nagmm.data.formula.patsy_eval import environment
from sm_nagmm.data.row_labels import label_rows
from sm_nagmm.estimation.covariance import CovKeywords
from sm_nagmm.estimation.family.equation import OpenEquation
from sm_nagmm.estimation.family.fit import covariance_options, fit_family
from sm_nagmm.estimation.family.searches import DecaySearch, FamilySearch, MixSearch
from sm_nagmm.exceptions import (
    AlignmentError,
    InputError,
    NAGMMWarning,
    RedundantInstrumentWarning,
    WeightsError,
)
from sm_nagmm.models.linear import LinearNetworkGMM
from sm_nagmm.models.sar import SARNAGMM
from sm_nagmm.network.align.sample import further_network
from sm_nagmm.network.families.checks import warn_if_matched_by_position, warn_of_unlike_scales
from sm_nagmm.network.families.decay import DistanceDecay
from sm_nagmm.network.families.decay_members import decay_range
from sm_nagmm.network.ids import Units, are_row_numbers, as_labels
from sm_nagmm.network.input_types import Weights
from sm_nagmm.network.transform import Network, Transform
from sm_nagmm.network.uncertainty.link_set import MAX_LINKS
from sm_nagmm.results.family.results import EstimatedNetworkResults

Tick: TypeAlias = Callable[[], object]
_PROGRESS_DELAY_SECONDS = 2
_FOR_NAGMM = "It belongs to NA-GMM: estimate the network first, and give a model w=results.w."
_NO_SPATIAL_ERROR = "Allow for dependent disturbances with cov_type='HAC' or 'cluster'."
_REFUSED = {
    "w": "The family takes its place. Give other, fixed networks as networks=.",
    "uncertainty": _FOR_NAGMM,
    "link_scales": _FOR_NAGMM,
    "keep_row_sums": _FOR_NAGMM,
    "rho": _FOR_NAGMM,
    "omega": "The weighting matrix is always that of 2SLS.",
    "error_w": _NO_SPATIAL_ERROR,
    "error_moments": _NO_SPATIAL_ERROR,
}


def estimate_network(
    formula: str,
    data: pd.DataFrame,
    family: DistanceDecay | Mapping[str, Weights],
    bounds: tuple[float | None, float | None] | None = None,
    model: type[LinearNetworkGMM] = SARNAGMM,
    cov_type: CovType = "HC0",
    cov_kwds: CovKeywords = None,
    **model_options: Any,
) -> EstimatedNetworkResults:
    r"""Estimate a model together with its network, which lies in a known family.

    The network :math:`W(g)` is a distance decay at the rate g, or the mix :math:`\sum_k g_k W_k`
    of candidates, with shares that are not negative and sum to one. The estimate minimises
    :math:`u'Pu` over g and the coefficients. P is the identity if every regressor is exogenous,
    and otherwise projects on instruments that do not move with g.

    Parameters
    ----------
    formula, data
        As in :meth:`SARNAGMM.from_formula`.
    family : DistanceDecay or dict of weights
        A decay, or two or more candidates by name, in any form that ``w`` takes. Each candidate
        is transformed as a model would transform it, and they are then mixed.
    bounds : (lower, upper), optional
        The range of a decay; ``None`` keeps an end at its default. A power runs from 0 to 8, and
        an exponential rate from 0 to 5 over the median distance to the nearest peer. Over all
        pairs they start at 0.25, and at 0.25 over the mean distance.
    model : SARNAGMM or SpilloverNAGMM
        The class of the model.
    cov_type, cov_kwds
        As in :meth:`SARNAGMM.fit`.
    **model_options
        Arguments of ``from_formula``, such as ``ids``, ``time``, ``absorb`` or ``instrumented``.
        Those of NA-GMM's adjustment, ``omega`` and ``error_w`` do not apply. ``transform`` is for
        candidates, and may be a dict with their names.

    Returns
    -------
    EstimatedNetworkResults

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from sm_nagmm import DistanceDecay, estimate_network, simulate
    >>> rng = np.random.default_rng(0)
    >>> family = DistanceDecay(rng.uniform(size=(3000, 2)), k=20)
    >>> exog = pd.DataFrame(rng.normal(size=(3000, 2)), columns=["x1", "x2"])
    >>> truth = {"x1": 1, "x2": 1, "W_y": 0.5}
    >>> data = simulate.Design(family.weights(2.0), exog, truth).draw(seed=1)
    >>> results = estimate_network("y ~ x1 + x2", data, family)
    >>> round(results.alpha, 1), round(results.network_params["decay"])
    (0.5, 2)
    """
    _check_arguments(family, model, model_options)
    options = model_options | {"eval_env": environment(model_options.get("eval_env"))}
    frame = as_frame(data)
    notices: list[NAGMMWarning] = []
    progress = tqdm(
        desc="Searching the family", delay=_PROGRESS_DELAY_SECONDS, leave=False, unit=" networks"
    )
    with progress, keeping(notices), muted():
        search: FamilySearch
        if isinstance(family, DistanceDecay):
            search = _decay_search(formula, frame, family, bounds, model, options, progress.update)
        else:
            search = _mix_search(formula, frame, family, bounds, model, options, progress.update)
        free = search.directions.shape[1]
        cov_options = covariance_options(search.equation.inputs, free, cov_type, cov_kwds)
        fit = fit_family(search, cov_options, _about_the_family(notices))
    for notice in fit.warnings:
        warn(notice)
    on_estimate = model.__new__(model)
    on_estimate._adopt_linear(fit.inputs, formula, "2sls", keep_row_sums=False)
    return EstimatedNetworkResults(on_estimate, fit)._labelled()


def _check_arguments(family: object, model: Any, options: dict[str, Any]) -> None:
    if not (isinstance(model, type) and issubclass(model, LinearNetworkGMM)):
        raise InputError(f"model must be the class SARNAGMM or SpilloverNAGMM, not {model!r}.")
    names = set()
    if isinstance(family, Mapping) and len(set(map(str, family))) == len(family):
        names = set(family)
    if not isinstance(family, DistanceDecay) and len(names) < 2:
        raise InputError(
            "family must be a DistanceDecay, or a dict of two or more networks with distinct "
            "names, as in {'queen': w1, 'knn': w2}."
        )
    accepted = list(inspect.signature(model.from_formula).parameters)
    valid = [name for name in accepted if name not in ("formula", "data", *_REFUSED)]
    for name in options:
        if name in _REFUSED:
            raise InputError(f"estimate_network does not take {name}=. {_REFUSED[name]}")
        if name not in valid:
            choices = valid_choices(name, ["bounds", "model", "cov_type", "cov_kwds", *valid])
            raise TypeError(
                f"estimate_network() got an unexpected keyword argument {name!r}. {choices}"
            )


def _about_the_family(notices: list[NAGMMWarning]) -> list[NAGMMWarning]:
    """Drop the warnings about the instruments of the first model, which are not the ones used."""
    return distinct(x for x in notices if not isinstance(x, RedundantInstrumentWarning))


def _open_equation(
    formula: str,
    frame: pd.DataFrame,
    w: Weights,
    model: type[LinearNetworkGMM],
    options: dict[str, Any],
) -> OpenEquation:
    """Build the model on one member, which evaluates the formula and matches the rows."""
    inputs = model.from_formula(formula, frame, w=w, **options)._inputs
    for notice in inputs.description.warnings:
        warn(notice)
    return OpenEquation(inputs, options.get("w_lags", 2))


def _decay_search(
    formula: str,
    frame: pd.DataFrame,
    family: DistanceDecay,
    bounds: object,
    model: type[LinearNetworkGMM],
    options: dict[str, Any],
    tick: Tick,
) -> DecaySearch:
    if "transform" in options:
        raise InputError("A decay has its own transform. Give transform= to DistanceDecay.")
    decays = decay_range(family, bounds)
    links = len(frame) * family._kernel.n_links / family._points.units.size
    if links > MAX_LINKS:
        raise WeightsError(
            f"The family would have about {links:,.0f} links among the rows of the data, above "
            f"the limit of {MAX_LINKS:,}. Give DistanceDecay a smaller k or cutoff."
        )
    w = family._labelled(decays.middle, _point_units(family, frame, options))
    try:
        equation = _open_equation(formula, frame, w, model, options)
    except AlignmentError as error:
        raise AlignmentError(
            f"{error} The weights are labelled by the index of the family's points, which should "
            "hold the ids, as in DistanceDecay(table.set_index('id')[['x', 'y']])."
        ) from None
    if options.get("align", "auto") == "auto":
        warn_if_matched_by_position(family._points.units, equation.inputs.sample, frame.index)
    return DecaySearch(equation, family, decays, tick)


def _point_units(family: DistanceDecay, frame: pd.DataFrame, options: dict[str, Any]) -> Units:
    """Let points with exactly the data's index take the rows' ids, as any such column does."""
    units = family._points.units
    labels = units.labels
    has_ids = options.get("ids") is not None and options.get("time") is None
    if labels is None or not has_ids or are_row_numbers(labels, units.size):
        return units
    if not labels.equals(as_labels(frame.index)):
        return units
    ids = label_rows(len(frame), frame.index, frame, options["ids"], None, "auto", None).ids
    if ids is None or (labels.name is not None and labels.name == ids.name):
        return units
    return Units(units.size, ids)


def _mix_search(
    formula: str,
    frame: pd.DataFrame,
    candidates: Mapping[str, Weights],
    bounds: object,
    model: type[LinearNetworkGMM],
    options: dict[str, Any],
    tick: Tick,
) -> MixSearch:
    if bounds is not None:
        raise InputError("bounds= is the range of a decay. Shares always lie between 0 and 1.")
    transforms = _transforms(options.get("transform", "auto"), list(candidates))
    first, *others = candidates
    own = options | {"transform": transforms[first]}
    try:
        equation = _open_equation(formula, frame, candidates[first], model, own)
    except (AlignmentError, WeightsError) as error:
        raise type(error)(f"With the candidate {first!r}: {error}") from None
    sample = equation.inputs.sample
    networks = {first: sample.network}
    for name in others:
        with about(f"the candidate {name!r}"):
            networks[name] = further_network(
                candidates[name], sample.rows, transforms[name], sample.with_peers
            )
    if options.get("transform", "auto") == "auto":
        warn_of_unlike_scales(networks)
    if options.get("islands") == "intercept":
        _require_the_same_islands(networks)
    named = {str(name): network for name, network in networks.items()}
    return MixSearch(equation, named, tick)


def _transforms(given: Any, names: list[str]) -> dict[str, Any]:
    """Return each candidate's transform."""
    if not isinstance(given, Mapping):
        given = dict.fromkeys(names, given)
    if set(given) != set(names):
        raise InputError(
            f"transform has entries for {some(given)}. Give one for each of {some(names)}."
        )
    for transform in given.values():
        check_option("transform", transform, get_args(Transform))
    return dict(given)


def _require_the_same_islands(networks: dict[str, Network]) -> None:
    is_island = np.array([np.diff(network.matrix.indptr) == 0 for network in networks.values()])
    if (is_island != is_island[0]).any():
        raise InputError(
            "islands='intercept' needs the same islands in every candidate, or the intercept "
            "would change with the shares. Put a dummy for each candidate's islands in the formula."
        )
