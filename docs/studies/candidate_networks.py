"""Measure the size and the power of the J test between two candidate networks."""

import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from manual import arguments, publish
from spatial_error import FORMULA, LAMBDA, World, nearest

from sm_nagmm import compare_networks

# The world, and what differs from a plain comparison of the true 4 nearest with the 6 nearest.
DESIGNS: dict[str, tuple[dict, dict]] = {
    "equal variances": ({}, {}),
    "unequal variances": ({"unequal": True}, {}),
    "100 units, unequal variances": ({"units": 100, "unequal": True}, {}),
    "alpha = 0.1": ({"alpha": 0.1}, {}),
    "panel of 100 by 5, unit effects": ({"units": 100, "periods": 5}, {}),
    "spatial error, with `error_w`": ({"error_lag": LAMBDA}, {"filtered": True}),
    "spatial error, ignored": ({"error_lag": LAMBDA}, {}),
    "with `lag(x1)`": ({}, {"formula": f"{FORMULA} + lag(x1)"}),
    "with `lag(x1)`, alpha = 0": ({"alpha": 0}, {"formula": f"{FORMULA} + lag(x1)"}),
    "both wrong: 5 against 10 nearest": ({}, {"neighbours": (5, 10)}),
}


def rejections(world: World, reps: int, formula=FORMULA, neighbours=(4, 6), filtered=False):
    networks = {f"{k} nearest": nearest(world.points, k) for k in neighbours}
    # The test does not depend on rho or on the form of the fits' own errors.
    options = {"rho": np.inf, "pseudo_true": False, **world.options}
    if filtered:
        options["error_w"] = world.m
    with warnings.catch_warnings(action="ignore"):
        pvalues = [
            compare_networks(formula, world.draw(), networks, **options).j_tests["pvalue"]
            for _ in range(reps)
        ]
    return np.mean(np.array(pvalues) < 0.05, axis=0)


def run(name: str, reps: int) -> dict:
    settings, changes = DESIGNS[name]
    world = World(100 + list(DESIGNS).index(name), **({"error_lag": 0} | settings))
    first, second = rejections(world, reps, **changes)
    return {"design": name, "first rejected": f"{first:.1%}", "second rejected": f"{second:.1%}"}


def main() -> None:
    args = arguments(__doc__, reps=1000).parse_args()
    rows = Parallel(args.jobs)(delayed(run)(name, args.reps) for name in DESIGNS)
    publish("candidates.md", "j-test", pd.DataFrame(rows), args.dry_run)


if __name__ == "__main__":
    main()
