"""Read the matrices of MATLAB, Matrix Market and numpy."""

import re
from dataclasses import replace
from io import BytesIO
from pathlib import Path

import numpy as np
from scipy import sparse

from sm_nagmm._checks import some
from sm_nagmm.exceptions import WeightsError
from sm_nagmm.network.ids import Units
from sm_nagmm.network.io import objects
from sm_nagmm.network.io.formats.libraries import through_library
from sm_nagmm.network.io.formats.stated_sizes import require_filled
from sm_nagmm.network.io.formats.text import fields_of, malformed, parse_weight, read_text
from sm_nagmm.network.io.options import ReadOptions
from sm_nagmm.network.io.tables.grid import Record
from sm_nagmm.network.links import LabelledLinks

_BANNER = re.compile(
    r"%%?matrixmarket matrix (coordinate|array) (real|double|integer|unsigned-integer|pattern) "
    r"(general|symmetric|skew-symmetric|hermitian)\b"
)
_COUNT = re.compile("[0-9]{1,30}")


def read_matlab(path: Path, options: ReadOptions) -> LabelledLinks:
    """Read the one square matrix among the variables of a .mat file."""
    options.require_no_columns("A .mat file")
    from scipy.io import loadmat, whosmat

    with through_library(path):
        shapes = {name: shape for name, shape, _ in whosmat(str(path))}
    square = [
        name for name, shape in shapes.items() if len(shape) == 2 and shape[0] == shape[1] > 1
    ]
    if len(square) != 1:
        raise WeightsError(
            f"{path} holds {len(square)} square matrices among its variables "
            f"({some(square or shapes)}). Pass one: scipy.io.loadmat({options.source})[name]."
        )
    name = square[0]
    require_filled(path, shapes[name][0], path.stat().st_size)
    with through_library(path):
        matrix = loadmat(str(path), variable_names=[name])[name]
    return objects.from_matrix(matrix)


def read_numpy(path: Path, options: ReadOptions) -> LabelledLinks:
    """Read a dense .npy or a sparse .npz."""
    options.require_no_columns(f"A {path.suffix} file")
    with through_library(path):
        if path.suffix.lower() == ".npy":
            # Mapping the file checks its length against its header, and allocates nothing.
            matrix = np.array(np.load(path, mmap_mode="r"))
        else:
            with path.open("rb") as file, np.load(file) as parts:
                if "shape" in parts and "data" in parts:
                    require_filled(path, int(parts["shape"].max()), parts["data"].size)
            matrix = sparse.load_npz(path)
    return objects.from_matrix(matrix)


def read_matrix_market(path: Path, options: ReadOptions) -> LabelledLinks:
    """Read an .mtx file. Each line is checked first, since scipy would read 2.5D-01 as 2.5."""
    options.require_no_columns("A Matrix Market file")
    from scipy.io import mmread

    (line, first), *records = fields_of(read_text(path))
    banner = _BANNER.match(" ".join(first).lower())
    records = [(number, fields) for number, fields in records if not fields[0].startswith("%")]
    if banner is None or not records:
        problem = "expected a line such as '%%MatrixMarket matrix coordinate real general', and"
        raise malformed(path, line, f"{problem} the size of a matrix of real numbers below it.")
    storage, kind, symmetry = banner.groups()
    sizes, *entries = records
    _require_stated_size(path, sizes, len(entries), storage, symmetry)
    lines = [f"%%MatrixMarket matrix {storage} real {symmetry}", " ".join(sizes[1])]
    lines += [_plain_entry(path, entry, storage, kind) for entry in entries]
    with through_library(path):
        matrix = mmread(BytesIO("\n".join([*lines, ""]).encode()))
    links = objects.from_matrix(matrix)
    return replace(links, units=Units.counted_from_one(links.units.size, invented=True))


def _require_stated_size(
    path: Path, sizes: Record, found: int, storage: str, symmetry: str
) -> None:
    line, fields = sizes
    meanings = ["rows", "columns"]
    if storage == "coordinate":
        meanings.append("entries")
    if len(fields) != len(meanings) or not all(map(_COUNT.fullmatch, fields)):
        raise malformed(path, line, f"expected the numbers of {', '.join(meanings)}. Correct it.")
    rows = int(fields[0])
    columns = int(fields[1])
    if storage == "coordinate":
        stated = int(fields[2])
    elif symmetry == "general":
        stated = rows * columns
    elif symmetry == "skew-symmetric":
        stated = rows * (rows - 1) // 2
    else:
        stated = rows * (rows + 1) // 2
    if stated != found:
        problem = f"the header states {stated:,} entries, but {found:,} lines follow."
        raise malformed(path, line, f"{problem} The file may be cut short; export it again.")
    if rows != columns:
        problem = f"a weights matrix must be square, but this one is {rows:,} by {columns:,}."
        raise malformed(path, line, f"{problem} Export a row and a column for each unit.")
    require_filled(path, rows, found)


def _plain_entry(path: Path, entry: Record, storage: str, kind: str) -> str:
    """Write an entry again, with its weight as Python spells it."""
    line, fields = entry
    if kind == "pattern" and len(fields) == 2:
        fields = [*fields, "1"]
    *position, cell = fields
    if storage == "array":
        expected = "one weight"
        is_whole = not position
    else:
        expected = f"a row, a column and, unless the matrix is a pattern, a weight (it is {kind})"
        is_whole = len(position) == 2 and all(map(_COUNT.fullmatch, position))
    weight = parse_weight(path, line, cell)
    if not is_whole or (kind == "pattern" and weight != 1):
        problem = f"expected {expected}, but found {entry[1][:6]}."
        raise malformed(path, line, f"{problem} Correct this line or the first.")
    return " ".join([*position, repr(weight)])
