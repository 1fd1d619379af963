"""The names and facts of a model."""

from dataclasses import dataclass, field
from typing import Literal

import pandas as pd

from sm_nagmm.exceptions import NAGMMWarning
from sm_nagmm.network.align.sample import MAIN


@dataclass(frozen=True)
class LagTerm:
    """The regressor ``factor_i sum_j G_ij source_j``.

    Attributes
    ----------
    position
        Its place among the parameters.
    feeds
        How the source depends on the outcome: not at all; linearly, as the outcome itself or its
        product with the column ``sender``; or in some other way, which leaves no reduced form.
    """

    position: int
    source: str
    network: str = MAIN
    factor: str | None = None
    feeds: Literal["no", "linear", "other"] = "no"
    sender: str | None = None

    @property
    def name(self) -> str:
        return f"{self.network}_{self.source}" + ("" if self.factor is None else f":{self.factor}")

    @property
    def operator(self) -> tuple[str, str | None, str | None]:
        """What the term does to a variable: ``diag(factor) G diag(sender)``."""
        return self.network, self.factor, self.sender


@dataclass(frozen=True)
class Description:
    """The names and facts of a model. They are small, and outlive ``remove_data``.

    Attributes
    ----------
    terms
        The parameters of each formula term.
    lead
        The parameter that bounds, paths and plots refer to: alpha.
    lags
        The lag terms; none for a user-defined model.
    omega
        "2sls", "identity" or "given".
    absorbed
        The fixed effects in words, with ``absorbed_rank`` their degrees of freedom.
    pasts
        For each column that is an earlier value of a variable: that variable, and how many periods.
    has_past_outcome
        Whether any term uses an earlier value of the outcome, and if so whether linearly.
    recoded
        The variables whose scale or base category differs between their present and their past.
    respelt
        For a column that is another spelling of some variables: its change when each rises by one.
    periods, periods_seen
        The periods in the order that the user gave them, if any; and those of the data.
    island
        The name of the islands' own intercept.
    sample_weights, peers, error_moments
        The weights' name, the number of peers outside the regression, and the spatial error's kind.
    """

    title: str
    outcome: str
    params: list[str]
    terms: dict[str, list[int]]
    lead: int
    lags: list[LagTerm]
    lags_outcome: bool
    endogenous: list[str]
    instruments: list[str]
    dropped_instruments: list[str]
    omega: str
    nobs: int
    constant: str | None
    is_pandas: bool
    absorbed: str
    absorbed_rank: int
    warnings: list[NAGMMWarning]
    pasts: dict[str, tuple[str, int]] = field(default_factory=dict)
    has_past_outcome: Literal["no", "linear", "other"] = "no"
    recoded: list[str] = field(default_factory=list)
    periods: pd.Index | None = None
    periods_seen: pd.Index | None = None
    island: str | None = None
    sample_weights: str = ""
    peers: int = 0
    error_moments: str = ""
    respelt: dict[str, dict[str, float]] = field(default_factory=dict)

    @property
    def is_linear(self) -> bool:
        return bool(self.lags)

    @property
    def searched(self) -> list[int]:
        """The positions of the parameters that act through the uncertain network."""
        uncertain = [lag.position for lag in self.lags if lag.network == MAIN]
        return uncertain or list(range(len(self.params)))

    @property
    def feedback_terms(self) -> list[LagTerm]:
        """The lag terms through which the outcome acts on itself."""
        return [lag for lag in self.lags if lag.feeds != "no"]

    @property
    def unlagged(self) -> list[int]:
        """The positions of the parameters that belong to no lag term."""
        return sorted(set(range(len(self.params))) - {lag.position for lag in self.lags})

    @property
    def is_plain_sar(self) -> bool:
        """Whether ``y = (I - alpha G)^-1 (fixed regressors + errors)`` describes every row."""
        extras = self.sample_weights or self.peers or self.error_moments
        is_static = self.has_past_outcome == "no"
        return self.lags_outcome and len(self.endogenous) == 1 and is_static and not extras

    @property
    def df_resid(self) -> int:
        return self.nobs - len(self.params) - self.absorbed_rank

    def require_linear(self, what: str) -> None:
        if not self.is_linear:
            raise NotImplementedError(
                f"{what} does not extend to user-defined moments, whose structure is unknown. "
                "Use SARNAGMM or SpilloverNAGMM, or work from params and cov_params()."
            )

    def require_one_lag(self, what: str) -> None:
        self.require_linear(what)
        if len(self.searched) > 1:
            raise NotImplementedError(
                f"{what} needs a model with one lagged variable, and this one has "
                f"{len(self.searched)}. Use rho_path() to see how the estimates rest on the "
                "network."
            )
