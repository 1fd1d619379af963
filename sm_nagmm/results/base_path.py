"""What every path of estimates along a grid has in common."""

from abc import ABC, abstractmethod

import numpy as np
import pandas as pd

from sm_nagmm._checks import check_option, lists_keywords
from sm_nagmm.core.arrays import Floats
from sm_nagmm.data.description import Description
from sm_nagmm.results.tables.report import Report
from sm_nagmm.results.tables.summary_parts import interval_frame


class BasePath(ABC):
    """The estimates of one model at each point of a grid."""

    @property
    @abstractmethod
    def _description(self) -> Description:
        """The model's names and facts."""

    @property
    @abstractmethod
    def _index(self) -> pd.Index:
        """The points of the grid, which index every frame."""

    @property
    @abstractmethod
    def params(self) -> pd.DataFrame:
        """The estimates, one row for each point."""

    @property
    @abstractmethod
    def bse(self) -> pd.DataFrame:
        """The standard errors, one row for each point."""

    @property
    @abstractmethod
    def diagnostics(self) -> pd.DataFrame:
        """The diagnostics, one row for each point."""

    @abstractmethod
    def summary(self, alpha: float = 0.05) -> Report:
        """Print the path as a table."""

    @lists_keywords
    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the spillover coefficient and the diagnostics.

        Parameters
        ----------
        alpha : float
            The significance level of the intervals.

        Returns
        -------
        DataFrame
            Indexed by the points of the path: ``alpha``, ``std_error``, ``conf_low``,
            ``conf_high``, and the columns of :attr:`diagnostics`.
        """
        frame = self._coefficient_frame(self._lead, alpha)
        return frame.rename(columns={"estimate": "alpha"})

    @property
    def _lead(self) -> str:
        """The name of the spillover coefficient."""
        return self._description.params[self._description.lead]

    def _frame(self, rows: list[Floats]) -> pd.DataFrame:
        """Label a table with a row for each point and a column for each coefficient."""
        return pd.DataFrame(np.array(rows), self._index, self._description.params)

    def _coefficient_frame(self, name: str, alpha: float) -> pd.DataFrame:
        """Tabulate one coefficient with its interval, beside the diagnostics."""
        intervals = interval_frame(self.params[name], self.bse[name], alpha)
        return intervals.join(self.diagnostics)

    def _name_to_plot(self, param: str | None) -> str:
        """Check the name of the coefficient to draw; by default it is the spillover's."""
        name = param or self._lead
        check_option("param", name, self._description.params)
        return name

    @staticmethod
    def _interval_header(alpha: float) -> list[str]:
        """Head the summary's columns for the estimate, its standard error and its interval."""
        return ["alpha", "std err", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]

    @staticmethod
    def _point_label(value: float, flags: str) -> str:
        """Print a point of the grid, with a mark if its fit has a warning."""
        if flags:
            return f"{value:.3g} !"
        return f"{value:.3g}"

    def _repr_html_(self) -> str:
        return self.summary().as_html()
