"""Other models and other ways to validate, on the surveys of ``real_errors_designs``.

Each case takes a random generator, and returns a fit whose true alpha is ``ALPHA``.
"""

from functools import partial

import numpy as np
import real_errors_designs as designs
from real_errors_designs import ALPHA, FORMULA, GROUP_SIZE, GROUPS, multiplied

from sm_nagmm import SARNAGMM, SpilloverNAGMM

VALIDATED_ROWS = 600
BY_GROUP = {"cov_type": "cluster", "cov_kwds": {"groups": "group"}}


def at_random(rng, size, count):
    """Mark ``count`` of ``size`` rows."""
    return rng.permutation(size) < count


def fitted(rng, survey, data, formula=FORMULA, model=SARNAGMM, **options):
    built = model.from_formula(formula, data, w=survey.reported, **options)
    return built.fit_validated(survey.true, at_random(rng, len(data), VALIDATED_ROWS))


def with_outcome(survey, shocks):
    """Return the data with the outcome ``(I - ALPHA G*)^-1 (1 + x + shocks)``."""
    data = survey.data
    return data.assign(y=multiplied(survey.true, ALPHA, 1 + data.x.to_numpy() + shocks))


def noise(rng, survey):
    return rng.normal(size=len(survey.data))


def plain(rng):
    survey = designs.recall_by_strength(rng)
    return fitted(rng, survey, survey.data)


def contextual(rng):
    survey = designs.recall_by_strength(rng)
    data = with_outcome(survey, survey.true @ survey.data.x.to_numpy() + noise(rng, survey))
    return fitted(rng, survey, data, "y ~ x + lag(x)")


def endogenous(rng, spills_over=False):
    """A treatment d shares the disturbance, and has the instrument z."""
    survey = designs.recall_by_strength(rng)
    z = noise(rng, survey)
    disturbance = noise(rng, survey)
    d = z + 0.7 * disturbance + noise(rng, survey)
    roles = {"instrumented": "d", "instruments": "z"}
    if spills_over:
        y = 1 + survey.data.x + d + ALPHA * (survey.true @ d) + disturbance
        data = survey.data.assign(y=y, d=d, z=z)
        return fitted(rng, survey, data, "y ~ x + d + lag(d)", SpilloverNAGMM, **roles)
    data = with_outcome(survey, d + disturbance).assign(d=d, z=z)
    return fitted(rng, survey, data, "y ~ x + d", **roles)


def spillover(rng, sums=False):
    survey = designs.false_names(rng)
    if sums:
        survey = survey._replace(true=1.0 * (survey.true > 0), reported=1.0 * (survey.reported > 0))
    x = survey.data.x.to_numpy()
    data = survey.data.assign(y=1 + x + ALPHA * (survey.true @ x) + noise(rng, survey))
    return fitted(rng, survey, data, "y ~ x + lag(x)", SpilloverNAGMM, transform="o")


def unequal_variances(rng):
    survey = designs.recall_by_strength(rng)
    data = with_outcome(survey, noise(rng, survey) * np.abs(survey.data.x.to_numpy()))
    return fitted(rng, survey, data)


def sample_weights(rng):
    survey = designs.recall_by_strength(rng)
    data = survey.data.assign(weight=rng.uniform(0.3, 3, len(survey.data)))
    return fitted(rng, survey, data, sample_weights="weight")


def outside_peers(rng):
    survey = designs.recall_by_strength(rng)
    return fitted(rng, survey, survey.data, subset=survey.data.x > -0.5, keep_peers=True)


def group_effects(rng):
    survey = designs.recall_by_strength(rng)
    data = with_outcome(survey, rng.normal(size=GROUPS)[survey.groups] + noise(rng, survey))
    return fitted(rng, survey, data, absorb="group")


def unequal_groups(rng):
    """Half the rows are in absorbed groups of three and name one peer; the rest name all."""
    x, strength = designs.friendships(rng, GROUPS)
    named = strength > 0
    named[: GROUPS // 2] = designs.strongest(strength[: GROUPS // 2], 1)
    survey = designs.block_survey(rng, x, named, strength > 0)
    rows = np.arange(len(survey.data))
    size = np.where(survey.groups < GROUPS // 2, 3, GROUP_SIZE)
    return fitted(rng, survey, survey.data.assign(cell=rows - rows % size), absorb="cell")


def whole_groups(rng, count, covariance=BY_GROUP):
    """Validate whole groups, whose members share a shock."""
    survey = designs.clustered_nonresponse(rng)
    shared = 0.5 * rng.normal(size=GROUPS)[survey.groups]
    data = with_outcome(survey, shared + noise(rng, survey))
    model = SARNAGMM.from_formula(FORMULA, data, w=survey.reported)
    rows = at_random(rng, GROUPS, count)[survey.groups]
    return model.fit_validated(survey.true, rows, **covariance)


def respondents_validated(rng):
    """Validate only among the units that named someone."""
    survey = designs.clustered_nonresponse(rng)
    model = SARNAGMM.from_formula(FORMULA, survey.data, w=survey.reported)
    answered = np.diff(survey.reported.indptr) > 0
    return model.fit_validated(survey.true, answered & (rng.random(len(answered)) < 0.3))


def high_outcomes_validated(rng):
    survey = designs.recall_by_strength(rng)
    model = SARNAGMM.from_formula(FORMULA, survey.data, w=survey.reported)
    is_high = survey.data.y > survey.data.y.median()
    return model.fit_validated(survey.true, is_high & (rng.random(len(is_high)) < 0.4))


def imperfect_validation(rng):
    """The validation itself misses a fifth of the true links, at random."""
    survey = designs.recall_by_strength(rng)
    seen = survey.true.copy()
    seen.data *= rng.random(seen.nnz) > 0.2
    return fitted(rng, survey._replace(true=seen), survey.data)


def reports_follow_disturbances(rng):
    """Units with a high disturbance name only their peers with a high x, and the others all."""
    x, strength = designs.friendships(rng, GROUPS)
    disturbance = rng.normal(size=x.shape)
    named = (strength > 0) & ((disturbance[:, :, None] < 0) | (x[:, None, :] > 0))
    survey = designs.block_survey(rng, x, named, strength > 0)
    return fitted(rng, survey, with_outcome(survey, disturbance.ravel()))


MODELS = {
    "the plain SAR model": plain,
    "a contextual effect": contextual,
    "an endogenous regressor": endogenous,
    "a spillover model": spillover,
    "a spillover model, with weights that are sums": partial(spillover, sums=True),
    "the spillover of an endogenous treatment": partial(endogenous, spills_over=True),
    "disturbances of unequal variance": unequal_variances,
    "`sample_weights`": sample_weights,
    "`keep_peers`, with 30% of the units only peers": outside_peers,
    "`absorb`, groups of 30": group_effects,
    "`absorb`, groups of 3 and of 30 that report differently": unequal_groups,
    "30 whole groups validated, clustered": partial(whole_groups, count=30),
}
FAILURES = {
    "10 whole groups validated, clustered": partial(whole_groups, count=10),
    "30 whole groups validated, not clustered": partial(whole_groups, count=30, covariance={}),
    "only units that named someone are validated": respondents_validated,
    "only units with a high outcome are validated": high_outcomes_validated,
    "the validation misses a fifth of the links": imperfect_validation,
    "whom a unit names depends on its disturbance": reports_follow_disturbances,
}
