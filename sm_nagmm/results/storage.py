"""The saved state: built-in types and numpy arrays, under a format version.

Nothing of pandas, scipy or patsy is pickled as an object, so their releases cannot strand a file.
The format is the field names of the registered records. Changing one needs a new version and an
entry in ``MIGRATIONS``.
"""

import copy
import os
import pickle
import shutil
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sm_nagmm import exceptions
from sm_nagmm.core.diagnostics import ChiSquareTest, FirstStage
from sm_nagmm.core.estimators import Search, Solution
from sm_nagmm.core.fit_measures import FitMeasures
from sm_nagmm.core.variance.dependence import ErrorStructure
from sm_nagmm.data.design import LinearDesign
from sm_nagmm.data.problem import Description
from sm_nagmm.estimation.analysis import Analysis, Options
from sm_nagmm.estimation.covariance import Covariance, CovarianceOptions
from sm_nagmm.estimation.fit import Fit
from sm_nagmm.network.labels import Units
from sm_nagmm.network.linkset import Block, LinkSet
from sm_nagmm.network.matching import Rows
from sm_nagmm.network.sample import SampleNetwork
from sm_nagmm.network.weights import Network

FORMAT_VERSION = 1
# MIGRATIONS[v] turns the plain content of version v into that of version v + 1.
MIGRATIONS: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {}
_RECORDS: dict[str, type] = {}


def register(*records: type) -> None:
    """Allow dataclasses and named tuples in a saved state."""
    _RECORDS.update({record.__name__: record for record in records})


register(Block, ChiSquareTest, Covariance, CovarianceOptions, Description, ErrorStructure)
register(FirstStage, FitMeasures, LinkSet, Network, Options, Rows, SampleNetwork, Search)
register(LinearDesign, Solution, Units)


def _plain_index(index: pd.Index) -> dict[str, Any]:
    if isinstance(index, pd.MultiIndex):
        levels = [index.get_level_values(i) for i in range(index.nlevels)]
        return {"levels": [_plain_index(level) for level in levels]}
    if isinstance(index, pd.RangeIndex):
        return {"name": index.name, "values": range(index.start, index.stop, index.step)}
    is_numpy = isinstance(index.dtype, np.dtype) and index.dtype.kind != "O"
    return {"name": index.name, "values": index.to_numpy() if is_numpy else index.tolist()}


def _index(plain: dict[str, Any]) -> pd.Index:
    if "levels" in plain:
        return pd.MultiIndex.from_arrays([_index(level) for level in plain["levels"]])
    return pd.Index(plain["values"], name=plain["name"], tupleize_cols=False)


def _encode(value: Any) -> Any:
    """Turn a value into plain data, in which a tuple is a tag and its content."""
    name = type(value).__name__
    if _RECORDS.get(name) is type(value):
        fields = getattr(value, "_fields", None) or vars(type(value))["__dataclass_fields__"]
        return name, {field: _encode(getattr(value, field)) for field in fields}
    if isinstance(value, dict):
        return {key: _encode(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_encode(item) for item in value]
    if isinstance(value, tuple):
        return "tuple", _encode(list(value))
    if isinstance(value, exceptions.NAGMMWarning):
        return "warning", [name, str(value)]
    if isinstance(value, pd.Index):
        return "index", _plain_index(value)
    if sparse.issparse(value):
        rows = sparse.csr_array(value)
        return "sparse", [rows.data, rows.indices, rows.indptr, list(rows.shape)]
    return value.item() if isinstance(value, np.generic) else value


def _decode(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _decode(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_decode(item) for item in value]
    if not isinstance(value, tuple):
        return value
    tag, content = value
    if tag == "index":
        return _index(content)
    if tag == "sparse":
        return sparse.csr_array(tuple(content[:3]), shape=tuple(content[3]))
    if tag == "warning":
        return getattr(exceptions, content[0])(content[1])
    return tuple(_decode(content)) if tag == "tuple" else _RECORDS[tag](**_decode(content))


def pack(**content: Any) -> dict[str, Any]:
    return {"format_version": FORMAT_VERSION, "content": _encode(content)}


def unpack(state: dict[str, Any]) -> dict[str, Any]:
    version, content = state["format_version"], state["content"]
    if version > FORMAT_VERSION:
        raise exceptions.InputError(
            f"The file has format version {version}, and this release of sm_nagmm reads up to "
            f"{FORMAT_VERSION}. Upgrade sm_nagmm."
        )
    for step in range(version, FORMAT_VERSION):
        content = MIGRATIONS[step](content)
    return _decode(content)


def _computed(holder: Analysis | Fit) -> dict[str, Any]:
    return {name: value for name, value in vars(holder).items() if name in holder.KEPT}


def pack_fits(model: Any, fits: list[Fit], **rest: Any) -> dict[str, Any]:
    """Pack fits that share one analysis, with whatever has been computed so far."""
    analysis = fits[0].analysis
    saved = [{"solution": fit.solution, "computed": _computed(fit)} for fit in fits]
    state = pack(options=analysis.options, computed=_computed(analysis), fits=saved, **rest)
    return {**state, "model": model}


def unpack_fits(state: dict[str, Any]) -> tuple[Any, list[Fit], dict[str, Any]]:
    model, content = state["model"], unpack(state)
    analysis = Analysis(model._description, content.pop("options"), model._data)
    vars(analysis).update(content.pop("computed"))
    fits = []
    for saved in content.pop("fits"):
        fits.append(Fit(analysis, saved["solution"]))
        vars(fits[-1]).update(saved["computed"])
    return model, fits, content


def save(item: Any, target: Any, remove_data: bool = False) -> None:
    """Pickle to a file, which is replaced only once the new content is complete."""
    if remove_data:
        item = copy.copy(item)
        item.remove_data()
    if hasattr(target, "write"):
        target.write(pickle.dumps(item, protocol=4))
        return
    path = Path(target).expanduser().resolve()
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            pickle.dump(item, file, protocol=4)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def load(fname: str | os.PathLike[str] | Any) -> Any:
    """Open saved results, a saved path or a saved model.

    A pickle can run any code as it loads. Open only files that you trust.

    Parameters
    ----------
    fname : path or binary file
        What ``save`` wrote.

    Returns
    -------
    NAGMMResults, RhoPath or model

    Examples
    --------
    >>> import io
    >>> import sm_nagmm
    >>> design = sm_nagmm.simulate.paper_design(200, seed=1)
    >>> results = design.model(design.draw(seed=2)).fit()
    >>> file = io.BytesIO()
    >>> results.save(file)
    >>> sm_nagmm.load(io.BytesIO(file.getvalue())).params.equals(results.params)
    True
    """
    try:
        if not isinstance(fname, str | os.PathLike):
            return pickle.load(fname)
        with Path(fname).expanduser().open("rb") as file:
            return pickle.load(file)
    except (pickle.UnpicklingError, EOFError) as error:
        raise exceptions.InputError(
            f"{fname} is cut short, or was not written by save() ({error}). Save it again."
        ) from error
