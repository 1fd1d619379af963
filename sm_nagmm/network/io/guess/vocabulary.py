"""What the name of a column says about its content."""

import re
from collections.abc import Hashable, Sequence


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


PAIRS = (
    ("focal", "neighbor"),
    ("focal", "neighbour"),
    ("id", "neighbor_id"),
    ("source", "target"),
    ("from", "to"),
    ("i", "j"),
    ("row", "col"),
)
FOCAL = _set("focal source src from ego origin orig sender respondent nominator")
NEIGHBOR = _set(
    "neighbor neighbors neighbour neighbours nbr nid target to alter destination dest dst receiver "
    "recipient friend friends nominee nomination nom peer"
)
# The ends of a flow, of which either may be the one that is influenced.
_FLOW = _set("source src from origin orig sender target to destination dest dst receiver recipient")
ID = _set("id ids node vertex unit")
WEIGHT = _set("weight weights w wt wgt wij strength intensity")
# These are weights only as a whole name: "count" is, and "row_count" need not be.
AMOUNT = _set("value values val x count counts freq frequency link tie linked connected adjacent")
PERIOD = _set("year yr period wave time t date month quarter week day round timestamp")
DISTANCE = _set("distance distances dist km miles meters metres")
INVERSE = _set("inv inverse decay kernel")
ROW_NUMBER = _set("index idx row rownum rownames unnamed obs fid oid objectid")
CATEGORY = _set(
    "school class classroom grade village group cluster state county region district network "
    "type kind relation layer rank order code key"
)
# Names that show a column of whole numbers to be no amount.
NO_AMOUNT = PERIOD | ROW_NUMBER | CATEGORY | NEIGHBOR | ID | _set("no num number")
# Names of a 0/1 column that says which pairs are linked.
LINK = NEIGHBOR - {"to"} | _set(
    "tie tied link linked edge connected connection adjacent adjacency contiguous border borders "
    "knows know friendship nominated named"
)
_OTHER_WEIGHTS = _set("survey sample sampling design birth body")
# Names that programs give to the columns of a matrix.
_GENERIC_STEMS = _set("v x c w m var col column unnamed level field") | {""}
_NUMBERED = re.compile(r"(.*?)[\s_.:-]*([0-9]+)(?:[\s_.]*id)?")


def plain(name: Hashable) -> str:
    return str(name).strip().lower()


def words(name: Hashable) -> frozenset[str]:
    """Split a name such as 'FromNodeId' or 'friend_2' into its words."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name))
    return frozenset(re.findall(r"[^\W\d_]+", spaced.lower()))


def names_a_weight(name: Hashable) -> bool:
    own = words(name)
    if own & (ROW_NUMBER | ID | _OTHER_WEIGHTS) or (own & PERIOD and not own & INVERSE):
        return False
    return bool(own & (WEIGHT | INVERSE)) or plain(name) in AMOUNT


def names_a_link(name: Hashable) -> bool:
    """Tell 'tie' or 'is_friend' from a trait of the link, such as 'best_friend'."""
    own = words(name) - _set("is are has dummy")
    return bool(own) and own <= LINK


def say_who_is_influenced(focal: Hashable, neighbor: Hashable) -> bool:
    """Tell names such as 'ego' and 'alter' from those of a flow, such as 'origin'."""
    roles = (words(focal) & FOCAL) | (words(neighbor) & NEIGHBOR)
    return bool(roles - _FLOW)


def stem_and_number(name: Hashable) -> tuple[str, int] | None:
    found = _NUMBERED.fullmatch(plain(name))
    return None if found is None else (found[1], int(found[2]))


def count_up(names: Sequence[Hashable]) -> bool:
    """Say whether the names only number the columns, as V1, V2, ... or 0, 1, ... do."""
    first = stem_and_number(names[0]) if len(names) else None
    if first is None or first[0] not in _GENERIC_STEMS or first[1] > 2:
        return False
    return all(stem_and_number(x) == (first[0], first[1] + i) for i, x in enumerate(names))


def is_saved_index(name: Hashable) -> bool:
    return plain(name) in ("", "unnamed: 0")


def name_a_pair(names: Sequence[Hashable]) -> bool:
    """Say whether the names include those of the two ends of a link."""
    return any(set(pair) <= set(map(plain, names)) for pair in PAIRS)
