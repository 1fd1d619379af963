"""Check that the regressors and the instruments identify the model.

Throughout, ``qr`` is the decomposition of the design's columns, and ``names`` are their names.
"""

from collections.abc import Collection, Sequence

import numpy as np

from sm_nagmm._checks import some
from sm_nagmm._notices import warn
from sm_nagmm.core.arrays import Floats
from sm_nagmm.core.basis import Factor
from sm_nagmm.data.description import LagTerm
from sm_nagmm.data.variables import is_constant
from sm_nagmm.exceptions import IdentificationError, RedundantInstrumentWarning


def require_enough_rows(n: int, columns: int) -> None:
    """Refuse a sample that has no more rows than columns."""
    if n <= columns:
        raise IdentificationError(
            f"There are {n:,} rows for {columns:,} instruments and fixed effects. Use fewer "
            "terms, or a lower w_lags."
        )


def require_varying_outcome(qr: Factor, outcome: Floats, name: str, absorbed: bool) -> None:
    """Refuse an outcome, the design's last column, that leaves nothing to explain."""
    variation = np.linalg.norm(qr.columns[1:, -1])
    if variation <= qr.noise[-1] or is_constant(outcome):
        fault = "does not vary"
        if absorbed:
            fault += " within the groups"
        raise IdentificationError(
            f"The outcome {name!r} {fault}, so there is nothing to explain. Check the variable."
        )


def require_varying_peers(qr: Factor, lags: Sequence[LagTerm], names: Sequence[str]) -> None:
    """Refuse group effects that leave a lag a multiple of the variable itself."""
    for lag in lags:
        if lag.source not in names:
            continue
        source = names.index(lag.source)
        lagged = names.index(lag.name)
        if qr.independent([source, lagged]) == [source] and qr.independent([lagged]):
            raise IdentificationError(
                f"Within the absorbed groups, {lag.name!r} is a multiple of {lag.source!r}. That "
                "happens when everyone is linked to everyone in groups of equal size, and group "
                "effects then leave nothing to identify a spillover. Leave out those effects, or "
                "use groups of different sizes or a network that varies within them."
            )


def require_independent_regressors(
    qr: Factor, regressors: Sequence[int], names: Sequence[str], absorbed: bool
) -> None:
    """Refuse collinear regressors, and say which repeat which."""
    kept = qr.independent(regressors)
    causes = []
    for position in regressors:
        if position in kept:
            continue
        repeated = [names[i] for i in qr.repeated_by(position, kept)]
        if repeated:
            cause = f"repeats {some(repeated, 12)}"
        elif absorbed:
            cause = "does not vary within the absorbed groups"
        else:
            cause = "is all zero"
        causes.append(f"{names[position]!r} {cause}")
    if causes:
        raise IdentificationError(
            f"The regressors are collinear: {'; '.join(causes[:5])}. Remove a term, or one "
            "dummy from a full set."
        )


def independent_instruments(
    qr: Factor, names: Sequence[str], reported: int | None = None
) -> list[int]:
    """Return the positions of the instruments that do not repeat earlier ones.

    The instruments are the leading columns, one for each name. A warning names those that are
    dropped from among the first ``reported``, which by default is all of them.
    """
    kept = qr.independent(range(len(names)))
    dropped = [name for position, name in enumerate(names[:reported]) if position not in kept]
    if dropped:
        warn(
            RedundantInstrumentWarning(
                f"The instruments {some(dropped, 12)} add nothing to the others and were dropped. "
                "Degrees of freedom count only the rest."
            )
        )
    return kept


def require_identification(
    qr: Factor,
    instruments: list[int],
    included: int,
    endogenous: Collection[int],
    names: Sequence[str],
) -> None:
    """Check the order and rank conditions, and that no endogenous column is an instrument.

    The first ``included`` instruments are the exogenous regressors.
    """
    excluded = [names[i] for i in instruments[included:]]
    endogenous_names = some(names[i] for i in endogenous)
    if len(excluded) < len(endogenous):
        raise IdentificationError(
            f"There are too few instruments: {len(excluded)} ({some(excluded)}) for the endogenous "
            f"{endogenous_names}. Add a regressor that varies and can be lagged (the constant is "
            "only if lag_instruments= has a 1), raise w_lags, or pass instruments=."
        )

    # The first rows lie in the span of the instruments, and the rest are orthogonal to it.
    rotated = qr.rotated(instruments)[:, list(endogenous)]
    unexplained = rotated[len(instruments) :]
    for position, residual in zip(endogenous, unexplained.T, strict=True):
        if np.linalg.norm(residual) <= qr.noise[position]:
            repeated = some(names[i] for i in qr.repeated_by(position, instruments))
            raise IdentificationError(
                f"{names[position]!r} is a combination of the instruments {repeated}, and a "
                "variable cannot instrument itself. Remove those instruments."
            )

    if not endogenous:
        return
    sizes = np.linalg.norm(rotated[included:], axis=0)
    explained = rotated[included : len(instruments)] / sizes
    weakest = np.linalg.svd(explained, compute_uv=False)[-1]
    if weakest < 1e-9:
        raise IdentificationError(
            f"The instruments do not predict {endogenous_names} separately from the other "
            "regressors. Add instruments that do."
        )
