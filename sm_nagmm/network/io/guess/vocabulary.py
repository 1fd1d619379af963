"""What the name of a column says about its content."""

import re
from collections.abc import Hashable, Sequence
from typing import NamedTuple


def _word_set(text: str) -> frozenset[str]:
    return frozenset(text.split())


# Whole names of the focal column and the peer's, which are found in either order.
PAIRS = (
    ("focal", "neighbor"),
    ("focal", "neighbour"),
    ("id", "neighbor_id"),
    ("source", "target"),
    ("from", "to"),
    ("i", "j"),
    ("row", "col"),
)
FOCAL = _word_set("focal source src from ego origin orig sender respondent nominator")
PEER = _word_set(
    "neighbor neighbors neighbour neighbours nbr nid target to alter destination dest dst receiver "
    "recipient friend friends nominee nomination nom peer"
)
# The ends of a flow, of which either may be the one that is influenced.
_FLOW = _word_set(
    "source src from origin orig sender target to destination dest dst receiver recipient"
)
ID = _word_set("id ids node vertex unit")
WEIGHT = _word_set("weight weights w wt wgt wij strength intensity")
# These are weights only as a whole name: "count" is, and "row_count" need not be.
_AMOUNT = _word_set(
    "value values val x count counts freq frequency link tie linked connected adjacent"
)
_OTHER_WEIGHTS = _word_set("survey sample sampling design birth body")
PERIOD = _word_set("year yr period wave time t date month quarter week day round timestamp")
_DISTANCE = _word_set("distance distances dist km miles meters metres")
_INVERSE = _word_set("inv inverse decay kernel")
ROW_NUMBER = _word_set("index idx row rownum rownames unnamed obs fid oid objectid")
CATEGORY = _word_set(
    "school class classroom grade village group cluster state county region district network "
    "type kind relation layer rank order code key"
)
# Names that show a column of whole numbers to be no amount.
NO_AMOUNT = PERIOD | ROW_NUMBER | CATEGORY | PEER | ID | _word_set("no num number")
# Names of a 0/1 column that says which pairs are linked.
LINK = (PEER - {"to"}) | _word_set(
    "tie tied link linked edge connected connection adjacent adjacency contiguous border borders "
    "knows know friendship nominated named"
)
_AUXILIARIES = _word_set("is are has dummy")
# What programs put before the number of a matrix's column.
_GENERIC_STEMS = _word_set("v x c w m var col column unnamed level field") | {""}
_NUMBERED = re.compile(r"(.*?)[\s_.:-]*([0-9]+)(?:[\s_.]*id)?")
# Longer text is no name, and would take the pattern above quadratic time.
_LONGEST_NUMBERED = 500


class NumberedName(NamedTuple):
    """A name such as 'friend_2', taken apart."""

    stem: str
    number: int


def plain(name: Hashable) -> str:
    """Return a name as trimmed text in lower case."""
    return str(name).strip().lower()


def words(name: Hashable) -> frozenset[str]:
    """Split a name such as 'FromNodeId' or 'friend_2' into its words."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name))
    return frozenset(re.findall(r"[^\W\d_]+", spaced.lower()))


def names_a_weight(name: Hashable) -> bool:
    """Tell 'strength' or 'inv_dist' from a name such as 'sample_weight'."""
    own = words(name)
    if own & (ROW_NUMBER | ID | _OTHER_WEIGHTS):
        return False
    if own & PERIOD and not own & _INVERSE:
        return False
    return bool(own & (WEIGHT | _INVERSE)) or plain(name) in _AMOUNT


def names_a_peers_weight(name: Hashable) -> bool:
    """Tell 'peer_weight' from the name of a peer, such as 'friend_w1' in the first wave."""
    own = words(name) - {"w"}
    return bool(own & PEER and own & WEIGHT) and names_a_weight(name)


def names_a_distance(name: Hashable) -> bool:
    """Tell 'dist_km' from a name such as 'inverse_distance'."""
    own = words(name)
    return bool(own & _DISTANCE) and not own & _INVERSE


def names_a_link(name: Hashable) -> bool:
    """Tell 'tie' or 'is_friend' from a trait of the link, such as 'best_friend'."""
    own = words(name) - _AUXILIARIES
    return bool(own) and own <= LINK


def say_who_is_influenced(focal: Hashable, peer: Hashable) -> bool:
    """Tell names such as 'ego' and 'alter' from those of a flow, such as 'origin'."""
    roles = (words(focal) & FOCAL) | (words(peer) & PEER)
    return bool(roles - _FLOW)


def name_a_pair(names: Sequence[Hashable]) -> bool:
    """Say whether the names include one of the known pairs, such as 'source' and 'target'."""
    present = set(map(plain, names))
    return any(focal in present and peer in present for focal, peer in PAIRS)


def name_both_ends(names: Sequence[Hashable]) -> bool:
    """Say whether the names include a known pair, or a word for each end of a link."""
    present = frozenset().union(*map(words, names))
    return name_a_pair(names) or bool(present & FOCAL and present & PEER)


def is_saved_index(name: Hashable) -> bool:
    """Say whether the name is what stands above an index that pandas or R saved."""
    return plain(name) in ("", "unnamed: 0")


def stem_and_number(name: Hashable) -> NumberedName | None:
    """Take apart a name that ends in a number, or return ``None``."""
    text = plain(name)
    if len(text) > _LONGEST_NUMBERED:
        return None
    found = _NUMBERED.fullmatch(text)
    if found is None:
        return None
    return NumberedName(found[1], int(found[2]))


def are_consecutive(names: Sequence[Hashable]) -> bool:
    """Say whether the names have one stem, and numbers that rise by one."""
    first = stem_and_number(names[0])
    if first is None:
        return False
    for offset, name in enumerate(names):
        if stem_and_number(name) != (first.stem, first.number + offset):
            return False
    return True


def count_up(names: Sequence[Hashable]) -> bool:
    """Say whether the names only number the columns, as V1, V2, ... or 0, 1, ... do."""
    if not names:
        return False
    first = stem_and_number(names[0])
    if first is None or first.stem not in _GENERIC_STEMS or first.number > 2:
        return False
    return are_consecutive(names)
