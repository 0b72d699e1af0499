import gzip
import io
import json
import sys
import zipfile

import pandas as pd
import pytest
from astropy.table import Table
from numpy.testing import assert_allclose
from openpyxl import Workbook
from tables import FLUX, MJD, N, codes, table

from pixonbayes._runtime.messages import InputError
from pixonbayes.io import files

COLUMNS = {"mjd": MJD.tolist(), "flux": FLUX.tolist(), "error": [0.1] * N}
CSV = table(COLUMNS).encode()


def saved(write):
    file = io.BytesIO()
    write(file)
    return file.getvalue()


def zipped(*contents):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for number, content in enumerate(contents):
            archive.writestr(f"{number}.csv", content)
    return file.getvalue()


ROWS = list(zip(*COLUMNS.values(), strict=True))
FILES = {
    "gzip": gzip.compress(CSV),
    "zip": zipped(CSV),
    "astropy": saved(lambda file: Table(COLUMNS).write(file, format="votable")),
    "gzip of fits": gzip.compress(saved(lambda file: Table(COLUMNS).write(file, format="fits"))),
    "parquet": pd.DataFrame(COLUMNS, index=range(N, 0, -1)).to_parquet(),
    "xlsx": saved(pd.DataFrame(COLUMNS).to_excel),
    "json columns": json.dumps(COLUMNS).encode(),
    "json rows": json.dumps({"info": [{"name": name} for name in COLUMNS], "data": ROWS}).encode(),
}


@pytest.mark.parametrize("kind", FILES)
def test_whole_files_are_read_and_cut_ones_refused(read, kind):
    curve = read(FILES[kind])
    assert_allclose([curve.time, curve.flux, curve.error], list(COLUMNS.values()))
    assert codes(curve) == []
    with pytest.raises(InputError, match=r"curve\.txt.*complete"):
        read(FILES[kind][: len(FILES[kind]) * 3 // 4])


@pytest.mark.parametrize(("extra", "module"), [("parquet", "pyarrow"), ("xlsx", "openpyxl")])
def test_a_missing_extra_is_named(read, monkeypatch, extra, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"pixonbayes\[{extra}\]"):
        read(FILES[extra])


@pytest.mark.parametrize("kind", ["gzip", "xlsx", "parquet"])
def test_the_size_limit_holds_after_unpacking(read, monkeypatch, kind):
    long = pd.DataFrame(ROWS * 50, columns=list(COLUMNS)).assign(note="long " * 39)
    packed = FILES | {
        "gzip": gzip.compress(long.to_csv().encode()),
        "parquet": long.to_parquet(use_dictionary=False),
    }
    monkeypatch.setattr(files, "MAX_FILE_BYTES", len(packed[kind]))
    with pytest.raises(InputError, match="once unpacked"):
        read(packed[kind])


def test_a_workbook_with_a_title_and_a_sheet_of_notes(read):
    book = Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Hbeta")
    for row in [["NGC 5548"], [], list(COLUMNS), *ROWS]:
        sheet.append([None, *row])
    curve = read(saved(book.save))
    assert_allclose(curve.flux, FLUX)
    assert codes(curve) == []


@pytest.mark.parametrize("time", ["mjd", "x"])
def test_arrays_over_apertures_are_not_taken_for_epochs(read, time):
    apertures = {name: [[1.0, 2.0, 3.0]] * N for name in ("radius", "area", "total")}
    source = Table({time: MJD, "flux": FLUX, "error": [0.1] * N} | apertures)
    assert_allclose(read(saved(lambda file: source.write(file, format="fits"))).flux, FLUX)


def test_what_needs_another_file_is_refused(read):
    with pytest.raises(InputError, match=r"2 files: 0\.csv, 1\.csv"):
        read(zipped(CSV, CSV))
    with pytest.raises(InputError, match="rows lie elsewhere"):
        read('<?xml version="1.0"?><VOTABLE><BINARY><STREAM href="rows.bin"/></BINARY></VOTABLE>')


def test_ipac_cells_may_be_blank_or_hold_spaces(read):
    head = "|   site|      mjd|  flux|error|\n|   char|   double|double| real|\n"
    head += "|       |        d|   mJy|  mJy|\n|   null|     null|    -1| null|\n"
    rows = [f" Mt Wise {t:9} {f:6} {e:5}" for t, f, e in [*ROWS, (6e4, -1, 0.1), (6e4, 9, "")]]
    curve = read(head + "\n".join(rows))
    assert_allclose(curve.flux, FLUX)
    assert set(curve.labels) == {"Mt Wise"}
