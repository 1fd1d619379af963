"""Evaluate patsy terms, and keep what was learnt so that new data are coded the same way."""

import pickle
import sys
from collections import OrderedDict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeAlias

import cloudpickle
import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from sm_nagmm._notices import calling_frame
from sm_nagmm.data.terms import names_in
from sm_nagmm.data.variables import Columns
from sm_nagmm.exceptions import InputError
from sm_nagmm.network.weights import Transform

Environment: TypeAlias = int | Mapping[str, Any] | patsy.EvalEnvironment | None
# Missing values are dealt with before patsy sees the data.
_KEEP_ALL = patsy.NAAction(on_NA="raise", NA_types=[])
_BUILTINS = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}


def environment(eval_env: Environment) -> patsy.EvalEnvironment:
    """Return the names that a formula may use besides the data's columns."""
    if isinstance(eval_env, patsy.EvalEnvironment):
        return eval_env
    if isinstance(eval_env, Mapping):
        return patsy.EvalEnvironment([eval_env, {"np": np}])
    frame = calling_frame()[0]
    for _ in range(eval_env or 0):
        frame = frame.f_back or frame
    return patsy.EvalEnvironment([dict(frame.f_locals), frame.f_globals, {"np": np}])


@contextmanager
def _evaluating(data: Mapping[str, pd.Series], available: Any) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except patsy.PatsyError as error:
        text = {
            name: column.iloc[0]
            for name, column in data.items()
            if isinstance(column.iloc[0], str) and name in error.message + str(error.origin)
        }
        hint = f"Every variable should be a column of the data: {list(available)[:30]}."
        if text and "NameError" not in error.message:
            hint = f"These columns hold text, such as: {text}."
        raise InputError(f"The formula cannot be evaluated. {error.message}\n{hint}") from error


def learn(
    termlists: list[list[patsy.Term]],
    data: Mapping[str, pd.Series],
    env: patsy.EvalEnvironment,
    available: Any,
) -> list[patsy.DesignInfo]:
    with _evaluating(data, available):
        return patsy.design_matrix_builders(termlists, lambda: iter([data]), env, _KEEP_ALL)


def evaluate(
    designs: list[patsy.DesignInfo], data: Mapping[str, pd.Series], index: pd.Index, available: Any
) -> list[Columns]:
    return [_columns(design, data, index, available) for design in designs]


def _columns(
    design: patsy.DesignInfo, data: Mapping[str, pd.Series], index: pd.Index, available: Any
) -> Columns:
    floats = {x: data[x].to_numpy() for x in data if data[x].dtype == np.float64}
    floats = {name: column for name, column in floats.items() if name.isidentifier()}
    floats["Intercept"] = np.broadcast_to(1.0, len(index))
    if all(name in floats for name in design.column_names):  # Plain columns need no copies.
        return {name: floats[name] for name in design.column_names}
    frame = pd.DataFrame({name: column.array for name, column in data.items()}, index, copy=False)
    with _evaluating(data, available):
        (matrix,) = patsy.build_design_matrices([design], frame, _KEEP_ALL)
    return dict(zip(design.column_names, np.ascontiguousarray(np.asarray(matrix).T), strict=True))


class Recipe:
    """The codings of the outcome, the regressors and the lagged variables.

    patsy's own objects refuse to be pickled, so they are taken apart for saving and put together
    again when a prediction first needs them. Loading never depends on the user's functions.
    """

    def __init__(self, frozen: list[patsy.DesignInfo] | dict[str, Any], columns: list[str]) -> None:
        self._designs, self.columns = frozen, columns

    @property
    def frozen(self) -> dict[str, Any]:
        if isinstance(self._designs, dict):
            return self._designs
        try:
            parts = cloudpickle.dumps([_parts(x, self.columns) for x in self._designs], protocol=4)
        except (pickle.PicklingError, TypeError):
            parts = b""
        # Local functions are saved as bytecode, which would crash another version of Python.
        has_bytecode = b"CodeType" in parts
        return {"parts": parts, "python": sys.implementation.cache_tag if has_bytecode else None}

    @property
    def designs(self) -> list[patsy.DesignInfo]:
        if isinstance(self._designs, dict):
            saved = self._designs
            try:
                if saved["python"] not in (None, sys.implementation.cache_tag):
                    raise RuntimeError(f"They were saved by {saved['python']}.")
                self._designs = [_assembled(x) for x in pickle.loads(saved["parts"])]
            except Exception as error:  # A user's function can fail to load in any way.
                raise InputError(
                    "The functions in the formula could not be restored from the saved file. Use "
                    "the Python and the modules that saved it, or pass the design's columns with "
                    "transform=False."
                ) from error
        return self._designs


@dataclass(frozen=True)
class Coding:
    """What a model must remember to treat new data as it treated its own."""

    recipe: Recipe | None
    transform: Transform
    id_name: Any
    time_name: Any


def _parts(design: patsy.DesignInfo, columns: list[str]) -> dict[str, Any]:
    factors = {}
    for factor, info in design.factor_infos.items():
        known = info.state["eval_env"].namespace
        factors[factor.code] = {
            "coding": {"num_columns": info.num_columns, "categories": info.categories},
            "type": info.type,
            "eval_code": info.state["eval_code"],
            "transforms": {k: (type(t), vars(t)) for k, t in info.state["transforms"].items()},
            "names": {
                name: known[name]
                for name in names_in(factor)
                if name in known
                and not (name in _BUILTINS and known[name] is _BUILTINS[name])
                and (name not in columns or callable(known[name]))
            },
        }
    terms = [
        {
            "factors": [factor.code for factor in term.factors],
            "subterms": [
                (
                    [factor.code for factor in sub.factors],
                    {
                        f.code: (c.matrix, c.column_suffixes)
                        for f, c in sub.contrast_matrices.items()
                    },
                    sub.num_columns,
                )
                for sub in subterms
            ],
        }
        for term, subterms in design.term_codings.items()
    ]
    return {"columns": design.column_names, "factors": factors, "terms": terms}


def _assembled(parts: dict[str, Any]) -> patsy.DesignInfo:
    factor = {code: patsy.EvalFactor(code) for code in parts["factors"]}
    infos = {}
    for code, saved in parts["factors"].items():
        transforms = {}
        for name, (kind, learnt) in saved["transforms"].items():
            transforms[name] = kind.__new__(kind)
            vars(transforms[name]).update(learnt)
        state = {
            "eval_code": saved["eval_code"],
            "eval_env": patsy.EvalEnvironment([saved["names"], _BUILTINS]),
            "transforms": transforms,
        }
        infos[factor[code]] = patsy.FactorInfo(
            factor[code], saved["type"], state, **saved["coding"]
        )
    codings = OrderedDict()
    for term in parts["terms"]:
        codings[patsy.Term([factor[code] for code in term["factors"]])] = [
            patsy.SubtermInfo(
                [factor[code] for code in codes],
                {factor[code]: patsy.ContrastMatrix(*c) for code, c in contrasts.items()},
                width,
            )
            for codes, contrasts, width in term["subterms"]
        ]
    return patsy.DesignInfo(parts["columns"], infos, codings)
