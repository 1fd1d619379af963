"""Check whether alpha rests on the islands sharing the others' intercept."""

from dataclasses import replace

from sm_nagmm._checks import counted
from sm_nagmm._notices import keeping, muted
from sm_nagmm.core.regression import Regression
from sm_nagmm.data.design import factor_regression, with_island_intercept
from sm_nagmm.data.inputs import Inputs
from sm_nagmm.estimation.covariance import classical_factor
from sm_nagmm.exceptions import InputError, IslandWarning, NAGMMWarning


def _two_stage_alpha(regression: Regression, position: int) -> tuple[float, float]:
    params, errors = regression.two_stage()
    return params[position], errors[position]


def island_warnings(inputs: Inputs) -> list[NAGMMWarning]:
    """Warn if an intercept for the islands would move the 2SLS alpha by over a standard error."""
    description = inputs.description
    sample = inputs.sample
    islands = int(sample.is_island.sum())
    if not (islands and description.is_linear) or description.island:
        return []
    design = inputs.design
    if design.to_lag is None:  # The file of a model saved in format 1 does not hold them.
        return []
    scale = classical_factor(description) ** 0.5
    alpha, error = _two_stage_alpha(inputs.regression, description.lead)
    error *= scale
    # islands="intercept" also centres the lagged instruments, which can move alpha by itself.
    # The intercept is therefore tried alone first: with no plan, no instrument is rebuilt.
    for tried in (replace(design, plan=[]), design):
        try:
            with keeping([]), muted():
                other = with_island_intercept(tried, sample, len(description.unlagged))
                regression = factor_regression(other, [])
        except InputError:  # There is then no other estimate to offer.
            return []
        moved, other_error = _two_stage_alpha(
            regression, description.lead - len(description.params)
        )
        # The larger error counts: the intercept costs precision, and noise alone then moves alpha.
        if abs(moved - alpha) <= max(error, scale * other_error, 1e-8):
            return []
    return [
        IslandWarning(
            f"Alpha rests on the {counted(islands, 'island')}, whose lags are zero: the 2SLS "
            f"estimate is {alpha:.3f} (standard error {error:.3f}), and {moved:.3f} if units "
            "without links get their own intercept. Pass islands='intercept' for that, unless "
            "you mean them to share the others' intercept."
        )
    ]
