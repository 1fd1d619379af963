"""Carry a panel's network and its unit effects to other periods of the same units."""

import numpy as np
import pandas as pd
from scipy import sparse

from sm_nagmm._checks import DUMMIES_ADVICE, some
from sm_nagmm.core.arrays import Floats, Ints
from sm_nagmm.data.inputs import Inputs
from sm_nagmm.exceptions import InputError
from sm_nagmm.network.align.rows import Rows
from sm_nagmm.network.ids import Units, canonical
from sm_nagmm.network.labelled_network import LabelledNetwork, labelled_network


def has_new_periods(inputs: Inputs, rows: Rows) -> bool:
    """Say whether new data hold a period that the model's own panel lacks."""
    seen = inputs.description.periods_seen
    if seen is None or rows.times is None:
        return False
    return not canonical(rows.times.unique()).isin(canonical(seen)).all()


def lasting_networks(inputs: Inputs) -> dict[str, LabelledNetwork]:
    """Return each of the model's networks among its units, if it is the same in every period."""
    sample = inputs.sample
    units, labels = pd.factorize(sample.nodes.labels)
    periods = sample.nodes.periods
    assert periods is not None
    period_count = int(periods.max()) + 1
    shape = (len(labels), len(labels))
    networks = {}
    for name, matrix in sample.matrices.items():
        links = matrix.tocoo()
        pairs = (units[links.row], units[links.col])
        # The entries of one pair of units add up, which gives their mean over the periods.
        mean = sparse.csr_array((links.data / period_count, pairs), shape=shape)
        mean_weights = np.asarray(mean[pairs]).ravel()
        if not np.allclose(mean_weights, links.data, rtol=1e-9, atol=0):
            raise InputError(
                "The model's network differs between its periods, so that of a new period is "
                "unknown. Pass it as w=, and any further ones as networks=."
            )
        networks[name] = labelled_network(mean, Units(len(labels), labels))
    return networks


def unit_effects(inputs: Inputs, absorbed: Floats, rows: Rows) -> Floats:
    """Look up each new row's absorbed effects by its unit. ``absorbed`` holds the sample's."""
    own = inputs.sample.rows
    units, labels = pd.factorize(own.labels)
    groupings = inputs.design.absorbed
    are_lasting = all(_is_fixed_by(units, codes) for codes in groupings)
    has_unit_effects = any(_is_fixed_by(codes, units) for codes in groupings)
    if own.times is None or rows.ids is None or not (are_lasting and has_unit_effects):
        raise NotImplementedError(
            "The absorbed effects are known only for the sample, but a panel's unit effects carry "
            "over to other periods. For a new period, leave out the period effects. For new "
            f"units of known groups, put the effects in the formula as C(group). {DUMMIES_ADVICE}"
        )
    positions = canonical(labels).get_indexer(canonical(rows.labels))
    if (positions < 0).any():
        raise NotImplementedError(
            f"The units {some(rows.labels[positions < 0].unique())} are not in the regression, so "
            "their absorbed effects are unknown. Predict for the model's own units."
        )
    effects = np.bincount(units, absorbed) / np.bincount(units)
    return effects[positions]


def _is_fixed_by(groups: Ints, values: Ints) -> bool:
    """Say whether the values are the same within each group."""
    of_group = np.zeros(groups.max() + 1, dtype=values.dtype)
    of_group[groups] = values
    return bool((of_group[groups] == values).all())
