"""What the results share whose estimator finds everything at once, in one small record."""

from typing import Any, ClassVar

import pandas as pd

from sm_nagmm.core.hypothesis_tests import ChiSquareTest
from sm_nagmm.results import storage
from sm_nagmm.results.base import NetworkResults, refusal


class FindingsResults(NetworkResults):
    """Results that are saved as their model and the ``findings`` of their fit.

    A subclass names the class of its fit, which is built from the model's inputs and the findings.
    The findings hold ``hansen`` and ``strengths``.
    """

    _FIT_CLASS: ClassVar[type]

    def __init__(self, model: Any, fit: Any) -> None:
        super().__init__(model, fit)
        self._fit = fit

    @property
    def hansen(self) -> ChiSquareTest:
        """Hansen's J, with ``df`` and ``pvalue``. Under clustering the p-value comes from F."""
        return self._fit.findings.hansen

    @property
    def first_stage_f(self) -> pd.Series:
        """How well the instruments predict each regressor that needs them, given the others."""
        return pd.Series(self._fit.findings.strengths, name="first_stage_f", dtype=float)

    @property
    def jval(self) -> float:
        """Hansen's statistic."""
        return self.hansen.statistic

    def jtest(self) -> tuple[float, float, int]:
        """Return Hansen's test.

        Returns
        -------
        tuple
            The statistic, its p-value and its degrees of freedom.
        """
        return self.hansen.statistic, self.hansen.pvalue, self.hansen.df

    def remove_data(self) -> None:
        """Drop what grows with the sample. The summary, the tests and the impacts remain."""
        self._restore(storage.small_copy(self.model), self._fit.findings)

    def __getstate__(self) -> dict[str, Any]:
        return {**storage.pack(findings=self._fit.findings), "model": self.model}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._restore(state["model"], storage.unpack(state)["findings"])

    def _restore(self, model: Any, findings: Any) -> None:
        self.__dict__.clear()
        type(self).__init__(self, model, self._FIT_CLASS(model._inputs, findings))

    q = property(refusal("q", "hansen"))
    compare_j = refusal("compare_j", "hansen on each fit")
    calc_cov_params = refusal("calc_cov_params", "cov_params()")
    get_bse = refusal("get_bse", "bse, or fit again with another cov_type")
