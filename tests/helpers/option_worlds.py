"""The true model behind each option in the manual's table, drawn at any size."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import sparse

from sm_nagmm import SARNAGMM

GROUP_SIZE = 8
PERIODS = 4
PANEL = {"ids": "unit", "time": "year"}
COMMON_TRUTH = {"Intercept": 1.0, "x": 1.0, "v": -1.0, "W_y": 0.4}


@dataclass
class Option:
    """What an option adds to the formula, to the model's arguments and to the true coefficients."""

    terms: str = ""
    arguments: dict = field(default_factory=dict)
    truth: dict = field(default_factory=dict)


# By the label of its row. A World supplies the arguments that are networks or masks.
OPTIONS = {
    "`lag(x)`": Option("+ lag(x)", truth={"W_x": 0.8}),
    "`lag(x):z`": Option("+ z + lag(x):z", truth={"z": 0.5, "W_x:z": 0.8}),
    "`lag(y):z`": Option("+ z + lag(y):z", truth={"z": 0.5, "W_y:z": 0.3}),
    "`lag(y * z)`": Option("+ z + lag(y * z)", truth={"z": 0.5, "W_I(y * z)": 0.3}),
    "`lag(np.tanh(y))`": Option("+ lag(np.tanh(y))", truth={"v": 3.0, "W_np.tanh(y)": -0.8}),
    "`networks`": Option('+ lag(y, "road")', truth={"road_y": 0.3}),
    "`instrumented`": Option(arguments={"instrumented": "v", "instruments": "offer"}),
    "`lag_instruments`": Option(arguments={"lag_instruments": "1 + x + v"}),
    "`islands`": Option(arguments={"islands": "intercept"}, truth={"Island": 2.0}),
    "`keep_peers`": Option(arguments={"keep_peers": True}),
    "`sample_weights`": Option(arguments={"sample_weights": "weight"}),
    "`keep_row_sums`": Option(arguments={"keep_row_sums": True}),
    "`link_scales`": Option(),
    "`absorb`": Option(arguments={"absorb": "group"}),
    "`time`": Option(arguments=PANEL),
    "unit effects": Option(arguments={**PANEL, "absorb": "unit + year"}),
    "a network a period": Option(arguments=PANEL),
    "`past(y)`": Option("+ past(y)", PANEL, {"past(y)": 0.3}),
    "`lag(past(y))`": Option(
        "+ past(y) + lag(past(y))", PANEL, {"past(y)": 0.3, "W_past(y)": -0.3}
    ),
    "`error_w`": Option(),
}


def draw_links(rng, units, reach):
    """Link each unit to between two and four of the units within ``reach`` on a ring."""
    steps = np.r_[-reach:0, 1 : reach + 1]
    ranks = rng.permuted(np.tile(np.arange(len(steps)), (units, 1)), axis=1)
    focal, chosen = np.nonzero(ranks < rng.integers(2, 5, (units, 1)))
    peer = (focal + steps[chosen]) % units
    return sparse.csr_array((np.ones(len(focal)), (focal, peer)), shape=(units, units))


def thin(rng, links, p_drop):
    kept = links.copy()
    kept.data *= rng.random(kept.nnz) >= p_drop
    kept.eliminate_zeros()
    return kept


def averaging(links):
    return sparse.diags_array(1 / np.maximum(links.sum(axis=1), 1)) @ links


def settle(update, start):
    """Iterate a contraction to its fixed point."""
    for _ in range(200):
        moved = update(start)
        if np.abs(moved - start).max() < 1e-11:
            return moved
        start = moved
    raise AssertionError("The outcome has not settled.")


def regressor(name, values, networks):
    """Compute a parameter's column from its name, such as ``x``, ``road_y`` or ``W_x:z``."""
    network, _, rest = name.rpartition("_")
    source, _, factor = rest.partition(":")
    if source == "I(y * z)":
        column = values["y"] * values["z"]
    elif source == "np.tanh(y)":
        column = np.tanh(values["y"])
    else:
        column = values[source]
    if network:
        column = networks[network] @ column
    if factor:
        column = column * values[factor]
    return column


def explained(params, values, networks):
    return sum(value * regressor(name, values, networks) for name, value in params.items())


class World:
    """Data from an option's true model, in which leaving the option out would bias the fit."""

    def __init__(self, label, units, *, noise, error_lag=0.0, p_drop=0.0):
        self.label = label
        self.option = OPTIONS[label]
        self.truth = COMMON_TRUTH | self.option.truth
        self.units = units
        self.noise = noise
        self.error_lag = error_lag
        self.rng = np.random.default_rng(0)
        self.periods = 1
        if "time" in self.option.arguments:
            self.periods = PERIODS
        self.road = draw_links(self.rng, units, 6)
        ring = np.roll(np.eye(GROUP_SIZE), 1, axis=1)
        groups = sparse.eye_array(units // GROUP_SIZE)
        self.error_links = sparse.kron(groups, sparse.csr_array(ring + ring.T), format="csr")
        self.links, self.observed = self._draw_networks(p_drop)
        self.data = self._draw_data()

    def _draw_networks(self, p_drop):
        true = []
        observed = []
        for year in range(self.periods):
            if year == 0 or self.label == "a network a period":
                links = draw_links(self.rng, self.units, 3)
                if self.label in ("`islands`", "`lag_instruments`"):
                    links = sparse.diags_array(1.0 * (np.arange(self.units) % 7 > 0)) @ links
                seen = thin(self.rng, links, p_drop)
            true.append(links)
            observed.append(seen)
        return true, observed

    def _draw_data(self):
        unit = np.arange(self.units)
        effects = np.zeros(self.units)
        if self.label == "`absorb`":
            effects = self.rng.normal(size=self.units)[unit // GROUP_SIZE]
        if self.label == "unit effects":
            effects = self.rng.normal(size=self.units)
        waves = []
        past = np.zeros(self.units)
        for year in range(self.periods):
            if self.label == "unit effects":
                effects = effects + 0.5
            values = self._draw_wave(year, effects, past)
            past = values["y"]
            wave = pd.DataFrame(values).drop(columns=["past(y)", "Intercept", "Island"])
            waves.append(wave.assign(unit=unit, year=year, group=unit // GROUP_SIZE))
        return pd.concat(waves, ignore_index=True)

    def _draw_wave(self, year, effects, past):
        x, shock = self.rng.normal(size=(2, self.units))
        # Were every regressor normal, the instruments could not tell tanh(y) from y.
        offer = (self.rng.random(self.units) < 0.1) * 4.0 - 0.4
        values = {
            "Intercept": np.ones(self.units),
            "Island": 1.0 * (self.links[year].sum(axis=1) == 0),
            "x": x + effects,
            "v": offer,
            "offer": offer,
            "z": self.rng.uniform(-1, 1, self.units),
            "weight": self.rng.choice([1.0, 3.0], self.units),
            "past(y)": past,
        }
        if self.label == "`instrumented`":
            values["v"] = offer + 0.7 * shock
        error_weights = self.error_lag * averaging(self.error_links)
        rest = effects + self.noise * settle(lambda u: error_weights @ u + shock, shock)
        if self.label == "`sample_weights`":
            # The slope of v differs by row, and only its weighted mean is the true one.
            rest += 0.4 * (values["weight"] - 2.5) * values["v"]
        if self.label == "`keep_peers`":
            # The rows that are only peers follow another equation.
            rest += (np.arange(self.units) % 5 == 0) * values["v"]
        networks = {"W": averaging(self.links[year]), "road": averaging(self.road)}
        outcome = settle(lambda y: explained(self.truth, values | {"y": y}, networks) + rest, rest)
        return values | {"y": outcome}

    @property
    def is_fitted(self):
        """Mark the rows of the data that are in the regression."""
        if self.label == "`keep_peers`":
            return self.data["unit"].to_numpy() % 5 > 0
        return self.data["year"].to_numpy() >= int("past(y)" in self.truth)

    @property
    def link_scales(self):
        return 3 * self.links[0] + self.road

    def model(self, **more):
        arguments = {"w": self.observed[0], **self.option.arguments}
        if self.label == "a network a period":
            arguments["w"] = dict(enumerate(self.observed))
        if self.label == "`networks`":
            arguments["networks"] = {"road": self.road}
        if self.label == "`keep_peers`":
            arguments["subset"] = self.is_fitted
        if self.label == "`link_scales`":
            arguments["link_scales"] = self.link_scales
        if self.label == "`error_w`":
            arguments["error_w"] = self.error_links
        formula = f"y ~ x + v {self.option.terms}"
        return SARNAGMM.from_formula(formula, self.data, **(arguments | more))
