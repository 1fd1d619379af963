"""Measure every tool under the errors that real surveys make, and what validated rows achieve."""

import time
import warnings
from functools import partial

import numpy as np
import pandas as pd
import real_errors_designs as designs
import real_errors_models as models
from joblib import Parallel, delayed
from manual import arguments, publish
from real_errors_designs import ALPHA, FORMULA
from real_errors_models import at_random
from scipy import sparse, stats

from sm_nagmm import SARNAGMM, combine_reports

PAGE = "real-errors.md"
CRITICAL = stats.norm.ppf(0.975)
ROW_COUNTS = (30, 50, 100, 200, 400, 800)
MILLION = 1_000_000


def quietly(function, seed):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return function(np.random.default_rng(seed))


def draws(function, reps, jobs):
    """Return what the function makes of each of ``reps`` random generators."""
    return Parallel(jobs)(delayed(quietly)(function, seed) for seed in range(reps))


def alpha_of(results):
    return {"alpha": results.alpha, "se": results.bse.iloc[-1]}


def validated_figures(results):
    return {
        **alpha_of(results),
        "naive": results.two_stage.iloc[-1],
        "alone": results.validated_only.iloc[-1],
        "rejects": results.hansen.pvalue < 0.05,
        "warned": bool(results.warnings),
    }


def coverage(estimates, standard_errors):
    return f"{np.mean(np.abs(estimates - ALPHA) < CRITICAL * standard_errors):.1%}"


def typical_miss(estimates):
    """Return the median distance from the truth, which a few wild draws cannot move."""
    return float(np.median(np.abs(estimates - ALPHA)))


def validated_row(found):
    """Summarise the draws of one design."""
    table = pd.DataFrame(found)
    return {
        "2SLS": table.naive.median(),
        "validated": table.alpha.median(),
        "coverage": coverage(table.alpha, table.se),
        "typical miss": typical_miss(table.alpha),
        "typical miss, validated rows alone": typical_miss(table.alone),
        "J rejects": f"{table.rejects.mean():.1%}",
        "warned": f"{table.warned.mean():.1%}",
    }


def by_case(cases, reps, jobs):
    rows = []
    for name, case in cases.items():
        found = draws(lambda rng, case=case: validated_figures(case(rng)), reps, jobs)
        rows.append({"design": name, **validated_row(found)})
    return pd.DataFrame(rows)


def sar(survey, **options):
    options.setdefault("w", survey.reported)
    return SARNAGMM.from_formula(FORMULA, survey.data, **options)


def a_tenth_validated(design, rng):
    survey = design(rng)
    size = len(survey.data)
    return sar(survey).fit_validated(survey.true, at_random(rng, size, size // 10))


def a_tenth(args):
    surveys = {}
    for name, design in designs.school_designs(args.folder).items():
        surveys[f"school: {name}"] = design
    surveys |= designs.SYNTHETIC
    cases = {name: partial(a_tenth_validated, design) for name, design in surveys.items()}
    publish(PAGE, "tenth", by_case(cases, args.reps, args.jobs), args.dry_run)


def weight_missed(survey):
    """Return the mean share of a unit's true weight that is not on its reported links."""
    named = survey.true.multiply(survey.reported > 0).sum(axis=1)
    return float(1 - named[np.diff(survey.true.indptr) > 0].mean())


def every_tool(design, rng):
    survey = design(rng)
    size = len(survey.data)
    model = sar(survey)
    default = model.fit(cov_type="HC0")
    reports = combine_reports(survey.reported)
    missed = weight_missed(survey)
    validated = model.fit_validated(survey.true, at_random(rng, size, size // 10))
    fits = {
        "2SLS": default.naive,
        '2SLS, `islands="intercept"`': sar(survey, islands="intercept").fit(np.inf, cov_type="HC0"),
        "NA-GMM at its defaults": default,
        "`combine_reports`, then the correction": sar(survey, w=reports.w).fit_corrected(reports),
        "the correction, at the share of weight missed": model.fit_corrected(missed),
        "the same with `first_lags=True`": model.fit_corrected(missed, first_lags=True),
        "`fit_validated`, a tenth of the rows": validated,
    }
    rows = [{"tool": name, **alpha_of(results)} for name, results in fits.items()]
    alone = {
        "alpha": validated.validated_only.iloc[-1],
        "se": validated.validated_only_bse.iloc[-1],
    }
    return pd.DataFrame([*rows, {"tool": "2SLS on those rows alone", **alone}])


def tools(args):
    medians = {}
    coverages = {}
    for name, design in designs.school_designs(args.folder).items():
        tables = draws(partial(every_tool, design), args.reps // 2, args.jobs)
        found = pd.concat(tables).groupby("tool", sort=False)
        medians[name] = found.alpha.median()
        coverages[name] = {tool: coverage(own.alpha, own.se) for tool, own in found}
    for name, columns in (("medians", medians), ("coverage", coverages)):
        publish(PAGE, name, pd.DataFrame(columns).rename_axis("tool").reset_index(), args.dry_run)


def diaries(args):
    """Describe the errors of the diaries, against the sensors."""
    rng = np.random.default_rng(0)
    survey = designs.high_school(rng, args.folder)
    by_time = designs.high_school(rng, args.folder, weighted=True)
    named = survey.reported > 0
    true = survey.true > 0
    union = named + named.T
    shares = {
        "contacts that a diary misses": 1 - named.multiply(true).nnz / true.nnz,
        "names with no contact on the sensors": 1 - named.multiply(true).nnz / named.nnz,
        "a pupil's true weight missed, if all contacts count equally": weight_missed(survey),
        "a pupil's true weight missed, if contacts count by their time": weight_missed(by_time),
        "contacts that both diaries miss": 1 - union.multiply(true).nnz / true.nnz,
        "the same, as `combine_reports` estimates it": combine_reports(survey.reported).p_drop,
    }
    table = pd.DataFrame({"what": list(shares), "share": [f"{x:.0%}" for x in shares.values()]})
    publish(PAGE, "diaries", table, args.dry_run)


def with_each_count(design, rng):
    survey = design(rng)
    model = sar(survey)
    found = []
    for count in ROW_COUNTS:
        results = model.fit_validated(survey.true, at_random(rng, len(survey.data), count))
        found.append(validated_figures(results))
    return found


def row_counts(args):
    surveys = {
        "school: any contact": partial(designs.high_school, folder=args.folder),
        "recall by strength": designs.recall_by_strength,
    }
    rows = []
    for name, design in surveys.items():
        by_count = zip(*draws(partial(with_each_count, design), args.reps, args.jobs), strict=True)
        for count, found in zip(ROW_COUNTS, by_count, strict=True):
            rows.append({"design": name, "rows validated": count, **validated_row(found)})
    publish(PAGE, "rows", pd.DataFrame(rows).drop(columns="2SLS"), args.dry_run)


def other_models(args):
    publish(PAGE, "models", by_case(models.MODELS, args.reps // 2, args.jobs), args.dry_run)


def failures(args):
    publish(PAGE, "failures", by_case(models.FAILURES, args.reps // 2, args.jobs), args.dry_run)


def speed(args):
    """Time a million rows with six true peers each, of which half are named."""
    rng = np.random.default_rng(0)
    steps = [-3, -2, -1, 1, 2, 3]
    true = sparse.csr_array(sparse.diags([1.0] * 6, steps, (MILLION, MILLION)))
    named = true.copy()
    named.data *= rng.random(named.nnz) < 0.5
    x = rng.normal(size=MILLION)
    survey = designs.survey(rng, x, named, designs.row_normalised(true), np.zeros(MILLION))
    checked = at_random(rng, MILLION, MILLION // 10)
    fits = {
        "validated": lambda model: model.fit_validated(true, checked),
        "corrected": lambda model: model.fit_corrected(0.5),
    }
    times = []
    for _ in range(5):
        for name, fit in fits.items():
            start = time.process_time()
            model = sar(survey)
            built = time.process_time()
            str(fit(model).summary())
            end = time.process_time()
            times.append((name, end - start, end - built))
    spans = ["from the data to the summary", "from the built model to the summary"]
    seconds = pd.DataFrame(times, columns=["fit", *spans]).groupby("fit").median().T
    table = {
        "work": spans,
        "`fit_validated`": seconds.validated.map("{:.2f} s".format),
        "`fit_corrected`": seconds.corrected.map("{:.2f} s".format),
        "ratio": (seconds.validated / seconds.corrected).map("{:.2f}".format),
    }
    publish(PAGE, "speed", pd.DataFrame(table), args.dry_run)


def main() -> None:
    parts = [diaries, tools, a_tenth, row_counts, other_models, failures, speed]
    by_name = {part.__name__: part for part in parts}
    parser = arguments(__doc__, reps=1000)
    parser.add_argument("folder", help="the folder that holds high_school")
    parser.add_argument("--only", nargs="+", choices=by_name, default=list(by_name))
    args = parser.parse_args()
    for name in args.only:
        by_name[name](args)


if __name__ == "__main__":
    main()
