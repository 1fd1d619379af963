"""Saved files: built-in types and numpy arrays, under a format version.

Nothing of pandas, scipy or patsy is pickled as an object, so their releases cannot strand a file.
The format is the tags in ``RECORDS`` and the arguments of their constructors. A class may be
renamed or moved, and may gain an argument with a default. Any other change needs a migration.
"""

import copy
import inspect
import os
import pickle
import shutil
import uuid
from pathlib import Path
from typing import IO, Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from sm_nagmm import exceptions
from sm_nagmm.core.hypothesis_tests import ChiSquareTest
from sm_nagmm.core.nagmm.diagnostics import FirstStage
from sm_nagmm.core.nagmm.fit_measures import FitMeasures
from sm_nagmm.core.nagmm.guard import Obstacle
from sm_nagmm.core.nagmm.solvers import Search, Solution
from sm_nagmm.core.variance.dependence import Dependence
from sm_nagmm.data.description import Description, LagTerm
from sm_nagmm.data.design import GeneralDesign, LinearDesign
from sm_nagmm.data.formula.saved_coding import Coding, Recipe
from sm_nagmm.data.instruments import LaggedInstrument
from sm_nagmm.data.sample_words import Facts
from sm_nagmm.estimation.calibration import Calibration
from sm_nagmm.estimation.covariance import Covariance, CovarianceOptions
from sm_nagmm.estimation.nagmm.analysis import PathRange
from sm_nagmm.estimation.nagmm.options import Options
from sm_nagmm.estimation.nagmm.rho_choice import RhoChoice
from sm_nagmm.estimation.spatial_error import ErrorTerm
from sm_nagmm.network.align.rows import Rows
from sm_nagmm.network.align.sample import SampleNetwork
from sm_nagmm.network.ids import Units
from sm_nagmm.network.transform import Network
from sm_nagmm.network.uncertainty.in_sample import DefaultSet
from sm_nagmm.network.uncertainty.link_set import Block, LinkSet
from sm_nagmm.results.migrations import MIGRATIONS

File: TypeAlias = str | os.PathLike[str] | IO[bytes]
FORMAT_VERSION = 3
# Modules of other estimators add their own.
RECORDS: dict[str, type] = {
    "Block": Block,
    "Calibration": Calibration,
    "ChiSquareTest": ChiSquareTest,
    "Coding": Coding,
    "Covariance": Covariance,
    "CovarianceOptions": CovarianceOptions,
    "DefaultSet": DefaultSet,
    "Description": Description,
    "ErrorStructure": Dependence,
    "ErrorTerm": ErrorTerm,
    "Facts": Facts,
    "FirstStage": FirstStage,
    "FitMeasures": FitMeasures,
    "GeneralDesign": GeneralDesign,
    "LagTerm": LagTerm,
    "LaggedInstrument": LaggedInstrument,
    "LinearDesign": LinearDesign,
    "LinkSet": LinkSet,
    "Network": Network,
    "Obstacle": Obstacle,
    "Options": Options,
    "PathRange": PathRange,
    "Recipe": Recipe,
    "RhoChoice": RhoChoice,
    "Rows": Rows,
    "SampleNetwork": SampleNetwork,
    "Search": Search,
    "Solution": Solution,
    "Units": Units,
}


def _plain_index(index: pd.Index) -> dict[str, Any]:
    if isinstance(index, pd.MultiIndex):
        levels = [index.get_level_values(i) for i in range(index.nlevels)]
        return {"levels": [_plain_index(level) for level in levels]}
    if isinstance(index, pd.RangeIndex):
        return {"name": index.name, "values": range(index.start, index.stop, index.step)}
    is_numpy = isinstance(index.dtype, np.dtype) and index.dtype.kind != "O"
    if is_numpy:
        return {"name": index.name, "values": index.to_numpy()}
    return {"name": index.name, "values": index.tolist()}


def _index(plain: dict[str, Any]) -> pd.Index:
    if "levels" in plain:
        return pd.MultiIndex.from_arrays([_index(level) for level in plain["levels"]])
    return pd.Index(plain["values"], name=plain["name"], tupleize_cols=False)


def _encode(value: Any) -> Any:
    """Turn a value into plain data, in which a tuple is a tag and its content."""
    for tag, record in RECORDS.items():
        if record is type(value):
            names = inspect.signature(record).parameters
            return tag, {name: _encode(getattr(value, name)) for name in names}
    if isinstance(value, dict):
        return {key: _encode(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_encode(item) for item in value]
    if isinstance(value, tuple):
        return "tuple", _encode(list(value))
    if isinstance(value, exceptions.NAGMMWarning):
        return "warning", [type(value).__name__, str(value)]
    if isinstance(value, pd.Index):
        return "index", _plain_index(value)
    if sparse.issparse(value):
        rows = sparse.csr_array(value)
        return "sparse", [rows.data, rows.indices, rows.indptr, list(rows.shape)]
    if isinstance(value, np.generic):
        return value.item()
    return value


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
    if tag == "tuple":
        return tuple(_decode(content))
    return RECORDS[tag](**_decode(content))


def pack(**content: Any) -> dict[str, Any]:
    """Turn named values into the plain state of a pickle, under the format version."""
    return {"format_version": FORMAT_VERSION, "content": _encode(content)}


def unpack(state: dict[str, Any]) -> dict[str, Any]:
    """Turn the state of a pickle back into named values, migrating it if it is old."""
    version = state["format_version"]
    content = state["content"]
    if version > FORMAT_VERSION:
        raise exceptions.InputError(
            f"The file has format version {version}, and this release of sm_nagmm reads up to "
            f"{FORMAT_VERSION}. Upgrade sm_nagmm."
        )
    for step in range(version, FORMAT_VERSION):
        content = MIGRATIONS[step](content)
    return _decode(content)


def small_copy(model: Any) -> Any:
    """Return a twin of a model without its data, and leave the model as it is."""
    twin = object.__new__(type(model))
    vars(twin).update(vars(model))
    twin.remove_data()
    return twin


def save(item: Any, target: File, remove_data: bool = False) -> None:
    """Pickle to a file, which is replaced only once the new content is complete."""
    if remove_data:
        item = copy.copy(item)
        item.remove_data()
    if not isinstance(target, str | os.PathLike):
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


def load(fname: File) -> Any:
    """Open saved results, a saved path or a saved model.

    A pickle can run any code as it loads. Open only files that you trust.

    Parameters
    ----------
    fname : path or binary file
        What ``save`` wrote.

    Returns
    -------
    results, path or model

    Examples
    --------
    >>> import io
    >>> import sm_nagmm
    >>> design = sm_nagmm.simulate.paper_design(200, seed=1)
    >>> results = design.model(design.draw(seed=2), islands="intercept").fit()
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
