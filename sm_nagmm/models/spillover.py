"""The treatment spillover model."""

from sm_nagmm.models.linear import LinearNetworkGMM


class SpilloverNAGMM(LinearNetworkGMM):
    """Network-adjusted GMM for ``y = b T + alpha W T + X beta + u`` (the paper's Example 2.2).

    ``lag(t)`` marks the spillover in a formula. With an exogenous treatment, its higher lags are
    the extra instruments. With ``instrumented="t"`` and ``instruments="z"``, z instruments the
    treatment and the lags of z the spillover. Controls are not lagged unless ``lag_instruments``
    names them. The spillover coefficient has no default bounds.

    Parameters
    ----------
    endog : array or Series
        The outcome.
    exog : array or DataFrame
        The constant, the treatment and the controls, without any lag.
    w : weights
        The observed network; see :meth:`from_formula`.
    lagged : names or positions of columns of ``exog``
        The treatments that spill over.
    ids, time, instrumented, instruments, lag_instruments, absorb
        As in :class:`SARNAGMM`.
    align, transform, uncertainty, link_scales, keep_row_sums, w_lags, omega, missing
        As in :meth:`from_formula`.
    networks, islands, keep_peers, sample_weights, error_w, error_moments
        As in :meth:`from_formula`.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from sm_nagmm import SpilloverNAGMM, simulate
    >>> w, _ = simulate.paper_network(2000, seed=0)
    >>> rng = np.random.default_rng(1)
    >>> data = pd.DataFrame({"t": rng.integers(0, 2, 2000)})
    >>> data["y"] = simulate.spillover_outcome(w, data, [1.0], [0.5], rng.normal(0, 0.2, 2000))
    >>> results = SpilloverNAGMM.from_formula("y ~ t + lag(t)", data, w=w).fit()
    >>> round(results.alpha, 1)
    0.5
    """

    _LAGS_OUTCOME = False
