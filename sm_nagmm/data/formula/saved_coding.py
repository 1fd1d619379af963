"""Keep what a formula learnt, so that new data are coded the same way, after saving too."""

import pickle
import sys
from collections import OrderedDict
from dataclasses import dataclass, field
from typing import Any

import cloudpickle
import patsy

from sm_nagmm.data.formula.patsy_eval import BUILTINS
from sm_nagmm.data.formula.terms import names_in, shown
from sm_nagmm.exceptions import InputError
from sm_nagmm.network.align.rows import Align
from sm_nagmm.network.transform import Transform

Learnt = tuple[list[patsy.DesignInfo], dict[str, Any]]


class Recipe:
    """The codings of the outcome, the regressors, the lags' sources, and then their factors.

    patsy's own objects refuse to be pickled, so they are taken apart for saving and put together
    again when a prediction first needs them. Loading never depends on the user's functions.
    ``frozen`` is what was saved, or else the codings and the types of the data's ``columns``.
    """

    def __init__(self, frozen: Learnt | dict[str, Any], columns: list[str]) -> None:
        self._content = frozen
        self.columns = columns

    @property
    def frozen(self) -> dict[str, Any]:
        if isinstance(self._content, dict):
            return self._content
        designs, types = self._content
        try:
            parts = cloudpickle.dumps([_parts(x, self.columns) for x in designs], protocol=4)
            saved_types = cloudpickle.dumps(types, protocol=4)
        except (pickle.PicklingError, TypeError):
            parts = saved_types = b""
        # Local functions are saved as bytecode, which would crash another version of Python.
        if b"CodeType" in parts:
            python = sys.implementation.cache_tag
        else:
            python = None
        return {"parts": parts, "types": saved_types, "python": python}

    @property
    def learnt(self) -> Learnt:
        if isinstance(self._content, dict):
            saved = self._content
            try:
                if saved["python"] not in (None, sys.implementation.cache_tag):
                    raise RuntimeError(f"They were saved by {saved['python']}.")
                designs = [_assembled(x) for x in pickle.loads(saved["parts"])]
                self._content = designs, pickle.loads(saved["types"])
            except Exception as error:  # A user's function can fail to load in any way.
                raise InputError(
                    "The functions in the formula could not be restored from the saved file. Use "
                    "the Python and the modules that saved it, or pass the design's columns with "
                    "transform=False."
                ) from error
        return self._content


@dataclass(frozen=True)
class Coding:
    """What a model must remember to treat new data as it treated its own."""

    recipe: Recipe | None
    transform: Transform
    id_name: Any
    time_name: Any
    align: Align = "auto"
    trusted_transforms: dict[str, Transform] = field(default_factory=dict)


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
                and not (name in BUILTINS and known[name] is BUILTINS[name])
                and (shown(name) not in columns or callable(known[name]))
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
            "eval_env": patsy.EvalEnvironment([saved["names"], BUILTINS]),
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
