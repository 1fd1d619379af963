"""Refuse a size that a file states but does not fill, before anything that large is built."""

from pathlib import Path

from sm_nagmm.exceptions import WeightsError

_FREE_UNITS = 100_000
_UNITS_AN_ENTRY = 20


def require_filled(path: Path, units: int, entries: int) -> None:
    """Require that the number of units is in proportion to the entries that the file holds."""
    if units > _FREE_UNITS + _UNITS_AN_ENTRY * entries:
        raise WeightsError(
            f"{path} states {units:,} units, but holds only {entries:,} entries. Correct its "
            "header. If nearly all units do lack links, save the links as a list of pairs, which "
            "need not name those units."
        )
