"""Write the files of a new format version. Files of a released version are never rewritten."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

from sm_nagmm import SARNAGMM, RhoPath, SpilloverNAGMM, UncertaintySet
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


def without_data(item):
    item.remove_data()
    return item


FILES = {
    "results": results,
    "panel": panel,
    "path": lambda *inputs: results(*inputs).rho_path([0.1, 10, np.inf]),
    "small_results": lambda *inputs: without_data(results(*inputs)),
    "small_path": lambda *inputs: without_data(panel(*inputs).rho_path([1, np.inf])),
}


def figures(item, is_small):
    found = {name: getattr(item, name) for name in ("params", "bse", "j_rho", "fit_improvement")}
    if not is_small:
        found |= {"impacts": item.impacts(), "refit": item.model.fit(5.0).params}
    if not (is_small or isinstance(item, RhoPath)):
        data = sample()[0][: item.nobs]
        found["prediction"] = item.predict(data.assign(x=data.x + 1), kind="reduced")
    return {name: np.asarray(values).tolist() for name, values in found.items()}


if __name__ == "__main__":
    folder = Path(__file__).parent / f"format{FORMAT_VERSION}"
    folder.mkdir()
    for name, build in FILES.items():
        item = build(*sample())
        (folder / f"{name}.json").write_text(json.dumps(figures(item, "small" in name)) + "\n")
        item.save(folder / f"{name}.pkl")
