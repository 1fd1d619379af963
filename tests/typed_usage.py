"""What a user's program does with the results. mypy checks this file; nothing runs it."""

import numpy as np
import pandas as pd

from sm_nagmm import SARNAGMM


def report(data: pd.DataFrame) -> float:
    model = SARNAGMM.from_formula("y ~ x", data, w="links.gal", ids="id", absorb=["a", "b"])
    results = model.fit(np.inf, cov_type="cluster", cov_kwds={"groups": "g"}, bounds=(None, 1))
    results.resid.plot()
    results.predict(data).plot()
    results.rho_path(["auto", 1.0]).plot().savefig("path.png")
    return results.bse.loc["x"] + results.conf_int().loc["x", 0] + results.params.loc["x"]
