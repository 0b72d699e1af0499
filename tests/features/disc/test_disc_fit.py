import csv
import json
from dataclasses import replace

import numpy as np
import pytest

import pixonbayes as pb
from pixonbayes.cli import main
from pixonbayes.features.disc import doubts, theory
from pixonbayes.features.disc.figures import phase_lags

WAVES = {"UV": 1928, "U": 3465, "V": 5468}
SMALL = {"span": 80, "epochs": 80, "noise": 0.02, "drift": 0, "same_epochs": False}
QUICK = {"wavelengths": [*WAVES.values()], "lags": (0, 16), "step": 1, "quiet": True}


def codes(notices):
    return {one.code for one in notices} - {"not-converged"}


def changed(fit, name, **values):
    return replace(fit, bands={**fit.bands, name: replace(fit.bands[name], **values)})


@pytest.fixture(scope="module")
def bands():
    return pb.simulate_disc(WAVES, lag=0.3, share=0.35, slow_lag=5, **SMALL)


@pytest.fixture(scope="module")
def fit(bands):
    return pb.fit_disc(bands, max_steps=60, mass=5e7, eddington_ratio=0.1, redshift=0.1, **QUICK)


def test_a_slow_echo_is_found_and_kept_out_of_the_disc(fit):
    assert fit.ln_bayes_factor_slow > 3
    for found, truth in ((fit.lag, 0.3), (fit.slow_lag, 5), (fit.shares["U"], 0.35)):
        assert found.lower95 < truth < found.upper95
    assert fit.disc_alone_lag.lower95 > 0.3
    # These data have a false peak at 2.4 d, on which no walker may be left.
    assert fit.draws["lag"].max() < 1


def test_no_echo_is_claimed_for_a_disc_alone_and_the_models_are_mixed_by_their_evidence():
    fit = pb.fit_disc(pb.simulate_disc(WAVES, lag=0.6, **SMALL), max_steps=60, **QUICK)
    assert fit.ln_bayes_factor_slow < 0
    assert fit.lag.lower95 < 0.6 < fit.lag.upper95
    chance = 1 / (1 + np.exp(-fit.ln_bayes_factor_slow))
    assert (fit.draws["share"][..., 0] > 0).mean() == pytest.approx(chance, abs=0.01)
    assert "No slow echo is established" in str(fit)


def test_the_command_writes_the_documented_files_and_they_load(bands, tmp_path, capsys):
    rows = [
        f"{name},{time},{flux},{error}"
        for name, band in bands.items()
        for time, flux, error in zip(band.time, band.flux, band.error, strict=True)
    ]
    (path := tmp_path / "all.csv").write_text("\n".join(["band,time,flux,error", *rows]))
    flags = "--wavelengths 1928 3465 5468 --step 2 --max-steps 10 --free-slope --robust --no-plots"
    words = [*(f"{path}@{name}" for name in WAVES), *flags.split(), "--out", str(tmp_path / "run")]
    assert main(["disc", *words]) == 0
    assert "not-converged" in capsys.readouterr().err
    summary = json.loads((tmp_path / "run" / "summary.json").read_text("utf-8"))
    slow = summary["with_slow"]
    assert list(slow["shares"]) == ["U", "V"]
    for one in (summary["lag"], summary["disc_alone"]["lag"], slow["lag"], slow["slow_lag"]):
        assert one["lower95"] < one["median"] < one["upper95"]
    assert summary["slope"]["lower95"] < summary["slope"]["upper95"]
    with (tmp_path / "run" / "bands.csv").open() as file:
        table = list(csv.DictReader(file))
    assert [row["band"] for row in table] == list(WAVES)
    assert float(table[1]["slow_share_median"]) == pytest.approx(slow["shares"]["U"]["median"])
    assert pb.load(tmp_path / "run").summary()["lag"] == summary["lag"]


def test_it_is_saved_reported_and_given_to_arviz(fit, tmp_path):
    loaded = pb.load(fit.save(tmp_path))
    assert (loaded.summary(), str(loaded)) == (fit.summary(), str(fit))
    assert loaded.to_arviz().posterior["psi"].dims == ("chain", "draw", "wavelength", "delay")
    assert "Fausnaugh" in loaded.report(tmp_path, plots=False, redshift=0.2).read_text("utf-8")
    assert "z = 0.2" in (tmp_path / "table.tex").read_text()
    assert fit.to_table()["rest_frame_lag"][0] == pytest.approx(fit.lag.median / 1.1)


@pytest.mark.parametrize(
    "name",
    ["lag_by_wavelength", "responses", "slow_share", "lag_by_frequency", "flux_flux", "corner"],
)
def test_each_figure_has_data(fit, name):
    assert getattr(fit, f"plot_{name}")(rest_frame=True).axes[0].has_data()


def test_a_corner_plot_takes_one_name(fit):
    assert len(fit.plot_corner("lag").axes) == 1


def test_the_lowest_frequency_gives_the_mean_lag_and_a_delay_is_the_same_at_all():
    lags, frequencies = np.arange(20.0), np.geomspace(1e-4, 0.25, 50)
    delay, two = np.eye(20)[6], np.eye(20)[2] + np.eye(20)[8] / 2
    assert phase_lags(lags, delay, frequencies) == pytest.approx(6)
    assert phase_lags(lags, two, frequencies)[0] == pytest.approx(4, rel=1e-3)


def test_the_prediction_matches_the_formula_worked_in_cgs(fit):
    gm, c = 1.327e26 * 5e7, 2.998e10
    rate = 0.1 * 1.257e38 * 5e7 / (0.1 * c**2)
    per_kelvin = 2.49 * 1928e-8 / 1.1 / 1.4388
    days = 1.1 * per_kelvin ** (4 / 3) * (4 * gm * rate / (8 * np.pi * 5.670e-5)) ** (1 / 3) / c
    summary = fit.summary()
    assert summary["flux_weighted_predicted_lag"] == pytest.approx(days / 86400, rel=5e-3)
    assert summary["predicted_lag"] == pytest.approx(days / 86400 * 1.5, rel=5e-3)
    assert summary["size_ratio"]["median"] == pytest.approx(
        fit.lag.value / summary["predicted_lag"]
    )


def test_flux_flux_finds_the_host_and_the_spectrum(fit):
    assert fit.summary()["bands"]["V"]["constant_flux"]["median"] == pytest.approx(0.5, abs=0.07)
    waves, response = np.array([1.0, 2, 4]), np.array([1, 0.5, 0.25]) ** (7 / 3)
    found = theory.FluxFlux.of(waves, 3 * response + [0, 1, 2], response, np.zeros(3))
    assert (found.power, *found.constant) == pytest.approx((-7 / 3, 0, 1, 2))


def test_mixed_units_are_doubted_and_give_no_spectrum(fit):
    assert "units-unclear" not in codes(fit.warnings)
    mixed = changed(fit, "V", mean=1.2e-15, spread=1e-16)
    assert "units-unclear" in codes(mixed.warnings)
    assert mixed.summary()["flux_index"] is None
    assert "units-unclear" in codes(changed(changed(fit, "U", unit="mJy"), "V", unit="Jy").warnings)
    about_zero = changed(fit, "V", mean=0.0)
    assert about_zero.summary()["flux_index"] is None
    with pytest.raises(pb.InputError, match="normalised"):
        about_zero.plot_flux_flux()


def test_a_size_that_reaches_zero_is_printed_as_a_limit(fit):
    small = np.random.default_rng(0).uniform(0, 0.3, fit.draws["lag"].shape) ** 2
    assert "is < 0.08" in str(replace(fit, draws={**fit.draws, "lag": small}))
    assert not fit.summary()["lag_is_limit"]


def test_each_doubt_is_raised_by_its_own_cause(fit):
    def raised(trials=None, **draws):
        return codes(doubts.of(replace(fit, draws={**fit.draws, **draws}), trials or {}))

    even, lag = np.linspace(0, 1, 100), np.ones(100)
    usual = {"slope": {"slope": 0.5 + even / 2, "lag": lag}, "edge": {"form": even, "lag": lag}}
    assert raised(usual) == set()
    assert raised(usual | {"slope": {"slope": 0.8 + even, "lag": lag}}) == {"model-dependent"}
    assert raised(usual | {"edge": {"form": even / 2, "lag": lag}}) == {"model-dependent"}
    # An edge that leaves τ₀ where it was does not matter.
    assert raised(usual | {"edge": {"form": even / 2, "lag": lag * fit.lag.value}}) == set()
    assert raised(disc_alone_lag=4 * fit.draws["disc_alone_lag"]) == {"model-dependent"}
    assert raised(slow_lag=np.full_like(fit.draws["slow_lag"], 7.9)) == {"window-edge"}
    faint = np.random.default_rng(0).exponential(1e-3, fit.draws["response"].shape)
    assert raised(response=faint) == {"no-echo"}
    assert raised(disc_psi=0.8 * fit.draws["disc_psi"]) == {"window-edge"}


def test_a_steeper_disc_is_held_once_the_slope_is_freed():
    bands = pb.simulate_disc(WAVES, lag=0.6, slope=1, inclination=45, **SMALL)
    fit = pb.fit_disc(bands, max_steps=40, **QUICK)
    freed = fit.summary()["free_slope_lag"]
    assert fit.lag.upper95 < 0.6 < freed["upper95"]
    assert "slope freed" in str(fit)


def test_a_band_that_is_no_disc_is_doubted(bands):
    late = pb.LightCurve(bands["U"].time + 6, bands["U"].flux, bands["U"].error)
    fit = pb.fit_disc({**bands, "U": late}, max_steps=20, **QUICK)
    assert "disc-misfit" in codes(fit.warnings)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"wavelengths": [1, 2]}, "3 bands"),
        ({"wavelengths": [2, 2, 2]}, "all alike"),
        ({"wavelengths": [1, -2, 3]}, "wavelengths cannot be"),
        ({"mass": 1e8}, "both --mass and"),
        ({"mass": 8, "eddington_ratio": 0.1}, "mass cannot be"),
        ({"wavelengths": [193, 346, 547], "mass": 1e8, "eddington_ratio": 0.1}, "in Å"),
        ({"lags": (1, 20)}, "starts at zero"),
        ({"prompt": True}, "not an option"),
    ],
)
def test_bad_options_are_refused(bands, options, message):
    with pytest.raises(pb.InputError, match=message):
        pb.fit_disc(bands, **QUICK | options)


def test_one_band_is_refused(bands):
    with pytest.raises(pb.InputError, match="two bands"):
        pb.fit_disc([bands["U"]], wavelengths=[3465])
