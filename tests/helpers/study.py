"""One small panel on which every option can be used, with its dense, literal counterpart."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from oracle import Literal, quietly, random_network, standardise, two_steps
from scipy import linalg

from sm_nagmm import SARNAGMM

UNITS = 18
PERIODS = 4
# Each option's terms in the formula, and its arguments.
OPTIONS = {
    "lag(x):z": (" + lag(x):z", {}),
    "lag(y):z": (" + lag(y):b", {}),
    "lag(y * z)": (" + lag(y * b)", {}),
    "networks": (' + lag(x, "road") + lag(y, "road")', {}),
    "past": (" + past(y) + lag(past(y)) + past(x)", {}),
    "network a period": ("", {}),
    "keep_peers": ("", {"keep_peers": True}),
    "sample_weights": ("", {"sample_weights": "weight"}),
    "lagged constant": ("", {"lag_instruments": "1 + x + z"}),
    "islands": ("", {"islands": "intercept"}),
    "absorb": ("", {"absorb": "group"}),
    "keep_row_sums": ("", {"keep_row_sums": True}),
    "link_scales": ("", {}),
}


@dataclass
class Terms(Literal):
    """A model with any lag terms: ``terms`` holds each one's position, receiver and source."""

    terms: list = None

    def link_values(self, theta):
        return sum(theta[i] * z[self.focal] * v[self.neighbor] for i, z, v in self.terms)


class Study:
    def __init__(self, chosen):
        rng = np.random.default_rng(7)
        self.chosen = chosen
        size = UNITS * PERIODS
        links = [random_network(rng, UNITS, 2) > 0 for _ in range(PERIODS)]
        for one in links:
            one[[3, 11]] = False
        if "network a period" in chosen:
            self.links = links
        else:
            self.links = links[:1] * PERIODS
        self.road = random_network(rng, UNITS, 6) > 0
        self.scales = rng.uniform(1, 5, (UNITS, UNITS))
        data = pd.DataFrame(rng.normal(size=(size, 3)), columns=["x", "z", "e"])
        data["unit"] = np.tile(np.arange(UNITS), PERIODS)
        data["year"] = np.arange(size) // UNITS
        data["b"] = rng.integers(0, 2, size)
        data["group"] = rng.integers(0, 3, size)
        data["weight"] = rng.uniform(0.3, 3, size)
        data["is_used"] = np.arange(size) % 7 > 0
        g = standardise(linalg.block_diag(*self.links))
        inputs = 1 + 2 * data.x - data.z + 0.4 * data.e
        self.data = data.assign(y=np.linalg.solve(np.eye(size) - 0.3 * g, inputs))
        self.nodes = (data.year >= ("past" in chosen)).to_numpy()
        self.rows = (data.is_used.to_numpy() | ("keep_peers" not in chosen))[self.nodes]

    def model(self, **more):
        formula = "y ~ x + z" + "".join(OPTIONS[name][0] for name in self.chosen)
        options = {k: v for name in self.chosen for k, v in OPTIONS[name][1].items()}
        w = self.links[0] * 1.0
        if "network a period" in self.chosen:
            w = {year: links * 1.0 for year, links in enumerate(self.links)}
        if "link_scales" in self.chosen:
            options["link_scales"] = self.scales
        if "keep_peers" in self.chosen:
            options["subset"] = self.data.is_used
        options |= {"w": w, "ids": "unit", "time": "year", "networks": {"road": self.road * 1.0}}
        with quietly():
            return SARNAGMM.from_formula(formula, self.data, **(options | more))

    def _stacked(self, blocks):
        return linalg.block_diag(*blocks)[np.ix_(self.nodes, self.nodes)]

    @cached_property
    def networks(self):
        blocks = {"W": self.links, "road": [self.road] * PERIODS}
        return {name: standardise(self._stacked(x)) for name, x in blocks.items()}

    def variables(self, data):
        found = {name: data[name].to_numpy(float) for name in ("x", "z", "b", "y")}
        found |= {f"past({name})": np.roll(found[name], UNITS) for name in ("x", "y")}
        found |= {"I(y * b)": found["y"] * found["b"], "Intercept": np.ones(len(data))}
        found = {name: values[self.nodes] for name, values in found.items()}
        return found | {"Island": 1.0 * (self.networks["W"].sum(axis=1) == 0)}

    def parts(self, name):
        """Return a parameter's network, if it has one, its source, and its receiver's factor."""
        network, _, rest = name.rpartition("_")
        source, _, factor = rest.partition(":")
        return network, source, self.variables(self.data)[factor or "Intercept"]

    def operator(self, name):
        network, _, factor = self.parts(name)
        if network:
            return factor[:, None] * self.networks[network]
        return np.eye(len(factor))

    def regressors(self, names, data):
        values = self.variables(data)
        return np.column_stack([self.operator(x) @ values[self.parts(x)[1]] for x in names])

    def of_rows(self, column):
        return self.data[column].to_numpy()[self.nodes][self.rows]

    @property
    def dummies(self):
        return pd.get_dummies(self.of_rows("group")).to_numpy(float)[
            :, : 3 * ("absorb" in self.chosen)
        ]

    @property
    def weights(self):
        weights = self.of_rows("weight") ** ("sample_weights" in self.chosen)
        return weights / weights.mean()

    def literal(self, model):
        """Build the dense problem, with any effects as dummies after the model's parameters."""
        names = model.exog_names
        roots = np.sqrt(self.weights)
        scales = self._stacked([two_steps(links) for links in self.links])
        if "link_scales" in self.chosen:
            scales = self._stacked([self.scales * (1 - np.eye(UNITS))] * PERIODS)
        values = self.variables(self.data)
        terms = [
            (i, roots * self.parts(name)[2][self.rows], values[self.parts(name)[1]])
            for i, name in enumerate(names)
            if name.startswith("W_")
        ]
        regressors = np.column_stack([self.regressors(names, self.data)[self.rows], self.dummies])
        instruments = np.column_stack([model.instrument, self.dummies])
        scaled = [(x.T * roots).T for x in (self.of_rows("y"), regressors, instruments)]
        keeps = "keep_row_sums" in self.chosen
        return Terms(*scaled, scaled[0], scales[self.rows], None, keeps, terms)

    def loop(self, params, long_run=False):
        """Return the inverse of the matrix that gives the outcome from everything else."""
        system = np.eye(self.nodes.sum())
        b = self.variables(self.data)["b"]
        for name, value in params.items():
            source = self.parts(name)[1]
            if source == "y" or (long_run and source == "past(y)"):
                system -= value * self.operator(name)
            elif source == "I(y * b)":
                system -= value * self.operator(name) * b
        return np.linalg.inv(system)

    def impacts(self, params, long_run=False):
        """Return the direct and the total impact of x."""
        sources = ("x", *["past(x)"] * long_run)
        own = sum(v * self.operator(x) for x, v in params.items() if self.parts(x)[1] in sources)
        matrix = self.loop(params, long_run) @ own
        return np.array([np.diag(matrix)[self.rows].mean(), matrix.sum(axis=1)[self.rows].mean()])
