"""Pickle what users hold besides results, into a folder named after the running release.

These objects hold pandas and scipy objects as they are. Run this on the oldest dependencies, whose
pickles the newer ones can open. A file that exists is never rewritten.
"""

import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from saved.make import results, sample

import sm_nagmm
from sm_nagmm import SARNAGMM, SpilloverNAGMM, UncertaintySet, simulate


def first_period():
    data, w = sample()
    return data[:32], w


def points():
    angles = np.arange(32) / 5
    _, w = sample()
    return pd.DataFrame({"east": np.cos(angles), "north": np.sin(angles)}, w.index)


def edges():
    _, w = sample()
    focal, peers = np.nonzero(w.to_numpy())
    return pd.DataFrame({"focal": w.index[focal], "neighbor": w.index[peers]})


def with_cached_counts(uncertainty):
    assert uncertainty.m > 0
    return uncertainty


def combined_set():
    data, w = first_period()
    kinds = UncertaintySet.groups(data.set_index("unit")["kind"])
    near = UncertaintySet.distance_band(points(), 0.7)
    listed = UncertaintySet.from_pairs(edges()[:5])
    combined = (kinds & near) | (UncertaintySet.from_weights(w) - listed)
    return with_cached_counts(combined.restrict(list(w.index[:20])))


def network_by_period():
    layers = [edges().assign(year=0), edges()[3:].assign(year=1)]
    return sm_nagmm.read_network(pd.concat(layers), time="year")


def network_with_a_warning():
    links = edges().assign(distance=1 + np.arange(64) / 7)
    return sm_nagmm.read_network(links)


def reports():
    return sm_nagmm.combine_reports(edges()[:55], edges()[6:])


def comparison():
    data, w = first_period()
    candidates = {"ring": w, "both ways": w + w.T}
    return sm_nagmm.compare_networks("y ~ x + z", data, candidates, ids="unit", rho=2.0)


def design():
    data, w = first_period()
    exog = data.set_index("unit")[["x", "z"]]
    params = {"Intercept": 1, "x": 1, "z": 1, "W_y": 0.4}
    return simulate.Design(w, exog, params, uncertainty=UncertaintySet.from_weights(w))


def design_with_link_errors():
    data, w = first_period()
    exog = data.set_index("unit")[["x", "z"]]
    params = {"Intercept": 1, "x": 1, "z": 1, "W_y": 0.4}
    return simulate.Design(w, exog, params, p_drop=0.2, p_add=0.1)


def spillover_model():
    data, w = first_period()
    return SpilloverNAGMM.from_formula("y ~ x + lag(x)", data, w=w, ids="unit")


def of_set(uncertainty):
    data, w = first_period()
    model = SARNAGMM.from_formula("y ~ x + z", data, w=w, ids="unit", uncertainty=uncertainty)
    pairs = uncertainty.to_frame()[["focal", "neighbor"]]
    return {
        "counts": [uncertainty.m, uncertainty.max_row_count, uncertainty.max_column_count],
        "pairs": sorted(pairs["focal"] + " " + pairs["neighbor"]),
        "params": model.fit(1.0).params,
    }


def of_network(network):
    data, _ = sample()
    model = SARNAGMM.from_formula("y ~ x + z", data, w=network, ids="unit", time="year")
    links = network.to_frame()
    return {
        "counts": [network.n_units, network.n_links, network.n_islands],
        "pairs": list(links["focal"] + " " + links["neighbor"]),
        "weights": links["weight"],
        "params": model.fit(1.0).params,
        "warnings": [type(notice).__name__ for notice in network._notices],
    }


def of_reports(combined):
    data, _ = first_period()
    model = SARNAGMM.from_formula("y ~ x + z", data, w=combined.w, ids="unit")
    corrected = model.fit_corrected(combined)
    return {
        "rates": [combined.p_drop, combined.p_drop_se, *combined.p_drop_each],
        "params": corrected.params,
        "bse": corrected.bse,
    }


def of_comparison(compared):
    columns = ["alpha", "alpha_se", "naive_alpha", "total_x", "sargan", "required_adjustment"]
    return {
        "table": compared.summary_frame()[columns],
        "j_tests": compared.j_tests,
        "title": [compared.summary().title],
    }


def of_design(saved):
    drawn = saved.draw(seed=1)
    return {"outcome": drawn["y"], "params": saved.model(drawn).fit(1.0).params}


def of_design_with_link_errors(saved):
    return of_design(saved) | {"weights": saved.draw_network(seed=2).to_frame()["weight"]}


def of_model(model):
    return {"params": model.fit(1.0).params}


def of_table(table):
    return {"lines": table.as_text().splitlines(), "latex": table.as_latex().splitlines()}


def of_test(test):
    return {"fields": [test.statistic, test.pvalue, test.df]}


# For each file: the first release that has the object, how to build it, and what to check of it.
OBJECTS = {
    "set_of_steps": ("1.0", lambda: UncertaintySet.from_weights(sample()[1]), of_set),
    "set_of_nearest": ("1.0", lambda: UncertaintySet.knn(points(), 3), of_set),
    "set_combined": ("1.0", combined_set, of_set),
    "design": ("1.0", design, of_design),
    "sar_model": ("1.0", lambda: results(*sample()).model, of_model),
    "spillover_model": ("1.0", spillover_model, of_model),
    "test": ("1.0", lambda: results(*sample()).sargan, of_test),
    "summary": ("1.0", lambda: results(*sample()).summary(), of_table),
    "table": ("1.0", lambda: sm_nagmm.compare([results(*sample())]), of_table),
    "network": ("1.1", lambda: sm_nagmm.read_network(sample()[1]), of_network),
    "network_by_period": ("1.1", network_by_period, of_network),
    "network_with_a_warning": ("1.1", network_with_a_warning, of_network),
    "design_with_link_errors": ("1.1", design_with_link_errors, of_design_with_link_errors),
    "reports": ("1.1", reports, of_reports),
    "comparison": ("1.1", comparison, of_comparison),
}


def figures(name, item):
    describe = OBJECTS[name][2]
    return {key: np.asarray(values).tolist() for key, values in describe(item).items()}


def main():
    release = sm_nagmm.__version__.rpartition(".")[0]
    folder = Path(__file__).parent / "objects" / release
    folder.mkdir(parents=True, exist_ok=True)
    for name, (since, build, _) in OBJECTS.items():
        path = folder / f"{name}.pkl"
        if since > release or path.exists():
            continue
        item = build()
        content = pickle.dumps(item, protocol=4)
        path.with_suffix(".json").write_text(json.dumps(figures(name, item)) + "\n")
        path.write_bytes(content)


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        main()
