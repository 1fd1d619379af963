"""Data with an omitted contextual effect, and a model of each kind that overlooks it."""

import numpy as np
import pandas as pd

from sm_nagmm import NAGMM, SARNAGMM, SpilloverNAGMM

N = 400


def misspecified(seed):
    """Return data with an omitted contextual effect, and a network without islands."""
    rng = np.random.default_rng(seed)
    g = sum(np.roll(np.eye(N), k, axis=1) for k in (-2, -1, 1, 3)) / 4
    data = pd.DataFrame(rng.normal(size=(N, 3)), columns=["x1", "x2", "e"])
    inputs = (
        1 + data.x1 + data.x2 + g @ (1.5 * data.x1 - 1.2 * data.x2) + 2 * g @ g @ data.x2 + data.e
    )
    return data.assign(y=np.linalg.solve(np.eye(N) - 0.2 * g, inputs)), g


class PureLag(NAGMM):
    def link_effect(self, params):
        return -params[0] * self.endog

    def get_error(self, params):
        return self.endog + self.lag(self.link_effect(params))


def models(data, g):
    """Return a function that builds each kind of model."""
    own = data[["x1", "x2"]] - data[["x1", "x2"]].mean()
    return {
        "sar": lambda: SARNAGMM.from_formula("y ~ x1 + x2", data, w=g),
        "durbin": lambda: SARNAGMM.from_formula("y ~ x1 + x2 + lag(x1)", data, w=g),
        "spillover": lambda: SpilloverNAGMM.from_formula(
            "y ~ x1 + x2 + lag(x2)", data.assign(y=data.y + 3 * g @ data.x2), w=g
        ),
        "own": lambda: PureLag(
            data.y - data.y.mean() - own.x1 - own.x2, own, own, w=g, w_lags=2, k_params=1
        ),
    }
