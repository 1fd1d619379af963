"""What is kept of NA-GMM fits when they are saved, or when their data are removed.

Each table maps a tag in the file, which never changes, to the attribute that holds the result.
"""

from dataclasses import replace
from typing import Any

from sm_nagmm.estimation.nagmm.analysis import Analysis
from sm_nagmm.estimation.nagmm.fit import Fit
from sm_nagmm.results import storage

OF_ANALYSIS = {
    "naive": "naive",
    "naive_misfit": "naive_misfit",
    "sargan": "sargan",
    "hansen": "hansen",
    "no_spillover": "no_spillover",
    "anselin_kelejian": "anselin_kelejian",
    "error_term": "error_term",
    "first_stages": "first_stages",
    "path_range": "path_range",
    "facts": "facts",
    "uncertainty": "uncertainty",
    "notes": "notes",
    "warnings": "warnings",
}
OF_PATH = {
    "measures": "measures",
    "adjustment_size": "adjustment_size",
    "flags": "flags",
    "covariance": "covariance",
}
OF_RESULTS = OF_PATH | {
    "pseudo_r2": "pseudo_r2",
    "certified": "certified",
    "may_be_unstable": "may_be_unstable",
}


def without_data(fits: list[Fit], kept: dict[str, str]) -> list[Fit]:
    """Compute what is kept of fits that share one analysis, and return copies with no more."""
    old = fits[0].analysis
    options = replace(old.options, covariance=old.options.covariance.without_data())
    analysis = Analysis(old.problem.without_data(), options)
    vars(analysis).update({name: getattr(old, name) for name in OF_ANALYSIS.values()})
    small = [Fit(analysis, fit.solution) for fit in fits]
    for copy, fit in zip(small, fits, strict=True):
        vars(copy).update({name: getattr(fit, name) for name in kept.values()})
    return small


def _computed(holder: Analysis | Fit, kept: dict[str, str]) -> dict[str, Any]:
    """Return, by tag, those of the kept results that have been computed so far."""
    attributes = vars(holder)
    return {tag: attributes[name] for tag, name in kept.items() if name in attributes}


def _restore(holder: Analysis | Fit, kept: dict[str, str], computed: dict[str, Any]) -> None:
    for tag, value in computed.items():
        vars(holder)[kept[tag]] = value


def pack(model: Any, fits: list[Fit], **rest: Any) -> dict[str, Any]:
    """Pack fits that share one analysis, with whatever has been computed so far."""
    analysis = fits[0].analysis
    saved = [{"solution": fit.solution, "computed": _computed(fit, OF_RESULTS)} for fit in fits]
    computed = _computed(analysis, OF_ANALYSIS)
    state = storage.pack(options=analysis.options, computed=computed, fits=saved, **rest)
    return {**state, "model": model}


def unpack(state: dict[str, Any]) -> tuple[Any, list[Fit], dict[str, Any]]:
    """Return the model, the fits, and whatever else was given to :func:`pack`."""
    model = state["model"]
    content = storage.unpack(state)
    analysis = Analysis(model._problem, content.pop("options"))
    _restore(analysis, OF_ANALYSIS, content.pop("computed"))
    fits = []
    for saved in content.pop("fits"):
        fit = Fit(analysis, saved["solution"])
        _restore(fit, OF_RESULTS, saved["computed"])
        fits.append(fit)
    return model, fits, content
