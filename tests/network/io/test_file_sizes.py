"""A small file is read, or refused, in little memory, whatever size it states."""

import struct
import tracemalloc
from contextlib import contextmanager

import networkx  # noqa: F401  Imported here so that loading it is not traced.
import numpy as np
import openpyxl
import pytest
import scipy.io
import xlrd  # noqa: F401
import xlwt
from odf import opendocument, table, text
from scipy import sparse

from sm_nagmm import read_network
from sm_nagmm.exceptions import WeightsError

BILLIONS = 3 * 10**9
MARKET = "%%MatrixMarket matrix "


@contextmanager
def little_memory():
    tracemalloc.start()
    try:
        yield
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 10e6


def assert_refused(path, message, **options):
    with little_memory(), pytest.raises(WeightsError, match=message):
        read_network(path, **options)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("w.net", "*Vertices 9999999\n*Edges\n1 2\n", "states 9,999,999 units"),
        ("w.net", f"*Vertices {BILLIONS}\n*Matrix\n1 2\n", "states 3,000,000,000 units"),
        ("w.mtx", MARKET + "coordinate pattern general\n9999999 9999999 1\n1 2\n", "999 units"),
        ("w.mtx", MARKET + f"coordinate pattern general\n2 2 {BILLIONS}\n1 2\n", "000 entries"),
        ("w.mtx", MARKET + "array real general\n50000 50000\n1\n", "000 entries"),
        ("w.txt", f"{BILLIONS}\n1 2\n2 1\n", "states 3000000000 units"),
        ("w.txt", f"list(num=c({BILLIONS}, 1), adj=c(2, 1))", "do not agree"),
    ],
)
def test_text_that_states_a_huge_size(name, text, message, tmp_path):
    (tmp_path / name).write_text(text)
    assert_refused(tmp_path / name, message)


def test_binary_files_that_state_a_huge_size(tmp_path):
    sparse.save_npz(tmp_path / "w.npz", sparse.coo_matrix(([1], ([0], [1])), (BILLIONS,) * 2))
    assert_refused(tmp_path / "w.npz", "states 3,000,000,000 units")
    hollow = sparse.csc_matrix(([1.0], ([0], [1])), (5 * 10**6,) * 2)
    scipy.io.savemat(tmp_path / "w.mat", {"W": hollow}, do_compression=True)
    with pytest.raises(WeightsError, match="states 5,000,000 units"):
        read_network(tmp_path / "w.mat")
    with (tmp_path / "w.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (50_000, 50_000)}
        np.lib.format.write_array_header_1_0(file, header)
        file.write(struct.pack("<d", 1))
    assert_refused(tmp_path / "w.npy", "cannot be read")


def test_many_islands_are_no_fault(tmp_path):
    (tmp_path / "w.net").write_text("*Vertices 5000\n*Edges\n1 2\n")
    assert read_network(tmp_path / "w.net").n_islands == 4998


def workbook():
    book = openpyxl.Workbook()
    for row in (["from", "to"], [1, 2], [2, 1]):
        book.active.append(row)
    return book


@pytest.mark.parametrize("cell", ["XFD500", "F100000"])
def test_a_stray_cell_is_named(cell, tmp_path):
    book = workbook()
    book.active[cell] = "note"
    book.save(tmp_path / "w.xlsx")
    assert_refused(tmp_path / "w.xlsx", f"reaches to {cell},")


def test_a_stray_cell_on_another_sheet_costs_nothing(tmp_path):
    book = workbook()
    book.create_sheet("notes")["XFD500"] = "note"
    book.save(tmp_path / "w.xlsx")
    with little_memory(), pytest.warns(match="'notes'"):
        assert read_network(tmp_path / "w.xlsx").n_links == 2


LINKS = (["from", "to"], [1, 2], [2, 3], [3, 1])


def save_xls(path, far_row=None, on_own_sheet=False):
    book = xlwt.Workbook()
    sheet = book.add_sheet("links")
    for row, values in enumerate(LINKS):
        for column, value in enumerate(values):
            sheet.write(row, column, value)
    if on_own_sheet:
        sheet = book.add_sheet("notes")
    if far_row:
        sheet.write(far_row - 1, 255, "note")
    book.save(path)


def ods_row(values, blanks_before=0):
    row = table.TableRow()
    if blanks_before:
        row.addElement(table.TableCell(numbercolumnsrepeated=blanks_before))
    for value in values:
        cell = table.TableCell(valuetype="string")
        cell.addElement(text.P(text=str(value)))
        row.addElement(cell)
    return row


def ods_blank_rows(count):
    rows = table.TableRow(numberrowsrepeated=count)
    rows.addElement(table.TableCell(numbercolumnsrepeated=1024))
    return rows


def save_ods(path, far_row=None, on_own_sheet=False):
    book = opendocument.OpenDocumentSpreadsheet()
    sheet = table.Table(name="links")
    book.spreadsheet.addElement(sheet)
    for values in LINKS:
        sheet.addElement(ods_row(values))
    if on_own_sheet:
        sheet = table.Table(name="notes")
        book.spreadsheet.addElement(sheet)
    if far_row:
        sheet.addElement(ods_blank_rows(far_row - len(LINKS) - 1))
        sheet.addElement(ods_row(["note"], blanks_before=255))
    sheet.addElement(ods_blank_rows(900_000))  # Office programs pad a sheet in this way.
    book.save(str(path))


@pytest.mark.parametrize(("name", "save"), [("w.xls", save_xls), ("w.ods", save_ods)])
def test_other_spreadsheets_and_their_stray_cells(name, save, tmp_path):
    path = tmp_path / name
    save(path)
    links = read_network(path).to_frame()
    assert links[["focal", "neighbor"]].astype(int).to_numpy().tolist() == list(LINKS[1:])

    save(path, far_row=20_000)
    assert_refused(path, "reaches to IV20000,")

    save(path, far_row=20_000, on_own_sheet=True)
    with pytest.warns(match="'notes'"):
        assert read_network(path).n_links == 3


def test_a_workbook_is_read_whatever_its_suffix(tmp_path):
    workbook().save(tmp_path / "new.xls")
    assert read_network(tmp_path / "new.xls").n_links == 2
    save_xls(tmp_path / "old.xlsx")
    assert read_network(tmp_path / "old.xlsx").n_links == 3


def test_one_unit_that_names_everyone_pads_no_other_row(tmp_path):
    n = 3000
    lines = [" ".join(map(str, range(n))), "1", "2 0 NA 5", *(f"{i} 0" for i in range(3, n))]
    path = tmp_path / "w.txt"
    path.write_text("\n".join(lines))
    with little_memory():
        network = read_network(path, layout="nominations")
    pairs = network.to_frame()[["focal", "neighbor"]].astype(int).itertuples(index=False)
    expected = {(0, i) for i in range(1, n)} | {(i, 0) for i in range(2, n)} | {(2, 5)}
    assert set(pairs) == expected
    header = " ".join(["id", *(f"friend{i}" for i in range(1, n))])
    path.write_text("\n".join([header, *lines]))
    assert_refused(path, "3,000 columns, nearly all of them empty")


def test_a_long_run_of_digits_is_no_numbered_name(tmp_path):
    path = tmp_path / "w.csv"
    path.write_text("1" * 5000 + ",b\n1,2\n2,1\n")
    assert read_network(path, header=True).n_links == 2


def test_distances_around_a_hub(tmp_path):
    path = tmp_path / "w.gwt"
    path.write_text("".join(f"0 {i} {i}\n{i} 0 {i}\n" for i in range(1, 3000)))
    with little_memory(), pytest.warns(match="distances"):
        assert read_network(path).n_links == 5998
