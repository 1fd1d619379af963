"""The parts of a summary that every estimator shares."""

from collections.abc import Sequence

import pandas as pd

from sm_nagmm._checks import counted, critical_value
from sm_nagmm.data.description import Description
from sm_nagmm.data.sample_words import Facts
from sm_nagmm.estimation.estimate import Estimate
from sm_nagmm.results.tables.report import Table, number

_MOST_NAMES = 12


def interval_frame(estimate: pd.Series, error: pd.Series, alpha: float) -> pd.DataFrame:
    """Tabulate one coefficient along a path, with its pointwise interval."""
    margin = critical_value(alpha) * error
    ends = {"conf_low": estimate - margin, "conf_high": estimate + margin}
    return pd.DataFrame({"estimate": estimate, "std_error": error, **ends})


def coefficient_frame(fit: Estimate, alpha: float) -> pd.DataFrame:
    """Tabulate the coefficients, with their tests, and intervals at the level ``alpha``."""
    low, high = fit.intervals(alpha).T
    columns = {
        "estimate": fit.params,
        "std_error": fit.bse,
        "statistic": fit.statistics,
        "pvalue": fit.pvalues,
        "conf_low": low,
        "conf_high": high,
    }
    return pd.DataFrame(columns, index=pd.Index(fit.description.params, name="term"))


def interval_header(alpha: float) -> list[str]:
    """Head the two ends of an interval as statsmodels does: ``[0.025`` and ``0.975]``."""
    return [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]


def coefficient_table(fit: Estimate, names: Sequence[str], alpha: float) -> Table:
    """Print the coefficients under the given names, with their tests and intervals."""
    header = ["", "coef", "std err", "z", "P>|z|", *interval_header(alpha)]
    frame = coefficient_frame(fit, alpha)
    rows = []
    for name, row in zip(names, frame.itertuples(), strict=True):
        statistic = f"{row.statistic:.2f}"
        if abs(row.statistic) > 1e4:
            statistic = f"{row.statistic:.3g}"
        cells = [
            name,
            number(row.estimate),
            number(row.std_error),
            statistic,
            f"{row.pvalue:.3f}",
            number(row.conf_low),
            number(row.conf_high),
        ]
        rows.append(cells)
    return Table(header, rows)


def _names(names: Sequence[str]) -> str:
    listed = ", ".join(names[:_MOST_NAMES])
    if len(names) > _MOST_NAMES:
        listed += f" and {len(names) - _MOST_NAMES} more"
    return listed


def prose_table(rows: dict[str, str]) -> Table:
    """Make a table of labelled phrases, leaving out those that are empty."""
    return Table(None, [[label, text] for label, text in rows.items() if text])


def sample_rows(facts: Facts) -> dict[str, str]:
    """Label the phrases that describe the sample and its networks."""
    network = f"{facts.links}; {facts.matching}"
    return {
        "Observations": facts.observations,
        "Network": network,
        "Weights": facts.weights,
        "Trusted networks": facts.further_networks,
    }


def instrument_rows(description: Description) -> dict[str, str]:
    """Label the phrases that describe the sample weights, the effects and the instruments."""
    excluded = [name for name in description.instruments if name not in description.params]
    included = len(description.instruments) - len(excluded)
    instruments = []
    if included:
        instruments.append(counted(included, "exogenous regressor"))
    if excluded:
        instruments.append(_names(excluded))
    return {
        "Sample weights": description.sample_weights,
        "Absorbed": description.absorbed,
        "Instrumented": _names(description.endogenous),
        "Instruments": "; ".join(instruments),
        "Redundant": _names(description.dropped_instruments),
    }
