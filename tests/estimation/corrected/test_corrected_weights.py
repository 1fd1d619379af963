"""The correction refuses weights that a missed link would change, and no others."""

import numpy as np
import pandas as pd
import pytest
from oracle import standardise
from scipy.spatial.distance import cdist

from sm_nagmm import SARNAGMM
from sm_nagmm.exceptions import CorrectionWarning, WeightsError

pytestmark = pytest.mark.filterwarnings("ignore::sm_nagmm.exceptions.NAGMMWarning")


class Survey:
    """Units that are linked if they are near, less a quarter of those pairs."""

    def __init__(self, n, seed):
        rng = np.random.default_rng(seed)
        points = rng.random((n, 2))
        self.distances = cdist(points, points) + np.eye(n)
        upper = np.triu((self.distances**2 < 2.5 / n) & (rng.random((n, n)) > 0.25))
        self.links = 1.0 * (upper | upper.T)
        self.d = np.maximum(self.links.sum(axis=1), 1)
        self.size = rng.lognormal(size=n)
        self.noise = rng.random((n, n))
        self.data = pd.DataFrame(rng.normal(size=(n, 2)), columns=["x", "y"])

    @property
    def symmetric(self):
        return self.links / np.sqrt(np.outer(self.d, self.d))

    @property
    def inverse_distances(self):
        return self.links / self.distances

    def model(self, w, **options):
        return SARNAGMM.from_formula("y ~ x", self.data, w=w, **options)


def unit_length(w):
    return w / np.maximum(np.linalg.norm(w, axis=1, keepdims=True), 1e-9)


SCALED = {
    "symmetric": lambda s: s.symmetric,
    "rounded": lambda s: s.symmetric.round(2),
    "rescaled": lambda s: 7 * s.symmetric,
    "then row-standardised": lambda s: standardise(s.symmetric),
    "v": lambda s: 0.4 * unit_length(s.links),
    "v of weights": lambda s: (0.4 * unit_length(s.inverse_distances)).round(3),
    "percentages": lambda s: (100 * standardise(s.inverse_distances)).round(1),
    "Metropolis": lambda s: s.links / np.maximum.outer(s.d, s.d),
    "columns": lambda s: 3 * standardise(s.inverse_distances).T,
}
HONEST = {
    "0/1": lambda s: s.links,
    "constant": lambda s: 0.2 * s.links,
    "row-standardised": lambda s: standardise(s.links).round(3),
    "inverse distances": lambda s: s.inverse_distances,
    "standardised distances": lambda s: standardise(s.inverse_distances),
    "gravity": lambda s: s.links * np.outer(s.size, s.size),
    "size of the focal unit": lambda s: s.links * s.size[:, None],
    "size of the peer": lambda s: s.links * s.size,
    "ratings": lambda s: s.links * np.ceil(3 * s.noise),
    "a few strong ties": lambda s: s.links * (1 + (s.noise < 0.02)),
}


@pytest.mark.parametrize("n", [60, 400])
@pytest.mark.parametrize("name", SCALED)
def test_weights_scaled_by_the_observed_network_are_refused(name, n):
    survey = Survey(n, 0)
    model = survey.model(SCALED[name](survey))
    with pytest.raises(WeightsError, match="before scaling"):
        model.fit_corrected(0.25)
    with pytest.raises(WeightsError, match="before scaling"):
        model.error_path()
    assert np.isfinite(model.fit_corrected(0).alpha)


@pytest.mark.parametrize("name", ["symmetric", "rounded", "v", "v of weights"])
def test_a_subset_does_not_hide_the_scaling(name):
    survey = Survey(400, 0)
    model = survey.model(SCALED[name](survey), subset=survey.noise[0] > 0.3)
    with pytest.raises(WeightsError, match="before scaling"):
        model.fit_corrected(0.25)
    # Without link errors, the degrees before the cut are the true ones.
    assert np.isfinite(model.fit_corrected(p_unsampled=0.3).alpha)


def test_row_standardising_undoes_only_the_focal_units_scale():
    survey = Survey(400, 0)
    undone = survey.model(SCALED["v"](survey), transform="r").fit_corrected(0.25)
    assert undone.alpha == pytest.approx(survey.model(survey.links).fit_corrected(0.25).alpha)
    with pytest.raises(WeightsError, match="before scaling"):
        survey.model(survey.symmetric, transform="r").fit_corrected(0.25)


@pytest.mark.parametrize("name", ["symmetric", "v"])
def test_weights_that_were_cut_beforehand_are_warned_of(name):
    survey = Survey(400, 0)
    kept = survey.noise[0] > 0.3
    w = SCALED[name](survey)[np.ix_(kept, kept)]
    model = SARNAGMM.from_formula("y ~ x", survey.data[kept].reset_index(), w=w)
    with pytest.warns(CorrectionWarning, match="smaller weights"):
        model.fit_corrected(0.25)


@pytest.mark.parametrize("name", HONEST)
def test_other_weights_are_corrected(name):
    for seed, n in enumerate([20, 20, 40, 40, 100, 400]):
        survey = Survey(n, seed)
        fit = survey.model(HONEST[name](survey)).fit_corrected(0.25)
        assert "smaller weights" not in str(fit.warnings)
