"""What the user has said about a source of links, and how messages write that as a call."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from sm_nagmm.exceptions import InputError

Layout = Literal["auto", "edges", "matrix", "nominations"]
_ARGUMENTS = (
    "layout",
    "focal",
    "neighbor",
    "weight",
    "time",
    "undirected",
    "header",
    "fillers",
    "separator",
)


@dataclass(frozen=True)
class ReadOptions:
    """The arguments of ``read_network``, with what a model adds when it reads its ``w``.

    Attributes
    ----------
    within
        The columns before the last in ``focal``, within which its ids are unique.
    source
        How messages write the source in a call.
    model_time
        The name of the model's time column, which counts as ``time`` if the table has it.
    model_ids
        The names of the model's several id columns, which count as ``focal`` likewise.
    pattern_only
        The caller will use only which links exist.
    """

    layout: Layout = "auto"
    focal: Hashable = None
    neighbor: Hashable | list[Hashable] = None
    weight: Hashable = None
    time: Hashable = None
    undirected: bool | None = None
    header: bool | None = None
    fillers: list[Hashable] | None = None
    separator: str | None = None
    within: tuple[Hashable, ...] = ()
    source: str = "table"
    model_time: Hashable = None
    model_ids: tuple[Hashable, ...] = ()
    pattern_only: bool = False

    def call(self, **changes: object) -> str:
        """Write the call that reads the source as now, but for the changes.

        An ellipsis among the changes is a gap for the user to fill in.
        """
        arguments = {name: getattr(self, name) for name in _ARGUMENTS}
        arguments.update(changes)
        if self.within and not isinstance(arguments["focal"], list):
            arguments["focal"] = [*self.within, arguments["focal"]]
        if arguments["layout"] == "auto":
            del arguments["layout"]
        parts = [self.source]
        for name, value in arguments.items():
            if value is not None:
                parts.append(f"{name}={as_code(value)}")
        return f"read_network({', '.join(parts)})"

    @property
    def peer_columns(self) -> list[Hashable]:
        """The names that were given as ``neighbor``, if any."""
        if self.neighbor is None:
            return []
        if isinstance(self.neighbor, list):
            return self.neighbor
        return [self.neighbor]

    @property
    def states_nominations(self) -> bool:
        """Whether the arguments say that a row holds all the peers of one unit."""
        has_several = isinstance(self.neighbor, list) or self.separator is not None
        return self.layout == "nominations" or has_several

    @property
    def names_columns(self) -> bool:
        """Whether any argument is one that only the columns of a table can answer."""
        arguments = (self.focal, self.neighbor, self.time, self.fillers, self.separator)
        return self.names_weight or any(value is not None for value in arguments)

    @property
    def names_weight(self) -> bool:
        """Whether ``weight`` is the name of a column, and not just yes or no."""
        return self.weight is not None and not isinstance(self.weight, bool)

    def require_no_columns(self, source: str) -> None:
        """Refuse the arguments that choose columns, for a source that has none."""
        if self.names_columns or self.layout == "nominations":
            raise InputError(
                f"{source} has no columns to choose. Leave out layout, focal, neighbor, time, "
                "fillers and separator, and give weight as True or False. "
                "For periods, pass a dict {period: weights}."
            )


def as_code(value: object) -> str:
    """Write a value as a user would type it."""
    if value is ...:
        return "..."
    if isinstance(value, list):
        return f"[{', '.join(map(as_code, value))}]"
    if isinstance(value, np.generic):
        return repr(value.item())
    return repr(value)
