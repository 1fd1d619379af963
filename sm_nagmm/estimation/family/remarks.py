"""The warnings of a fit whose network was estimated."""

import numpy as np

from sm_nagmm._checks import some
from sm_nagmm.data.inputs import Inputs
from sm_nagmm.estimation.covariance import CovarianceOptions, uncounted_degrees_of_freedom
from sm_nagmm.estimation.estimate import WEAK_F
from sm_nagmm.estimation.family.findings import FamilyFindings
from sm_nagmm.exceptions import (
    BoundWarning,
    CovarianceWarning,
    FlatProfileWarning,
    NAGMMWarning,
    RejectedFamilyWarning,
    UnstableWarning,
    WeakInstrumentWarning,
)

_LEVEL = 0.05


def family_warnings(
    findings: FamilyFindings, inputs: Inputs, options: CovarianceOptions
) -> list[NAGMMWarning]:
    """Collect what the user must know before reading the estimates."""
    return [
        *_flat_profile(findings),
        *_on_a_bound(findings),
        *_rejected(findings),
        *_weak_instruments(findings),
        *_unstable(findings, inputs),
        *options.warnings,
        *_negative_variances(findings),
        *uncounted_degrees_of_freedom(inputs, options),
    ]


def _flat_profile(findings: FamilyFindings) -> list[NAGMMWarning]:
    lower, upper = findings.bounds
    intervals = zip(findings.labels, findings.intervals(_LEVEL), strict=True)
    open_labels = [label for label, interval in intervals if interval == (lower, upper)]
    if not open_labels:
        return []
    if not findings.slopes:
        cause = (
            "The weights do not change with the decay, as when all of a unit's peers are equally "
        )
        cause += "far. The standard errors are those of a known network."
    elif findings.no_spillover.pvalue > _LEVEL:
        cause = (
            f"There may be no spillover on any of them (p = {findings.no_spillover.pvalue:.3f}). "
            "Trust that test rather than alpha's z statistic, which the search flatters."
        )
    else:
        cause = "Do not interpret that estimate. profile() shows how much alpha depends on it."
    return [
        FlatProfileWarning(
            "The data cannot tell the members of the family apart: the 95% interval of the "
            f"{' and the '.join(open_labels)} is the whole range, {lower:.4g} to {upper:.4g}. "
            + cause
        )
    ]


def _on_a_bound(findings: FamilyFindings) -> list[NAGMMWarning]:
    estimates = findings.network_params
    if findings.is_mix:
        unused = [findings.network_names[i] for i in np.flatnonzero(estimates == 0)]
        if not unused:
            return []
        text = (
            f"The share of {some(unused)} is zero, on its bound: the other candidates fit best "
            "without it. The standard errors still count that share as estimated."
        )
        return [BoundWarning(text)]
    decay = estimates[0]
    lower, upper = findings.bounds
    if decay == upper:
        side = "upper"
        meaning = "The nearest peers may be all that matter. Widen bounds=, or try a smaller k."
    elif decay == 0:
        side = "lower"
        meaning = "All linked peers then weigh the same. Try a larger k or cutoff."
    elif decay == lower:
        side = "lower"
        meaning = (
            "The data ask for a flatter decay. Lower bounds= if you set it; if not, look for a "
            "shock that distant peers share."
        )
    else:
        return []
    text = (
        f"The decay is on its {side} bound, {decay:.4g}. {meaning} The standard errors still "
        "count the decay as estimated."
    )
    return [BoundWarning(text)]


def _rejected(findings: FamilyFindings) -> list[NAGMMWarning]:
    hansen = findings.hansen
    if not hansen.pvalue < _LEVEL:
        return []
    return [
        RejectedFamilyWarning(
            "The over-identification test rejects the whole family, even at its best member "
            f"(J = {hansen.statistic:.1f} on {hansen.df} degrees of freedom, p = "
            f"{hansen.pvalue:.3f}). The true network may lie outside it, the model may lack a "
            "term, or cov_type may ignore dependence among the disturbances. The intervals "
            "assume none of these."
        )
    ]


def _weak_instruments(findings: FamilyFindings) -> list[NAGMMWarning]:
    found: list[NAGMMWarning] = []
    for name, strength in findings.strengths.items():
        if strength < WEAK_F:
            text = (
                f"The instruments are weak for {name!r} (first-stage F = {strength:.1f}, given "
                "the other regressors), so the estimates and intervals are unreliable. The test "
                "of no spillover does not need strong instruments for a lag."
            )
            found.append(WeakInstrumentWarning(text))
    return found


def _unstable(findings: FamilyFindings, inputs: Inputs) -> list[NAGMMWarning]:
    if inputs.loop.is_stable(findings.params):
        return []
    alpha = findings.params[inputs.description.lead]
    return [
        UnstableWarning(
            f"At alpha = {alpha:.4g} the model is not stable on the estimated network, so it has "
            "no reduced form and no impacts. Narrow the family, or reconsider the instruments."
        )
    ]


def _negative_variances(findings: FamilyFindings) -> list[NAGMMWarning]:
    if (np.diag(findings.covariance) >= 0).all():
        return []
    text = "Some variances are negative, and have no standard error. Use another cov_type."
    return [CovarianceWarning(text)]
