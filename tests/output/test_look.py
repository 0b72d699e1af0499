"""What a user can ask of a figure. The results are small saved ones, so nothing is fitted."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from io import BytesIO
from threading import Event
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from reference import SAVED

import pixonbayes as pb
from pixonbayes.cli import main
from pixonbayes.data.reading import Reading
from pixonbayes.output.quantities import rounded

FORMAT_2 = SAVED / "format_2"
ONE_PANEL = [
    *(("fit", name) for name in ("bands", "cross_correlation")),
    *(("map", name) for name in ("map", "signal_to_noise", "lag_by_velocity", "velocity_bins")),
    *(("set", name) for name in ("lag_by_time", "lag_by_wavelength")),
]


def loaded(kind, redshift=1.0):
    def moved(fit):
        return replace(fit, settings=replace(fit.settings, redshift=redshift))

    result = pb.load(FORMAT_2 / kind)
    if kind == "set":
        return replace(result, fits={label: moved(fit) for label, fit in result.items()})
    return moved(result)


def read_from(curve, name, unit, read_as="flux"):
    columns = {"time": "1", "flux": "2", "error": "3", "rows": 9, "kept": 9}
    return replace(curve, name=name, reading=Reading(unit=unit, read_as=read_as, **columns))


def words_in(figure):
    """Return each text as an SVG file holds it; mathematics would come in pieces."""
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(image := BytesIO(), format="svg")
    return [
        one.text or "" for one in ElementTree.fromstring(image.getvalue()).findall(".//{*}text")
    ]


@pytest.mark.parametrize(("kind", "name"), ONE_PANEL)
def test_a_users_panel_takes_a_title_limits_and_the_rest_frame(kind, name):
    plot, figure = getattr(loaded(kind), f"plot_{name}"), Figure()
    observed, rest, cut, untouched = figure.subplots(4)
    assert plot(ax=observed) is figure
    plot(ax=rest, rest_frame=True, title="Mine")
    plot(ax=cut, limits={"lag": (1, 2.5)})
    side = "x" if kind == "fit" else "y"
    before, after, chosen = (getattr(one, f"{side}axis") for one in (observed, rest, cut))
    assert after.get_view_interval() == pytest.approx(before.get_view_interval() / 2)
    assert "observed frame" in before.get_label_text()
    assert "rest frame" in after.get_label_text()
    assert [rest.get_title(place) for place in ("left", "center")] == ["", "Mine"]
    assert list(chosen.get_view_interval()) == [1, 2.5]
    assert not untouched.has_data()


def test_the_rest_frame_keeps_the_response_and_gives_the_rest_frame_lag():
    result = loaded("fit", redshift=0.5)
    (lags, psi) = result.plot_bands(rest_frame=True).axes[0].lines[0].get_data()
    assert np.diff(lags)[0] * psi == pytest.approx(np.diff(result.lags)[0] * result.median)
    median = result.plot_corner("centroid", rest_frame=True).axes[0].lines[1].get_xdata()[0]
    assert median == pytest.approx(result.rest_frame_lag["centroid"].median)


def test_limits_of_lag_reach_the_chains_figures_but_not_the_width():
    result, look = loaded("fit"), {"limits": {"lag": (-1, 40)}}
    centroid, *_, width = result.plot_corner(["centroid", "width"], **look).axes
    assert centroid.get_xlim() == (-1, 40) != width.get_xlim()
    centroid, _, width, *_ = result.plot_trace(**look).axes
    assert centroid.get_ylim() == (-1, 40) != width.get_ylim()
    assert width.get_ylim()[1] >= result.draws["width"].max() > 1


def test_corner_takes_the_users_keywords_and_figure():
    result, names = loaded("fit"), ["centroid", "width"]
    figure = result.plot_corner(names, labels=["τ", "σ"], truths=[30, None], truth_color="red")
    assert [one.get_xlabel() for one in figure.axes[2:]] == ["τ", "σ"]
    assert [one.get_xdata()[0] for one in figure.axes[0].lines if one.get_color() == "red"] == [30]
    assert figure.axes[0].get_xlim()[1] > 30
    assert result.plot_corner(names, fig=figure, color="green") is figure
    assert len(figure.axes) == 4
    assert "green" in [one.get_color() for one in figure.axes[0].lines]


def test_two_posteriors_on_one_corner_plot_both_stay_in_view():
    first, names = loaded("fit"), ["centroid", "response"]
    second = replace(first, draws={**first.draws, "centroid": 100 + 9 * first.draws["centroid"]})
    figure = first.plot_corner(names)
    height = figure.axes[0].get_ylim()[1]
    second.plot_corner(names, fig=figure)
    for result in (first, second):
        lag = result.lag["centroid"]
        assert rounded(lag).latex in figure.axes[0].get_title()
        for low, high in (figure.axes[0].get_xlim(), figure.axes[2].get_xlim()):
            assert low < lag.lower95 < lag.upper95 < high
    assert figure.axes[0].get_ylim()[1] == height


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("layout", [None, "constrained"])
def test_a_corner_plot_stays_in_its_subfigure(layout):
    figure = Figure(figsize=(9, 4.5), layout=layout)
    left, right = figure.subfigures(1, 2)
    margin = figure.subplotpars.left
    assert loaded("fit").plot_corner(["centroid", "response"], fig=right) is right
    figure.draw_without_rendering()
    assert (len(left.axes), len(right.axes), figure.subplotpars.left) == (0, 4, margin)
    assert right.axes[2].get_tightbbox().x0 >= right.bbox.x0


def test_corner_takes_labels_as_an_array():
    figure = loaded("fit").plot_corner(["centroid", "response"], labels=np.array(["τ", "A"]))
    assert [one.get_xlabel() for one in figure.axes[2:]] == ["τ", "A"]
    assert figure.axes[0].get_title().startswith("τ\n")
    with pytest.raises(pb.InputError, match="labels has 2 values for 1"):
        loaded("fit").plot_corner("centroid", labels=["τ", "A"])


@pytest.mark.parametrize("truths", [30, [30], np.array([30.0])])
def test_corner_marks_the_truth_of_one_quantity(truths):
    (axes,) = loaded("fit").plot_corner("centroid", truths=truths, truth_color="red").axes
    assert [one.get_xdata()[0] for one in axes.lines if one.get_color() == "red"] == [30]
    assert axes.get_xlim()[1] > 30


@pytest.mark.parametrize("quantiles", [[0.025, 0.5, 0.975], np.array([0.025, 0.975])])
def test_corner_titles_follow_the_users_quantiles(quantiles):
    result = loaded("fit")
    lag, (axes,) = result.lag["centroid"], result.plot_corner("centroid", quantiles=quantiles).axes
    assert axes.get_title().endswith(
        rounded(replace(lag, lower68=lag.lower95, upper68=lag.upper95)).latex
    )
    marked = [one.get_xdata()[0] for one in axes.lines]
    assert marked == pytest.approx(np.quantile(result.draws["centroid"], quantiles))


def test_a_files_units_reach_the_axes_unless_the_user_gives_others():
    result = loaded("fit")
    result = replace(
        result,
        continuum=read_from(result.continuum, "c.csv", "mag", "magnitudes"),
        line=read_from(result.line, "l.csv", "W/m2"),
    )

    def labels(**look):
        found = result.plot_overview(**look).axes
        return {one.get_label(): one.get_ylabel().replace("\n", " ") for one in found}

    read, given = labels(), labels(units="counts")
    assert read["continuum"] == "Continuum flux (mJy if AB)"
    assert read["line"] == "Line flux (W/m2)"
    assert read["psi"] == "Ψ ([W/m2] / [mJy if AB] / day)"
    assert [given["line"], given["psi"]] == ["Line flux (counts)", "Ψ (per day)"]


def test_names_and_units_from_files_stay_text_and_lose_their_folders():
    name, results = "a_b&c <i> 50% $x$", loaded("set")
    first = next(iter(results.values()))
    first = replace(first, line=read_from(first.line, f"/home/me/{name}.csv", "$y$"))
    words = words_in(first.plot_overview())
    assert {f"Line: {name}", "Line flux ($y$)"} <= set(words)
    assert not any("/home" in one for one in words)
    renamed = replace(results, lines=dict.fromkeys(results, name))
    assert name in words_in(renamed.plot_lag_by_time())
    assert name not in words_in(first.plot_bands(title=name))


@pytest.mark.parametrize(
    ("look", "message"),
    [
        ({"rest_frame": True}, "needs a redshift"),
        ({"limit": {}}, "Did you mean limits"),
        ({"limits": (0, 9)}, "Name each"),
        ({"limits": {"lag": (9, 0)}}, "reversed"),
        ({"units": {"lag": "hours"}}, "not an option"),
        ({"ax": [1, 2]}, "one Matplotlib Axes"),
        ({"ax": Figure().subplots()}, "several panels"),
    ],
)
def test_a_bad_request_is_refused(look, message):
    with pytest.raises(pb.InputError, match=message):
        loaded("fit", redshift=None).plot_overview(**look)


def test_the_users_style_is_followed():
    style = {"text.color": "white", "axes.titlelocation": "right", "font.family": "serif"}
    with matplotlib.rc_context(style):
        psi = loaded("fit").plot_bands(truth=([0, 1], [0, 1])).axes[0]
    assert psi.get_title("right").startswith("Centroid")
    assert psi.xaxis.label.get_family() == ["serif"]
    assert psi.lines[-1].get_color() == "white"


def test_under_latex_only_the_users_own_panels_call_it():
    with matplotlib.rc_context({"text.usetex": True}):
        ours, theirs = (figure := Figure()).subplots(2)
        loaded("map").plot_map(ax=ours)
    bar = figure.axes[-1]
    assert [one.xaxis.label.get_usetex() for one in (ours, bar, theirs)] == [False, False, True]


def test_threads_that_plot_at_once_leave_the_settings_unchanged(monkeypatch):
    result, before = loaded("fit"), dict.copy(matplotlib.rcParams)
    inside, left, save = {"first": Event(), "second": Event()}, Event(), Figure.savefig

    def overlapping(figure, document, **options):
        """If it can, the second thread enters before the first leaves, and leaves after it."""
        inside[figure.get_label()].set()
        (inside["second"] if figure.get_label() == "first" else left).wait(1)
        save(figure, document, **options)

    def draw(name):
        (figure := result.plot_bands()).set_label(name)
        if name == "second":
            inside["first"].wait(60)
        figure.savefig(document := BytesIO(), format="pdf")
        left.set()
        return document.getvalue()

    monkeypatch.setattr(Figure, "savefig", overlapping)
    with ThreadPoolExecutor(2) as threads:
        documents = list(threads.map(draw, inside))
    assert dict.copy(matplotlib.rcParams) == before
    assert not any(b"/Type3" in one for one in documents)


@pytest.mark.parametrize(("suffix", "start"), [("pdf", b"%PDF"), ("svg", b"<?xml")])
def test_the_command_writes_vector_files_which_go_with_their_result(suffix, start, tmp_path):
    folder = shutil.copytree(FORMAT_2 / "calibration", tmp_path / "run")
    assert main(["plot", str(folder), "--plot-format", suffix, "--title", "Mine"]) == 0
    image = folder / f"calibration.{suffix}"
    assert image.read_bytes().startswith(start)
    pb.load(folder).save(folder, overwrite=True)
    assert not image.exists()
    image.write_bytes(b"the user's own")
    pb.load(folder).save(folder, overwrite=True)
    assert image.exists()
