import logging
from dataclasses import replace
from io import BytesIO
from itertools import pairwise
from types import SimpleNamespace

import matplotlib.figure
import numpy as np
import pytest
from matplotlib.path import Path

import pixonbayes as pb
from pixonbayes.features.compare.result import Comparison
from pixonbayes.features.maps import figures as maps
from pixonbayes.features.several.result import ResultSet
from pixonbayes.inference.diagnostics import Diagnostics
from pixonbayes.inference.evidence import Evidence
from pixonbayes.output.figures import chains
from pixonbayes.output.figures.sheet import About, Sheet
from pixonbayes.output.quantities import Reported, rounded

QUICK = {"lags": (0, 15), "step": 1, "optimiser": "newton", "max_steps": 50, "quiet": True}
AWKWARD = r"_H$\nonsense^$ 光"
CONVERGED = Diagnostics(True, 500.0, 1.004, 50, 0.9, 0.0)
UNCONVERGED = Diagnostics(False, 12.0, 1.4, 50, 0.9, 0.0)
JD = 2_450_000


def driver(time):
    return 10 + np.sin(time / 5) + np.sin(time / 11 + 1)


def noisy_curve(time, flux, seed, name):
    flux = flux + np.random.default_rng(seed).normal(0, 0.05, len(time))
    return pb.LightCurve(time + JD, flux * 1e-15, np.full(len(time), 0.05e-15), name=name)


@pytest.fixture(scope="module")
def continuum():
    time = np.arange(0, 90, 1.5)
    return noisy_curve(time, driver(time), 1, "/deep/folder" * 9 + "/continuum.txt")


@pytest.fixture(scope="module")
def result(continuum):
    time = np.arange(15, 90, 2.0)
    fitted = pb.fit(continuum, noisy_curve(time, driver(time - 6), 2, AWKWARD), **QUICK)
    return replace(fitted, diagnostics=CONVERGED)


@pytest.fixture(scope="module")
def best_only(result):
    curves = {name: replace(getattr(result, name), bands={}) for name in ("continuum", "line")}
    return replace(result, draws={}, diagnostics=None, **curves)


@pytest.fixture(scope="module")
def map_result(continuum):
    """Six bins, of which the first hardly responds, with one masked cell and a gap in time."""
    time = np.concatenate([np.arange(15, 45, 2.0), np.arange(61, 90, 2.0)])
    flux = np.array([0.02, 0.6, 1, 1, 0.8, 0.5]) * driver(time[:, None] - np.linspace(8, 4, 6))
    flux += np.random.default_rng(3).normal(0, 0.02, flux.shape)
    flux[4, 2] = np.nan
    spectra = time + JD, np.linspace(-2500, 2500, 6), flux, np.full(flux.shape, 0.02)
    return pb.fit2d(continuum, spectra, **QUICK)


def comparison_of(result, no_echo=-30.0):
    found = {"gaussian": Evidence(-10.0, 0.1), "top-hat": Evidence(-14.5, 0.3)}
    fits = {basis: replace(result) for basis in found}
    return Comparison(fits=fits, evidence=found, no_echo=Evidence(no_echo, 0.1), failures={})


def set_of(result):
    lines = {"a/1": AWKWARD, "b": "red"}
    return ResultSet(
        fits={label: replace(result) for label in lines},
        lines=lines,
        failures={},
        wavelengths={"continuum": 4000.0, AWKWARD: 5000.0, "red": 8000.0},
        by_season=True,
    )


def panel(figure, label):
    return next(axes for axes in figure.axes if axes.get_label() == label)


def marks(axes, label):
    return [artist for artist in axes.get_children() if artist.get_label() == label]


def mark(axes, label):
    (artist,) = marks(axes, label)
    return artist


def legend_words(owner):
    box = owner.legends[0] if hasattr(owner, "legends") else owner.get_legend()
    return [entry.get_text() for entry in box.get_texts()]


def outline(band):
    return rounded_points(band.get_paths()[0].vertices)


def outline_of(at, lower, upper):
    return rounded_points([*zip(at, lower, strict=True), *zip(at, upper, strict=True)])


def rounded_points(points):
    return {tuple(np.float32(point)) for point in points}


def test_bands_shows_the_results_own_numbers(result):
    truth = np.array([0.0, 6, 15]), np.array([0.0, 9, 0])
    figure = result.plot_bands(truth=truth)
    psi, size = figure.axes
    for level in (68, 95):
        drawn = outline(mark(psi, f"{level}% credible band"))
        assert drawn == outline_of(result.lags, *result.band(level / 100))
    assert np.allclose(mark(psi, "Posterior median").get_ydata(), result.median)
    assert np.array_equal(mark(psi, "Best fit").get_ydata(), result.best_fit)
    assert np.array_equal(mark(psi, "Truth").get_data(), truth)
    assert np.array_equal(mark(size, "Pixon size").get_ydata(), result.best["pixon_size"])
    assert psi.get_ylim()[0] == 0
    assert psi.get_ylim()[1] > 9
    assert len(legend_words(figure)) == 5


@pytest.mark.parametrize("truth", [([1, 2], [1]), [1, 2, 3], "gaussian"])
def test_a_malformed_truth_is_refused(result, truth):
    with pytest.raises(pb.InputError, match="truth must be"):
        result.plot_bands(truth=truth)


def test_each_run_of_thinly_covered_lags_is_shaded(result):
    overlap = np.ones(len(result.lags))
    overlap[[4, 5, 6, -1]] = 0.1
    psi = replace(result, overlap=overlap).plot_bands().axes[0]
    to_lags = psi.transData.inverted()
    spans = [
        to_lags.transform(span.get_verts())[:, 0]
        for span in marks(psi, "Little overlap of the curves")
    ]
    assert np.allclose([(lags.min(), lags.max()) for lags in spans], [(3.5, 6.5), (14.5, 15.5)])


def test_overview_shows_curves_and_residuals_and_marks_outliers(result):
    outlier, flux = np.isin(range(len(result.line.time)), [7, 20]), result.line.flux.copy()
    flux[[7, 20]] += [30, -3000] * result.line.total_error[[7, 20]]
    line = replace(result.line, flux=flux, outlier=outlier)
    figure = replace(result, line=line).plot_overview()
    axes, residuals = panel(figure, "line"), panel(figure, "line residuals")
    assert mark(axes, "Outlier").get_xydata().tolist() == [[line.time[7], flux[7]]]
    expected = outline_of(line.model_time, line.bands["lower95"], line.bands["upper95"])
    assert outline(mark(axes, "95% credible band")) == expected
    assert np.array_equal(residuals.lines[0].get_ydata()[~outlier], line.residuals[~outlier])
    assert mark(residuals, "Outlier above").get_xdata().tolist() == [line.time[7]]
    for one in (axes, residuals):
        assert mark(one, "Outlier below").get_xdata().tolist() == [line.time[20]]
    assert np.ptp(axes.get_ylim()) < 2 * np.ptp(result.line.flux)
    assert residuals.get_ylim()[1] < 10

    figure.draw_without_rendering()
    assert "10⁻¹⁴" in axes.get_ylabel()
    assert all(1 <= float(tick.get_text()) * 2 < 3 for tick in axes.get_yticklabels())
    assert all(tick.get_text().startswith("24") for tick in residuals.get_xticklabels())
    key = panel(figure, "key").get_legend().get_window_extent()
    assert 0 < key.x0 < key.x1 < figure.bbox.x1
    assert axes.get_title("left") == f"Line: {AWKWARD}"
    assert panel(figure, "continuum").get_title("left") == "Continuum"


def test_a_best_fit_alone_has_no_bands_and_no_caution(best_only):
    figure = best_only.plot_bands()
    assert legend_words(figure) == ["Best fit"]
    assert figure.get_suptitle() == ""
    with pytest.raises(pb.InputError, match="best fit only"):
        best_only.plot_corner()


def test_corner_titles_give_the_results_intervals(result):
    figure = result.plot_corner()
    titles = [axes.get_title() for axes in figure.axes[::5]]
    names = [title.split("\n")[0] for title in titles]
    assert names == ["Centroid", "Half-response lag", "Width of Ψ", "Response"]
    centroid = result.lag["centroid"]
    assert titles[0].endswith(rounded(centroid).latex)
    lines = [line.get_xdata()[0] for line in figure.axes[0].lines[:3]]
    assert lines == pytest.approx([centroid.lower68, centroid.median, centroid.upper68])
    assert figure.get_suptitle() == ""


def test_the_corner_package_can_draw_over_our_plot(result):
    import corner

    figure = result.plot_corner(["centroid", "width"])
    corner.overplot_points(figure, [[6.0, 2.0]])
    assert figure.axes[2].lines[-1].get_xydata().tolist() == [[6, 2]]


def test_corner_names_an_entry_by_its_place(result, map_result):
    spaced = replace(result, _coordinates={"xi_index": 5 * result._coordinates["xi_index"]})
    figure = spaced.plot_corner(["psi[12]", "xi_s[3]", "xi_q"])
    names = [axes.get_xlabel().split("\n")[0] for axes in figure.axes[-3:]]
    assert names == ["Ψ at 12 d", rf"$\xi_s$[{spaced._coordinates['xi_index'][3]}]", r"$\xi_q$"]
    assert figure.axes[0].lines[1].get_xdata()[0] == pytest.approx(result.median[12])
    (axes,) = map_result.plot_corner("psi_map[1, 4]").axes
    assert axes.get_title().startswith("Ψ at 4 d,\n-1500 km/s")


@pytest.mark.parametrize(
    "names", [["lag"], ["psi"], ["psi[16]"], ["psi[-1]"], ["psi[a]"], ["peak[0]"], []]
)
def test_corner_lists_what_there_is(result, names):
    with pytest.raises(pb.InputError, match=r"Choose from .*psi\[0\.\.15\].*centroid"):
        result.plot_corner(names)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kept", [np.s_[:1, :1], np.s_[:, :2], np.s_[:, :]])
def test_corner_is_quiet_about_constants_and_short_chains(result, kept, caplog):
    draws = {name: values[kept] for name, values in result.draws.items()}
    draws["line_scatter"] = np.zeros_like(draws["peak"])
    draws["peak"] = np.full_like(draws["peak"], 15)
    with caplog.at_level(logging.WARNING):
        figure = replace(result, draws=draws).plot_corner(["centroid", "peak", "line_scatter"])
    assert not caplog.records
    assert figure.axes[4].get_title() == "Peak lag\n$15$"
    assert figure.axes[8].get_xlim()[0] < 0 < figure.axes[8].get_xlim()[1]


def test_contours_hold_their_share_of_the_draws():
    x, y = np.random.default_rng(0).multivariate_normal([0, 5], [[1, 1], [1, 4]], 20_000).T
    chosen = [(Reported("", "", None), one[None]) for one in (x, y)]
    contours = chains.corner(Sheet({}, About()), chosen, {}).axes[2].collections[-1].get_paths()

    def shares_inside(points):
        loops = [
            [Path(loop).contains_points(points) for loop in one.to_polygons()] for one in contours
        ]
        return [np.any(each, axis=0).mean() for each in loops]

    # Smoothing widens them a little.
    assert shares_inside(np.column_stack([x, y])) == pytest.approx([0.965, 0.72], abs=0.02)
    assert shares_inside(np.column_stack([-x, y]))[1] < 0.66


def test_trace_draws_every_chain(result):
    paths = [line.get_ydata() for line in result.plot_trace().axes[0].lines]
    assert np.array_equal(paths, result.draws["centroid"])


@pytest.mark.parametrize(
    ("no_echo", "word"), [(-30.0, "An echo is favoured"), (-11.0, "No echo is established")]
)
def test_evidence_shows_differences_errors_and_the_echo(result, no_echo, word):
    comparison = comparison_of(result, no_echo)
    figure = comparison.plot_evidence()
    ranking = panel(figure, "ranking")
    points, _, (bars,) = ranking.containers[0]
    assert list(points.get_xdata()) == [0, -4.5]
    assert np.allclose([bar[:, 0] for bar in bars.get_segments()], [(-0.1, 0.1), (-4.8, -4.2)])
    assert word in ranking.get_title("left")
    assert f"{word}: ln B" in str(comparison)
    assert f"{comparison.ln_bayes_factor_echo:.1f}" in ranking.get_title("left")
    median = mark(panel(figure, "top-hat"), "Posterior median")
    assert np.allclose(median.get_ydata(), result.median)


def test_lag_by_time_has_a_series_for_each_line(result):
    figure = set_of(result).plot_lag_by_time()
    axes, centroid = figure.axes[0], result.lag["centroid"]
    first, second = marks(axes, "centroid")
    assert first.get_ydata()[0] == centroid.median
    assert first.get_marker() != second.get_marker()
    assert first.get_xdata()[0] < marks(axes, "iccf")[0].get_xdata()[0] < second.get_xdata()[0]
    assert list(marks(axes, "95%")[0].get_segments()[0][:, 1]) == [
        centroid.lower95,
        centroid.upper95,
    ]
    assert np.array_equal(marks(axes, "span")[0].get_segments()[0][:, 0], result.line.time[[0, -1]])
    assert legend_words(figure)[:2] == [AWKWARD, "red"]


def test_lag_by_wavelength_follows_the_disc_law(result):
    results = set_of(result)
    axes = results.plot_lag_by_wavelength().axes[0]
    wavelength, lag = mark(axes, "disc").get_data()
    assert np.allclose(lag, results.disc_lag * ((wavelength / 4000) ** (4 / 3) - 1))
    assert mark(axes, "continuum").get_xydata().tolist() == [[4000, 0]]
    assert [point.get_xdata()[0] for point in marks(axes, "centroid")] == [5000, 8000]


def test_bands_at_nearly_one_wavelength_share_a_label(result):
    results = replace(set_of(result), lines={"a/1": "U", "b": "u"})
    for wavelength, expected in ((5010.0, ["U, u"]), (6000.0, ["U", "u"])):
        close = replace(results, wavelengths={"continuum": 4000.0, "U": 5000.0, "u": wavelength})
        (top,) = close.plot_lag_by_wavelength().axes[0].child_axes
        assert [one.get_text() for one in top.get_xticklabels()] == expected


def test_no_tick_of_a_corner_plot_meets_its_neighbour(result):
    figure = result.plot_corner()
    figure.draw_without_rendering()
    for axes in figure.axes[-4:]:
        assert 2 <= len(axes.get_xticks()) <= 4
    boxes = [one.get_window_extent() for axes in figure.axes[-4:] for one in axes.get_xticklabels()]
    assert all(left.x0 + left.width / 2 < right.x0 for left, right in pairwise(boxes))


def test_map_shows_both_projections_and_its_signal_to_noise(map_result):
    figure = map_result.plot_map()
    assert np.array_equal(panel(figure, "map").collections[0].get_array(), map_result.map.T)
    response = mark(panel(figure, "velocity"), "Response").get_data().values
    assert np.array_equal(response, map_result.lag_by_velocity["response"])
    sideways = outline(mark(panel(figure, "lag"), "68% credible band"))
    assert {point[::-1] for point in sideways} == outline_of(map_result.lags, *map_result.band())
    ratio = map_result.plot_signal_to_noise().axes[0].collections[0].get_array()
    assert np.allclose(ratio.T, map_result.map / map_result.map_error)


@pytest.mark.parametrize("column", ["median", "best_fit"])
def test_lag_by_velocity_fades_bins_that_hardly_respond(map_result, column):
    shown = map_result if column == "median" else replace(map_result, draws={}, diagnostics=None)
    axes = shown.plot_lag_by_velocity().axes[0]
    assert np.array_equal(mark(axes, "Centroid").get_ydata(), shown.lag_by_velocity[column][1:])
    assert list(mark(axes, "Response under 10% of the peak").get_xdata()) == [-2500]


def test_spectra_leave_masked_bins_and_gaps_blank(map_result):
    data, model, residuals = (axes.collections[0] for axes in map_result.plot_spectra().axes[:3])
    for mesh in (data, model, residuals):
        assert np.argwhere(mesh.get_array().mask[::2]).tolist() == [[4, 2]]
        edges = mesh.get_coordinates()[:, 0, 1]
        assert mesh.get_array().mask[np.searchsorted(edges, JD + 52) - 1].all()
        assert np.diff(edges)[::2].max() <= 4
    assert np.ma.allclose(residuals.get_array()[::2], map_result.spectra.residuals)
    assert np.allclose(model.get_array()[::2, 3].mean(), 0)
    assert data.get_clim() == model.get_clim()


@pytest.mark.parametrize("reach", [0.0021, 0.0089, 2.1e4])
def test_the_spectras_colour_bar_keeps_its_labels_apart(reach):
    values = np.linspace(-reach, reach, 6).reshape(3, 2)
    arrays = dict.fromkeys(("flux", "predicted", "residuals", "error"), values)
    seen = SimpleNamespace(time=np.arange(3.0), **arrays)
    figure = maps.spectra(Sheet({}, About()), seen, np.arange(2.0), np.zeros(2))
    figure.draw_without_rendering()
    labels = figure.axes[3].get_xticklabels()
    boxes = [one.get_window_extent() for one in labels if abs(one.get_position()[0]) <= reach]
    assert len(boxes) >= 3
    assert all(right.x0 - left.x1 > left.height for left, right in pairwise(boxes))


def test_velocity_bins_show_each_bins_span_and_centroid(map_result):
    lags, profile = map_result.plot_velocity_bins(2).axes
    bins = map_result.velocity_bins(2)
    points = [one.get_xydata()[0].tolist() for one in marks(lags, "centroid")]
    assert points == [[one.velocity, one.centroid.median] for one in bins]
    assert points[0][1] > mark(lags, "whole").get_ydata()[0] > points[1][1]
    spans = [one.get_segments()[0][:, 0].tolist() for one in marks(lags, "span")]
    assert spans == [[one.low, one.high] for one in bins]
    assert len(marks(profile, "rms")) == 1


OF_FITS = pb.MapResult, pb.ResultSet, pb.Comparison
FIGURE_NAMES = {one[5:] for kind in OF_FITS for one in dir(kind) if one.startswith("plot_")}


@pytest.mark.parametrize("name", sorted(FIGURE_NAMES))
def test_every_figure_of_a_fit_says_if_there_is_no_sure_echo_or_convergence(map_result, name):
    doubtful = replace(map_result, diagnostics=UNCONVERGED, ln_bayes_factor_echo=2.9)
    wrap = {
        "evidence": lambda fit: comparison_of(fit, -12),
        "lag_by_time": set_of,
        "lag_by_wavelength": set_of,
        "echoes": lambda fit: set_of(replace(fit, joint=("a/1", "b"))),
        "calibration": lambda fit: replace(
            fit, calibration={"line": pb.calibrate(pb.simulate(telescopes=2, span=30).line)}
        ),
    }
    options = {"quantities": ["peak"]} if name == "corner" else {}
    figure = getattr(wrap.get(name, replace)(doubtful), f"plot_{name}")(**options)
    cautions = [line.split(":")[0] for line in figure.get_suptitle().splitlines()]
    assert cautions == ["No echo is established", "Not converged"]


def test_a_sure_echo_gets_no_caution(result):
    assert replace(result, ln_bayes_factor_echo=3.0).plot_bands().get_suptitle() == ""


def test_the_overview_shows_the_drift_apart_from_the_echo(result):
    line = replace(result.line, model_time=result.line.model_time - 9)
    drift = 1e-16 * np.sin(line.model_time / 20)
    bands = {f"lower{n}": drift - n * 1e-18 for n in (68, 95)}
    bands |= {f"upper{n}": drift + n * 1e-18 for n in (68, 95)}
    figure = replace(result, line=replace(line, drift=drift, drift_bands=bands)).plot_overview()
    own, echo = panel(figure, "drift"), mark(panel(figure, "line"), "Echo alone")
    seen = (line.model_time >= line.time[0]) & (line.model_time <= line.time[-1])
    assert not seen[0]
    assert np.array_equal(mark(own, "Best fit").get_ydata(), drift[seen])
    assert np.array_equal(echo.get_ydata(), (line.model - drift)[seen])
    drawn = outline(mark(own, "95% credible band"))
    assert drawn == outline_of(
        line.model_time[seen], bands["lower95"][seen], bands["upper95"][seen]
    )


@pytest.mark.filterwarnings("error")
def test_the_users_settings_are_obeyed_but_for_latex_and_not_changed(result):
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30}):
        before = matplotlib.rcParams.copy()
        figure = set_of(result).plot_lag_by_time()
        figure.savefig(document := BytesIO(), format="pdf", bbox_inches="tight")
        assert figure._repr_png_().startswith(b"\x89PNG")
        assert dict.__eq__(matplotlib.rcParams, before)
    words = figure.findobj(matplotlib.text.Text)
    assert not any(one.get_usetex() for one in words)
    assert figure.axes[0].xaxis.label.get_size() == 30
    assert document.getvalue().startswith(b"%PDF")
    assert b"/Type3" not in document.getvalue()
    assert figure.canvas.manager is None


@pytest.mark.filterwarnings("error")
@pytest.mark.slow
def test_figures_are_saved_for_a_set_and_its_parts(best_only, tmp_path):
    results = replace(set_of(best_only), fits={"a/1": best_only})
    paths = results.save_plots(tmp_path)
    assert [path.relative_to(tmp_path).as_posix() for path in paths] == [
        *("lag_by_time.png", "lag_by_wavelength.png", "a_1/overview.png", "a_1/bands.png"),
        "a_1/cross_correlation.png",
    ]
    assert {path for path in tmp_path.rglob("*") if path.is_file()} == set(paths)
    assert all(path.read_bytes().startswith(b"\x89PNG") for path in paths)


def test_one_figure_that_fails_is_named_and_the_rest_are_written(best_only, tmp_path, monkeypatch):
    monkeypatch.setattr("pixonbayes.features.fit.figures.draw_curve", None)
    with pytest.raises(pb.InputError, match=r"overview\.png could not be drawn"):
        best_only.save_plots(tmp_path)
    assert {path.stem for path in tmp_path.iterdir()} == {"bands", "cross_correlation"}


def test_an_interrupted_write_keeps_the_earlier_figure(best_only, tmp_path, monkeypatch):
    def interrupted(path, image):
        path.write_text("half")
        raise KeyboardInterrupt

    (tmp_path / "overview.png").write_bytes(b"earlier")
    monkeypatch.setattr(type(tmp_path), "write_bytes", interrupted)
    with pytest.raises(KeyboardInterrupt):
        best_only.save_plots(tmp_path)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"earlier"]
