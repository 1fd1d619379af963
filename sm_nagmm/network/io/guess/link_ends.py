"""Decide which two columns of an edge list hold the focal unit and its peer."""

from sm_nagmm._checks import some
from sm_nagmm.exceptions import WeightsError
from sm_nagmm.network.ids import as_labels, canonical
from sm_nagmm.network.io.guess import vocabulary
from sm_nagmm.network.io.guess.column_pool import ColumnPool
from sm_nagmm.network.io.guess.weight_column import ends_with_an_amount, may_be_lone_weight

_MOST_UNNAMED_COLUMNS = 8


def take_ends(pool: ColumnPool, focal: int | None, peer: int | None) -> tuple[int, int, bool]:
    """Take whichever id columns were not stated, and say whether names showed which they are."""
    unstated = [focal, peer].count(None)
    if len(pool.free) < unstated:
        raise WeightsError(
            f"{pool.table.place()}An edge table needs a focal and a neighbour column, but has "
            f"{some(pool.names)}."
        )
    focal, peer = _by_known_pair(pool, focal, peer)
    if focal is not None and peer is not None:
        return focal, peer, True
    amounts = _amounts_named_like_ends(pool, nothing_stated=focal is None and peer is None)
    ends = _by_the_peers_name(pool, focal, peer, amounts)
    if ends is not None:
        return *ends, True
    return *_by_order(pool, focal, peer, amounts), False


def _by_known_pair(
    pool: ColumnPool, focal: int | None, peer: int | None
) -> tuple[int | None, int | None]:
    """Take the columns of a pair of names such as 'source' and 'target'."""
    free_names = {vocabulary.plain(pool.names[i]) for i in pool.free}
    for focal_name, peer_name in vocabulary.PAIRS:
        has_focal = focal is not None or focal_name in free_names
        has_peer = peer is not None or peer_name in free_names
        if has_focal and has_peer:
            if focal is None:
                focal = pool.take_named(focal_name)
            if peer is None:
                peer = pool.take_named(peer_name)
            break
    return focal, peer


def _amounts_named_like_ends(pool: ColumnPool, nothing_stated: bool) -> list[int]:
    """Find columns that hold no ids whatever their names, such as a 0/1 column named 'friend'."""
    free = pool.free
    if len(free) <= 2:
        return []
    amounts = [i for i in pool.free_having(vocabulary.LINK) if pool[i].is_flag]
    amounts += [i for i in free if vocabulary.names_a_peers_weight(pool.names[i])]
    if nothing_stated and ends_with_an_amount(pool):
        amounts.append(free[-1])
    return amounts


def _by_the_peers_name(
    pool: ColumnPool, focal: int | None, peer: int | None, amounts: list[int]
) -> tuple[int, int] | None:
    """Take the one column that is named like a peer, and the likeliest focal one beside it."""
    if peer is None:
        like_peers = pool.free_having(vocabulary.PEER)
    else:
        like_peers = [peer]
    like_peers = [i for i in like_peers if i not in amounts]
    if len(like_peers) != 1:
        return None
    (found_peer,) = like_peers

    if focal is None:
        candidates = pool.free_having(vocabulary.FOCAL) or pool.free
    else:
        candidates = [focal]
    candidates = [i for i in candidates if i != found_peer and i not in amounts]
    found_focal = pool.likeliest_focal(candidates, like_peers)
    if found_focal is None:
        return None

    are_first = {found_focal, found_peer} <= {focal, *pool.free[:2]}
    if peer is None and not are_first:
        shared_ids = pool[found_focal].values & pool[found_peer].values
        if len(shared_ids) <= 2:
            return None
    pool.take(found_focal)
    pool.take(found_peer)
    if focal is None and peer is None:
        return _flow_in_column_order(pool, found_focal, found_peer)
    return found_focal, found_peer


def _flow_in_column_order(pool: ColumnPool, start: int, end: int) -> tuple[int, int]:
    """Return the focal column and the peer's. The first is focal, unless the names say who is."""
    if start < end or vocabulary.say_who_is_influenced(pool.names[start], pool.names[end]):
        return start, end
    options = pool.options
    if not options.undirected:
        first = pool.names[end]
        second = pool.names[start]
        pool.doubt(
            f"The names {first!r} and {second!r} do not say who is influenced, so the columns "
            f"were read in their order: {first!r} is influenced by {second!r}. To confirm, say "
            f"{options.call(focal=first, neighbor=second)}; for the reverse, "
            f"{options.call(focal=second, neighbor=first)}."
        )
    return end, start


def _by_order(
    pool: ColumnPool, focal: int | None, peer: int | None, amounts: list[int]
) -> tuple[int, int]:
    """Take the first columns, passing over a year, a weight or a row number before the ids."""
    no_ids = {*amounts, *pool.free_having(vocabulary.PERIOD | vocabulary.WEIGHT)}
    for position in pool.free_having(vocabulary.ROW_NUMBER):
        if pool[position].cells.is_unique:
            no_ids.add(position)
    candidates = [i for i in pool.free if i not in no_ids]
    if len(candidates) < 2:
        candidates = pool.free
    if focal is None:
        focal = candidates.pop(0)
    if peer is None:
        peer = candidates.pop(0)
    return pool.take(focal), pool.take(peer)


def check_unnamed_ends(pool: ColumnPool, focal: int, peer: int) -> None:
    """Refuse or doubt ids that were taken by their order, if the table suggests otherwise."""
    _refuse_lists(pool)
    _refuse_a_wide_table(pool)
    _refuse_further_ids(pool, focal, peer)
    _doubt_the_header(pool, focal, peer)


def _refuse_lists(pool: ColumnPool) -> None:
    names = [pool.names[i] for i in pool.free if pool[i].holds_id_lists]
    if names:
        raise WeightsError(
            f"{pool.table.place()}The cells of {some(names)} are lists. If they are nominations, "
            f"{pool.ask_for_nominations()} For an edge list, name its two ends: "
            f"{pool.options.call(focal=..., neighbor=...)}."
        )


def _refuse_a_wide_table(pool: ColumnPool) -> None:
    table = pool.table
    options = pool.options
    width = len(pool.names)
    is_nearly_square = width > 4 and abs(width - len(table)) < 3
    lacks_a_header = pool.are_unnamed and bool(table.file) and len(pool.free) > 1
    if not (is_nearly_square or lacks_a_header or width > _MOST_UNNAMED_COLUMNS):
        return
    if pool.are_unnamed:
        found = f"found {width} columns and no header"
        for_edges = "name its columns by number"
        for_nominations = f"and nothing else, say {options.call(layout='nominations')}."
    else:
        found = f"found {width} columns"
        for_edges = "name its columns"
        for_nominations = pool.ask_for_nominations()
    place = table.place() or "In the weights table, "
    raise WeightsError(
        f"{place}{found}, and {len(table):,} rows. A matrix must be square, with the same labels "
        f"on its rows and columns, or none. For an edge list, {for_edges}: "
        f"{options.call(focal=..., neighbor=...)}. For an id followed by those it names, "
        f"{for_nominations}"
    )


def _refuse_further_ids(pool: ColumnPool, focal: int, peer: int) -> None:
    if pool.options.weight is not None or may_be_lone_weight(pool, focal, peer):
        return
    further = pool.free_holding_ids(focal, peer)
    if not further:
        return
    names = [pool.names[i] for i in (focal, peer, *further)]
    call = pool.options.call(focal=..., neighbor=..., weight=...)
    message = (
        f"{pool.table.place()}The columns {some(names, 8)} all seem to hold ids. If a row is one "
        f"link, name its two ends: {call}, with weight=False for 0/1 links."
    )
    # A row number or a school is not the unit's id: few of its values are named, or it repeats.
    ids = pool[focal].values
    has_a_row_each = len(ids) == len(pool.table)
    many_are_named = 3 * len(ids & pool[peer].values) > len(ids)
    if has_a_row_each and many_are_named:
        message += f" If a row holds a unit's nominations, {pool.ask_for_nominations()}"
    raise WeightsError(message)


def _doubt_the_header(pool: ColumnPool, focal: int, peer: int) -> None:
    """Notice a data frame whose first link was read as its header."""
    if pool.are_unnamed or pool.table.is_file_text:
        return
    focal_name = pool.names[focal]
    peer_name = pool.names[peer]
    header = canonical(as_labels([focal_name, peer_name]))
    may_be_ids = header.dtype.kind == "i" or pool[focal].may_hold_text
    if may_be_ids and set(header) <= pool.values_in([focal, peer]):
        pool.doubt(
            f"The column names {some(header)} are also ids, so the first link may have been read "
            "as a header. Read the file with header=None, or confirm with "
            f"{pool.options.call(focal=focal_name, neighbor=peer_name)}."
        )
