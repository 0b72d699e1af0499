import numpy as np
import pytest
from reference import SAVED, quick_pair

import pixonbayes as pb
from pixonbayes.features.fit.values import virial_mass

OLD = SAVED / "format_2"


def test_the_mass_agrees_with_astropy_and_needs_no_refit(fitted):
    from astropy import constants, units

    mass = fitted.mass(line_width=(1500, 0), virial_factor=(4, 0))
    lag = fitted.rest_frame_lag["centroid"]
    for bound in ("best_fit", "median", "upper95"):
        size = constants.c * getattr(lag, bound) * units.day
        wanted = 4 * size * (1500 * units.km / units.s) ** 2 / constants.G
        assert getattr(mass, bound) == pytest.approx(wanted.to_value("solMass"), rel=2e-3)


def test_the_three_errors_add_in_quadrature():
    lags = np.random.default_rng(0).normal(10, 0.6, (4, 2000))
    mass = virial_mass(10, lags, (2000, 40), (5, 0.35), seed=0)
    spread = (mass.upper68 - mass.lower68) / 2 / mass.median
    assert spread == pytest.approx(np.linalg.norm([0.06, 2 * 0.02, 0.07]), rel=0.03)


def test_a_poorly_known_factor_gives_no_negative_mass(fitted):
    assert fitted.mass(virial_factor=(4, 3)).lower95 > 0


def test_an_old_map_uses_its_own_width_unless_given_one():
    old = pb.load(OLD / "map")
    own = old.line_widths["rms_dispersion"].best_fit
    ratio = old.mass((2 * own, 0), (4, 1), redshift=0).best_fit
    assert ratio / old.mass(virial_factor=(4, 1), redshift=0).best_fit == pytest.approx(4)


def test_what_is_lacking_is_named(fitted):
    old = pb.load(OLD / "set")["r"]
    with pytest.raises(pb.InputError, match="needs a virial factor"):
        fitted.mass()
    with pytest.raises(pb.InputError, match="--line-width"):
        old.mass(virial_factor=(4, 1))
    with pytest.raises(pb.InputError, match="--line-width"):
        pb.fit(*quick_pair(), virial_factor=(4, 1))
    with pytest.raises(pb.InputError, match="factor first"):
        fitted.mass(virial_factor=(1, 4))
    with pytest.warns(UserWarning, match="z = 0"):
        old.mass((2000, 100), (4, 1))


def test_velocity_bins_hold_equal_rms_flux_and_follow_an_inflow(tmp_path):
    made = pb.simulate("inflow", bins=16, span=150, cadence=(1, 2), seed=2)
    options = {"lags": (0, 45), "step": 5, "sample": False, "quiet": True, "optimiser": "newton"}
    fit = pb.fit2d(
        made.continuum, made.line, rebin=2, resolution=500, virial_factor=(4, 1), **options
    )
    fit = pb.load(fit.save(tmp_path))
    assert fit.line_widths == pb.line_widths(made.line, resolution=500)
    assert fit.summary()["mass"]["best_fit"] == pytest.approx(4 * fit.virial_product.best_fit)
    bins = fit.velocity_bins(3)
    fine = np.linspace(-5000, 5000, 2001)
    rms = np.interp(fine, made.line.velocity, made.line.flux.std(axis=0))
    fluxes = [rms[(fine > one.low) & (fine < one.high)].sum() for one in bins]
    assert fluxes == pytest.approx([np.mean(fluxes)] * 3, rel=0.06)
    lags = [one.centroid.value for one in bins]
    assert lags[0] > lags[1] + 3 > lags[2] + 6
