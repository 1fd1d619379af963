"""The method with which a linear model learns from rows whose true peers are known."""

from sm_nagmm._checks import lists_keywords
from sm_nagmm._notices import warn
from sm_nagmm.core.variance.dependence import CovType
from sm_nagmm.data.inputs import Inputs
from sm_nagmm.estimation.covariance import CovKeywords
from sm_nagmm.estimation.validated.fit import ValidatedFit, fit_with_validated_rows
from sm_nagmm.network.input_types import Column, Weights
from sm_nagmm.results.validated.results import ValidatedResults


class ValidationMixin:
    """``fit_validated``."""

    _inputs: Inputs

    @lists_keywords
    def fit_validated(
        self,
        true_w: Weights,
        rows: Column,
        *,
        cov_type: CovType = "HC0",
        cov_kwds: CovKeywords = None,
    ) -> ValidatedResults:
        r"""Estimate the true coefficients, given the true peers of a random part of the rows.

        Nothing is assumed of the link errors in ``w``, except that they are unrelated to the
        disturbances. The validated rows V show how the regressors with the true lags,
        :math:`R^*`, depend on instruments :math:`Z` from the reported network. That regression,
        :math:`\Pi`, then stands in for the true lags of the other rows N. GMM combines

        .. math::

            [Z, Z^*]_V' (y - R^* \theta)_V \quad\text{and}\quad Z_N' (y - Z \Pi \theta)_N,

        where :math:`Z^*` holds instruments from the true network. The method is this package's
        own, and is not in Hoshino's paper.

        Parameters
        ----------
        true_w : weights
            All the true links of the validated rows, in any form that ``w`` takes. The links of
            other rows may be left out, and are ignored. A validated row without a link truly has
            no peer. The weights are row-standardised if those of ``w`` are, or if they are 0/1
            links and the model's ``transform`` is "auto". Otherwise they are kept.
        rows : str or mask
            The validated rows: a column of True and False, or its name. They must be a random
            sample of the rows, or of whole groups, and every true peer of theirs must have data.
        cov_type : {"HC0", "HC1", "cluster", "HAC"}
            What is assumed of the disturbances. If whole groups were validated, cluster by them.
            Every choice is adjusted for leverage, so "HC1" is the same as "HC0".
        cov_kwds : dict, optional
            As in :meth:`fit`, with one set of clusters at most.

        Returns
        -------
        ValidatedResults

        Raises
        ------
        InputError
            For a panel, ``networks``, ``error_w``, ``islands="intercept"`` or
            ``transform="spectral"``; and if a true peer of a validated row has no data.
        IdentificationError
            With fewer than 30 validated rows, or fewer than 5 clusters that hold any.
        """
        findings = fit_with_validated_rows(self._inputs, true_w, rows, cov_type, cov_kwds)
        for notice in findings.warnings:
            warn(notice)
        return ValidatedResults(self, ValidatedFit(self._inputs, findings))._labelled()
