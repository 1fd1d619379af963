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

from sm_nagmm import SARNAGMM, read_network

PAGE = "correction.md"
RIGHT = {
    "30% missing, `use_islands=True`": designs.with_islands,
    "alpha = 0": partial(designs.missing, alpha=0.0),
    "unequal error variances": partial(designs.missing, unequal=True),
    "20% missing, `p_add` = 0.01": designs.false_links,
    "undirected": designs.undirected,
    "undirected, 20% missing, `p_add` = 0.01": partial(designs.false_links, undirected=True),
    "15% or 45% missing, by sender": designs.by_sender,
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
    "groups of 10 absorbed, undirected errors": partial(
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


def corrected(model, options):
    fit = model.fit_corrected(**options)
    return fit.two_stage.iloc[-1], fit.alpha, fit.bse.iloc[-1], fit.hansen.pvalue


def _replicate(design, measure, seed):
    with warnings.catch_warnings(action="ignore"):
        return measure(*design(np.random.default_rng(seed)))


def draws(design, reps, measure=corrected, jobs=1):
    """Return one row for each number that ``measure`` gives, and one column for each draw."""
    seeds = np.random.SeedSequence(0).spawn(reps)
    return np.array(Parallel(jobs)(delayed(_replicate)(design, measure, x) for x in seeds)).T


def quality(estimates, errors, true=designs.ALPHA):
    gaps = estimates - true
    covered = np.mean(np.abs(gaps) <= 1.96 * errors)
    return {"bias": gaps.mean(), "RMSE": np.mean(gaps**2) ** 0.5, "coverage": covered}


def by_design(cases, reps, jobs):
    rows = []
    for name, design in cases.items():
        true = getattr(design, "keywords", {}).get("alpha", designs.ALPHA)
        naive, estimates, errors, pvalues = draws(design, reps, jobs=jobs)
        found = {"design": name, "2SLS bias": naive.mean() - true}
        rows.append(
            found | quality(estimates, errors, true) | {"J rejects": np.mean(pvalues < 0.05)}
        )
    return pd.DataFrame(rows)


def right_rates(reps, jobs):
    table = by_design(RIGHT, reps, jobs)
    rejects = table["J rejects"]
    return (
        f"{markdown(table[['design', 'RMSE', 'coverage']])}\n\n"
        f"The largest bias is {table['bias'].abs().max():.3f}. Hansen's J rejects at 5% in "
        f"{rejects.min():.1%} to {rejects.max():.1%} of the draws."
    )


def _uncorrected(model, options):
    fit = model.fit()
    return fit.naive.alpha, fit.naive.bse.iloc[-1], fit.alpha, fit.bse.iloc[-1]


def sizes(reps, jobs):
    rows = []
    for n in (1000, 8000, 32000):
        others = draws(partial(designs.missing, n=n, with_set=True), reps // 10, _uncorrected, jobs)
        ours = draws(partial(designs.missing, n=n), reps, jobs=jobs)
        found = {"2SLS": others[:2], "NA-GMM": others[2:], "corrected": ours[1:3]}
        cells = {name: map("{:.3f}".format, quality(*x).values()) for name, x in found.items()}
        rows.append({"n": f"{n:,}"} | {name: ", ".join(x) for name, x in cells.items()})
    return pd.DataFrame(rows)


def _span(estimates):
    return "{:.2f} to {:.2f}".format(*np.quantile(estimates, [0.025, 0.975]))


def _three_ways(model, options):
    extras = ({}, {"use_peer_islands": True}, {"use_islands": True})
    return np.concatenate([corrected(model, options | extra) for extra in extras])


def published(reps, jobs):
    theirs = {(0.15, 0): "0.50 to 0.58", (0.3, 0): "0.48 to 0.59", (0, 0.15): "0.31 to 0.80"}
    rows = []
    for (p_drop, p_add), span in theirs.items():
        design = partial(designs.schools, p_drop=p_drop, p_add=p_add)
        found = draws(design, reps, _three_ways, jobs).reshape(3, 4, -1)
        row = {
            "`p_drop`, `p_add`": f"{p_drop}, {p_add}",
            "2SLS": found[0, 0].mean(),
            "theirs": span,
        }
        for name, (_, estimates, errors, _) in zip(
            ("default", "`use_peer_islands`", "`use_islands`"), found, strict=True
        ):
            covered = quality(estimates, errors, designs.SCHOOL_ALPHA)["coverage"]
            row[name] = f"{_span(estimates)} ({covered:.0%})"
        rows.append(row)
    return pd.DataFrame(rows)


def thinned_counties(folder: Path):
    """Return the model on the full network, and a design that loses 30% of its borders."""
    data = pd.read_csv(folder / "counties.csv", dtype={"fips": str})
    edges = read_network(folder / "adjacency.csv").to_frame()
    position = pd.Index(data["fips"].astype(int)).get_indexer
    ends = tuple(position(edges[end].astype(int)) for end in ("focal", "neighbor"))
    links = designs.binary(designs.sparse.csr_array((edges["weight"], ends), (len(data),) * 2))

    def design(rng, thin=designs.thin):
        return SARNAGMM.from_formula(FORMULA, data, w=thin(links, 0.3, rng)), {"p_drop": 0.3}

    return SARNAGMM.from_formula(FORMULA, data, w=links), design


def counties(reps, jobs):
    full, design = thinned_counties(Path(os.environ["SM_NAGMM_DATA"]) / "us_counties")
    rows = []
    for name, thin in {
        "one direction": designs.thin,
        "both directions": designs.thin_pairs,
    }.items():
        naive, estimates, *_ = draws(partial(design, thin=thin), reps, jobs=jobs)
        rows.append(
            (name, full.fit_corrected().alpha, naive.mean(), estimates.mean(), _span(estimates))
        )
    columns = [
        "a border is lost in",
        "full network",
        "2SLS, mean",
        "corrected, mean",
        "95% of draws",
    ]
    return pd.DataFrame(rows, columns=columns)


def _tests_of_the_truth(model, options):
    fit = model.fit_corrected(**options)
    low, high = fit.conf_int().iloc[-1]
    joint = fit.wald_test(", ".join(f"{name} = 1" for name in "abcdef"))
    return low < designs.ALPHA < high, fit.hansen.pvalue < 0.05, joint.pvalue < 0.05


def few_clusters(reps, jobs):
    rows = [
        (name, *draws(design, reps, _tests_of_the_truth, jobs).mean(axis=1))
        for name, design in FEW_CLUSTERS.items()
    ]
    return pd.DataFrame(rows, columns=["clusters", "coverage", "J rejects", "Wald rejects"])


def _with_hub_warning(model, options):
    fit = model.fit_corrected(**options)
    return fit.alpha, fit.bse.iloc[-1], fit.hansen.pvalue, "much-named" in str(fit.warnings)


def missing_units(reps, jobs):
    rows = []
    for name, design in MISSING_UNITS.items():
        estimates, errors, pvalues, warned = draws(design, reps, _with_hub_warning, jobs)
        found = {"network": name} | quality(estimates, errors)
        found["mean standard error"] = errors.mean()
        found["J rejects"] = np.mean(pvalues < 0.05)
        found["warns of hubs"] = warned.mean()
        rows.append(found)
    return pd.DataFrame(rows)


def figure():
    model = designs.missing(np.random.default_rng(0), n=4000, with_set=True)[0]
    return model.error_path(p_false=[0, 0.15]).plot()


def main() -> None:
    tables = {
        "sizes": sizes,
        "designs": right_rates,
        "published": lambda reps, jobs: published(reps // 2, jobs),
        "counties": lambda reps, jobs: counties(reps // 2, jobs),
        "clusters": lambda reps, jobs: few_clusters(reps // 2, jobs),
        "units": lambda reps, jobs: missing_units(reps // 2, jobs),
        "failures": lambda reps, jobs: by_design(WRONG, reps // 2, jobs),
    }
    parser = arguments(__doc__, reps=1000)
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
