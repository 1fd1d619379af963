"""Read GeoBUGS's text, ``list(num = c(...), adj = c(...), weights = c(...))``."""

import re
from pathlib import Path

import numpy as np

from sm_nagmm.core.arrays import Floats
from sm_nagmm.exceptions import WeightsError
from sm_nagmm.network.ids import Units
from sm_nagmm.network.io.formats.text import parse_weight
from sm_nagmm.network.io.options import ReadOptions
from sm_nagmm.network.links import LabelledLinks

_VECTOR = re.compile(r"\b(\w+)\s*=\s*c\(([^)]*)\)")
# R writes an L after a whole number.
_ELEMENT = re.compile(r"[^\s,L]+")


def read_geobugs(path: Path, text: str, options: ReadOptions) -> LabelledLinks:
    """Read the number of each unit's peers, those peers and their weights. There are no ids."""
    options.require_no_columns("A GeoBUGS file")
    vectors = _vectors(path, text)
    counts = vectors.get("num", np.empty(0))
    peers = vectors.get("adj", np.empty(0))
    weights = vectors.get("weights", np.ones(len(peers)))
    size = len(counts)
    is_complete = text.count("(") == text.count(")")
    lengths_agree = 0 < counts.sum() == len(peers) == len(weights)
    peers_are_units = np.isin(peers, np.arange(1, size + 1)).all()
    counts_are_possible = np.isin(counts, np.arange(size + 1)).all()
    if not (is_complete and lengths_agree and peers_are_units and counts_are_possible):
        raise WeightsError(
            f"{path}: the vectors num, adj and weights are missing or do not agree. The file may "
            "be cut short; export it again."
        )
    focal = np.arange(size).repeat(counts.astype(int))
    units = Units.counted_from_one(size, invented=True)
    return LabelledLinks.from_codes(focal, peers.astype(int) - 1, weights, units)


def _vectors(path: Path, text: str) -> dict[str, Floats]:
    # libpysal's reader skips to each vector's first digit: it reads .5 as 5, and -1 as 1.
    vectors = {}
    for name, elements in _VECTOR.findall(text):
        numbers = [parse_weight(path, 1, element) for element in _ELEMENT.findall(elements)]
        vectors[name] = np.array(numbers)
    return vectors
