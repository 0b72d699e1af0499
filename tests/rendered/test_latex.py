import subprocess
import unicodedata

import pytest
from reference import SAVED

import pixonbayes as pb
from pixonbayes.output import latex
from pixonbayes.output.page import cited, references
from pixonbayes.output.quantities import Reported
from pixonbayes.output.tables import ResultTable, TableRow

OLD = SAVED


def run(folder, *command):
    return subprocess.run(command, cwd=folder, capture_output=True, timeout=120, check=True).stdout


def compiled(folder, body):
    """Return the text of a plain article that holds `body`."""
    document = rf"\documentclass{{article}}\let\citep\cite\begin{{document}}{body}\end{{document}}"
    (folder / "paper.tex").write_text(document)
    run(folder, "pdflatex", "-halt-on-error", "-interaction=batchmode", "paper")
    return text_of(folder / "paper.pdf")


def text_of(pdf):
    return unicodedata.normalize("NFC", run(pdf.parent, "pdftotext", "-layout", pdf, "-").decode())


def test_the_tables_of_every_kind_of_result_compile(fitted, tmp_path):
    results = [fitted, *map(pb.load, sorted(OLD.glob("format_[12]/*")))]
    for number, result in enumerate(results):
        changes = {"virial_factor": (4.8, 1.7)} if result is fitted else {}
        result.report(tmp_path / str(number), plots=False, **changes)
    body = "".join(rf"\input{{{number}/table}}\clearpage " for number in range(len(results)))
    text = compiled(tmp_path, body)
    for words in ("Mass (M", "Dispersion of the rms profile", "The telescopes", "The disc", "ln Z"):
        assert words in text


def test_awkward_names_stay_text_in_tables(bands, batch, tmp_path):
    bands.report(tmp_path, plots=False)
    for table in (tmp_path / "table.tex", batch.with_name("table.tex")):
        text = compiled(tmp_path, table.read_text())
        # TeX draws an underscore as a rule, which is no text.
        for name in ("a b&c", "<i>", "50%", "$x", "#{", "Hβ Müller"):
            assert name in text


def test_letters_and_signs_beyond_ascii_print_as_themselves(tmp_path):
    text = compiled(tmp_path, latex.escaped("Łódź at 30° in Ångström"))
    assert "U+" not in text
    assert "Ångström" in text


def test_a_name_that_is_not_escaped_would_not_compile(tmp_path):
    with pytest.raises(subprocess.CalledProcessError):
        compiled(
            tmp_path,
            latex.tables([ResultTable("Lags", [TableRow([], "ab")])]).replace("ab ", "a_b&c "),
        )


def test_awkward_names_stay_text_in_figures(bands, names, tmp_path):
    for figure in (bands.plot_lag_by_wavelength(), bands.plot_echoes()):
        figure.savefig(tmp_path / "figure.pdf")
        text = run(tmp_path, "pdftotext", "-raw", "figure.pdf", "-").decode()
        for name in names[:3]:
            assert name in text


def test_a_long_table_loses_no_row(tmp_path):
    rows = [TableRow([Reported.lag("lag", "Lag", n, error=0.5)], f"q{n}x") for n in range(2500)]
    text = compiled(tmp_path, latex.tables([ResultTable("Lags", rows)]))
    assert all(f"{row.name} " in text for row in rows)
    assert "too large" not in (tmp_path / "paper.log").read_text(errors="replace")


def test_the_methods_compile_with_their_bibtex(bands, tmp_path):
    every = "".join(f"[@{key}]" for key in references())
    found = cited(
        [*bands._content().methods, *pb.load(OLD / "format_2/map")._content().methods, every]
    )
    (tmp_path / "ours.bib").write_text(found.bibtex)
    body = rf"{found.latex}\bibliographystyle{{plain}}\bibliography{{ours}}"
    compiled(tmp_path, body)
    assert b"Warning" not in run(tmp_path, "bibtex", "paper")
    compiled(tmp_path, body)
    text = compiled(tmp_path, body)
    assert "MCMC Hammer" in text
    assert "[?" not in text
