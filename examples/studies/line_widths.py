"""How often the intervals of a line's widths hold, in noisy spectra with nightly errors.

The truth is the width of the same spectra with no noise, nightly errors or blurring.
"""

from typing import Any

import numpy as np
from harness import mean, parser, print_table, resumable, rms, where
from scipy.ndimage import gaussian_filter

import pixonbayes as pb
from pixonbayes.features.widths.profiles import FWHM_IN_SIGMAS, dispersion, fwhm

GEOMETRIES = ("disc", "inflow", "outflow")
EMPTY_BINS = 8
# S/N, days between spectra, and the instrument's FWHM in km/s.
KINDS = [(10, 2.5, 0), (100, 2.5, 0), (10, 2.5, 600), (100, 2.5, 600), (30, 8, 0)]


def series(
    seed: int, snr: float, cadence: float, resolution: float
) -> tuple[pb.Spectra, np.ndarray]:
    """Return observed spectra, and their true fluxes.

    Under the echo lie a steady narrow line and steady broad wings, so that the mean profile, which
    nightly errors follow, differs from the rms profile. `snr` is that of a bin at the line's
    half maximum. Neighbouring bins share their noise, and the stated errors are up to 30% out.
    """
    rng = np.random.default_rng([seed, 26])
    campaign = {
        "span": 180,
        "cadence": (1, cadence),
        "bins": 40,
        "amplitude": rng.uniform(0.1, 0.3),
    }
    echo = pb.simulate(GEOMETRIES[seed % 3], snr=1e9, seed=seed, **campaign).line
    step = echo.velocity[1] - echo.velocity[0]
    velocity = echo.velocity[0] + step * np.arange(-EMPTY_BINS, len(echo.velocity) + EMPTY_BINS)
    true = np.pad(echo.flux, [(0, 0), (EMPTY_BINS, EMPTY_BINS)]) / echo.flux.mean(axis=0).max()
    for height, width in ((rng.uniform(0, 1), 400), (rng.uniform(0, 0.2), 3000)):
        true += height * np.exp(-((velocity / width) ** 2) / 2)
    blurred = gaussian_filter(true, (0, resolution / FWHM_IN_SIGMAS / step))
    nightly = 1 + rng.uniform(0.01, 0.04) * rng.standard_normal((len(true), 1))
    error = 0.5 / snr * rng.uniform(0.7, 1.3, (len(true), 1)) * np.ones_like(true)
    noise = rng.standard_normal((len(true), len(velocity) + 1))
    noise = (noise[:, 1:] + 0.3 * noise[:, :-1]) / np.hypot(1, 0.3)
    flux = blurred * nightly + error * noise
    return pb.Spectra(echo.time, velocity, flux, error * rng.uniform(0.7, 1.3)), true


def measure(seed: int, snr: float, cadence: float, resolution: float) -> dict[str, Any]:
    spectra, true = series(seed, snr, cadence, resolution)
    found, row = pb.line_widths(spectra, resolution=resolution, quiet=True), {}
    for kind, profile in (("rms", true.std(axis=0)), ("mean", true.mean(axis=0))):
        for width in (dispersion, fwhm):
            name, truth = f"{kind}_{width.__name__}", width(spectra.velocity, profile[None])[0]
            one = found[name]
            row[f"{name} held"] = one.median is not None and one.lower95 <= truth <= one.upper95
            row[f"{name} error"] = one.value / truth - 1
    plain = dispersion(spectra.velocity, spectra.flux.std(axis=0)[None])[0]
    return row | {
        "plain error": plain / dispersion(spectra.velocity, true.std(axis=0)[None])[0] - 1
    }


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--seeds", type=int, nargs=2, default=(2000, 2060), metavar=("FROM", "TO"))
    given = options.parse_args()
    kinds = [dict(zip(("snr", "cadence", "resolution"), one, strict=True)) for one in KINDS]
    cases = [{"seed": seed, **kind} for kind in kinds for seed in range(*given.seeds)]
    rows = resumable(measure, cases, given.out / "line_widths.jsonl", given.jobs)
    groups = [where(rows, **kind) for kind in kinds]
    table = [
        [f"`{name}`"]
        + [f"{mean(one, f'{name} held'):.0%}; {rms(one, f'{name} error'):.1%}" for one in groups]
        for name in ("rms_dispersion", "rms_fwhm", "mean_dispersion", "mean_fwhm")
    ]
    plain = "For comparison, the dispersion's rms error with the noise left in the rms profile"
    table.append([plain, *(f"{rms(one, 'plain error'):.1%}" for one in groups)])
    header = [
        f"S/N {snr}, every {cadence:g} d" + (f", blurred by {blur} km/s" if blur else "")
        for snr, cadence, blur in KINDS
    ]
    print_table(["Width", *header], table)


if __name__ == "__main__":
    main()
