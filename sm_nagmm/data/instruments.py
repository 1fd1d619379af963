"""Choose and build the lagged instruments."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, product

import numpy as np
from scipy import sparse

from sm_nagmm.core.arrays import Floats
from sm_nagmm.data.description import LagTerm
from sm_nagmm.data.variables import Columns, is_constant, require_room_for
from sm_nagmm.exceptions import IdentificationError
from sm_nagmm.network.align.sample import MAIN

_MOST_ORDERS = 500


@dataclass(frozen=True)
class LaggedInstrument:
    r"""The instrument :math:`\mathrm{diag}(z) G_1 \mathrm{diag}(s) G_2 \cdots G_k x`.

    Attributes
    ----------
    source
        The name of the variable x.
    path
        The names of the networks, from :math:`G_1` to :math:`G_k`.
    factor, sender
        The names of the focal unit's z and of the peer's s, as in ``LagTerm``, if there are any.
    """

    source: str
    path: tuple[str, ...]
    factor: str | None = None
    sender: str | None = None

    @property
    def name(self) -> str:
        """The instrument's name, as in ``W2_x``, ``W_road_x:z`` or ``W_(W_x:s)``."""
        if self.sender is not None:
            inner = LaggedInstrument(self.source, self.path[1:]).name
            outer = LaggedInstrument(f"({inner}:{self.sender})", self.path[:1], self.factor)
            return outer.name
        name = ""
        for network, run in groupby(self.path):
            order = len(list(run))
            if order == 1:
                name += f"{network}_"
            else:
                name += f"{network}{order}_"
        name += self.source
        if self.factor is not None:
            name += f":{self.factor}"
        return name


def plan_instruments(
    sources: Collection[str],
    lags: Sequence[LagTerm],
    endogenous: Collection[str],
    w_lags: int,
    n: int,
) -> list[LaggedInstrument]:
    """List the lags of each source, to ``w_lags`` orders beyond any that is an exogenous regressor.

    The orders run over the uncertain network and over any other that carries an endogenous term.
    A term with a factor gets those lags times its factor, since they are what predicts it.
    """
    networks = [MAIN]
    exogenous_lags = []
    for lag in lags:
        if lag.name not in endogenous:
            exogenous_lags.append(LaggedInstrument(lag.source, (lag.network,), lag.factor))
        elif lag.network not in networks:
            networks.append(lag.network)
    _require_room(n, len(sources), len(networks), w_lags)

    plain = _plain_lags(sources, networks, exogenous_lags, w_lags)
    plan = list(plain)
    for lag in lags:
        is_product = lag.factor or lag.sender
        if not is_product or lag.factor in endogenous or lag.sender in endogenous:
            continue
        for instrument in plain:
            is_relevant = lag.name in endogenous or instrument.source == lag.source
            if is_relevant and instrument.path[0] == lag.network:
                plan.append(replace(instrument, factor=lag.factor, sender=lag.sender))
    # An exogenous regressor is an instrument already.
    regressors = set(exogenous_lags)
    return [instrument for instrument in dict.fromkeys(plan) if instrument not in regressors]


def _require_room(n: int, source_count: int, network_count: int, w_lags: int) -> None:
    """Refuse more instruments than could be fitted, before they are listed."""
    if w_lags > _MOST_ORDERS:
        raise IdentificationError(f"w_lags={w_lags} is far too many. Two or three orders suffice.")
    path_count = 0.0
    for order in range(1, w_lags + 1):
        path_count += float(network_count) ** min(order, 99)  # The cap prevents an overflow.
    advice = "Use a lower w_lags, or name fewer variables in lag_instruments=."
    require_room_for(n, source_count * path_count, advice)


def _plain_lags(
    sources: Collection[str],
    networks: list[str],
    exogenous_lags: list[LaggedInstrument],
    w_lags: int,
) -> list[LaggedInstrument]:
    """List, order by order, the lags of each source and of those of its lags that are exogenous."""
    starts = []
    for source in sources:
        starts += [lag for lag in exogenous_lags if lag.source == source]
        starts.append(LaggedInstrument(source, ()))
    instruments = []
    for order in range(1, w_lags + 1):
        for start in starts:
            for steps in product(networks, repeat=order):
                instruments.append(LaggedInstrument(start.source, steps + start.path))
    return instruments


def with_gaps_filled(columns: Columns) -> Columns:
    """Let the mean stand in for what a peer lacks; any exogenous value makes a valid instrument."""
    filled = dict(columns)
    for name, column in columns.items():
        is_known = np.isfinite(column)
        if not is_known.all():
            filled[name] = np.where(is_known, column, column[is_known].mean())
    return filled


def centred(columns: Columns) -> Columns:
    """Subtract its mean from each column but a constant."""
    result = dict(columns)
    for name, column in columns.items():
        if not is_constant(column):
            result[name] = column - column.mean()
    return result


def lagged_instruments(
    plan: Sequence[LaggedInstrument],
    sources: Columns,
    factors: Columns,
    networks: Mapping[str, sparse.csr_array],
) -> list[Floats]:
    """Compute the planned instruments on the network's nodes, taking each lag only once."""
    known: dict[tuple[str, tuple[str, ...]], Floats] = {}

    def lagged(source: str, path: tuple[str, ...]) -> Floats:
        if not path:
            return sources[source]
        if (source, path) not in known:
            known[source, path] = networks[path[0]] @ lagged(source, path[1:])
        return known[source, path]

    columns = []
    for instrument in plan:
        path = instrument.path
        if instrument.sender is None:
            column = lagged(instrument.source, path)
        else:
            of_peers = factors[instrument.sender] * lagged(instrument.source, path[1:])
            column = networks[path[0]] @ of_peers
        if instrument.factor is not None:
            column = factors[instrument.factor] * column
        columns.append(column)
    return columns
