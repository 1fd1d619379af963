"""Read ``omega``, the weighting matrix of the naive moments."""

from typing import TypeAlias

import numpy as np
import pandas as pd

from sm_nagmm._checks import check_option, some
from sm_nagmm.core.arrays import Floats, smallest_scaled_eigenvalue, symmetric
from sm_nagmm.core.basis import InstrumentBasis
from sm_nagmm.exceptions import InputError

Omega: TypeAlias = str | Floats | pd.DataFrame | list[list[float]]


def omega_kind(omega: Omega) -> str:
    """Return "2sls", "identity" or, for a matrix, "given"."""
    if omega is None:
        raise InputError("omega must be '2sls', 'identity' or a matrix.")
    if isinstance(omega, str):
        return omega
    return "given"


def read_omega(omega: Omega, instruments: list[str], basis: InstrumentBasis) -> Floats | None:
    """Return the weighting matrix for the raw instruments, or ``None`` for 2SLS."""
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
    is_symmetric = (np.abs(matrix - matrix.T) <= 1e-7 * scale).all()
    if not is_symmetric or smallest_scaled_eigenvalue(matrix) <= 0:
        raise InputError("omega must be a finite, symmetric and positive definite matrix.")
    matrix = symmetric(matrix)
    if np.linalg.cond(basis.inverse_weight(matrix)) > 1e13:
        raise InputError(
            "Under this omega the instruments differ too much in scale to be weighted accurately. "
            "Centre and rescale the variables, or use omega='2sls', which does not depend on scale."
        )
    return matrix
