import json

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pixonbayes as pb
from pixonbayes.cli import main

Z = 0.03


def extract(spectra, scale_to="oiii", **options):
    return pb.extract(spectra, redshift=Z, scale_to=scale_to, quiet=True, **options)


def misfits(found, made):
    """Return each curve's reduced χ² about the truth, whose overall scale is free."""
    nearest = np.abs(made.spectra[0] - found.time[:, None]).argmin(axis=1)
    curves = [(found.continuum, made.continuum[nearest]), (found.line, made.line[nearest])]
    fits = [np.linalg.lstsq((t / c.error)[:, None], c.flux / c.error, None) for c, t in curves]
    return np.array([one[1][0] for one in fits]) / (len(nearest) - 1)


def codes(found):
    return [notice.code for notice in found.warnings]


@pytest.fixture(scope="module")
def made():
    return pb.simulate_spectra(nights=24, seed=1)


@pytest.fixture(scope="module")
def found(made):
    return extract(made.spectra)


def test_curves_match_the_truth_within_their_errors_only_once_scaled():
    campaigns = [pb.simulate_spectra(nights=30, seed=seed) for seed in range(3)]
    scaled = np.mean([misfits(extract(one.spectra), one) for one in campaigns], axis=0)
    assert np.all((scaled > 0.6) & (scaled < 1.5))
    unscaled = extract(campaigns[0].spectra, None)
    assert np.all(misfits(unscaled, campaigns[0]) > 30)
    assert "not-scaled" in codes(unscaled)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.sampled_from([1e-17, 1, 1e6]), st.floats(0, 1), st.floats(-1e-4, 1e-4))
def test_a_known_line_on_a_sloping_continuum_gives_its_own_flux(unit, redshift, slope):
    rest, levels = np.geomspace(4700, 5200, 400), np.array([[1.0], [1.2], [0.9]])
    line = 50 * np.exp(-(((rest - 4861) / 12) ** 2) / 2) / (12 * np.sqrt(2 * np.pi))
    flux = unit * (levels * line + 2 + slope * (rest - 5115))
    source = ([0, 5, 9], rest * (1 + redshift), flux, np.full(flux.shape, unit / 100))
    found = pb.extract(source, redshift=redshift, quiet=True)
    assert_allclose(found.line.flux, unit * 50 * (1 + redshift) * levels[:, 0], rtol=1e-4)
    assert_allclose(found.continuum.flux, 2 * unit, rtol=1e-4)
    assert found.spectra is None


def test_matching_leaves_no_narrow_line_in_the_rms_and_the_width_is_right(found, made):
    def left_in_rms(one):
        wavelength, mean, rms = one.overview
        core = np.abs(wavelength - 5007) < 10
        return np.ptp(rms[core]) / mean[core].max()

    assert left_in_rms(found) < left_in_rms(extract(made.spectra, None)) / 10
    assert found.line_widths["rms_dispersion"].value == pytest.approx(1300, rel=0.12)
    broad = extract(pb.simulate_spectra(nights=24, dispersion=2500, seed=1).spectra)
    assert any("too broad" in notice.message for notice in broad.warnings)
    assert codes(found) == []


def test_a_faint_narrow_line_adds_little_noise_to_calibrated_spectra():
    faint = pb.simulate_spectra(nights=40, pixel_snr=10, oiii=10, cloud=0, seed=2)
    _, wavelength, flux, _ = faint.spectra
    apart = np.abs(wavelength / (1 + Z) - 5007)
    summed = flux[:, apart < 12].mean(axis=1) - flux[:, (apart > 15) & (apart < 35)].mean(axis=1)
    assert np.log(extract(faint.spectra).exposures["scale"]).std() < np.log(summed).std() / 2


def test_repeats_are_averaged_and_their_scatter_enters_the_errors():
    lossy = pb.simulate_spectra(nights=25, repeats=3, slit_loss=0.05, seed=3)
    found = extract(lossy.spectra)
    assert len(found.line) == 25
    assert np.all(misfits(found, lossy) < 1.7)
    time, wavelength, flux, error = lossy.spectra
    assert np.all(misfits(extract((time[::3], wavelength, flux[::3], error[::3])), lossy) > 4)


def test_spectra_that_do_not_match_are_named_and_set_aside(made):
    time, wavelength, flux, error = (np.array(one) for one in made.spectra)
    rest = wavelength / (1 + Z)
    flux[2] = np.random.default_rng(0).normal(1, error[2])
    flux[5] *= 0.1
    flux[8, rest < 4900] = np.nan
    flux[11] += 3 * np.exp(-(((rest - 5025) / 3) ** 2))
    flux[14, rest < 4950] += 3 * np.exp(-(((rest[rest < 4950] - 4861) / 30) ** 2))
    found = extract((time, wavelength, flux, error))
    assert set(found.set_aside) == {f"time {time[one]:g}" for one in (2, 5, 8, 11, 14)}
    assert "spectra-set-aside" in codes(found)


def test_cosmic_rays_and_a_masked_peak_do_not_move_the_line(made, found):
    time, wavelength, flux, error = (np.array(one) for one in made.spectra)
    peak = np.abs(wavelength / (1 + Z) - 4861).argmin()
    flux[3, peak + 20] += 8
    error[6, peak - 8 : peak + 8] = -1
    assert_allclose(extract((time, wavelength, flux, error)).line.flux, found.line.flux, rtol=0.02)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"line": "Hα"}, "do not cover the blue window"),
        ({"redshift": None}, "redshift"),
        ({"redshift": 0.036}, "no narrow line"),
        ({"redshift": 0.07, "scale_to": None}, "no line stands"),
        ({"line_window": (4700, 4940)}, "in the order"),
        ({"scale_to": "sii"}, "Give oiii"),
        ({"scale_to": (6690, 6760)}, "do not cover scale_to"),
    ],
)
def test_refusals(made, options, cause):
    with pytest.raises(pb.InputError, match=cause):
        pb.extract(made.spectra, **{"redshift": Z, "scale_to": "oiii"} | options)


def test_quantities_and_own_windows(made, found):
    time, wavelength, flux, error = made.spectra
    source = (time * 24 * u.hour, wavelength / 10 * u.nm, flux, error)
    same = extract(source, [497.3, 504.7] * u.nm, line_window=[0.479, 0.494] * u.um)
    assert_allclose([same.time, same.line.flux], [found.time, found.line.flux], rtol=1e-6)


def test_the_command_writes_what_fit_fit2d_and_load_read(tmp_path, made, found, capsys):
    listed, out = made.save(tmp_path / "raw"), tmp_path / "out"
    words = ["extract", str(listed), "--redshift", str(Z), "--scale-to", "oiii", "--out", str(out)]
    assert main(words) == 0
    assert "--line-width" in capsys.readouterr().out
    assert (out / "line.csv").read_text().startswith("time,flux,error\n")
    assert_allclose(pb.read_light_curve(out / "line.csv").flux, found.line.flux, rtol=1e-6)
    summary, loaded = json.loads((out / "summary.json").read_text()), pb.load(out)
    width = summary["line_widths"]["rms_dispersion"]["median"]
    again = pb.line_widths(out / "spectra.csv", quiet=True)["rms_dispersion"]
    assert again.median == pytest.approx(width, rel=0.02)
    assert_allclose(loaded.spectra.flux, found.spectra.flux, atol=1e-6)
    assert (out / "extraction.png").exists()
    assert "Fe II" in loaded.report(out, plots=False).read_text()
    assert main(words) != 0


def write_sdss(folder, made, *, upper=False):
    time, wavelength, flux, error = made.spectra
    for number, day in enumerate(56660 + time):
        loglam = np.arange(3.67 + 1e-4 * number, 3.74, 1e-4)
        own, sigma = (np.interp(10**loglam, wavelength, one[number]) for one in (flux, error))
        mask = np.full(len(own), 16, np.int32)
        own[280:290], mask[280:290] = -50, 16 + 2**25
        columns = {"flux": own, "loglam": loglam.astype("f4"), "ivar": sigma**-2, "and_mask": mask}
        columns["ivar"][300:303], own[300:303] = 0, 0
        table = Table({name.upper() if upper else name: one for name, one in columns.items()})
        header = {"MJD": int(day), "TAI-BEG": 86400 * (day + 0.2), "TAI-END": 86400 * (day + 0.3)}
        header |= {"PLUG_RA": 213.7, "PLUG_DEC": 53.1}
        units = [fits.PrimaryHDU(header=fits.Header(header)), fits.BinTableHDU(table, name="COADD")]
        fits.HDUList(units).writeto(folder / f"spec-7338-{day:.0f}-0001.fits")


@pytest.mark.parametrize("upper", [False, True])
def test_a_folder_of_sdss_spectra_gives_its_dates_and_heeds_its_masks(tmp_path, made, found, upper):
    with pytest.raises(pb.InputError, match="no SDSS spectra"):
        extract(tmp_path)
    write_sdss(tmp_path, made, upper=upper)
    read = extract(tmp_path)
    assert_allclose(read.time, found.time + 56660.25, rtol=0, atol=1e-6)
    assert read.line.time_origin == 2_400_000.5
    assert_allclose(read.line.flux, found.line.flux, rtol=0.03)
    fits.setval(next(tmp_path.iterdir()), "PLUG_DEC", value=53.2)
    with pytest.raises(pb.InputError, match="different objects"):
        extract(tmp_path)


def test_five_real_spectra_agree_and_the_one_under_thick_cloud_is_set_aside(tmp_path, real_data):
    files = sorted((real_data / "mcg08-spectra").glob("*.txt"))
    rows = [f"{one} 2014-{one.name[2:4]}-{one.name[4:6]}" for one in files]
    (tmp_path / "list.txt").write_text("\n".join(rows))
    found = pb.extract(tmp_path / "list.txt", redshift=0.0205, scale_to="oiii", quiet=True)
    assert (list(found.set_aside), len(found.time)) == ([str(files[-1])], 2)
    assert_allclose(found.exposures["line"], found.exposures["line"].mean(), rtol=0.03)
