"""Catch a function of the outcome that a formula would pass off as exogenous."""

import patsy

from sm_nagmm._checks import some
from sm_nagmm._notices import warn
from sm_nagmm.data.formula.specification import Specification
from sm_nagmm.data.formula.terms import shown_name
from sm_nagmm.exceptions import FormulaWarning, IdentificationError


def check_exogeneity(spec: Specification, lags_outcome: bool) -> None:
    """Refuse an instrument or an exogenous term that is made from the outcome; warn if in part."""
    for term in [*spec.instruments, *(spec.lag_instruments or [])]:
        if spec.is_instrumented(term) or spec.uses_outcome(term):
            raise IdentificationError(
                f"{shown_name(term)!r} is endogenous, and a variable cannot instrument "
                "itself. Remove it from the instruments."
            )
    misplaced = _misplaced_outcome(spec, lags_outcome)
    if misplaced is not None:
        raise IdentificationError(
            f"The outcome stands among the regressors, as {shown_name(misplaced)!r}. Remove it: "
            "SARNAGMM adds the outcome's lag by itself, and instruments lag(y):z and lag(y * z). "
            "For an earlier period write past(y). Name any other function of the outcome in "
            "instrumented=."
        )
    _warn_of_lagged_parts(spec)


def _misplaced_outcome(spec: Specification, lags_outcome: bool) -> patsy.Term | None:
    """Return the outcome, or a function of it, that stands where the model cannot allow for it."""
    suspects = [*spec.regressors, *spec.absorbed]
    suspects += [lag.multiplier for lag in spec.lags]
    if not lags_outcome:
        if any(lag.source == spec.outcome for lag in spec.lags):
            return spec.outcome
        suspects += [lag.source for lag in spec.lags if lag not in spec.instrumented_lags]
    if spec.outcome in suspects:
        return spec.outcome
    for term in suspects:
        if spec.uses_outcome(term) and not spec.is_instrumented(term):
            return term

    # The model adds lag(y) by itself. It may be written only beside lag(y):z, as lag(y) * z does.
    has_product = any(lag.has_multiplier and lag.plain == spec.outcome_lag for lag in spec.lags)
    if spec.outcome_lag in spec.lags and not has_product:
        return spec.outcome
    return None


def _warn_of_lagged_parts(spec: Specification) -> None:
    """Warn of an exogenous lag of a variable that is in the outcome, and is no control."""
    outcome_parts = spec.variables_in([spec.outcome]) - spec.variables_in(spec.regressors)
    for lag in spec.lags:
        shared = spec.variables_in([lag.source]) & outcome_parts
        if not shared or lag in spec.instrumented_lags:
            continue
        if spec.uses_outcome(lag.source) or spec.is_instrumented(lag.source):
            continue
        source = shown_name(lag.source)
        warn(
            FormulaWarning(
                f"lag({source}) was taken as exogenous, although the outcome is made from "
                f"{some(sorted(shared))}. If it is not, pass instrumented='lag({source})'. If it "
                "is, make the outcome a column of the data."
            )
        )
