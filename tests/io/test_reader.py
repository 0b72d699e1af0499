import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from astropy.table import MaskedColumn, QTable, Table
from astropy.time import Time
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

from pixonbayes._runtime.messages import InputError
from pixonbayes.io import files
from pixonbayes.io.reader import read_light_curve
from pixonbayes.io.spectra_reader import read_spectra

TIME = 55000.5 + np.arange(8)
FLUX = np.array([10.25, 11.5, 12.75, 11.25, 9.5, 8.75, 9.25, 10.5])
ERROR = np.array([0.25, 0.5] * 4)


def rows(pattern="{t} {f} {e}"):
    values = enumerate(zip(TIME, FLUX, ERROR, strict=True))
    return "".join(
        pattern.format(t=t, f=f, e=e, n=n + 1, date=f"2009-06-{18 + n}") + "\n"
        for n, (t, f, e) in values
    )


def assert_clean(curve, *codes):
    np.testing.assert_allclose([curve.time, curve.flux, curve.error], [TIME, FLUX, ERROR], 1e-12)
    assert tuple(notice.code for notice in curve.notices) == codes


CSV = rows("{t},{f},{e}")
SAME_CURVE = {
    "spaces": rows("  {t}   {f} {e} "),
    "tabs": rows("{t}\t{f}\t{e}\tLas Campanas 2"),
    "tabs and spaces": rows("{t} {f}\t\t{e}"),
    "commas": rows("{t}, {f}, {e},"),
    "quotes": rows('"{t}","{f}","{e}","Lick, 3 m"'),
    "semicolons": "MJD;Flux;Error\n" + rows("{t};{f};{e}").replace(".", ","),
    "decimal commas and spaces": rows().replace(".", ","),
    "thousands": rows("{t:,}\t{f}\t{e}"),
    "markdown": "| t | f | err |\n|---|---|---|\n" + rows("| {t} | {f} | {e} |"),
    "latex": "\\begin{tabular}{ccc}\n\\hline\nMJD & Flux & Error \\\\ \\hline\n"
    + rows("{t} & ${f}$ & {e} \\\\")
    + "\\hline\n\\end{tabular}\n",
    "latex pm": "\\colhead{MJD} & \\colhead{$F_{5100}$} \\\\\n" + rows("{t} & ${f} \\pm {e}$ \\\\"),
    "plus-minus": "time flux error\n" + rows("{t} {f} +/- {e}"),
    "fortran": rows("{t:.8E} {f:.4E} {e:.2E}").replace("E", "D"),
    "utf-8 mark": CSV.encode("utf-8-sig"),
    "utf-16": CSV.encode("utf-16"),
    "utf-16 unmarked": CSV.encode("utf-16-be"),
    "code page": ("# Ångström ±1\n" + CSV).encode("cp1252"),
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "no final newline": CSV.rstrip(),
    "title": "NGC 5548 in 2009\n\nMJD flux error\n(d) (mJy) (mJy)\n" + rows() + "From table 2\n",
    "title without header": "NGC 5548 continuum\n" + rows(),
    "comments": "# one\n% two\n" + rows("{t} {f} {e} # night {n}\n"),
    "empty rows": CSV.replace("\n", "\n,,\n"),
    "text columns": rows("file{n}.fits {t} {f} {e} Lick"),
    "remark on one row": rows().replace("0.25\n", "0.25 thin cloud\n", 1),
    "any order": "FLUX_ERR,Airmass,hjd,Flux\n" + rows("{e},1.{n},{t},{f}"),
    "commented header": "# err [mJy] MJD flux [mJy]\n# by hand\n" + rows("{e} {t} {f}"),
    "spaced headings": "Flux error  Time  Flux\n" + rows("{e} {t} {f}"),
    "row numbers": ",time,flux,error\n" + rows("{n},{t},{f},{e}"),
    "time error": "t t_err flux err\n" + rows("{t} 0.01 {f} {e}"),
    "flux beside magnitude": "mjd mag magerr flux fluxerr\n" + rows("{t} 15.{n} 0.1 {f} {e}"),
    "line as heading": "MJD Hbeta err\n" + rows(),
    "iso dates": rows("{date}T12:00:00Z,{f},{e}"),
    "iso dates with a space": rows("{date} 12:00 {f} {e}"),
    "date beside mjd": "date,MJD,flux,error\n" + rows("0{n}/06/2009,{t},{f},{e}"),
    "unsorted": "\n".join(reversed(rows().splitlines())),
    "joined files": "t,f,err\n" + CSV.replace("55004.5", "t,f,err\n55004.5"),
}


@pytest.mark.parametrize("form", SAME_CURVE)
def test_ordinary_files_give_the_clean_curve(read, form):
    assert_clean(read(SAME_CURVE[form]))


REFUSED = {
    "is empty": " \n",
    "empty but for comments": "# nothing\n",
    "no rows of three numbers": rows("{t} {f}"),
    "binary": b"\x01\x00\x02\x03" * 9,
    "spreadsheet": b"PK\x03\x04",
    "line 1: cannot read '1O.25'": rows().replace("10.25", "1O.25"),
    "line 8: cannot read '~10.5'": rows().replace("10.5", "~10.5"),
    "line 2: the error is 0": rows().replace(" 0.5\n", " 0\n"),
    "line 3 has 4 columns": CSV.replace("12.75", "12,75"),
    "line 3 has 3 columns": rows("{t} {f} {e} 1.5").replace(" 12.75", ""),
    "decimals or thousands": rows("55,00{n}\t{f}\t{e}"),
    "YYYY-MM-DD": rows("0{n}/06/2009 {f} {e} 1.5"),
    "YYYYMMDD": "date flux err\n" + rows("2009060{n} {f} {e}"),
    "unclear which columns": rows("{n} {t} {f} {e}"),
    "left for the error": "time flux airmass\n" + rows(),
    "several columns could be the error": "t flux err1 err2\n" + rows("{t} {f} {e} {e}"),
    "one name for each column": "flux flux error time\n" + rows("{f} {e} {t}"),
    "too few": "1 2 3\n2 3 4\n",
    "limit of 1,000 columns": "1 " * 1001,
    "limit of 200,000": "1 2 3\n" * 200_001,
    "spectra in BRAINS's format": "# 1 8\n# 0.0\n" + rows(),
    "add up to 9 rows": "# 1\n# 4:5\n" + rows(),
    "line 2: in JAVELIN's format this promises 9 rows": "1\n9\n" + rows(),
    "promises 7 rows": f"# A 8\n{rows()}# B 8\n{rows()}# C 7\n{rows()}",
}


@pytest.mark.parametrize("cause", REFUSED)
def test_refusals_name_the_file_and_the_cause(read, cause):
    with pytest.raises(InputError, match=rf"curve\.txt.*{cause}"):
        read(REFUSED[cause])


def test_unreadable_paths(tmp_path, read, monkeypatch):
    with pytest.raises(InputError, match=r"absent\.txt@g: no such file"):
        read_light_curve(tmp_path / "absent.txt@g")
    with pytest.raises(InputError, match="cannot be read"):
        read_light_curve(tmp_path)
    monkeypatch.setattr(files, "MAX_FILE_BYTES", 10)
    with pytest.raises(InputError, match="larger than the limit"):
        read(CSV)


def test_at_sign_may_be_part_of_the_path(tmp_path):
    path = tmp_path / "me@work.txt"
    path.write_text(rows("g {t} {f} {e}"))
    assert read_light_curve(path).name == str(path)
    assert_clean(read_light_curve(f"{path}@g"))


@pytest.mark.parametrize(
    "row", ["1,NaN,1", "1,,1", ",1,1", "1,1", "1,#N/A,1", "1,inf,1", "1,-99,-99", "1,9999,1"]
)
@pytest.mark.parametrize("line", [1, 9])
def test_incomplete_rows_are_dropped_and_reported(read, row, line):
    curve = read(f"{row}\n{CSV}" if line == 1 else CSV + row)
    assert_clean(curve, "rows-dropped")
    assert "1 of 9 rows" in curve.notices[0].message
    assert f"line {line}" in curve.notices[0].message


def test_nines_among_like_values_are_data(read):
    curve = read("".join(f"{n} {flux} 1\n" for n, flux in enumerate([99, -99, 80, -70, 5, 20])))
    assert len(curve) == 6


def test_columns_taken_by_order_are_reported(read):
    assert_clean(read(rows("{t} {f} {e} 1.{n}")), "columns-assumed")
    assert_clean(read("Zeit Fluss Fehler\n" + rows()), "columns-assumed")


def test_columns_can_be_chosen(read):
    content = "a b c d\n" + rows("{e} {n} {f} {t}")
    assert_clean(read(content, columns=["D", "3", 1]))
    for columns, cause in [([1, 2, 5], "no column '5'"), ([1, 1, 2], "twice"), ([1, 2], "three")]:
        with pytest.raises(InputError, match=cause):
            read(content, columns=columns)


def test_one_flux_of_several_is_picked_by_its_column(read):
    content = "MJD F5100 err Hbeta err\n" + rows("{t} {n} 0.1 {f} {e}")
    assert_clean(read(content, "@hbeta"))
    with pytest.raises(InputError, match="F5100, Hbeta"):
        read(content)


def test_time_units_are_converted(read):
    np.testing.assert_allclose(read("time (h),flux,err\n" + CSV).time, TIME / 24)


@pytest.mark.parametrize(
    ("header", "flag"), [("", True), ("mjd Vmag e_Vmag\n", None), ("t V[mag] err\n", None)]
)
def test_magnitudes_become_flux(read, header, flag):
    curve = read(header + rows(), magnitudes=flag)
    np.testing.assert_allclose(16.4 - 2.5 * np.log10(curve.flux), FLUX)
    np.testing.assert_allclose(curve.error / curve.flux, 0.921034 * ERROR, rtol=1e-6)
    assert [notice.code for notice in curve.notices] == ["magnitudes-converted"]


def test_doubtful_units(read):
    assert_clean(read("mjd mag err\n" + rows(), magnitudes=False), "units-unclear")
    assert_clean(read("# V magnitudes\n" + rows()), "units-unclear")
    assert_clean(read("t,flux,error (%)\n" + CSV), "units-unclear")
    with pytest.raises(InputError, match="cannot be a magnitude"):
        read(rows("{t} 10{f} {e}"), magnitudes=True)


OTHER = rows("{t} {n} 0.1")


@pytest.mark.parametrize(
    "content",
    [
        f"# 1\n# 8:8\n{OTHER}{rows()}",
        f"# 2\n# 3:8\n# 2:3\n1 1 1\n2 2 1\n3 1 1\n{rows()}\n" + "1 1 1\n" * 5,
        f"2\n8\n{OTHER}8\n{rows()}",
    ],
    ids=["MICA2", "MICA2 with two sets", "JAVELIN"],
)
def test_packed_files_need_a_position(read, content):
    assert_clean(read(content, "@2"))
    with pytest.raises(InputError, match=r"holds \d curves.*@1"):
        read(content)
    with pytest.raises(InputError, match="no curve '9'"):
        read(content, "@9")


@pytest.mark.parametrize("kind", ["fits", "ascii.ecsv", "ascii.mrt"])
def test_astropy_formats(tmp_path, kind):
    path = tmp_path / "table"
    table = Table({"e_Flux": ERROR, "MJD": TIME, "Flux": FLUX, "Band": ["g"] * 8})
    table.write(path, format=kind)
    assert_clean(read_light_curve(f"{path}@g"))


@pytest.mark.parametrize(
    "source",
    [
        np.column_stack([TIME, FLUX, ERROR]),
        (TIME, list(FLUX), ERROR),
        np.rec.fromarrays([FLUX, ERROR, TIME], names="flux,err,mjd"),
        {"flux": list(FLUX), "error": ERROR, "time": TIME},
        pd.DataFrame(np.column_stack([TIME, FLUX, ERROR])),
        pd.DataFrame({"flux": FLUX, "err": ERROR, "site": "Lick"}, pd.Index(TIME, name="mjd")),
        pd.DataFrame({"flux": FLUX, "err": ERROR}, pd.date_range("2009-06-18 12:00", periods=8)),
        QTable({"time": Time(TIME, format="mjd"), "flux": FLUX, "error": ERROR}),
    ],
)
def test_containers(source):
    curve = read_light_curve(source)
    assert_clean(curve)
    assert read_light_curve(curve) is curve


def test_masked_rows_of_a_table_are_dropped():
    flux = MaskedColumn([*FLUX, 1.0], mask=[False] * 8 + [True])
    table = Table({"time": [*TIME, 1.0], "flux": flux, "error": [*ERROR, 1.0]})
    assert_clean(read_light_curve(table), "rows-dropped")


def test_reading_plain_text_leaves_heavy_libraries_alone(tmp_path):
    (tmp_path / "curve.txt").write_text("time_ks flux[mJy] err[uJy]\n" + rows())
    code = (
        "import sys, pixonbayes; pixonbayes.read_light_curve('curve.txt');"
        "print({'astropy', 'pandas'} & set(sys.modules))"
    )
    found = subprocess.check_output([sys.executable, "-c", code], text=True, cwd=tmp_path)
    assert found.strip() == "set()"


SEEDS = [s.encode() if isinstance(s, str) else s for s in SAME_CURVE.values()] + [
    f"# 1\n# 8:8\n{OTHER}{rows()}".encode(),
    f"1\n8\n{rows()}".encode(),
    f"# A 8\n{OTHER}# B 8\n{rows()}".encode(),
    ("# 8 2\n" + rows("# {t}\n4850 {f} {e}\n4870 {f} {e}")).encode(),
    ("time velocity flux error\n" + rows("{t} -5 {f} {e}\n{t} 5 {f} {e}")).encode(),
]
TOKENS = [*'\n\t ,;&|#"±-0', "nan", "1e308", "-99", "mag", "\n# 3\n", "9999-99-99", "²"]


@st.composite
def damaged_files(draw):
    content = draw(st.sampled_from(SEEDS))
    for _ in range(draw(st.integers(1, 4))):
        at = draw(st.integers(0, len(content)))
        insert = draw(st.sampled_from(TOKENS).map(str.encode) | st.binary(max_size=3))
        content = content[:at] + insert + content[at + draw(st.sampled_from([0, 1, 5, 99])) :]
    return content


@settings(max_examples=500, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.binary(max_size=200) | damaged_files())
@example(b"SIMPLE  = damaged")
@example(b"# %ECSV 1.0\n# damaged")
def test_any_bytes_give_checked_data_or_our_error(tmp_path, content):
    path = tmp_path / "any"
    path.write_bytes(content)
    for reader in (read_light_curve, lambda path: read_spectra(path, line_centre=4861)):
        try:
            data = reader(path)
        except InputError as error:
            message = str(error)
        else:
            message = data.name
            assert len(data) >= 5
            assert np.all(np.diff(data.time) >= 0)
            assert np.all(np.isfinite(data.flux) & (data.error > 0))
        assert message.startswith(str(path))


@pytest.mark.parametrize("source", [(TIME, FLUX), (TIME, FLUX, ERROR, ERROR)])
def test_a_tuple_of_another_length_is_told_which_arrays_to_give(source):
    with pytest.raises(InputError, match="give three arrays: time, flux and error"):
        read_light_curve(source)


def test_a_tilde_that_names_no_user_is_part_of_the_files_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "~draft.txt").write_text(rows())
    assert len(read_light_curve("~draft.txt")) == len(rows().splitlines())
