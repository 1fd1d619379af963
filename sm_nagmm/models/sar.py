"""The spatial autoregressive model, with or without contextual effects."""

from sm_nagmm.models.linear import LinearNetworkGMM


class SARNAGMM(LinearNetworkGMM):
    """Network-adjusted GMM for ``y = alpha W y + X beta + u``.

    Lagged regressors add contextual effects (the Durbin or linear-in-means model), and network
    errors then pass through every lag. The instruments are the exogenous regressors, any excluded
    instruments, and ``w_lags`` lags of each; the constant is lagged only on request. Most users
    start from :meth:`from_formula`.

    Parameters
    ----------
    endog : array or Series
        The outcome.
    exog : array or DataFrame
        The regressors with the constant, and without any lag.
    w : weights
        The observed network; see :meth:`from_formula`.
    ids, time : array, optional
        Each row's unit, as ``w`` labels it, and its period in a panel.
    align, transform, uncertainty, link_scales, keep_row_sums, w_lags, omega, missing
        As in :meth:`from_formula`.
    networks, islands, keep_peers, sample_weights, error_w, error_moments
        As in :meth:`from_formula`.
    lagged, instrumented, lag_instruments : names or positions of columns of ``exog``, optional
        Those whose lags are regressors, those that are endogenous, and those to lag into
        instruments (which may also name columns of ``instruments``). In a list for ``lagged``, a
        pair ``(column, name)`` takes the lag on one of ``networks``.
    instruments : array or DataFrame, optional
        Excluded instruments.
    absorb : array or DataFrame, optional
        One column of group labels for each set of fixed effects.

    Attributes
    ----------
    exog : ndarray
        The regressors, with the lags last.
    instrument : ndarray
        The instruments, named in ``instrument_names``.

    Examples
    --------
    >>> import geopandas
    >>> from libpysal.examples import get_path
    >>> from sm_nagmm import SARNAGMM
    >>> data = geopandas.read_file(get_path("columbus.shp"))
    >>> model = SARNAGMM.from_formula(
    ...     "CRIME ~ INC + HOVAL", data, w=get_path("columbus.gal"), ids="POLYID"
    ... )
    >>> results = model.fit()
    >>> round(results.naive.alpha, 3), round(results.alpha, 3)
    (0.461, 0.522)
    """

    _LAGS_OUTCOME = True
