"""Saving and loading, in fresh processes and across releases."""

import json
import pickle
import pickletools
import re
import subprocess
import sys
import threading
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from saved.make import FILES, figures, sample

import sm_nagmm
from sm_nagmm import SARNAGMM, simulate
from sm_nagmm.exceptions import DataRemovedError, InputError
from sm_nagmm.results import storage
from sm_nagmm.results.nagmm import saved_fits

SAVED = Path(__file__).parents[1] / "saved"
FRESH = """
import json, sys, pandas, sm_nagmm
results, small, path, small_path, model = (sm_nagmm.load(f"{i}.pkl") for i in range(5))
new, refit = pandas.read_csv("new.csv"), model.fit(cov_type="HC1")
print(json.dumps({
    "text": [str(x.summary()) for x in (results, small, path, small_path, refit)],
    "numbers": [
        list(results.predict(new, kind="reduced")),
        list(small.predict(new, kind="reduced", w=sys.argv[1])),
        list(results.resid),
        list(results.adjustment_by_unit()["total"]),
    ],
}))
"""


def test_a_fresh_process_needs_nothing_of_the_session(columbus, gal, tmp_path):
    def shrink(values):
        return np.sqrt(values) / divisor

    divisor = 3
    formula = "CRIME ~ shrink(INC) + bs(HOVAL, df=3) + C(EW)"
    model = SARNAGMM.from_formula(formula, columbus, w=gal, ids="POLYID")
    results = model.fit(cov_type="HC1")
    path = results.rho_path([1e6, np.inf])
    results.save(tmp_path / "0.pkl")
    results.save(tmp_path / "1.pkl", remove_data=True)
    (tmp_path / "2.pkl").write_bytes(pickle.dumps(path))
    path.save(tmp_path / "3.pkl", remove_data=True)
    model.save(tmp_path / "4.pkl")
    new = columbus.drop(columns="geometry").assign(INC=columbus.INC + 1)
    new.to_csv(tmp_path / "new.csv")
    command = [sys.executable, "-c", FRESH, gal]
    found = json.loads(
        subprocess.run(command, cwd=tmp_path, check=True, stdout=subprocess.PIPE).stdout
    )
    assert found["text"] == [str(x.summary()) for x in (results, results, path, path, results)]
    prediction = results.predict(new, kind="reduced")
    expected = [prediction, prediction, results.resid, results.adjustment_by_unit()["total"]]
    assert_allclose(found["numbers"], expected, rtol=1e-9)


@pytest.mark.filterwarnings("ignore::sm_nagmm.exceptions.NAGMMWarning")
@pytest.mark.parametrize(
    "path", sorted(SAVED.glob("*/*.pkl")), ids=lambda x: f"{x.parent.name}-{x.stem}"
)
def test_files_of_every_format_still_open(path):
    expected = json.loads(path.with_suffix(".json").read_text())
    loaded = sm_nagmm.load(path)
    for name, values in figures(loaded, "small" in path.stem).items():
        assert_allclose(values, expected[name], rtol=1e-7, err_msg=name)
    # The wording may change, but every figure that the release printed is still printed.
    printed, then = (
        Counter(re.findall(r"-?\d[\d,]*(?:\.\d+)?(?:e[+-]\d+)?", text))
        for text in (str(loaded.summary()), path.with_suffix(".txt").read_text())
    )
    assert len(then) > 15
    assert not then - printed


def test_the_current_format_has_its_files():
    assert {x.stem for x in (SAVED / f"format{storage.FORMAT_VERSION}").glob("*.pkl")} == set(FILES)


@pytest.mark.filterwarnings("ignore::sm_nagmm.exceptions.NAGMMWarning")
def test_a_file_holds_no_object_of_pandas_scipy_or_patsy():
    for build in FILES.values():
        texts = [
            arg
            for _, arg, _ in pickletools.genops(pickle.dumps(build(*sample())))
            if isinstance(arg, str)
        ]
        assert "format_version" in texts
        assert b"CodeType" not in pickle.dumps(build(*sample()))
        assert not [
            x for x in texts if x.partition(".")[0] in ("pandas", "scipy", "patsy", "statsmodels")
        ]


def test_a_newer_format_is_refused(crime, monkeypatch):
    monkeypatch.setattr(storage, "FORMAT_VERSION", storage.FORMAT_VERSION + 1)
    newer = pickle.dumps(crime().fit())
    monkeypatch.undo()
    with pytest.raises(InputError, match=rf"version {storage.FORMAT_VERSION + 1}.*Upgrade"):
        pickle.loads(newer)


def test_format_1_needs_its_migration(monkeypatch):
    path = SAVED / "format1" / "small_hac.pkl"
    migrated = sm_nagmm.load(path)
    table = " ".join(str(sm_nagmm.compare([pickle.loads(pickle.dumps(migrated))])).split())
    assert "64 links, 0 islands; weights 0/1 links, row-standardised; uncertain: within 2" in table
    monkeypatch.setitem(storage.MIGRATIONS, 1, lambda content: content)
    with pytest.raises((KeyError, TypeError)):
        sm_nagmm.load(path)


def test_files_survive_renamed_classes_and_attributes(monkeypatch):
    class Renamed(storage.RECORDS["Description"]):
        pass

    monkeypatch.setitem(storage.RECORDS, "Description", Renamed)
    monkeypatch.setitem(saved_fits.OF_RESULTS, "adjustment_size", "size")
    path = SAVED / "format1" / "small_general.pkl"
    saved = pickle.dumps(sm_nagmm.load(path))
    assert b"Renamed" not in saved
    assert isinstance(pickle.loads(saved)._fit.description, Renamed)
    assert pickle.loads(saved)._fit.size > 0
    monkeypatch.undo()
    assert pickle.loads(saved).adjustment_size == sm_nagmm.load(path).adjustment_size


def test_a_users_attributes_are_saved():
    for folder in SAVED.glob("format*"):
        assert sm_nagmm.load(folder / "general.pkl").model.remark == "an attribute of the user's"


def test_remove_data_is_small_and_spares_the_model():
    design = simulate.paper_design(5000, seed=0)
    model = design.model(design.draw(1))
    results = model.fit(cov_type="cluster", cov_kwds={"groups": np.arange(5000) // 10})
    before = str(results.summary())
    naive = results.naive.bse
    results.remove_data()
    assert len(pickle.dumps(results)) < 10_000
    assert str(results.summary()) == before
    assert results.naive.bse.equals(naive)
    assert results.model.endog is None
    assert model.fit().alpha == results.alpha
    for call in (lambda: results.resid, results.impacts, results.rho_path, results.model.fit):
        with pytest.raises(DataRemovedError):
            call()


def test_a_failed_save_leaves_the_old_file(crime, tmp_path):
    results = crime().fit()
    target = tmp_path / "results.pkl"
    results.save(target)
    results.model.unsavable = threading.Lock()
    with pytest.raises(TypeError, match="lock"):
        results.save(target)
    assert list(tmp_path.iterdir()) == [target]
    assert sm_nagmm.NAGMMResults.load(target).params.equals(results.params)
    target.write_bytes(target.read_bytes()[:500])
    with pytest.raises(InputError, match="cut short"):
        sm_nagmm.load(target)


def test_a_function_that_cannot_be_saved_costs_only_prediction(columbus, gal):
    lock = threading.Lock()

    def guarded(values):
        with lock:
            return values

    results = SARNAGMM.from_formula(
        "CRIME ~ guarded(INC) + HOVAL", columbus, w=gal, ids="POLYID"
    ).fit()
    loaded = pickle.loads(pickle.dumps(results))
    assert str(loaded.summary()) == str(results.summary())
    with pytest.raises(InputError, match="could not be restored"):
        loaded.predict(columbus)


def test_bytecode_is_never_run_by_another_python(columbus, gal, monkeypatch):
    formula = "CRIME ~ half(INC) + HOVAL"
    names = {"half": lambda values: values / 2}
    results = SARNAGMM.from_formula(formula, columbus, w=gal, ids="POLYID", eval_env=names).fit()
    loaded = pickle.loads(pickle.dumps(results))
    monkeypatch.setattr(sys.implementation, "cache_tag", "cpython-399")
    with pytest.raises(InputError, match="could not be restored"):
        loaded.predict(columbus)
    assert_allclose(loaded.predict(), results.fittedvalues)


def test_labels_of_any_kind_survive(crime, columbus):
    days = pd.date_range("2020", periods=49, tz="UTC")
    data = columbus.set_axis(
        pd.MultiIndex.from_arrays([columbus.NEIG.astype(str), days], names=["a", "b"])
    )
    results = crime(data=data).fit()
    loaded = pickle.loads(pickle.dumps(results))
    assert list(loaded.resid.items()) == list(results.resid.items())
    assert loaded.resid.index.names == ["a", "b"]


def test_a_formula_argument_that_is_none_is_saved(crime, columbus):
    formula = "CRIME ~ INC + bs(HOVAL, df=3, knots=knots)"
    results = crime(formula, eval_env={"knots": None}).fit(np.inf)
    assert_allclose(pickle.loads(pickle.dumps(results)).predict(columbus), results.fittedvalues)
