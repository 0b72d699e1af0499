import numpy as np
import pytest
from astropy.table import Table

from pixonbayes._runtime.messages import InputError
from pixonbayes.inference.settings import OPTIONS
from pixonbayes.io.object_table import read_object_table

PLAIN = "name,continuum,line,lags\nMrk 50,c.txt,l.txt@2,0 60\n"


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "objects.csv").write_bytes(text.encode(encoding))
        return read_object_table(tmp_path / "objects.csv", OPTIONS)

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace(",", "\t"),
        "sep=;\n" + PLAIN.replace(",", ";"),
        "# a survey, first year\n\n" + PLAIN + ",,,\n#Mrk 40,c.txt,l.txt\n",
        'Object, Continuum, LINE, Lags,\n"Mrk 50", c.txt, l.txt@2, "(0, 60)",\n',
        "ID,lag-low,Lag High,continuum,line,seed\nMrk 50,0,60,c.txt,l.txt@2\n",
        'name     continuum line    lags\n"Mrk 50" c.txt     l.txt@2 0,60\n',
    ],
)
def test_every_way_of_saving_gives_the_same_row(read, text, encoding):
    (entry,) = read(text, encoding)
    assert (entry.name, entry.cells["continuum"], entry.cells["line"]) == (
        "Mrk 50",
        "c.txt",
        "l.txt@2",
    )
    assert entry.options(OPTIONS) == {"lags": (0, 60)}


@pytest.mark.parametrize(
    ("column", "cell", "expected"),
    [
        ("continuum-model", "Fixed", {"continuum_model": "fixed"}),
        ("--basis", "top_hat", {"basis": "top-hat"}),
        ("redshift", "0,021", {"redshift": 0.021}),
        ("redshift", "NA", {}),
        ("drift", "none", {"drift": "none"}),
        ("shared-errors", "NONE", {"shared_errors": "none"}),
        ("drift", "NA", {}),
        ("basis", "None", {}),
        ("lags", "-2,5 40,5", {"lags": (-2.5, 40.5)}),
        ("trend", "1.0", {"trend": 1}),
        ("seed", "9007199254740993", {"seed": 9007199254740993}),
        ("robust", "TRUE", {"robust": True}),
        ("sample", "no", {"sample": False}),
        ("no-sample", "yes", {"sample": False}),
        ("magnitudes", "0", {"magnitudes": False}),
        ("columns", "1 mag 4", {"columns": ["1", "mag", "4"]}),
    ],
)
def test_cells(read, column, cell, expected):
    assert read(f"continuum;line;{column}\nc;l;{cell}")[0].options(OPTIONS) == expected


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ("c,l,soon", "seed cannot be 'soon'"),
        ("c,l,1.5", "seed cannot be 1.5"),
        ("c,l,,60", "lags takes two numbers"),
        ("c,l,,,5", "both lag_low and lag_high"),
        ("c,l,,,,maybe", "robust cannot be 'maybe'"),
        ("c,l,,,,,None", "drift is None"),
        ("c,l,,,,,,extra", "'extra' is under no heading"),
        ("c", "the line cell is empty"),
    ],
)
def test_a_bad_cell_spoils_only_its_row(read, cells, message):
    bad, good = read(f"continuum,line,seed,lags,lag_low,robust,drift\n{cells}\nc,l,3")
    with pytest.raises(InputError, match=f"objects.csv, line 2: .*{message}"):
        bad.options(OPTIONS)
    assert good.options(OPTIONS) == {"seed": 3}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("#\ncontinuum,line,redshfit\nc,l,1", r"line 2: 'redshfit'.*Did you mean redshift\?"),
        ("contnuum,line\nc,l", r"Did you mean continuum\?"),
        ("name,continuum,line\na,c,l\n\na,c,l", "line 4: the name 'a' is also on line 2"),
        ("name,id,continuum,line\na,b,c,l", "two columns give the name"),
        ("a,c.txt,l.txt", "there is no column 'continuum'"),
        ("# nothing", "there is no column 'continuum'"),
        ("name,continuum,line\n", "no objects"),
    ],
)
def test_a_bad_table_is_refused(read, text, message):
    with pytest.raises(InputError, match=f"objects.csv.*{message}"):
        read(text)


@pytest.mark.parametrize(
    "column", ["z", "mag", "flags", "redshift_err", "magnitude", "line2", "L5100", "ref", "bias"]
)
def test_a_column_of_a_catalogue_is_kept_and_sets_nothing(read, column):
    (entry,) = read(f"continuum,line,{column}\nc,l,-1.5")
    assert (entry.options(OPTIONS), entry.catalogue) == ({}, {column: -1.5})
    assert entry.number(column.upper()) == -1.5


@pytest.mark.parametrize("column", ["lag", "timerange", "robsut", "callibrate", "continum_modle"])
def test_a_misspelt_option_is_refused_unless_it_is_wanted(read, column, tmp_path):
    with pytest.raises(InputError, match="Did you mean"):
        read(f"continuum,line,{column}\nc,l,1")
    assert read_object_table(tmp_path / "objects.csv", OPTIONS, [column])[0].number(column) == 1


def test_rows_without_names_are_named_after_their_lines(read):
    entries = read("name,continuum,line\n,c,a/hb.txt\n,c,a/hb.txt\n,c,all.csv@r\na/hb-2,c,l")
    assert [entry.name for entry in entries] == ["a/hb", "a/hb-3", "all@r", "a/hb-2"]


def test_paths_start_from_the_table_and_may_pick_a_curve(read, tmp_path):
    rows = [
        f"{day},{day + shift},0.1,{band}" for shift, band in enumerate("gr") for day in range(6)
    ]
    (tmp_path / "all.csv").write_text("\n".join(["time,flux,error,band", *rows]))
    continuum, line = read("continuum,line\nall.csv@g,all.csv@r")[0].curves({})
    assert (continuum.name, line.name) == ("all.csv@g", "all.csv@r")
    np.testing.assert_array_equal(line.flux, continuum.flux + 1)


@pytest.mark.parametrize(
    "text",
    [
        'Quasars, 2024\n\nname,continuum,line,logL,note\n"#1",c,l,44.5,"two\nlines"\nb,c,l,43,\n',
        '# name;continuum;line;logL;note\n;;;[dex];\n"#1";c;l;44,5;two lines\nb;c;l;43;\n',
        'name,continuum,line,logL,note\n"# first, best",,\n"#1",c,l,"44,5",two lines\nb,c,l,43\n',
    ],
)
def test_titles_quotes_and_decimal_commas(read, text):
    first, second = read(text)
    assert (first.name, first.catalogue) == ("#1", {"logL": 44.5, "note": "two lines"})
    assert (second.name, second.catalogue) == ("b", {"logL": 43, "note": None})


@pytest.mark.parametrize("kind", ["fits", "ecsv", "xml", "parquet", "xlsx"])
def test_a_catalogue_may_come_in_any_format_of_a_light_curve(tmp_path, kind):
    columns = {"continuum": ["c", "c"], "name": ["#1", "J0123+45-6"], "line": ["l", "m"]}
    source = Table(columns | {"redshift": np.ma.masked_invalid([0.123456789012, np.nan])})
    path = tmp_path / f"objects.{kind}"
    if kind == "xlsx":
        source.to_pandas().to_excel(path, index=False)
    else:
        source.write(path, format="votable" if kind == "xml" else None)
    first, second = read_object_table(path, OPTIONS)
    assert (first.name, first.options(OPTIONS)) == ("#1", {"redshift": 0.123456789012})
    assert (second.name, second.options(OPTIONS)) == ("J0123+45-6", {})
