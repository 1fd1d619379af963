"""Keep what a formula learnt, so that new data are coded the same way, after saving too."""

import pickle
import sys
from collections import OrderedDict
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import cloudpickle
import patsy

from sm_nagmm.data.formula.patsy_eval import BUILTINS
from sm_nagmm.data.formula.terms import names_in, shown
from sm_nagmm.exceptions import InputError
from sm_nagmm.network.align.rows import Align
from sm_nagmm.network.transform import Transform


class Learnt(NamedTuple):
    """What a formula learnt from the model's data.

    Attributes
    ----------
    designs
        patsy's codings of the outcome, the regressors, the lags' sources and their multipliers.
    types
        What the columns of new data must be converted to.
    """

    designs: list[patsy.DesignInfo]
    types: dict[str, Any]


class Recipe:
    """What a formula learnt, in a form that can be saved.

    patsy's own objects refuse to be pickled, so they are taken apart for saving and put together
    again when a prediction first needs them. Loading never depends on the user's functions.

    Parameters
    ----------
    frozen
        What was learnt, or the plain form of it that a saved file holds.
    columns
        The names of the data's columns that the formula uses.
    """

    def __init__(self, frozen: Learnt | dict[str, Any], columns: list[str]) -> None:
        self._content = frozen
        self.columns = columns

    @property
    def frozen(self) -> dict[str, Any]:
        """The plain form for a file. Its parts are empty if a function cannot be pickled."""
        if isinstance(self._content, dict):
            return self._content
        try:
            designs = [_taken_apart(design, self.columns) for design in self._content.designs]
            parts = cloudpickle.dumps(designs, protocol=4)
            types = cloudpickle.dumps(self._content.types, protocol=4)
        except (pickle.PicklingError, TypeError):
            parts = b""
            types = b""
        # Local functions are saved as bytecode, which would crash another version of Python.
        python = None
        if b"CodeType" in parts:
            python = sys.implementation.cache_tag
        return {"parts": parts, "types": types, "python": python}

    @property
    def learnt(self) -> Learnt:
        """What was learnt, restored from the plain form on first use."""
        if isinstance(self._content, dict):
            self._content = _restored(self._content)
        return self._content


@dataclass(frozen=True)
class Coding:
    """What a model must remember to treat new data as it treated its own.

    Attributes
    ----------
    recipe
        What the formula learnt; ``None`` for a model made from arrays.
    transform, trusted_transforms
        How the weights were transformed, and how each further network was.
    id_name, time_name
        The columns of new data that would hold the units and the periods.
    align
        How the rows were matched to the weights.
    """

    recipe: Recipe | None
    transform: Transform
    id_name: Any
    time_name: Any
    align: Align = "auto"
    trusted_transforms: dict[str, Transform] = field(default_factory=dict)


def _taken_apart(design: patsy.DesignInfo, columns: list[str]) -> dict[str, Any]:
    """Turn a design into objects that can be pickled. Saved files fix the keys."""
    factors = {}
    for factor, info in design.factor_infos.items():
        transforms = {}
        for name, transform in info.state["transforms"].items():
            transforms[name] = (type(transform), vars(transform))
        factors[factor.code] = {
            "coding": {"num_columns": info.num_columns, "categories": info.categories},
            "type": info.type,
            "eval_code": info.state["eval_code"],
            "transforms": transforms,
            "names": _outside_names(info, columns),
        }
    terms = []
    for term, subterms in design.term_codings.items():
        codes = [factor.code for factor in term.factors]
        terms.append({"factors": codes, "subterms": [_subterm_parts(each) for each in subterms]})
    return {"columns": design.column_names, "factors": factors, "terms": terms}


def _outside_names(info: patsy.FactorInfo, columns: list[str]) -> dict[str, Any]:
    """Return what a factor takes from the user's program, such as functions and constants."""
    namespace = info.state["eval_env"].namespace
    outside = {}
    for name in names_in(info.factor):
        if name not in namespace:
            continue
        value = namespace[name]
        is_builtin = name in BUILTINS and value is BUILTINS[name]
        is_hidden_by_column = shown(name) in columns and not callable(value)
        if not is_builtin and not is_hidden_by_column:
            outside[name] = value
    return outside


def _subterm_parts(subterm: patsy.SubtermInfo) -> tuple[list[str], dict[str, Any], int]:
    codes = [factor.code for factor in subterm.factors]
    contrasts = {}
    for factor, contrast in subterm.contrast_matrices.items():
        contrasts[factor.code] = (contrast.matrix, contrast.column_suffixes)
    return codes, contrasts, subterm.num_columns


def _restored(frozen: dict[str, Any]) -> Learnt:
    try:
        if frozen["python"] not in (None, sys.implementation.cache_tag):
            raise RuntimeError(f"They were saved by {frozen['python']}.")
        designs = [_put_together(parts) for parts in pickle.loads(frozen["parts"])]
        return Learnt(designs, pickle.loads(frozen["types"]))
    except Exception as error:  # A user's function can fail to load in any way.
        raise InputError(
            "The functions in the formula could not be restored from the saved file. Use "
            "the Python and the modules that saved it, or pass the design's columns with "
            "transform=False."
        ) from error


def _put_together(parts: dict[str, Any]) -> patsy.DesignInfo:
    """Undo :func:`_taken_apart`."""
    factors = {code: patsy.EvalFactor(code) for code in parts["factors"]}
    infos = {}
    for code, saved in parts["factors"].items():
        infos[factors[code]] = _factor_info(factors[code], saved)
    codings: OrderedDict[patsy.Term, list[patsy.SubtermInfo]] = OrderedDict()
    for saved in parts["terms"]:
        term = patsy.Term([factors[code] for code in saved["factors"]])
        codings[term] = []
        for codes, saved_contrasts, width in saved["subterms"]:
            contrasts = {}
            for code, (matrix, suffixes) in saved_contrasts.items():
                contrasts[factors[code]] = patsy.ContrastMatrix(matrix, suffixes)
            subterm = patsy.SubtermInfo([factors[code] for code in codes], contrasts, width)
            codings[term].append(subterm)
    return patsy.DesignInfo(parts["columns"], infos, codings)


def _factor_info(factor: patsy.EvalFactor, saved: dict[str, Any]) -> patsy.FactorInfo:
    transforms = {}
    for name, (kind, attributes) in saved["transforms"].items():
        transform = kind.__new__(kind)
        vars(transform).update(attributes)
        transforms[name] = transform
    state = {
        "eval_code": saved["eval_code"],
        "eval_env": patsy.EvalEnvironment([saved["names"], BUILTINS]),
        "transforms": transforms,
    }
    return patsy.FactorInfo(factor, saved["type"], state, **saved["coding"])
