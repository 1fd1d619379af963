"""Build the lagged instruments, and check that they identify the model."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sm_nagmm._checks import check_option, some
from sm_nagmm._notices import warn
from sm_nagmm.core.arrays import Floats, smallest_scaled_eigenvalue, symmetric
from sm_nagmm.core.basis import Factor, InstrumentBasis
from sm_nagmm.data.variables import Columns, is_constant, lag_name
from sm_nagmm.exceptions import IdentificationError, InputError, RedundantInstrumentWarning


def lagged_instruments(
    sources: Columns, network: sparse.csr_array, w_lags: int, regressors: Columns
) -> list[tuple[str, Floats]]:
    """Lag each source ``w_lags`` orders beyond the lag of it that is an exogenous regressor."""
    fronts = {
        name: (1, regressors[lag_name(name)]) if lag_name(name) in regressors else (0, column)
        for name, column in sources.items()
        if not is_constant(column)
    }
    found = []
    for _ in range(w_lags):
        fronts = {name: (order + 1, network @ column) for name, (order, column) in fronts.items()}
        found += [(lag_name(name, order), column) for name, (order, column) in fronts.items()]
    return found


def independent_instruments(factor: Factor, names: Sequence[str]) -> list[int]:
    """Drop, with a warning, the leading columns that repeat earlier ones."""
    kept = factor.independent(range(len(names)))
    if dropped := [name for i, name in enumerate(names) if i not in kept]:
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
        if parts := factor.repeated_by(position, kept):
            causes.append(f"{names[position]!r} repeats {some((names[i] for i in parts), 12)}")
        else:
            cause = "does not vary within the absorbed groups" if absorbed else "is all zero"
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
            "constant never is), raise w_lags, or pass instruments=."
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


def read_omega(omega: Any, instruments: list[str], basis: InstrumentBasis) -> Floats | None:
    """Return the weight matrix for the raw instruments, or ``None`` for 2SLS."""
    if isinstance(omega, str):
        check_option("omega", omega, ("2sls", "identity"))
        if omega == "2sls":
            return None
        omega = np.eye(len(instruments))
    wanted = f"{len(instruments)} by {len(instruments)}, for {some(instruments, 30)}"
    if isinstance(omega, pd.DataFrame) and not isinstance(omega.index, pd.RangeIndex):
        if not set(omega.index) == set(omega.columns) == set(instruments):
            raise InputError(f"A labelled omega must be {wanted}.")
        omega = omega.loc[instruments, instruments]
    matrix = np.array(omega, dtype=float)
    if matrix.shape != (len(instruments),) * 2:
        raise InputError(f"omega has shape {matrix.shape}, but must be {wanted}.")
    scale = np.sqrt(np.abs(np.outer(np.diag(matrix), np.diag(matrix))))
    if (
        not (np.abs(matrix - matrix.T) <= 1e-7 * scale).all()
        or smallest_scaled_eigenvalue(matrix) <= 0
    ):
        raise InputError("omega must be a finite, symmetric and positive definite matrix.")
    matrix = symmetric(matrix)
    if np.linalg.cond(basis.inverse_weight(matrix)) > 1e13:
        raise InputError(
            "Under this omega the instruments differ too much in scale to be weighted accurately. "
            "Centre and rescale the variables, or use omega='2sls', which does not depend on scale."
        )
    return matrix


def omega_words(omega: Any) -> str:
    return {"2sls": "2SLS", "identity": "identity"}[omega] if isinstance(omega, str) else "given"
