"""Repeat the paper's application: COVID-19 infection rates in US counties in 2022."""

from pathlib import Path

import numpy as np
import pandas as pd
from manual import arguments, publish, publish_figure
from matplotlib import pyplot

from sm_nagmm import SARNAGMM

FORMULA = "infection_rate ~ np.log(median_income) + bachelor + unemployment"


def maps(counties: pd.DataFrame):
    canvas, axes = pyplot.subplots(1, 2, figsize=(12, 3.6), layout="constrained")
    titles = {
        "infection_rate": "Cases in 2022 per resident",
        "total": "Total adjustment of links at rho = 1",
    }
    for ax, (column, title) in zip(axes, titles.items(), strict=True):
        low, high = counties[column].quantile([0.01, 0.99])
        dots = ax.scatter(
            counties["lon"], counties["lat"], 9, counties[column], vmin=low, vmax=high, lw=0
        )
        ax.set(title=title, aspect=1 / np.cos(np.radians(38)))
        ax.set_axis_off()
        canvas.colorbar(dots, ax=ax, shrink=0.8, extend="both")
    return canvas


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("folder", type=Path, help="holds counties.csv and adjacency.csv")
    args = parser.parse_args()
    counties = pd.read_csv(args.folder / "counties.csv", dtype={"fips": str})
    model = SARNAGMM.from_formula(FORMULA, counties, w=args.folder / "adjacency.csv", ids="fips")
    auto = model.fit()
    unit = model.fit(1)
    fits = {
        "2SLS": auto.naive,
        f"default rho = {auto.rho:.3g}": auto,
        "rho = 1": unit,
    }
    rows = [("the paper, 2SLS", "about 0.8", "", "12.17", "")] + [
        (
            name,
            fit.alpha,
            fit.bse.iloc[-1],
            fit.j_rho,
            f"{fit.adjustment_size:.4f}",
        )
        for name, fit in fits.items()
    ]
    columns = ["", "alpha", "std. error", "J(rho)", "adjustment size"]
    publish("counties.md", "estimates", pd.DataFrame(rows, columns=columns), args.dry_run)
    needed = auto.required_adjustment([0.6, 0.5, 0.3, 0.1, 0])
    table = pd.DataFrame(
        [["required adjustment", *map("{:.4f}".format, needed)]],
        columns=["true alpha", *needed.index],
    )
    publish("counties.md", "sensitivity", table, args.dry_run)
    publish_figure(auto.rho_path().plot(), "county_path", args.dry_run)
    publish_figure(auto.plot_sensitivity(), "county_sensitivity", args.dry_run)
    publish_figure(maps(counties.join(unit.adjustment_by_unit())), "county_map", args.dry_run)


if __name__ == "__main__":
    main()
