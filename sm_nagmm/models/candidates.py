"""Fit one model on several candidate networks."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from sm_nagmm._checks import some, valid_choices
from sm_nagmm._notices import keeping, muted, warn
from sm_nagmm.core.arrays import Bools
from sm_nagmm.data.formula.frame_columns import as_frame
from sm_nagmm.data.formula.patsy_eval import environment
from sm_nagmm.data.row_labels import label_rows
from sm_nagmm.data.sample_rows import SampleRule, choose_sample
from sm_nagmm.estimation.nagmm.kelejian_tests import j_tests
from sm_nagmm.exceptions import AlignmentError, AlignmentWarning, InputError, NAGMMWarning
from sm_nagmm.models.linear import LinearNetworkGMM
from sm_nagmm.models.sar import SARNAGMM
from sm_nagmm.network.ids import as_labels, locate
from sm_nagmm.network.input_types import Weights
from sm_nagmm.network.io.read import read_links
from sm_nagmm.results.nagmm.candidates import NetworkComparison, named_warnings

_BY_NETWORK = ("transform", "uncertainty", "link_scales", "error_w")


def compare_networks(
    formula: str,
    data: pd.DataFrame,
    candidates: Mapping[str, Weights],
    *,
    model: type[LinearNetworkGMM] = SARNAGMM,
    **options: Any,
) -> NetworkComparison:
    """Fit one model on each of several networks, and test each network against the others.

    Every candidate can be wrong: a network that no rival rejects need not be the true one.

    Parameters
    ----------
    formula, data
        As in :meth:`SARNAGMM.from_formula`.
    candidates : dict of weights
        Two or more networks by name, in any form that ``w`` takes.
    model : SARNAGMM or SpilloverNAGMM
        The class of the model.
    **options
        Any argument of ``from_formula`` (such as ``ids`` or ``absorb``) or of ``fit`` (such as
        ``rho`` or ``cov_type``). ``transform``, ``uncertainty``, ``link_scales`` and ``error_w``
        may be dicts with the candidates' names. With ``missing="drop"``, a unit that one
        network lacks is left out of every fit.

    Returns
    -------
    NetworkComparison

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from sm_nagmm import compare_networks, simulate
    >>> w = simulate.paper_network(500, seed=1)[0]
    >>> exog = pd.DataFrame(np.random.default_rng(0).normal(size=(500, 2)), columns=["x1", "x2"])
    >>> data = simulate.Design(w, exog, {"x1": 1, "x2": 1, "W_y": 0.5}).draw(seed=2)
    >>> networks = {"true": w, "thinned": simulate.perturb_links(w, p_drop=0.4, seed=3)}
    >>> comparison = compare_networks("y ~ x1 + x2", data, networks)
    >>> (comparison.j_tests["pvalue"] < 0.05).to_dict()
    {('true', 'thinned'): False, ('thinned', 'true'): True}
    """
    _check_candidates(candidates, model)
    building, fitting = _split(options, model)
    building["eval_env"] = environment(building.get("eval_env"))
    frame = as_frame(data)
    notices = list[NAGMMWarning]()
    with muted():
        try:
            models = _models(model, formula, frame, candidates, building)
        except AlignmentError as error:
            with keeping(notices):
                building["subset"] = _common_rows(frame, candidates, building, error)
            models = _models(model, formula, frame, candidates, building)
        fits = {}
        for name, each in models.items():
            with _naming(name):
                fits[name] = each.fit(**fitting)
        tests = j_tests({name: fit._fit.analysis for name, fit in fits.items()})
        comparison = NetworkComparison(fits, tests, notices)
        found = named_warnings(comparison.warnings)
    for notice in found:
        warn(notice)
    return comparison


def _check_candidates(candidates: object, model: object) -> None:
    if isinstance(candidates, Mapping):
        names = list(map(str, candidates))
    else:
        names = []
    if len(names) < 2 or len(set(names)) < len(names):
        raise InputError(
            "compare_networks needs a dict of two or more networks with distinct names, as in "
            "{'queen': w1, 'knn': w2}."
        )
    if not (isinstance(model, type) and issubclass(model, LinearNetworkGMM)):
        raise InputError(f"model must be the class SARNAGMM or SpilloverNAGMM, not {model!r}.")


def _option_names(method: Callable[..., Any]) -> list[str]:
    names = inspect.signature(method).parameters
    return [name for name in names if name not in ("self", "formula", "data", "w")]


def _split(
    options: dict[str, Any], model: type[LinearNetworkGMM]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Sort the options into those of ``from_formula`` and those of ``fit``."""
    building = _option_names(model.from_formula)
    fitting = _option_names(model.fit)
    for name in options:
        if name not in building + fitting:
            raise TypeError(
                f"compare_networks() got an unexpected keyword argument {name!r}. "
                + valid_choices(name, building + fitting)
            )
    return (
        {name: value for name, value in options.items() if name in building},
        {name: value for name, value in options.items() if name in fitting},
    )


@contextmanager
def _naming(name: object) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise type(error)(f"With the network {name!r}: {error}") from None


def _models(
    model: type[LinearNetworkGMM],
    formula: str,
    frame: pd.DataFrame,
    candidates: Mapping[str, Weights],
    options: dict[str, Any],
) -> dict[str, LinearNetworkGMM]:
    by_network = {}
    for option in _BY_NETWORK:
        given = options.get(option)
        if isinstance(given, Mapping) and set(given) & set(candidates):
            by_network[option] = given
    for option, given in by_network.items():
        if set(given) != set(candidates):
            raise InputError(
                f"{option} has entries for {some(given)}. Give one for each of {some(candidates)}."
            )
    models = {}
    for name, w in candidates.items():
        own = options | {option: given[name] for option, given in by_network.items()}
        with _naming(name):
            models[str(name)] = model.from_formula(formula, frame, w=w, **own)
    return models


def _common_rows(
    frame: pd.DataFrame,
    candidates: Mapping[str, Weights],
    options: dict[str, Any],
    failure: AlignmentError,
) -> Bools:
    """Find the rows whose units every network has. Raise ``failure`` if that is no remedy."""
    ids = options.get("ids")
    time = options.get("time")
    align = options.get("align", "auto")
    first = next(iter(candidates.values()))
    rows = label_rows(len(frame), frame.index, frame, ids, time, align, first)
    unit_of_row, keys = as_labels(rows.labels).factorize()
    chosen = np.zeros(rows.size, dtype=bool)
    subset = choose_sample(rows, {}, SampleRule("drop", options.get("subset")))
    chosen[subset.keep(np.arange(rows.size))] = True
    common = chosen.copy()
    lacking = []
    for name, w in candidates.items():
        # A list of links cannot tell an absent unit from an island, and so lacks none.
        units = read_links(w, rows.time_name).units
        if units.labels is not None and units.periods is None and not units.partial:
            present = (locate(keys, as_labels(units.labels), "the weights") >= 0)[unit_of_row]
            if (chosen & ~present).any():
                lacking.append(name)
            common &= present
    if not (lacking and common.any()):
        raise failure
    if options.get("missing") != "drop":
        raise AlignmentError(
            f"{failure} Or pass missing='drop' to compare the networks on the {common.sum():,} "
            "rows that all of them cover."
        ) from None
    lost = chosen & ~common
    warn(
        AlignmentWarning(
            f"{lost.sum():,} rows ({some(rows.labels[lost].unique())}) are left out of every fit, "
            f"because their units are missing from {some(lacking)}."
        )
    )
    return common
