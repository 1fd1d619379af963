"""Check that the regressors and the instruments identify the model."""

from collections.abc import Collection, Sequence

import numpy as np

from sm_nagmm._checks import some
from sm_nagmm._notices import warn
from sm_nagmm.core.basis import Factor
from sm_nagmm.exceptions import IdentificationError, RedundantInstrumentWarning


def independent_instruments(
    factor: Factor, names: Sequence[str], reported: int | None = None
) -> list[int]:
    """Drop the leading columns that repeat earlier ones; with a warning, among the ``reported``."""
    kept = factor.independent(range(len(names)))
    dropped = [name for i, name in enumerate(names[:reported]) if i not in kept]
    if dropped:
        warn(
            RedundantInstrumentWarning(
                f"The instruments {some(dropped, 12)} add nothing to the others and were dropped. "
                "Degrees of freedom count only the rest."
            )
        )
    return kept


def require_independent_regressors(
    factor: Factor, regressors: Sequence[int], names: Sequence[str], absorbed: bool
) -> None:
    kept = factor.independent(regressors)
    causes = []
    for position in (i for i in regressors if i not in kept):
        parts = factor.repeated_by(position, kept)
        if parts:
            causes.append(f"{names[position]!r} repeats {some((names[i] for i in parts), 12)}")
        else:
            if absorbed:
                cause = "does not vary within the absorbed groups"
            else:
                cause = "is all zero"
            causes.append(f"{names[position]!r} {cause}")
    if causes:
        raise IdentificationError(
            f"The regressors are collinear: {'; '.join(causes[:5])}. Remove a term, or one "
            "dummy from a full set."
        )


def require_enough_rows(n: int, columns: int) -> None:
    if n <= columns:
        raise IdentificationError(
            f"There are {n:,} rows for {columns:,} instruments and fixed effects. Use fewer "
            "terms, or a lower w_lags."
        )


def require_identification(
    factor: Factor,
    instruments: list[int],
    included: int,
    endogenous: Collection[int],
    names: Sequence[str],
) -> None:
    """Check the order and rank conditions, and that no endogenous column is an instrument."""
    excluded = instruments[included:]
    needy = some(names[i] for i in endogenous)
    if len(excluded) < len(endogenous):
        raise IdentificationError(
            f"There are too few instruments: {len(excluded)} ({some(names[i] for i in excluded)}) "
            f"for the endogenous {needy}. Add a regressor that varies and can be lagged (the "
            "constant is only if lag_instruments= has a 1), raise w_lags, or pass instruments=."
        )
    rotated = factor.rotated(instruments)[:, list(endogenous)]
    for position, rest in zip(endogenous, rotated[len(instruments) :].T, strict=True):
        if np.linalg.norm(rest) <= factor.noise[position]:
            parts = some(names[i] for i in factor.repeated_by(position, instruments))
            raise IdentificationError(
                f"{names[position]!r} is a combination of the instruments {parts}, and a variable "
                "cannot instrument itself. Remove those instruments."
            )
    explained = rotated[included : len(instruments)] / np.linalg.norm(rotated[included:], axis=0)
    if len(endogenous) and np.linalg.svd(explained, compute_uv=False)[-1] < 1e-9:
        raise IdentificationError(
            f"The instruments do not predict {needy} separately from the other regressors. "
            "Add instruments that do."
        )


def require_varying_peers(factor: Factor, lag: int, source: int, names: Sequence[str]) -> None:
    """Refuse group effects that leave a lag a multiple of the variable itself."""
    if factor.independent([source, lag]) == [source] and factor.independent([lag]):
        raise IdentificationError(
            f"Within the absorbed groups, {names[lag]!r} is a multiple of {names[source]!r}. That "
            "happens when everyone is linked to everyone in groups of equal size, and group "
            "effects then leave nothing to identify a spillover. Leave out those effects, or use "
            "groups of different sizes or a network that varies within them."
        )
