"""Turn the plain content of a saved file into that of the next format.

In plain content, a tuple is a record's tag and its fields.
"""

import pickle
from collections.abc import Callable
from typing import Any

Content = dict[str, Any]


def _from_format_1(content: Content) -> Content:
    if "description" in content:
        return _model_from_1(content)
    return _fits_from_1(content)


def _model_from_1(content: Content) -> Content:
    description = content["description"][1]
    design = content["design"]
    first = len(description["params"]) - len(description["lags"])
    lags = [{"position": i, "source": x} for i, x in enumerate(description["lags"], first)]
    if description["lags_outcome"]:
        lags[-1]["feeds"] = "linear"
    description["lags"] = [("LagTerm", lag) for lag in lags]
    description["omega"] = description["omega"].lower()
    for name in ("omega", "keep_row_sums"):
        content[name] = design and design[1].pop(name)
    if design and design[0] == "LinearDesign":
        design[1]["absorbed"] = design[1].pop("effects")
        design[1]["sources"] = dict(
            zip((x["source"] for x in lags), design[1]["sources"].T, strict=True)
        )
    content["coding"] = None
    predictor = content.pop("predictor", None)
    if predictor:
        saved = predictor["coding"]
        recipe = saved and (
            "Recipe",
            {"frozen": saved[0] | {"types": pickle.dumps({})}, "columns": saved[1]},
        )
        fields = ("recipe", "transform", "id_name", "time_name")
        content["coding"] = (
            "Coding",
            dict(zip(fields, [recipe, *predictor["options"]], strict=True)),
        )
    return content


def _fits_from_1(content: Content) -> Content:
    """Replace the printed labels that format 1 used as keys."""
    labelled = content["computed"].get("facts")
    if labelled:
        links, _, matching = labelled["Network"].partition("; ")
        facts = {"observations": labelled["Observations"], "weights": labelled["Weights"]}
        content["computed"]["facts"] = "Facts", {**facts, "links": links, "matching": matching}
        content["computed"]["uncertainty"] = labelled["Uncertainty set"]
    if "is_auto" in content:
        content["choice"] = "RhoChoice", {"how": "auto" if content.pop("is_auto") else "given"}
    forms = {
        "local": "local",
        "pseudo-true, plug-in": "plugin",
        "pseudo-true, per-unit": "per_unit",
        "not defined": "undefined",
    }
    for fit in content["fits"]:
        covariance = fit["computed"].get("covariance")
        if covariance:
            covariance[1]["form"] = forms[covariance[1]["form"]]
    return content


# MIGRATIONS[v] turns the content of format v into that of format v + 1.
MIGRATIONS: dict[int, Callable[[Content], Content]] = {1: _from_format_1}
