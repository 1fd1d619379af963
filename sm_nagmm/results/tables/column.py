"""What any estimator's results tell ``compare`` about themselves."""

from dataclasses import dataclass, field

from sm_nagmm.data.sample_words import Facts
from sm_nagmm.estimation.estimate import Estimate


@dataclass(frozen=True)
class ComparisonColumn:
    """One fit's part of the table, apart from its coefficients.

    Attributes
    ----------
    figures
        The cells at the foot of the column, by the label of their row.
    setting
        The outcome, the network and the standard errors, in words.
    notes
        Sentences that explain the column. A sentence that several fits share is printed once.
    further_estimates
        The value and standard error of each parameter that is no coefficient, by label.
    marks
        Cells that qualify the estimates, and so stand right below them, by label.
    title
        The table's title, if every fit has the same one.
    """

    figures: dict[str, str]
    setting: str
    notes: list[str]
    further_estimates: dict[str, tuple[float, float]] = field(default_factory=dict)
    marks: dict[str, str] = field(default_factory=dict)
    title: str = "Estimates under network errors"


def setting_words(fit: Estimate, facts: Facts, uncertainty: str = "") -> str:
    """Describe a fit's outcome, network, effects, any uncertainty set, and standard errors."""
    parts = [f"outcome {fit.description.outcome}", facts.links, f"weights {facts.weights}"]
    if fit.description.absorbed:
        parts.append(f"absorbed: {fit.description.absorbed}")
    if fit.description.sample_weights:
        parts.append(f"sample weights: {fit.description.sample_weights}")
    if uncertainty:
        parts.append(f"uncertain: {uncertainty}")
    parts.append(f"standard errors: {fit.cov_options.words}")
    return "; ".join(parts)
