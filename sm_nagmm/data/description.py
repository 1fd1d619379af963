"""What a model is made of, in names and counts."""

from dataclasses import dataclass, field
from typing import Literal

import pandas as pd

from sm_nagmm.exceptions import NAGMMWarning
from sm_nagmm.network.align.sample import MAIN

# The position of a lag term until the design has been laid out.
UNPLACED = -1
# The operator of a lag on the uncertain network that is multiplied by nothing.
PLAIN = (MAIN, None, None)


@dataclass(frozen=True)
class LagTerm:
    r"""The regressor :math:`z_i \sum_j G_{ij} x_j` of the focal unit i.

    Attributes
    ----------
    position
        Its place among the parameters.
    source
        The name of the peers' variable x.
    network
        The name of the network G.
    factor
        The name of the focal unit's variable z, if there is one.
    feeds
        How the source depends on the outcome: "no"; "linear", as the outcome itself or its product
        with a column; or "other", which leaves no reduced form.
    sender
        The name of the peers' column in that product. Saved files fix the name of this field.
    """

    position: int
    source: str
    network: str = MAIN
    factor: str | None = None
    feeds: Literal["no", "linear", "other"] = "no"
    sender: str | None = None

    @property
    def name(self) -> str:
        """The parameter's name, as in ``W_x`` or ``W_x:z``."""
        name = f"{self.network}_{self.source}"
        if self.factor is not None:
            name += f":{self.factor}"
        return name

    @property
    def operator(self) -> tuple[str, str | None, str | None]:
        """What the term does to a variable: ``diag(factor) G diag(sender)``."""
        return self.network, self.factor, self.sender


@dataclass(frozen=True)
class Description:
    """A model's names, terms and counts. They are small, and outlive ``remove_data``.

    Attributes
    ----------
    params
        The names of the parameters.
    terms
        The positions of each formula term's parameters.
    lead
        The parameter that bounds, paths and plots refer to: alpha.
    lags
        The lag terms; none for a user-defined model.
    lags_outcome
        Whether the model adds the lag of the outcome by itself.
    omega
        The kind of weighting matrix: "2sls", "identity" or "given".
    constant
        The name of the constant regressor, if there is one.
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
    sample_weights
        The name of the sample weights, if there are any.
    peers
        The number of peers outside the regression.
    error_moments
        The moments that estimate the spatial error term, if there is one.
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
        """Whether the model is made of lag terms, and not of a user's own moments."""
        return bool(self.lags)

    @property
    def searched(self) -> list[int]:
        """The positions of the parameters that act through the uncertain network."""
        positions = [lag.position for lag in self.lags if lag.network == MAIN]
        if positions:
            return positions
        return list(range(len(self.params)))

    @property
    def feedback_terms(self) -> list[LagTerm]:
        """The lag terms through which the outcome acts on itself."""
        return [lag for lag in self.lags if lag.feeds != "no"]

    @property
    def unlagged(self) -> list[int]:
        """The positions of the parameters that belong to no lag term."""
        lagged = {lag.position for lag in self.lags}
        return [position for position in range(len(self.params)) if position not in lagged]

    @property
    def is_plain_sar(self) -> bool:
        """Whether ``y = (I - alpha G)^-1 (fixed regressors + disturbances)`` holds for each row."""
        if self.sample_weights or self.peers or self.error_moments:
            return False
        is_static = self.has_past_outcome == "no"
        return self.lags_outcome and len(self.endogenous) == 1 and is_static

    @property
    def df_resid(self) -> int:
        """The number of rows, less the parameters and the absorbed effects."""
        return self.nobs - len(self.params) - self.absorbed_rank

    def require_linear(self, what: str) -> None:
        """Refuse the feature named ``what`` for a user-defined model."""
        if not self.is_linear:
            raise NotImplementedError(
                f"{what} does not extend to user-defined moments, whose structure is unknown. "
                "Use SARNAGMM or SpilloverNAGMM, or work from params and cov_params()."
            )

    def require_one_lag(self, what: str) -> None:
        """Refuse the feature named ``what`` unless one parameter acts through the network."""
        self.require_linear(what)
        if len(self.searched) > 1:
            raise NotImplementedError(
                f"{what} needs a model with one lagged variable, and this one has "
                f"{len(self.searched)}. Use rho_path() to see how the estimates rest on the "
                "network."
            )
