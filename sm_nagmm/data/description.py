"""The names and facts of a model."""

from dataclasses import dataclass

from sm_nagmm.exceptions import NAGMMWarning


@dataclass(frozen=True)
class LagTerm:
    """A regressor that passes through a network: its place among the parameters, and its source."""

    position: int
    source: str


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

    @property
    def is_linear(self) -> bool:
        return bool(self.lags)

    @property
    def searched(self) -> list[int]:
        """The positions of the parameters that act through the uncertain network."""
        return [lag.position for lag in self.lags] or list(range(len(self.params)))

    @property
    def unlagged(self) -> list[int]:
        """The positions of the parameters that belong to no lag term."""
        return sorted(set(range(len(self.params))) - {lag.position for lag in self.lags})

    @property
    def has_reduced_form(self) -> bool:
        """Whether the model says how every endogenous variable is generated."""
        return self.lags_outcome and len(self.endogenous) == 1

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
        if len(self.lags) > 1:
            raise NotImplementedError(
                f"{what} needs a model with one lagged variable, and this one has "
                f"{len(self.lags)}. Use rho_path() to see how the estimates rest on the network."
            )
