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
    content["omega"] = None
    content["keep_row_sums"] = None
    if design:
        kind, fields = design
        content["omega"] = fields.pop("omega")
        content["keep_row_sums"] = fields.pop("keep_row_sums")
        if kind == "LinearDesign":
            names = [lag["source"] for lag in lags]
            fields["absorbed"] = fields.pop("effects")
            fields["sources"] = dict(zip(names, fields["sources"].T, strict=True))
    content["coding"] = _coding_from_1(content.pop("predictor", None))
    return content


def _coding_from_1(predictor: Content | None) -> tuple[str, Content] | None:
    if not predictor:
        return None
    recipe = None
    if predictor["coding"]:
        frozen, columns = predictor["coding"]
        recipe = ("Recipe", {"frozen": frozen | {"types": pickle.dumps({})}, "columns": columns})
    transform, id_name, time_name = predictor["options"]
    fields = {"recipe": recipe, "transform": transform, "id_name": id_name, "time_name": time_name}
    return "Coding", fields


def _fits_from_1(content: Content) -> Content:
    """Replace the printed labels that format 1 used as keys."""
    labelled = content["computed"].get("facts")
    if labelled:
        links, _, matching = labelled["Network"].partition("; ")
        facts = {"observations": labelled["Observations"], "weights": labelled["Weights"]}
        content["computed"]["facts"] = "Facts", {**facts, "links": links, "matching": matching}
        content["computed"]["uncertainty"] = labelled["Uncertainty set"]
    if "is_auto" in content:
        how = "given"
        if content.pop("is_auto"):
            how = "auto"
        content["choice"] = "RhoChoice", {"how": how}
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


def _from_format_2(content: Content) -> Content:
    """Change nothing: format 3 only adds records, and fields that have defaults."""
    return content


# MIGRATIONS[v] turns the content of format v into that of format v + 1.
MIGRATIONS: dict[int, Callable[[Content], Content]] = {1: _from_format_1, 2: _from_format_2}
