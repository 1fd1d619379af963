"""The errors and warnings of sm_nagmm."""

__all__ = [
    "AlignmentError",
    "AlignmentWarning",
    "BoundWarning",
    "ConvergenceWarning",
    "CorrectionWarning",
    "CovarianceWarning",
    "DataRemovedError",
    "DynamicPanelWarning",
    "FlatProfileWarning",
    "FormulaWarning",
    "GuardWarning",
    "IdentificationError",
    "InputError",
    "IslandWarning",
    "NAGMMWarning",
    "NoAdjustmentWarning",
    "RedundantInstrumentWarning",
    "RejectedFamilyWarning",
    "SmallRhoWarning",
    "UnstableError",
    "UnstableWarning",
    "ValidationWarning",
    "WeakInstrumentWarning",
    "WeightsError",
    "WeightsWarning",
]


class InputError(ValueError):
    """An input cannot be used. The message names the cause and the remedy."""


class AlignmentError(InputError):
    """Rows of the data cannot be matched to another input with certainty."""


class WeightsError(InputError):
    """Weights, a weights file or an uncertainty set are malformed or too large."""


class IdentificationError(InputError):
    """The regressors and instruments do not identify the coefficients."""


class UnstableError(ValueError):
    """The estimate lies outside the stable range, so there is no reduced form."""


class DataRemovedError(ValueError, AttributeError):
    """The result asked for needs the data that ``remove_data`` discarded."""


class NAGMMWarning(UserWarning):
    """The base class of every warning of the package."""


class AlignmentWarning(NAGMMWarning):
    """Rows were matched in the likeliest way, but another reading is possible."""


class WeightsWarning(NAGMMWarning):
    """Part of the weights, such as their diagonal, was changed or ignored."""


class RedundantInstrumentWarning(NAGMMWarning):
    """Instruments that repeat other instruments were dropped."""


class WeakInstrumentWarning(NAGMMWarning):
    """A first-stage F statistic is below 10."""


class NoAdjustmentWarning(NAGMMWarning):
    """Nothing can be adjusted, so every rho gives the naive estimate."""


class BoundWarning(NAGMMWarning):
    """An estimate lies on a bound of the search."""


class GuardWarning(NAGMMWarning):
    """The default fit is only where the guard stopped the path, and no estimate of its own."""


class UnstableWarning(NAGMMWarning):
    """An estimate lies outside the stable range of the network."""


class SmallRhoWarning(NAGMMWarning):
    """The penalty is small and there is no clear spillover, so the estimate can explode."""


class ConvergenceWarning(NAGMMWarning):
    """An iteration stopped without converging."""


class CovarianceWarning(NAGMMWarning):
    """The covariance of the estimates is doubtful, or is not the kind asked for."""


class IslandWarning(NAGMMWarning):
    """Alpha rests on the units without links sharing the others' intercept."""


class DynamicPanelWarning(NAGMMWarning):
    """A past outcome beside unit effects biases the estimates in a short panel."""


class CorrectionWarning(NAGMMWarning):
    """The correction for link errors is only approximate in this model."""


class ValidationWarning(NAGMMWarning):
    """The validated rows do not look like a random sample of the rows."""


class FormulaWarning(NAGMMWarning):
    """A lag that shares a variable with the outcome was taken as exogenous."""


class FlatProfileWarning(NAGMMWarning):
    """The data cannot tell the members of a family of networks apart."""


class RejectedFamilyWarning(NAGMMWarning):
    """The over-identification test rejects the best member of a family of networks."""
