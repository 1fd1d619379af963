"""Fit the default model to public data sets, beside 2SLS and the rule without its guard."""

import contextlib
import io
import warnings
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
from libpysal.examples import get_path
from manual import arguments, publish

from sm_nagmm import SARNAGMM, exceptions

CONGRESS = "les ~ party + gender + nchair"
# By name: the folder, its table and its weights, the formula, and the model's other arguments.
STUDIES = {
    "COVID-19": (
        "us_counties/counties.csv",
        "adjacency.csv",
        "infection_rate ~ np.log(median_income) + bachelor + unemployment",
        {"ids": "fips"},
    ),
    "Boston": (
        "boston/data.csv",
        "weights.gal",
        "np.log(CMEDV) ~ CRIM + ZN + INDUS + CHAS + I(NOX**2) + I(RM**2) + AGE + np.log(DIS)"
        " + np.log(RAD) + TAX + PTRATIO + B + np.log(LSTAT)",
        {"ids": "id"},
    ),
    "turnout": (
        "elect80/counties.csv",
        "edges.csv",
        "np.log(pc_turnout) ~ np.log(pc_college) + np.log(pc_homeownership) + np.log(pc_income)",
        {"ids": "FIPS"},
    ),
    "homicides": (
        "south_homicide/counties.csv",
        "edges.csv",
        "hrate ~ ln_population + ln_pdensity + gini",
        {"ids": "FIPSNO", "transform": "spectral"},
    ),
    "Produc": (
        "produc/states.csv",
        "edges.csv",
        "np.log(gsp) ~ np.log(pcap) + np.log(pc) + np.log(emp) + unemp",
        {"ids": "state", "time": "year", "absorb": "state"},
    ),
    "insurance": (
        "italian_insurance/provinces.csv",
        "edges.csv",
        "np.log(ppcd) ~ np.log(rgdp) + np.log(bank) + np.log(den) + rirs + np.log(agen) + school"
        " + vaagr + np.log(fam)",
        {"ids": "code", "time": "year", "absorb": "code"},
    ),
    "cigarettes": (
        "cigarettes/panel.csv",
        "edges.csv",
        "logc ~ logp + logy + lag(logp) + lag(logy)",
        {"ids": "state", "time": "year", "absorb": "state + year"},
    ),
    "villages": (
        "korean_villages/nodes.csv",
        "edges.csv",
        "toa ~ age + sons + wifeed",
        {"ids": "id", "missing": "drop"},
    ),
    "cosponsors": ("congress/nodes.csv", "edges_cosponsor.csv", CONGRESS, {"ids": "id"}),
    "alumni": ("congress/nodes.csv", "edges_alumni.csv", CONGRESS, {"ids": "id"}),
}


def build(name: str, folder: Path, **changes) -> SARNAGMM:
    if name == "Columbus":
        data = geopandas.read_file(get_path("columbus.shp"))
        w = get_path("columbus.gal")
        return SARNAGMM.from_formula("CRIME ~ INC + HOVAL", data, w=w, ids="POLYID", **changes)
    table, weights, formula, options = STUDIES[name]
    data = pd.read_csv(folder / table)
    w = (folder / table).with_name(weights)
    if name == "villages":  # An age of zero means that it is missing.
        data["age"] = data["age"].mask(data["age"] == 0)
        w = pd.read_csv(w).query("relation == 'talk_fp'")[["id", "neighbor_id"]]
    return SARNAGMM.from_formula(data=data, w=w, **{"formula": formula, **options, **changes})


def row(name: str, folder: Path) -> dict:
    with warnings.catch_warnings(action="ignore", category=exceptions.NAGMMWarning):
        model = build(name, folder)
        results = model.fit()
        unguarded = model.fit("unguarded")
        path = results.rho_path().params.iloc[:, -1]
        kinds = sorted({type(x).__name__.removesuffix("Warning") for x in results.warnings})
    return {
        "data": name,
        "2SLS": results.naive.alpha,
        "default": results.alpha,
        "unguarded": unguarded.alpha,
        "lowest on the path": path.min(),
        "highest on the path": path.max(),
        "Sargan's p-value": results.sargan.pvalue,
        "warnings": ", ".join(kinds),
    }


def likelihood_alpha(model: SARNAGMM, data: pd.DataFrame) -> tuple[float, float]:
    """Fit a balanced panel by spreg's maximum likelihood, after removing both sets of effects."""
    import spreg
    from libpysal.weights import full2W

    columns = pd.DataFrame(np.column_stack([model.endog, model.exog[:, :-1]]))
    for effect in ("state", "year"):
        columns -= columns.groupby(data[effect].to_numpy()).transform("mean")
    values = columns.to_numpy()
    w = full2W(model.lag(np.eye(len(data))), silence_warnings=True)
    with contextlib.redirect_stdout(io.StringIO()):
        fit = spreg.ML_Lag(values[:, :1], values[:, 1:], w)
    return fit.rho, fit.std_err[-1]


def durbin_table(folder: Path) -> pd.DataFrame:
    """Show how little the instruments say once the regressors' own lags are in the model."""
    rows = []
    with warnings.catch_warnings(action="ignore"):
        for name, w_lags in (("2SLS, two further lags (the default)", 2), ("2SLS, one", 1)):
            model = build("cigarettes", folder, w_lags=w_lags)
            fit = model.fit(np.inf, cov_type="cluster", cov_kwds={"groups": "state"})
            strength = f"{fit.first_stage['f_statistic'].iloc[0]:.1f}"
            rows.append([name, fit.alpha, fit.bse.iloc[-1], strength])
        data = pd.read_csv(folder / "cigarettes" / "panel.csv")
        rows.append(["maximum likelihood, by spreg", *likelihood_alpha(model, data), ""])
    return pd.DataFrame(rows, columns=["estimator", "alpha", "standard error", "first-stage F"])


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("folder", type=Path, help="holds one folder for each data set")
    args = parser.parse_args()
    table = pd.DataFrame([row(name, args.folder) for name in ["Columbus", *STUDIES]])
    publish("validation.md", "real-data", table, args.dry_run)
    publish("limits.md", "durbin", durbin_table(args.folder), args.dry_run)


if __name__ == "__main__":
    main()
