"""What the summary of a corrected fit says, and the impacts that hold without the true network."""

from collections.abc import Iterable
from dataclasses import replace
from typing import get_args

import numpy as np
import pandas as pd

from sm_nagmm._checks import check_option, critical_value, some
from sm_nagmm._notices import warn
from sm_nagmm.core.arrays import Floats, standard_errors
from sm_nagmm.core.corrected.settling import settles, settles_on_any_network
from sm_nagmm.data.description import PLAIN, Description
from sm_nagmm.data.outcome_loop import Horizon, OutcomeLoop, require_long_run
from sm_nagmm.estimation.corrected.fit import CorrectedFit
from sm_nagmm.estimation.corrected.rates import Assumed
from sm_nagmm.exceptions import UnstableError, UnstableWarning
from sm_nagmm.results.tables.report import Report, Table, number
from sm_nagmm.results.tables.summary_parts import (
    coefficient_table,
    instrument_rows,
    prose_table,
    sample_rows,
)

COVERAGE_NOTE = (
    "The corrected intervals cover the true value if links go wrong at random, at the rates "
    "assumed. A wrong rate gives a wrong answer, which Hansen's J seldom detects."
)
ORIGIN_NOTE = "This estimator is sm_nagmm's own. It is not NA-GMM, nor in Hoshino's paper."

_REJECTED_NOTE = (
    "Hansen's J rejects the corrected moments at 5%{where}. The model, or what is assumed of the "
    "link errors, is then in doubt, and so is the estimate."
)


def rejection_note(pvalues: Iterable[float]) -> str:
    """Say that Hansen's J rejects, if it does at any of the rates."""
    rejected = [bool(pvalue < 0.05) for pvalue in pvalues]
    where = f", in {sum(rejected)} of the {len(rejected)} rows" * (len(rejected) > 1)
    return _REJECTED_NOTE.format(where=where) * any(rejected)


def missed_words(assumed: Assumed) -> str:
    low, high = assumed.drop_range
    if assumed.p_drop_se:
        source = f"from two reports, s.e. {assumed.p_drop_se:.2g}"
    else:
        if low == high:
            source = "assumed"
        else:
            source = f"mean of senders' rates from {low:.3g} to {high:.3g}"
    return f"p_drop = {assumed.p_drop:.3g} ({source})"


def _settings(fit: CorrectedFit, outcome: str) -> Table:
    found = fit.findings
    assumed = fit.findings.assumed
    false = f"p_add = {assumed.p_add:.3g}, so {assumed.p_false:.1%} of the observed links"
    used = replace(fit.description, instruments=found.instruments, dropped_instruments=[])
    rows = {
        "Dep. variable": outcome,
        "Links missed": missed_words(assumed),
        "False links": f"{false} in the set are false" if assumed.p_add else "none (assumed)",
        "Units missing": f"p_unsampled = {assumed.p_unsampled:.3g}" * bool(assumed.p_unsampled),
        **sample_rows(found.facts),
        "True links": f"about {assumed.true_links:,.0f} among these units, at these rates",
        "Uncertainty set": found.uncertainty,
        **instrument_rows(used),
        "Std. errors": fit.cov_options.words + "; with the rate's error" * bool(assumed.p_drop_se),
    }
    return prose_table(rows)


def corrected_report(
    fit: CorrectedFit, names: list[str], outcome: str, title: str | None, alpha: float
) -> Report:
    found = fit.findings
    description = fit.description
    beside = [
        [names[lag.position], *(number(x[lag.position]) for x in (found.two_stage, fit.params))]
        for lag in description.lags
    ]
    tests = [
        [f"First-stage F, {names[description.params.index(name)]}", number(value, 3), "", ""]
        for name, value in found.strengths.items()
        if np.isfinite(value)
    ]
    hansen = found.hansen
    if hansen.df:
        cells = [number(hansen.statistic, 3), str(hansen.df), f"{hansen.pvalue:.3f}"]
        tests.insert(0, ["Hansen J (over-identification)", *cells])
    parts = [
        _settings(fit, outcome),
        coefficient_table(fit, names, alpha),
        Table(["Effect of the correction", "2SLS", "corrected"], beside),
        *[Table(["Diagnostics (of the corrected moments)", "value", "df", "p"], tests)]
        * bool(tests),
    ]
    notes = [f"{COVERAGE_NOTE} See error_path() for other rates."]
    notes += [rejection_note([hansen.pvalue]), found.start_differs]
    remarks = {
        "Warnings": [str(notice) for notice in fit.warnings],
        "Notes": [note for note in (*notes, *found.notes, found.facts.advice, ORIGIN_NOTE) if note],
    }
    return Report(title or f"Corrected for link errors: {description.title}", parts, remarks)


def corrected_impacts(fit: CorrectedFit, alpha: float, horizon: Horizon) -> pd.DataFrame:
    """Tabulate the impacts that do not need the true network, with delta-method errors.

    Every true row with a link sums to one, so ``(I - a - b W)^-1 (c + d W)`` has the row sums
    ``(c + d) / (1 - a - b)``. Without b, its diagonal is known too.
    """
    check_option("horizon", horizon, get_args(Horizon))
    params = fit.params
    scale = fit.findings.mean_strength
    critical = critical_value(alpha)
    _require_impacts(fit.description, horizon)
    _, of_outcome, variables = OutcomeLoop(fit.description, {}, {}).picks(horizon)
    feedback = of_outcome.sum(axis=0)
    has_cycles = of_outcome[1].any()
    if has_cycles and scale is not None:
        raise NotImplementedError(
            "With weights that are sums, every impact of this model depends on the walks of the "
            "true network, which is unknown. Report the coefficients, or row-standardise."
        )
    _require_stable(fit.description, params, of_outcome)
    gain = 1 / (1 - feedback @ params)
    rows = {}
    for name, (own, lagged) in variables.items():
        picks = {"direct": own, "indirect": lagged * (scale or 1)}
        picks = ({} if has_cycles else picks) | {"total": own + picks["indirect"]}
        values = {kind: float(gain * pick @ params) for kind, pick in picks.items()}
        impacts = {x: (v, gain * (picks[x] + v * feedback)) for x, v in values.items()}
        rows[name] = _with_errors(impacts, fit.covariance.matrix, critical)
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("variable")


def _require_impacts(description: Description, horizon: Horizon) -> None:
    names = [x.name for x in description.lags if x.operator != PLAIN or x.feeds == "other"]
    if names:
        raise NotImplementedError(
            f"Corrected impacts need plain lags on one network, and the model has {some(names)}. "
            "Work from params and cov_params()."
        )
    if horizon == "long":
        require_long_run(description)


def _require_stable(description: Description, params: Floats, of_outcome: Floats) -> None:
    """Check the outcome's coefficients, which ``of_outcome`` marks: its own, then its lags."""
    sources = {lag.position: lag.source for lag in description.lags}
    terms = []
    for operator, position in zip(*np.nonzero(of_outcome), strict=True):
        name = sources.get(position, description.params[position])
        steps = 0
        if name in description.pasts:
            steps = description.pasts[name][1]
        terms.append((operator, steps, params[position]))
    by_steps = np.zeros((2, 1 + max((steps for _, steps, _ in terms), default=0)))
    for operator, steps, value in terms:
        by_steps[operator, steps] += value
    own, lagged = by_steps
    if abs(lagged[0]) >= 1:
        raise UnstableError(
            f"Impacts need a stable model, but alpha = {lagged[0]:.4g} is not strictly between -1 "
            "and 1. Reconsider the rates."
        )
    if not settles(own + lagged):
        raise UnstableError(
            "Long-run impacts need shocks to die out, but at these estimates a shock to all units "
            "does not. Use horizon='short', or reconsider the rates."
        )
    if not settles_on_any_network(own, lagged):
        warn(
            UnstableWarning(
                "At these estimates shocks die out on some networks and not on others. The "
                "long-run impacts hold only if they do on the true network, which is unknown."
            )
        )


def _with_errors(
    impacts: dict[str, tuple[float, Floats]], covariance: Floats, critical: float
) -> dict[str, float]:
    """Lay out impacts, each given with its gradient, as the ordinary table does."""
    row = {kind: value for kind, (value, _) in impacts.items()}
    for kind, (_, slope) in impacts.items():
        row[f"{kind}_se"] = float(standard_errors(slope @ covariance @ slope))
    for kind in impacts:
        margin = critical * row[f"{kind}_se"]
        row[f"{kind}_low"], row[f"{kind}_high"] = row[kind] - margin, row[kind] + margin
    return row
