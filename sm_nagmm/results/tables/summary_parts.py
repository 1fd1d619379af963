"""The parts of a summary that every estimator shares."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from sm_nagmm._checks import critical_value
from sm_nagmm.data.description import Description
from sm_nagmm.data.sample_words import Facts, counted
from sm_nagmm.estimation.estimate import Estimate
from sm_nagmm.results.tables.report import Table, number

_MOST_NAMES = 12


def interval_frame(estimate: pd.Series, error: pd.Series, alpha: float) -> pd.DataFrame:
    """Tabulate one coefficient along a path, with its pointwise interval."""
    margin = critical_value(alpha) * error
    ends = {"conf_low": estimate - margin, "conf_high": estimate + margin}
    return pd.DataFrame({"estimate": estimate, "std_error": error, **ends})


def coefficient_frame(fit: Estimate, alpha: float) -> pd.DataFrame:
    estimate = fit.params
    error = fit.bse
    with np.errstate(divide="ignore", invalid="ignore"):
        statistic = estimate / error
    margin = critical_value(alpha) * error
    columns = {
        "estimate": estimate,
        "std_error": error,
        "statistic": statistic,
        "pvalue": 2 * special.ndtr(-np.abs(statistic)),
        "conf_low": estimate - margin,
        "conf_high": estimate + margin,
    }
    return pd.DataFrame(columns, index=pd.Index(fit.description.params, name="term"))


def coefficient_table(fit: Estimate, names: Sequence[str], alpha: float) -> Table:
    header = ["", "coef", "std err", "z", "P>|z|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    rows = [
        [
            name,
            number(b),
            number(se),
            f"{z:.3g}" if abs(z) > 1e4 else f"{z:.2f}",
            f"{p:.3f}",
            number(low),
            number(high),
        ]
        for name, (b, se, z, p, low, high) in zip(
            names, coefficient_frame(fit, alpha).to_numpy(), strict=True
        )
    ]
    return Table(header, rows)


def _names(names: Sequence[str]) -> str:
    more = len(names) - _MOST_NAMES
    return ", ".join(names[:_MOST_NAMES]) + (f" and {more} more" if more > 0 else "")


def prose_table(rows: dict[str, str]) -> Table:
    return Table(None, [[label, text] for label, text in rows.items() if text])


def sample_rows(facts: Facts) -> dict[str, str]:
    network = f"{facts.links}; {facts.matching}"
    return {
        "Observations": facts.observations,
        "Network": network,
        "Weights": facts.weights,
        "Trusted networks": facts.further_networks,
    }


def instrument_rows(description: Description) -> dict[str, str]:
    excluded = [name for name in description.instruments if name not in description.params]
    included = len(description.instruments) - len(excluded)
    instruments = [counted(included, "exogenous regressor")] * bool(included)
    return {
        "Sample weights": description.sample_weights,
        "Absorbed": description.absorbed,
        "Instrumented": _names(description.endogenous),
        "Instruments": "; ".join(instruments + [_names(excluded)] * bool(excluded)),
        "Redundant": _names(description.dropped_instruments),
    }
