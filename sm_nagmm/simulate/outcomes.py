"""Outcomes of the SAR, contextual and spillover models."""

from typing import TypeAlias, get_args

import numpy as np
import pandas as pd

from sm_nagmm._checks import check_option, lists_keywords
from sm_nagmm.core.arrays import Floats
from sm_nagmm.core.feedback.reduced_form import ReducedForm
from sm_nagmm.exceptions import AlignmentError, InputError
from sm_nagmm.network.align.rows import Align, Rows
from sm_nagmm.network.align.sample import match_network
from sm_nagmm.network.ids import Units
from sm_nagmm.network.input_types import Values, Weights
from sm_nagmm.network.transform import Network, Transform, sample_network
from sm_nagmm.results.base import Vector

Coefficients: TypeAlias = float | Values


def network_for(
    w: Weights, exog: Values, transform: Transform, align: Align
) -> tuple[Network, Rows]:
    """Put weights in the order of the covariates, as a model would."""
    check_option("transform", transform, get_args(Transform))
    check_option("align", align, get_args(Align))
    rows = Rows(len(exog), index=Units.of_column(exog).labels, align=align)
    try:
        links, rows, _ = match_network(w, rows)
    except AlignmentError as error:
        raise AlignmentError(
            f"{error} In a simulation the ids are the index of exog: use exog.set_index(...)."
        ) from None
    return sample_network(links, rows, transform), rows


def propagate(network: Network, alpha: float, inputs: Floats) -> Floats:
    r"""Return :math:`(I - \alpha W)^{-1} v` for the inputs v, if the model is stable."""
    remedy = "Choose an alpha in that range, or row-standardise the weights with transform='r'."
    network.require_stable(alpha, "Simulated outcomes", remedy=remedy)
    if alpha == 0:
        return inputs
    return ReducedForm(network.matrix, alpha).dot(inputs)


@lists_keywords
def sar_outcome(
    w: Weights,
    exog: Values,
    beta: Coefficients,
    alpha: float,
    errors: Values,
    *,
    gamma: Coefficients | None = None,
    transform: Transform = "auto",
    align: Align = "auto",
) -> Vector:
    """Solve ``y = alpha W y + X beta + W X gamma + errors``.

    Parameters
    ----------
    w : weights
        The true network, matched to the index of ``exog`` as in a model.
    exog : DataFrame or array
        The covariates, with any constant.
    beta : sequence of float
        One coefficient for each column of ``exog``.
    alpha : float
        The coefficient on the outcome's lag, inside the stable range.
    errors : array or Series
        One disturbance for each unit.
    gamma : sequence of float, optional
        Contextual effects, one for each column of ``exog``.
    transform, align : str
        As in a model.

    Returns
    -------
    Series or ndarray

    Examples
    --------
    >>> import numpy as np
    >>> from sm_nagmm import simulate
    >>> pair = np.array([[0, 1], [1, 0]])
    >>> simulate.sar_outcome(pair, np.ones((2, 1)), [1.0], 0.5, np.zeros(2))
    array([2., 2.])
    """
    network, rows = network_for(w, exog, transform, align)
    columns = np.asarray(exog, dtype=float).reshape(len(exog), -1)
    count = columns.shape[1]
    if gamma is None:
        gamma = np.zeros(count)
    own_effects = np.atleast_1d(beta)
    peer_effects = np.atleast_1d(gamma)
    if own_effects.shape != (count,) or peer_effects.shape != (count,):
        raise InputError(f"beta and gamma need one value for each of {count} columns.")
    disturbances = np.asarray(rows.take(errors, "the disturbances"), dtype=float)
    inputs = columns @ own_effects + network.matrix @ (columns @ peer_effects)
    inputs += disturbances
    if not np.isfinite(inputs).all():
        raise InputError("The covariates, coefficients and disturbances must all be finite.")
    outcome = propagate(network, alpha, inputs)
    if rows.index is None:
        return outcome
    return pd.Series(outcome, rows.index, name="y")


@lists_keywords
def spillover_outcome(
    w: Weights,
    exog: Values,
    beta: Coefficients,
    gamma: Coefficients,
    errors: Values,
    *,
    transform: Transform = "auto",
    align: Align = "auto",
) -> Vector:
    """Compute ``y = X beta + W X gamma + errors``.

    Parameters
    ----------
    w, exog, beta, errors, transform, align
        As in :func:`sar_outcome`.
    gamma : sequence of float
        The spillover of each column of ``exog``; zero for a control.

    Returns
    -------
    Series or ndarray
    """
    return sar_outcome(w, exog, beta, 0, errors, gamma=gamma, transform=transform, align=align)
