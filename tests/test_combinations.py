"""Run each cell of the manual's table of what combines with what."""

import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracle import quietly, random_network, standardise

import sm_nagmm
from sm_nagmm import SARNAGMM, exceptions

UNITS, YEARS = 60, 3
RNG = np.random.default_rng(0)
W, ROAD, *WAVES = (
    pd.DataFrame(standardise(1.0 * (random_network(RNG, UNITS, 4) > 0))) for _ in range(2 + YEARS)
)
WITH_ISLANDS = W.mul(np.arange(UNITS) >= 8, axis=0)
IN_GROUP = pd.DataFrame(
    np.kron(np.eye(UNITS // 10), np.roll(np.eye(10), 1, 1) + np.roll(np.eye(10), -1, 1))
)
PANEL = {"ids": "unit", "time": "year"}
# By the label of its row: the terms to add to the formula, and the model's arguments.
OPTIONS = {
    "`lag(x)`": ("+ lag(x)", {}),
    "`lag(x):z`": ("+ z + lag(x):z", {}),
    "`lag(y):z`": ("+ z + lag(y):z", {}),
    "`lag(y * z)`": ("+ z + lag(y * z)", {}),
    "`lag(np.tanh(y))`": ("+ lag(np.tanh(y))", {}),
    "`networks`": ('+ lag(y, "road")', {"networks": {"road": ROAD}}),
    "`instrumented`": ("", {"instrumented": "v", "instruments": "offer"}),
    "`lag_instruments`": ("", {"w": WITH_ISLANDS, "lag_instruments": "1 + x + v"}),
    "`islands`": ("", {"w": WITH_ISLANDS, "islands": "intercept"}),
    "`keep_peers`": ("", {"subset": np.arange(UNITS) % 5 > 0, "keep_peers": True}),
    "`sample_weights`": ("", {"sample_weights": "weight"}),
    "`keep_row_sums`": ("", {"keep_row_sums": True}),
    "`link_scales`": ("", {"link_scales": W + ROAD}),
    "`absorb`": ("", {"absorb": "group"}),
    "`time`": ("", PANEL),
    "unit effects": ("", {**PANEL, "absorb": "unit + year"}),
    "a network a period": ("", {**PANEL, "w": dict(enumerate(WAVES))}),
    "`past(y)`": ("+ past(y)", PANEL),
    "`lag(past(y))`": ("+ past(y) + lag(past(y))", PANEL),
    "`error_w`": ("", {"error_w": IN_GROUP}),
}
# Where a cell says "some", the arguments that go beyond what works.
BEYOND = {
    "`absorb`": {"absorb": "group + shift"},
    "unit effects": {"subset": np.arange(UNITS * YEARS) > 0},
}
REFUSALS = (NotImplementedError, exceptions.InputError)


def wave(year):
    rng = np.random.default_rng(year + 1)
    data = pd.DataFrame(rng.normal(size=(UNITS, 3)), columns=["x", "v", "z"])
    inputs = data.x + data.v + rng.normal(0, 0.3, UNITS)
    return data.assign(
        y=np.linalg.solve(np.eye(UNITS) - 0.3 * W, inputs),
        offer=data.v + rng.normal(0, 0.3, UNITS),
        weight=np.exp(0.3 * data.z),
        unit=data.index,
        group=data.index // 10,
        shift=data.index % 3,
        year=year,
    )


def build(option, **more):
    terms, arguments = option
    data = pd.concat(map(wave, range(YEARS if "time" in arguments else 1)), ignore_index=True)
    model = SARNAGMM.from_formula(f"y ~ x + v {terms}", data, **{"w": W, **arguments, **more})
    return model, data


def path_and_errors(option, results, data):
    clusters = {"cov_type": "cluster", "cov_kwds": {"groups": "group"}}
    path = results.model.rho_path([50.0, np.inf], **clusters)
    assert_allclose(path.params.iloc[-1], results.naive.params)
    spatial = results.get_bse(
        cov_type="HAC", cov_kwds={"kernel_weights": (np.eye(UNITS) + 0.1 * (W > 0))}
    )
    return [*path.bse.to_numpy().ravel(), *results.get_bse(cov_type="HC1"), *spatial]


def predict(option, results, data):
    assert_allclose(results.predict(data), results.fittedvalues)
    return results.predict(data.assign(x=data.x + 1), kind="reduced")


def save(option, results, data):
    file = io.BytesIO()
    results.save(file)
    file.seek(0)
    opened = sm_nagmm.load(file)
    assert str(opened.summary()) == str(results.summary())
    return opened.predict(data)


def conf_set(option, results, data):
    pieces = results.conf_set(0.05)
    return [high for low, high in pieces if low <= results.naive.alpha <= high]


def corrected(option, results, data):
    fixed = results.model.fit_corrected(p_drop=0.1)
    return [*fixed.params, *fixed.bse]


def spatial_error(option, results, data):
    fit = build(option, error_w=IN_GROUP)[0].fit(50.0)
    return [*fit.params, *fit.bse, fit.error_lag, fit.error_lag_se]


USES = {
    "path, robust errors": path_and_errors,
    "impacts": lambda option, results, data: results.impacts().to_numpy(),
    "prediction": predict,
    "saving": save,
    "`conf_set`": conf_set,
    "`fit_corrected`": corrected,
    "`error_w`": spatial_error,
}


def table():
    page = (Path(__file__).parents[1] / "docs" / "models.md").read_text("utf-8")
    section = page.split("## What combines with what")[1]
    header, _, *rows = (
        [cell.strip() for cell in line.split("|")]
        for line in re.findall(r"(?m)^\|(.*)\|$", section)
    )
    return {
        option: dict(zip(header[1:], cells, strict=True))
        for labels, *cells in rows
        for option in labels.split(", ")
    }


def test_the_table_lists_what_is_run_here():
    assert set(table()) == set(OPTIONS)
    assert all(list(row) == list(USES) for row in table().values())


@pytest.mark.parametrize("label", OPTIONS)
def test_each_cell(label):
    def fitted(option):
        model, data = build(option)
        return option, model.fit(50.0), data

    terms, arguments = OPTIONS[label]
    with quietly():
        case = fitted((terms, arguments))
        for use, claim in table()[label].items():
            assert claim in ("yes", "no", "some", "structural")
            if claim in ("yes", "some"):
                numbers = np.asarray(USES[use](*case), dtype=float)
                assert numbers.size, use
                assert np.isfinite(numbers).all(), use
            if claim == "structural":
                assert_allclose(case[1].predict(case[2]), case[1].fittedvalues)
            if claim != "yes":
                refused = fitted((terms, arguments | BEYOND[label])) if claim == "some" else case
                with pytest.raises(REFUSALS):
                    USES[use](*refused)
