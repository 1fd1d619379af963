"""Rows of the data against the units of the weights and of every other input."""

import numpy as np
import pandas as pd
import pytest
from libpysal import graph, weights
from numpy.testing import assert_allclose
from oracle import Literal, quietly, standardise, two_steps

from sm_nagmm import SARNAGMM, UncertaintySet
from sm_nagmm.exceptions import AlignmentError, AlignmentWarning, InputError, WeakInstrumentWarning


@pytest.fixture
def expected(crime):
    return crime().fit().params


@pytest.fixture
def dense(w):
    return w.full()[0]


def labelled(dense, labels):
    return pd.DataFrame(dense, labels, labels)


def edges(dense, labels):
    focal, neighbor = np.nonzero(dense)
    return pd.DataFrame(
        {"focal": np.asarray(labels)[focal], "neighbor": np.asarray(labels)[neighbor]}
    )


def test_sorted_rows_give_the_same_estimates_in_the_datas_order(crime, columbus):
    before = crime().fit()
    data = columbus.sort_values("INC")
    for after in (crime(data=data).fit(), crime(data=data.set_index("POLYID"), ids=None).fit()):
        assert_allclose(after.params, before.params, rtol=1e-10)
        assert_allclose(after.bse, before.bse, rtol=1e-10)
        assert_allclose(after.resid, before.resid[data.index], rtol=1e-9)
    assert crime(data=data).fit().resid.index.equals(data.index)


@pytest.mark.parametrize("spell_data", [int, float, str, "{:05d}".format, " {}.0 ".format])
@pytest.mark.parametrize("spell_weights", [int, float, str, "{:05d}".format])
def test_spellings_of_one_number_match(crime, columbus, dense, expected, spell_data, spell_weights):
    table = (
        labelled(dense, [spell_weights(1000 + i) for i in columbus.POLYID])
        .sort_index()
        .sort_index(axis=1, ascending=False)
    )
    columbus["code"] = [spell_data(1000 + i) for i in columbus.POLYID]
    assert_allclose(crime(w=table, ids="code").fit().params, expected, rtol=1e-10)


def test_text_ids_in_text_order(crime, columbus, w, expected):
    resorted = weights.W(w.neighbors, id_order=sorted(w.neighbors))
    assert resorted.id_order[:3] == ["1", "10", "11"]
    assert_allclose(crime(w=resorted).fit().params, expected, rtol=1e-10)
    y = columbus.CRIME.to_numpy()
    x = np.column_stack([np.ones(49), columbus[["INC", "HOVAL"]]])
    with pytest.raises(AlignmentError, match="not in numerical order"):
        SARNAGMM(y, x, w=resorted)
    assert_allclose(SARNAGMM(y, x, w=resorted, ids=np.arange(1, 50)).fit().params, expected)


def test_spellings_that_collide_are_an_error(crime, columbus, dense):
    labels = ["01", *map(str, range(1, 49))]
    with pytest.raises(AlignmentError, match="one to one"):
        crime(w=labelled(dense, labels))


@pytest.mark.parametrize("kind", ["array", "W", "edges"])
def test_row_numbers_with_a_shuffled_index_are_ambiguous(crime, columbus, dense, expected, kind):
    def contain(matrix):
        return {"array": matrix, "W": weights.full2W(matrix), "edges": edges(matrix, range(49))}[
            kind
        ]

    data = columbus.sort_values("INC")
    id_choices = [None]
    if kind != "edges":
        id_choices.append("POLYID")
    for ids in id_choices:
        with pytest.raises(AlignmentError, match=r"align='label'.*align='position'"):
            crime(data=data, w=contain(dense), ids=ids)
    by_label = crime(data=data, w=contain(dense), ids=None, align="label")
    rebuilt = contain(dense[np.ix_(data.index, data.index)])
    by_position = crime(data=data, w=rebuilt, ids=None, align="position")
    assert_allclose(by_label.fit().params, expected, rtol=1e-10)
    assert_allclose(by_position.fit().params, expected, rtol=1e-10)


def test_weights_built_from_the_shuffled_frame_need_no_choice(crime, columbus, dense, expected):
    data = columbus.sort_values("INC")
    table = labelled(dense, range(49)).loc[data.index, data.index]
    assert_allclose(crime(data=data, w=table, ids=None).fit().params, expected, rtol=1e-10)
    reset = data.reset_index(drop=True)
    with pytest.raises(AlignmentError, match="ambiguous"):
        crime(data=reset, w=table, ids=None)
    assert_allclose(crime(data=reset, w=table, ids=None, align="position").fit().params, expected)


def test_row_numbers_and_other_labels_match_by_position(crime, columbus, dense, expected):
    data = columbus.set_axis([f"tract {i}" for i in range(49, 0, -1)])
    for container in (dense, weights.full2W(dense)):
        results = crime(data=data, w=container, ids=None).fit()
        assert_allclose(results.params, expected, rtol=1e-10)
        assert "by position" in str(results.summary())


def test_the_id_column_is_never_guessed(crime, columbus, dense):
    with pytest.raises(AlignmentError, match=r"do not match.*\(0\).*ids="):
        crime(ids=None)
    for missing in ("raise", "drop"):
        with pytest.raises(AlignmentError, match="ids="):
            crime(w=edges(dense, columbus.POLYID), ids=None, missing=missing)
    with pytest.raises(AlignmentError, match="101, 102"):
        crime(data=columbus.assign(POLYID=columbus.POLYID + 100))
    with pytest.raises(InputError, match="Did you mean 'POLYID'"):
        crime(ids="POLY_ID")


def test_duplicate_and_missing_ids(crime, columbus, dense):
    with pytest.raises(AlignmentError, match=r"Duplicate ids in the data: 48"):
        crime(data=columbus.assign(POLYID=columbus.POLYID.clip(upper=48)))
    with pytest.raises(AlignmentError, match="Duplicate ids in the weights"):
        crime(w=labelled(dense, [1, *range(1, 49)]))
    with pytest.raises(AlignmentError, match="ids is missing"):
        crime(data=columbus.assign(POLYID=columbus.POLYID.where(columbus.index > 0)))


@pytest.mark.parametrize("how", ["fewer rows", "missing values", "mask", "labels"])
@pytest.mark.parametrize("given", ["binary", "standardised"])
def test_cutting_units_cuts_both_matrices(crime, columbus, dense, how, given):
    keep = ~columbus.index.isin([1, 2, 20, 33])  # The first unit loses both of its neighbours.
    if given == "binary":
        w = labelled(dense, columbus.POLYID)
    else:
        w = labelled(standardise(dense), columbus.POLYID)
    options = {
        "fewer rows": {"data": columbus[keep], "missing": "drop"},
        "missing values": {
            "data": columbus.assign(INC=columbus.INC.where(keep)),
            "missing": "drop",
        },
        "mask": {"subset": keep},
        "labels": {"subset": columbus.index[keep]},
    }[how]
    with pytest.warns(WeakInstrumentWarning):
        results = crime(w=w, **options).fit(1e5)
    cut = np.ix_(keep, keep)
    data = columbus[keep]
    literal = Literal.sar(
        data.CRIME, data[["INC", "HOVAL"]], standardise(dense[cut]), two_steps(dense)[cut]
    )
    assert_allclose(
        results.params, literal.estimate("cu", 1e5, results.params.to_numpy()), rtol=1e-8
    )
    assert results.resid.index.equals(data.index)
    assert "4 units cut from the weights, 1 island made" in " ".join(str(results.summary()).split())
    if "missing" in options:
        with pytest.raises(InputError, match="missing='drop'"):
            crime(w=w, data=options["data"])


def test_fewer_rows_than_a_bare_matrix(crime, columbus, dense):
    with pytest.raises(AlignmentError, match="49 units in the weights and 40"):
        crime(data=columbus[:40], w=dense, ids=None, missing="drop")
    with pytest.warns(AlignmentWarning, match="default index"):
        crime(data=columbus[:40], w=weights.full2W(dense), ids=None, missing="drop")


@pytest.mark.parametrize("indexed_by", ["ids", "index"])
def test_other_inputs_in_another_order(crime, columbus, indexed_by):
    columbus = columbus.set_axis([f"row {i}" for i in range(49)]).assign(block=np.arange(49) % 35)
    if indexed_by == "ids":
        source = columbus.set_index("POLYID")
    else:
        source = columbus

    def fit(frame):
        model = crime(
            data=columbus,
            uncertainty=UncertaintySet.knn(frame[["X", "Y"]], 6) | UncertaintySet.groups(frame.CP),
        )
        kernel = graph.Graph.build_kernel(frame.centroid, kernel="triangular", bandwidth=0.5)
        clustered = model.fit(cov_type="cluster", cov_kwds={"groups": frame.block})
        hac = model.fit(cov_type="HAC", cov_kwds={"kernel_weights": kernel})
        near = model.fit(cov_type="HAC", cov_kwds={"coords": frame[["X", "Y"]], "k": 5})
        return [*clustered.params, *clustered.bse, *hac.bse, *near.bse]

    assert_allclose(fit(source.sample(frac=1, random_state=0)), fit(columbus), rtol=1e-9)


def test_pandas_arrays_in_another_order(columbus, gal):
    data = columbus.set_index("POLYID").assign(const=1.0)
    other = data.sample(frac=1, random_state=1)

    def fit(source):
        with quietly():
            return (
                SARNAGMM(
                    data.CRIME,
                    source[["const", "INC", "HOVAL"]],
                    w=gal,
                    instrumented="HOVAL",
                    instruments=source.DISCBD,
                    absorb=source.EW,
                )
                .fit()
                .params
            )

    assert_allclose(fit(other), fit(data), rtol=1e-10)


def test_a_column_whose_labels_fit_two_ways_is_an_error(crime, columbus):
    data = columbus.set_axis(np.arange(49, 0, -1))
    groups = pd.Series(np.arange(49) % 35, np.arange(1, 50))
    with pytest.raises(AlignmentError, match="both the data's index and its ids"):
        crime(data=data).fit(cov_type="cluster", cov_kwds={"groups": groups})
    named = crime(data=data).fit(
        cov_type="cluster", cov_kwds={"groups": groups.rename_axis("POLYID")}
    )
    assert_allclose(
        named.bse, named.get_bse(cov_type="cluster", cov_kwds={"groups": groups.to_numpy()})
    )


def test_a_bare_uncertainty_set_after_reordering_warns(crime, columbus, dense):
    with pytest.warns(AlignmentWarning, match="look reordered"):
        crime(
            data=columbus.sort_values("INC"),
            uncertainty=UncertaintySet.groups(columbus.CP.to_numpy()),
        )
    with pytest.warns(AlignmentWarning, match="order of the data"):
        crime(data=columbus.sort_values("INC").reset_index(drop=True), uncertainty=dense)
