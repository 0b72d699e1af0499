import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import SAVED

import pixonbayes as pb
from pixonbayes._runtime.messages import Notice
from pixonbayes.output import latex
from pixonbayes.output.quantities import Reported, json_of, rounded
from pixonbayes.output.tables import ResultTable, TableRow, to_ecsv
from pixonbayes.output.verdict import ln_b

OLD = SAVED
RELEASED = sorted(str(path.relative_to(OLD)) for path in OLD.glob("format_[12]/*"))


def interval(value, above, below):
    return pb.Interval(0, value, value - below, value + above, value - 2 * below, value + 2 * above)


@pytest.mark.parametrize(
    ("cell", "words"),
    [
        ([interval(12.3456, 0.678, 0.432)], "12.35 +0.68/-0.43"),
        ([interval(12345.6, 432, 567)], "12350 +430/-570"),
        ([interval(0.00312, 0.0011, 0.0009)], "0.00312 +0.00110/-0.00090"),
        ([interval(6.543e7, 2.1e7, 1.44e7)], "(6.5 +2.1/-1.4) × 10⁷"),
        ([interval(-0.001, 1.2, 0.0)], "0.00 +1.20/-0.00"),
        ([1.23456, 0.0996], "1.23 ± 0.10"),
        ([3.2e-15, 4e-17], "(3.200 ± 0.040) × 10⁻¹⁵"),
        ([1, 0], "1"),
        ([pb.Interval(12.3456)], "12.35"),
        ([pb.Interval(0.003)], "0.003"),
        ([123456], "123456"),
        ([pb.Interval(float("nan"))], "NaN"),
    ],
)
def test_values_are_rounded_to_their_errors(cell, words):
    assert str(rounded(*cell)) == words


def test_figures_and_latex_take_the_same_digits():
    assert rounded(interval(312.4, 57.6, 32.3)).latex == "$312^{+58}_{-32}$"
    small = rounded(interval(2.5e-15, 0.14e-15, 0.12e-15))
    assert small.latex == r"$(2.50^{+0.14}_{-0.12}) \times 10^{-15}$"


@given(st.floats(2.5, 3.5), st.sampled_from([None, 0.03, 0.4, 12.0]))
def test_ln_b_is_never_rounded_across_its_threshold(value, error):
    assert (float(ln_b(value, error).rounded.value) < 3) == (value < 3)


def test_a_ln_b_just_under_the_threshold_is_told_from_it_everywhere(fitted):
    result = replace(fitted, ln_bayes_factor_echo=2.97, ln_bayes_factor_echo_error=1.5)
    said = str(result), result._repr_html_(), result.warnings[0].message
    for words in (*said, result.plot_bands().get_suptitle()):
        assert "ln B = 2.97" in words


def test_an_absent_quantity_is_null_and_is_shown_nowhere():
    quantities = [Reported.lag("a", "First", None, key="lag/a"), Reported("b", "Second", 1 / 3)]
    assert json_of(quantities) == {"lag": {"a": None}, "b": 1 / 3}
    text = latex.tables([ResultTable("Some", [TableRow(quantities)])])
    assert "First" not in text
    assert "Second & $0.3333$" in text


@given(st.floats(-1e9, 1e9), st.floats(1e-6, 1e9), st.floats(0.2, 5))
def test_rounding_loses_under_a_tenth_of_an_error(value, above, ratio):
    below = above * ratio
    if min(above, below) > 1e-9 * abs(value):
        found = rounded(interval(value, above, below))
        for text, true in ((found.value, value), (found.above, above), (found.below, below)):
            assert float(text) * 10**found.power == pytest.approx(true, abs=min(above, below) / 10)


def test_a_fit_is_one_row_with_units(fitted):
    table = fitted.to_table()
    assert len(table) == 1
    assert table["centroid"].quantity.to_value("h") == pytest.approx(
        24 * fitted.lag["centroid"].median
    )
    assert table["rest_frame_centroid_upper95"][0] == fitted.rest_frame_lag["centroid"].upper95
    assert str(table["virial_product_lower68"].unit) == "solMass"
    with pytest.raises(pb.InputError, match="Choose lags"):
        fitted.to_table("disc")


@pytest.mark.parametrize("name", RELEASED)
def test_every_released_result_has_tables_and_a_page(name, tmp_path):
    from astropy.table import Table

    result = pb.load(OLD / name)
    page = result.report(tmp_path, plots=False).read_text("utf-8")
    table, saved = result.to_table(), Table.read(tmp_path / "table.ecsv")
    assert table.pformat(-1, -1) == saved.pformat(-1, -1)
    assert f"pixonbayes {'0.1' if '1' in name else '0.'}" in page[page.index("Methods") :][:200]
    assert "<table>" in result._repr_html_()


def test_doubtful_lags_alone_are_marked(fitted, tmp_path):
    doubted = replace(fitted, _notices=[Notice("window-edge", "It is bright at the end.")])
    for result, marked in ((fitted, False), (doubted, True)):
        result.report(tmp_path, plots=False)
        rows = dict(re.findall(r"^(.*) & (.*) \\\\$", (tmp_path / "table.tex").read_text(), re.M))
        assert re.match(r"\$[\d.]+\^\{\+[\d.]+\}_\{-[\d.]+\}\$", rows["Centroid (d)"])
        assert ("dagger" in rows["Centroid (d)"]) == marked
        assert "dagger" not in rows["ln B"]


def test_an_unresolved_width_is_a_limit(fitted, tmp_path):
    widths = np.random.default_rng(0).uniform(0, 4, fitted.draws["width"].shape)
    for width, limit in ((widths, True), (10 + widths, False)):
        result = replace(fitted, draws={**fitted.draws, "width": width})
        result.report(tmp_path, plots=False)
        assert ("(d) & $< 3.9$" in (tmp_path / "table.tex").read_text()) == limit
        assert bool(re.search(r"Width of Psi \(d\) +< 3.9\n", str(result))) == limit
        assert (result.plot_corner("width").axes[0].get_title() == "Width of Ψ\n$< 3.9$") == limit
        assert ("width_is_upper_limit" in result.to_table().colnames) == limit


def test_names_survive_ecsv_and_are_escaped_for_latex():
    from astropy.table import Table as AstropyTable

    names = ["a_b&c", "<i>", "50%", "#1", "# 2", "Hβ", 'a "b"']
    table = ResultTable("Names", [TableRow([Reported("x", "X", 1.5)], name) for name in names])
    assert list(AstropyTable.read(to_ecsv(table), format="ascii.ecsv")["name"]) == names
    for spelt in (r"a\_b\&c &", r"\textless{}i\textgreater{} &", r"50\% &", r"H$\beta$ &"):
        assert spelt in latex.tables([table])


@given(st.text())
def test_any_words_become_plain_ascii_with_no_live_signs(words):
    text = latex.escaped(words)
    assert text.isascii()
    assert not re.search(r"(?<!\\)[&%#]|\n", text)


def test_letters_that_latex_has_are_spelt_and_not_coded():
    assert latex.escaped("Ł 30°") == r"\L{} 30$^\circ$"
