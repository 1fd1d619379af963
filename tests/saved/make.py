"""Write the files that a format version lacks. A file that exists is never rewritten."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from saved.own_model import Curved

from sm_nagmm import (
    SARNAGMM,
    DistanceDecay,
    RhoPath,
    SpilloverNAGMM,
    UncertaintySet,
    combine_reports,
    estimate_network,
    load,
)
from sm_nagmm.results.storage import FORMAT_VERSION


def sample():
    """Two periods of 32 units on a ring, from a formula rather than a random generator."""
    rows = np.arange(64)
    ring = np.roll(np.eye(32), 1, axis=1) + np.roll(np.eye(32), -2, axis=1)
    x, z, noise = (np.sin(rows**2 * step) for step in (0.7, 1.3, 2.9))
    y = np.linalg.solve(np.eye(64) - 0.25 * np.kron(np.eye(2), ring), 2 * x + z + 0.3 * noise)
    units = [f"u{i}" for i in range(32)]
    columns = {"y": y, "x": x, "z": z, "unit": units * 2, "year": rows // 32, "kind": rows % 3}
    return pd.DataFrame(columns), pd.DataFrame(ring, units, units)


def results(data, w):
    formula = "y ~ center(x) + np.exp(z) + C(kind)"
    return SARNAGMM.from_formula(formula, data[:32], w=w, ids="unit").fit()


def panel(data, w):
    doubted = UncertaintySet.groups(data.kind) | UncertaintySet.from_weights(w)
    model = SpilloverNAGMM.from_formula(
        "y ~ x + lag(x)", data, w=w, ids="unit", time="year", absorb="year", uncertainty=doubted
    )
    return model.fit(2.0, method="iterated", cov_type="cluster", cov_kwds={"groups": "unit"})


def general(data, w):
    rows = data[:32].set_index("unit")
    model = Curved(rows.y, rows[["x", "z"]], rows[["x", "z"]], w=w, w_lags=2, k_params=3)
    model.remark = "an attribute of the user's"
    return model.fit(3.0, bounds=[(None, None), (None, None), (-1, 1)], cov_type="HC1")


def hac(data, w):
    points = np.column_stack([np.cos(np.arange(32) / 5), np.sin(np.arange(32) / 5)])
    model = SARNAGMM.from_formula("y ~ x + z + lag(x)", data[:32], w=w, ids="unit")
    return model.fit(1.0, cov_type="HAC", cov_kwds={"coords": points, "k": 4})


def scaled(data, w):
    scales = (w + w.T) * np.add.outer(np.arange(32), np.ones(32)) + w + w.T
    model = SARNAGMM.from_formula(
        "y ~ x + z", data[:32], w=w, ids="unit", link_scales=scales, keep_row_sums=True
    )
    return model.fit(0.5, method="fixed", pseudo_true=False)


def spillover(data, w):
    rows = data[:32].assign(t=data.x + 0.2 * data.z**2).set_index("unit")
    exog = rows[["t", "z"]].assign(const=1.0)
    model = SpilloverNAGMM(
        rows.y, exog, w=w, lagged="t", instrumented="t", instruments=rows.x, omega="identity"
    )
    return model.fit()


def spatial_error(data, w):
    options = {"ids": "unit", "time": "year", "absorb": "year", "error_w": w + w.T}
    return SARNAGMM.from_formula("y ~ x + z", data, w=w, **options).fit(1.0)


def dynamic(data, w):
    """Every kind of lag term, with peers outside the regression, in the second period."""
    formula = 'y ~ x + past(y) + lag(x):z + lag(y, "back")'
    options = {"networks": {"back": w.T}, "islands": "intercept", "keep_peers": True}
    options |= {"sample_weights": 1 + data.kind, "subset": data.index % 9 > 0}
    model = SARNAGMM.from_formula(formula, data, w=w, ids="unit", time="year", **options)
    return model.fit(cov_type="cluster", cov_kwds={"groups": ["unit", "kind"]})


def corrected(data, w):
    return SARNAGMM.from_formula("y ~ x + z", data[:32], w=w, ids="unit").fit_corrected(0.2, 0.02)


def validated(data, w):
    reported = w.where(np.tri(32) == 0, 0)
    model = SARNAGMM.from_formula("y ~ x + z", data[:32], w=reported, ids="unit")
    return model.fit_validated(w, rows=np.arange(32) > 1)


def respondents(data, w):
    rows = data[:32]
    asked = rows.kind.to_numpy() > 0
    named = (w + w.T) * asked[:, None] * (np.sin(np.arange(32 * 32) ** 2).reshape(32, 32) < 0.7)
    reports = combine_reports(named, respondents=rows.unit[asked])
    model = SARNAGMM.from_formula(
        "y ~ x + z", rows, asked, w=reports.w, ids="unit", keep_peers=True
    )
    return model.fit_corrected(reports, first_lags=True)


def decay(data, w):
    points = pd.DataFrame({"a": np.cos(np.arange(32) / 5), "b": np.sin(np.arange(32) / 4)}, w.index)
    return estimate_network("y ~ x + z", data, DistanceDecay(points, k=5), ids="unit", time="year")


def mix(data, w):
    return estimate_network("y ~ x + z", data[:32], {"ahead": w, "behind": w.T}, ids="unit")


def naive(data, w):
    """A fit whose default uncertainty set has not been built."""
    return SARNAGMM.from_formula("y ~ x + z", data[:32], w=w, ids="unit").fit(np.inf)


def without_data(item):
    item.remove_data()
    return item


FILES = {
    "results": results,
    "panel": panel,
    "path": lambda *inputs: results(*inputs).rho_path([0.1, 10, np.inf]),
    "small_results": lambda *inputs: without_data(results(*inputs)),
    "small_path": lambda *inputs: without_data(panel(*inputs).rho_path([1, np.inf])),
    "general": general,
    "hac": hac,
    "scaled": scaled,
    "spillover": spillover,
    "spatial_error": spatial_error,
    "small_spatial_error": lambda *inputs: without_data(spatial_error(*inputs)),
    "dynamic": dynamic,
    "corrected": corrected,
    "small_corrected": lambda *inputs: without_data(corrected(*inputs)),
    "small_error_path": lambda *inputs: corrected(*inputs).model.error_path([0, 0.1, 0.2]),
    "validated": validated,
    "small_validated": lambda *inputs: without_data(validated(*inputs)),
    "respondents": respondents,
    "decay": decay,
    "small_decay": lambda *inputs: without_data(decay(*inputs)),
    "mix": mix,
    "naive": naive,
    "small_general": lambda *inputs: without_data(general(*inputs)),
    "small_hac": lambda *inputs: without_data(hac(*inputs)),
    "small_spillover": lambda *inputs: without_data(spillover(*inputs)),
}


def figures(item, is_small):
    names = ["params", "bse", "j_rho", "fit_improvement"]
    if hasattr(item, "two_stage"):
        names = ["params", "bse", "two_stage"]
    if hasattr(item, "network_params"):
        names = ["params", "bse", "network_params", "network_bse"]
    found = {name: getattr(item, name) for name in names}
    is_fit = not isinstance(item, RhoPath)
    is_linear = not is_small and not isinstance(item.model, Curved)
    if not is_small:
        found["refit"] = item.model.fit(5.0).params
    if is_linear:
        found["impacts"] = item.impacts()
    if is_fit and is_linear:
        data = sample()[0]
        if "past(y)" not in item.params and item.nobs <= 32:
            data = data[:32]
        data = data.assign(x=data.x + 1, t=data.x, const=1.0)
        if not item.model.formula:
            data = data.set_index("unit")
        found["prediction"] = item.predict(data, kind="reduced")
    return {name: np.asarray(values).tolist() for name, values in found.items()}


if __name__ == "__main__":
    folder = Path(__file__).parent / f"format{FORMAT_VERSION}"
    folder.mkdir(exist_ok=True)
    for name, build in FILES.items():
        saved, numbers, text = (folder / f"{name}.{kind}" for kind in ("pkl", "json", "txt"))
        if not saved.exists():
            item = build(*sample())
            numbers.write_text(json.dumps(figures(item, "small" in name)) + "\n")
            item.save(saved)
        if not text.exists():
            text.write_text(f"{load(saved).summary()}\n")
