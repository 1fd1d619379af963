"""Choose and build the lagged instruments."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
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
    """``factor * G_1 (sender * G_2 ... source)``, with ``path`` naming the networks from G_1 in."""

    source: str
    path: tuple[str, ...]
    factor: str | None = None
    sender: str | None = None

    @property
    def name(self) -> str:
        if self.sender is not None:
            inner = LaggedInstrument(self.source, self.path[1:]).name
            return LaggedInstrument(f"({inner}:{self.sender})", self.path[:1], self.factor).name
        runs = [(network, len(list(run))) for network, run in groupby(self.path)]
        prefix = "".join(f"{network}{order if order > 1 else ''}_" for network, order in runs)
        return prefix + self.source + ("" if self.factor is None else f":{self.factor}")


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
    given = {
        LaggedInstrument(x.source, (x.network,), x.factor) for x in lags if x.name not in endogenous
    }
    networks = list(dict.fromkeys([MAIN, *(x.network for x in lags if x.name in endogenous)]))
    if w_lags > _MOST_ORDERS:
        raise IdentificationError(f"w_lags={w_lags} is far too many. Two or three orders suffice.")
    count = len(sources) * sum(float(len(networks)) ** min(i + 1, 99) for i in range(w_lags))
    require_room_for(n, count, "Use a lower w_lags, or name fewer variables in lag_instruments=.")
    roots = {
        x: [(lag.network,) for lag in lags if _is_given(lag, x, given)] + [()] for x in sources
    }
    plain = [
        LaggedInstrument(source, (*steps, *root))
        for order in range(1, w_lags + 1)
        for source in sources
        for root in roots[source]
        for steps in product(networks, repeat=order)
    ]
    found = list(plain)
    for lag in (x for x in lags if x.factor or x.sender):
        if lag.factor not in endogenous and lag.sender not in endogenous:
            found += [
                LaggedInstrument(x.source, x.path, lag.factor, lag.sender)
                for x in plain
                if x.path[0] == lag.network and (lag.name in endogenous or x.source == lag.source)
            ]
    return [x for x in dict.fromkeys(found) if x not in given]


def _is_given(lag: LagTerm, source: str, given: set[LaggedInstrument]) -> bool:
    return lag.source == source and LaggedInstrument(source, (lag.network,), lag.factor) in given


def completed(columns: Columns, centre: bool) -> Columns:
    """Let the mean stand in for what a peer lacks; any exogenous value makes a valid instrument."""
    result = {}
    for name, column in columns.items():
        known = np.isfinite(column)
        if not known.all():
            column = np.where(known, column, column[known].mean())
        if centre and not is_constant(column):
            result[name] = column - column.mean()
        else:
            result[name] = column
    return result


def lagged_instruments(
    plan: Sequence[LaggedInstrument],
    sources: Columns,
    factors: Columns,
    networks: Mapping[str, sparse.csr_array],
) -> list[Floats]:
    """Compute the instruments on the network's nodes."""
    known: dict[tuple[str, tuple[str, ...]], Floats] = {(x, ()): v for x, v in sources.items()}

    def walked(source: str, path: tuple[str, ...]) -> Floats:
        if (source, path) not in known:
            known[source, path] = networks[path[0]] @ walked(source, path[1:])
        return known[source, path]

    columns = []
    for x in plan:
        if x.sender is None:
            column = walked(x.source, x.path)
        else:
            column = networks[x.path[0]] @ (factors[x.sender] * walked(x.source, x.path[1:]))
        columns.append(column if x.factor is None else factors[x.factor] * column)
    return columns
