"""Measure the bias and the coverage of the corrected estimator, and show where it fails."""

import os
import warnings
from functools import partial
from pathlib import Path

import corrected_designs as designs
import numpy as np
import pandas as pd
from county_application import FORMULA
from joblib import Parallel, delayed
from manual import arguments, markdown, publish, publish_figure

from sm_nagmm import read_network

PAGE = "correction.md"
# The estimators that vary little get this share of the draws.
FEWER = 10
RIGHT = {
    "`first_lags=True`": partial(designs.missing_with, first_lags=True),
    "`use_islands=True`": partial(designs.missing_with, use_islands=True),
    "alpha = 0": partial(designs.missing, alpha=0.0),
    "disturbances of unequal variance": partial(designs.missing, unequal=True),
    "20% missing, `p_add` = 0.01": designs.false_links,
    "undirected": designs.undirected,
    "undirected, 20% missing, `p_add` = 0.01": partial(designs.false_links, undirected=True),
    "15% or 45% missing, by focal unit": designs.by_focal_unit,
    "20% of units and 10% of links missing": designs.unsampled,
    "rate from two reports that each miss half": designs.two_reports,
    "rate from returned nominations": partial(designs.two_reports, mutual=True),
    "effects of 50 groups of 30": designs.group_effects,
    "effects of 10 groups of 150": partial(designs.group_effects, size=150),
    "panel of 500 by 4, unit and period effects": designs.panel,
    "weights that are sums": designs.sums,
    "spillover of an endogenous treatment": designs.treatment,
}
WRONG = {
    "30% missing, 20% assumed": partial(designs.missing, assumed=0.2),
    "30% missing, 40% assumed": partial(designs.missing, assumed=0.4),
    "a cap of three names, taken as random": designs.capped,
    "the same, capped rows kept only as peers": partial(designs.capped, keep_peers=True),
    "strong ties missed 10%, weak ones 50%": designs.strong_ties,
    "two reports that miss the same links": designs.easy_and_hard,
    "20% missing, and most links false": partial(designs.false_links, p_add=0.05),
    "22% of links false, the default set": partial(designs.false_links, default_set=True),
    "groups of 30 as dummies": partial(designs.group_effects, dummies=True),
    "groups of 10 absorbed, undirected link errors": partial(
        designs.group_effects, size=10, mutual=True
    ),
}
FEW_CLUSTERS = {
    "30": designs.few_clusters,
    "45": partial(designs.few_clusters, count=45),
    "60": partial(designs.few_clusters, count=60),
    "30, rate from two reports": partial(designs.few_clusters, from_reports=True),
    "30, a sixth of them five times as large": partial(designs.few_clusters, uneven=True),
}
MISSING_UNITS = {
    "groups of 15, sums": designs.shared_peers_summed,
    "groups of 15, averages": designs.shared_peers,
    "the same, unequal weights": partial(designs.shared_peers, unequal_weights=True),
    "the same, `p_add` = 0.1": partial(designs.shared_peers, p_add=0.1),
    "hubs": partial(designs.shared_peers, spread=1.5),
    "a few huge hubs": partial(designs.shared_peers, spread=2.5),
}
HALF_ASKED = {
    "one survey of mutual ties": designs.half_asked,
    "two reports by the focal unit": partial(designs.half_asked, kind="two waves"),
    "one report from each end": partial(designs.half_asked, kind="both ends"),
    "one survey, `first_lags=True`": partial(designs.half_asked, first_lags=True),
    "one survey, effects of 50 groups": partial(designs.half_asked, absorb="group"),
    "one survey, without `respondents=`": partial(designs.half_asked, declared=False),
}


def corrected(draw, **more_options):
    """Return alpha by 2SLS, the corrected alpha, its standard error, and the p-value of J."""
    fit = draw.corrected(**more_options)
    return fit.two_stage.iloc[-1], fit.alpha, fit.bse.iloc[-1], fit.hansen.pvalue


def fair_baseline(draw):
    fit = draw.fair_baseline()
    return fit.alpha, fit.bse.iloc[-1]


def _replicate(design, measure, seed):
    with warnings.catch_warnings(action="ignore"):
        return measure(design(np.random.default_rng(seed)))


def draws(design, reps, measure=corrected, jobs=1):
    """Return one row for each number that ``measure`` gives, and one column for each draw."""
    seeds = np.random.SeedSequence(0).spawn(reps)
    return np.array(Parallel(jobs)(delayed(_replicate)(design, measure, x) for x in seeds)).T


def quality(estimates, errors, true=designs.ALPHA):
    gaps = estimates - true
    covered = np.mean(np.abs(gaps) <= 1.96 * errors)
    return {"bias": gaps.mean(), "RMSE": np.mean(gaps**2) ** 0.5, "coverage": covered}


def _fair_bias(design, reps, jobs, true=designs.ALPHA):
    estimates, _ = draws(design, max(reps // FEWER, 1), fair_baseline, jobs)
    return estimates.mean() - true


def by_design(cases, reps, jobs):
    rows = []
    for name, design in cases.items():
        true = getattr(design, "keywords", {}).get("alpha", designs.ALPHA)
        naive, estimates, errors, pvalues = draws(design, reps, jobs=jobs)
        rows.append(
            {
                "design": name,
                "2SLS bias": naive.mean() - true,
                "fair 2SLS bias": _fair_bias(design, reps, jobs, true),
                **quality(estimates, errors, true),
                "J rejects": np.mean(pvalues < 0.05),
            }
        )
    return pd.DataFrame(rows)


def _uncorrected(draw):
    fit = draw.model.fit()
    return fit.naive.alpha, fit.naive.bse.iloc[-1], fit.alpha, fit.bse.iloc[-1]


def sizes(reps, jobs):
    rows = []
    for n in (1000, 8000, 32000):
        design = partial(designs.missing, n=n, with_set=True)
        uncorrected = draws(design, reps // FEWER, _uncorrected, jobs)
        found = {
            "2SLS": uncorrected[:2],
            "fair 2SLS": draws(design, reps // FEWER, fair_baseline, jobs),
            "NA-GMM": uncorrected[2:],
            "corrected": draws(partial(designs.missing, n=n), reps, jobs=jobs)[1:3],
        }
        for name, (estimates, errors) in found.items():
            rows.append({"n": f"{n:,}", "estimator": name, **quality(estimates, errors)})
    return pd.DataFrame(rows)


def _middle(estimates):
    low, high = np.quantile(estimates, [0.025, 0.975])
    return {"2.5%": f"{low:.2f}", "97.5%": f"{high:.2f}"}


def _each_way(draw):
    """Return alpha and its standard error for each estimator of the published design."""
    figures = [*fair_baseline(draw)]
    for more_options in ({}, {"use_peer_islands": True}, {"use_islands": True}):
        figures += corrected(draw, **more_options)[1:3]
    return figures


def published(reps, jobs):
    theirs = {(0.15, 0): ("0.50", "0.58"), (0.3, 0): ("0.48", "0.59"), (0, 0.15): ("0.31", "0.80")}
    names = ["fair 2SLS", "corrected", "with `use_peer_islands`", "with `use_islands`"]
    rows = []
    for (p_drop, p_add), (low, high) in theirs.items():
        design = partial(designs.schools, p_drop=p_drop, p_add=p_add)
        rates = {"`p_drop`": str(p_drop), "`p_add`": str(p_add)}
        rows.append({**rates, "estimator": "theirs", "2.5%": low, "97.5%": high, "coverage": ""})
        found = draws(design, reps, _each_way, jobs).reshape(len(names), 2, -1)
        for name, (estimates, errors) in zip(names, found, strict=True):
            covered = quality(estimates, errors, designs.SCHOOL_ALPHA)["coverage"]
            rows.append({**rates, "estimator": name, **_middle(estimates), "coverage": covered})
    return pd.DataFrame(rows)


def thinned_counties(folder: Path):
    """Return the model on the full network, and a design that loses 30% of its borders."""
    data = pd.read_csv(folder / "counties.csv", dtype={"fips": str})
    edges = read_network(folder / "adjacency.csv").to_frame()
    position = pd.Index(data["fips"].astype(int)).get_indexer
    ends = tuple(position(edges[end].astype(int)) for end in ("focal", "neighbor"))
    links = designs.binary(designs.sparse.csr_array((edges["weight"], ends), (len(data),) * 2))

    def design(rng, thin=designs.thin):
        return designs.Draw(designs.sar(FORMULA, data, w=thin(links, 0.3, rng)), {"p_drop": 0.3})

    return designs.sar(FORMULA, data, w=links)(), design


def _three_estimates(draw):
    naive, estimate, *_ = corrected(draw)
    return naive, draw.fair_baseline().alpha, estimate


def counties(reps, jobs):
    full, design = thinned_counties(Path(os.environ["SM_NAGMM_DATA"]) / "us_counties")
    losses = {"one direction": designs.thin, "both directions": designs.thin_pairs}
    rows = []
    for loss, thin in losses.items():
        found = draws(partial(design, thin=thin), reps, _three_estimates, jobs)
        for name, estimates in zip(["2SLS", "fair 2SLS", "corrected"], found, strict=True):
            row = {"a border is lost in": loss, "estimator": name, "mean": estimates.mean()}
            rows.append(row | _middle(estimates))
    on_all = f"On the full network the estimate is {full.fit_corrected().alpha:.3f}."
    return f"{on_all}\n\n{markdown(pd.DataFrame(rows))}"


def _tests_of_the_truth(draw):
    fit = draw.corrected()
    low, high = fit.conf_int().iloc[-1]
    joint = fit.wald_test(", ".join(f"{name} = 1" for name in "abcdef"))
    return low < designs.ALPHA < high, fit.hansen.pvalue < 0.05, joint.pvalue < 0.05


def few_clusters(reps, jobs):
    rows = []
    for name, design in FEW_CLUSTERS.items():
        shares = draws(design, reps, _tests_of_the_truth, jobs).mean(axis=1)
        rows.append((name, *shares))
    return pd.DataFrame(rows, columns=["clusters", "coverage", "J rejects", "Wald rejects"])


def _with_hub_warning(draw):
    fit = draw.corrected()
    return fit.alpha, fit.bse.iloc[-1], fit.hansen.pvalue, "much-named" in str(fit.warnings)


def missing_units(reps, jobs):
    rows = []
    for name, design in MISSING_UNITS.items():
        estimates, errors, pvalues, warned = draws(design, reps, _with_hub_warning, jobs)
        rows.append(
            {
                "network": name,
                "fair 2SLS bias": _fair_bias(design, reps, jobs),
                **quality(estimates, errors),
                "mean standard error": errors.mean(),
                "J rejects": np.mean(pvalues < 0.05),
                "warns of hubs": warned.mean(),
            }
        )
    return pd.DataFrame(rows)


def figure():
    model = designs.missing(np.random.default_rng(0), n=4000, with_set=True).model
    return model.error_path(p_false=[0, 0.15]).plot()


def main() -> None:
    tables = {
        "respondents": lambda reps, jobs: by_design(HALF_ASKED, 2 * reps, jobs),
        "counties": counties,
        "sizes": sizes,
        "designs": partial(by_design, RIGHT),
        "failures": partial(by_design, WRONG),
        "published": published,
        "units": missing_units,
        "clusters": few_clusters,
    }
    parser = arguments(__doc__, reps=500)
    parser.add_argument(
        "--only", nargs="+", choices=[*tables, "figure"], default=[*tables, "figure"]
    )
    args = parser.parse_args()
    for name in args.only:
        if name == "figure":
            publish_figure(figure(), "error_path", args.dry_run)
        else:
            publish(PAGE, name, tables[name](args.reps, args.jobs), args.dry_run)


if __name__ == "__main__":
    main()
