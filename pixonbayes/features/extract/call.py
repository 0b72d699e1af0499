"""`extract`: match the spectra, measure each between its windows, and average each night's."""

import shlex
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.stats import chi2

from pixonbayes._runtime.arrays import Array, frozen
from pixonbayes._runtime.calls import public_call
from pixonbayes._runtime.messages import InputError
from pixonbayes.data.clocks import MJD
from pixonbayes.data.reading import MIN_EPOCHS, are_dates, unit_name
from pixonbayes.data.spectra import SPEED_OF_LIGHT, Spectra
from pixonbayes.features.extract.result import Extraction
from pixonbayes.features.extract.settings import ExtractionSettings, plain_name, scaling_window
from pixonbayes.features.extract.stack import Stack
from pixonbayes.features.widths.profiles import FWHM_IN_SIGMAS, Profiles
from pixonbayes.io.spectra_reader import read_raw_spectra
from pixonbayes.io.table import parse_cell
from pixonbayes.output import command as flags
from pixonbayes.output.command import deliver, output_folder

# Days. A night's spectra lie within this of its first.
_NIGHT = 0.49
# A night's own scatter is weighed against its expected errors, which count as so many repeats.
_PRIOR_REPEATS = 3
# A spectrum is wild if a flux is off by this factor, and so many σ, from its neighbours' median.
# The neighbours are the nearest five within so many days, in which no nucleus changes so much.
_WILD_FACTOR, _WILD_SIGMAS, _NEIGHBOURS, _NEARBY = 2.0, 5.0, 5, 30.0


@public_call
def extract(
    spectra: Any,
    *,
    line: str = "hbeta",
    redshift: float | None = None,
    scale_to: str | Sequence[float] | None = None,
    line_window: Sequence[float] | None = None,
    blue_window: Sequence[float] | None = None,
    red_window: Sequence[float] | None = None,
    line_centre: float | None = None,
    resolution: float | None = None,
    seed: int = 0,
    quiet: bool = False,
) -> Extraction:
    """Measure a continuum curve, a line curve and the line's own spectra, from nightly spectra.

    The continuum is a straight line between two windows. Fe II, the host galaxy and narrow lines
    are not taken out.

    Args:
        spectra: Anything that `fit2d` reads, such as a list of files with their dates, or arrays
            (time, observed wavelength in Å, flux, error); or a folder of SDSS spectra.
        line: "hbeta", "halpha", "mgii" or "civ".
        redshift: The object's. It is required.
        scale_to: "oiii", or the rest-frame window of another narrow line with some continuum on
            each side. Each spectrum's shift, blur and scale are matched over it.
        line_window, blue_window, red_window: In rest-frame Å, in place of the line's usual ones.
        line_centre: The rest wavelength in Å of another line, whose three windows you give.
        resolution: The instrument's FWHM in km/s, to take off the line's widths.
        seed: For the resampling that gives the widths' intervals.
        quiet: Print nothing; the result still lists its warnings.

    Example:
        >>> import pixonbayes as pb
        >>> made = pb.simulate_spectra(nights=12, redshift=0.03)
        >>> found = pb.extract(made.spectra, redshift=0.03, scale_to="oiii", quiet=True)
        >>> len(found.continuum), len(found.line), len(found.spectra)
        (12, 12, 12)
    """
    settings = ExtractionSettings.among(locals() | {"line": plain_name(line)})
    windows, scaling = settings.windows, scaling_window(scale_to)
    needed = {f"the {one} window": getattr(windows, one) for one in ("blue", "line", "red")}
    raw = read_raw_spectra(spectra)
    stack = Stack.of(raw, settings, needed | ({"scale_to's window": scaling} if scaling else {}))
    used = np.any([stack.shares(one) > 0 for one in needed.values()], axis=0)
    if scaling:
        stack, blur = stack.scaled_to(scaling)
        stack = stack.mended(used).blurred_alike(blur)
    else:
        stack = stack.mended(used)

    weights, under_line = _measures(stack, settings)
    flux, error = _measured(stack, weights)
    if not np.median(flux[1] / error[1]) * np.sqrt(len(stack.time)) > _WILD_SIGMAS:
        raise InputError(
            f"{raw.name}: no line stands above the continuum at "
            f"{windows.centre * settings.stretch:.0f} Å. Check the redshift and the windows."
        )
    stack = stack.without(_is_wild(stack.time, flux, error), "its fluxes are far from the others'")
    flux, error = _measured(stack, weights)

    night = _nights(stack.time)
    continuum, echo = (_by_night(night, *pair) for pair in zip(flux, error, strict=True))
    shares = echo[2]
    time = stack.time[0] + shares @ (stack.time - stack.time[0])
    origin = MJD if are_dates(raw.time) else raw.time_origin
    own = _line_spectra(stack, settings, under_line, shares, time, origin)
    # The blur that was added to match the nights widens the line, as the instrument's own does.
    added = FWHM_IN_SIGMAS * np.sqrt(np.mean(shares @ stack.added_blur**2))
    resolution = float(np.hypot(settings.resolution or 0, added))
    nightly = shares @ stack.flux
    return Extraction(
        source=raw.name,
        settings=settings,
        scale_to=scaling,
        unit=raw.reading.unit if raw.reading else unit_name(raw.flux),
        time=frozen(time),
        time_origin=origin,
        curves={"continuum": frozen(continuum[:2]), "line": frozen(echo[:2])},
        spectra=own,
        profiles=Profiles.of(own, resolution, settings.seed) if own else None,
        exposures={
            name: frozen(getattr(stack, name))
            for name in ("labels", "time", "scale", "scale_error", "shift", "added_blur")
        }
        | {"continuum": frozen(flux[0]), "line": frozen(flux[1])},
        overview=frozen([stack.wavelength, nightly.mean(axis=0), nightly.std(axis=0)]),
        set_aside=stack.set_aside,
        notices=raw.notices,
    )


def _measures(stack: Stack, settings: ExtractionSettings) -> tuple[Array, Array]:
    """Return the weights over the pixels that give the continuum's and the line's flux.

    Also return the two rows whose product, `under[0] @ flux × under[1]` summed over the blue and
    the red window, is the straight continuum at every pixel.
    """
    windows = settings.windows
    sides = np.array([stack.shares(windows.blue), stack.shares(windows.red)])
    sides /= sides.sum(axis=1, keepdims=True)
    blue, red = sides @ stack.wavelength
    reddening = (stack.wavelength - blue) / (red - blue)
    levers = np.array([1 - reddening, reddening])
    widths = stack.shares(windows.line) * settings.stretch
    weights = [sides[int(windows.driver == "red")], widths - (levers @ widths) @ sides]
    return np.array(weights), np.array([sides, levers])


def _measured(stack: Stack, weights: Array) -> tuple[Array, Array]:
    """Return each curve's flux in each spectrum, and its error with that of the scale."""
    flux, unit = weights @ stack.flux.T, np.median(stack.error)
    noise = unit * np.sqrt(weights**2 @ (stack.error.T / unit) ** 2)
    return flux, np.hypot(noise, flux * stack.scale_error)


def _is_wild(time: Array, flux: Array, error: Array) -> Array:
    """Return the mask of spectra that are of something else, or whose calibration has failed."""
    wild = np.zeros(len(time), dtype=bool)
    for index, apart in enumerate(np.abs(time - one) for one in time):
        near = np.argsort(apart, kind="stable")[: min(_NEIGHBOURS, np.sum(apart < _NEARBY))]
        usual, own = np.median(flux[:, near], axis=1), flux[:, index]
        is_far = (own > _WILD_FACTOR * usual) | (usual > _WILD_FACTOR * own)
        sigma = np.hypot(error[:, index], np.median(error[:, near], axis=1))
        wild[index] = len(near) > 2 and np.any(is_far & (abs(own - usual) > _WILD_SIGMAS * sigma))
    return wild


def _nights(time: Array) -> Array:
    """Return a row for each night, which is true at its spectra."""
    starts = [time[0]]
    for one in time:
        if one - starts[-1] > _NIGHT:
            starts.append(one)
    return np.searchsorted(starts, time, side="right") - 1 == np.arange(len(starts))[:, None]


def _by_night(night: Array, flux: Array, error: Array) -> tuple[Array, Array, Array]:
    """Return each night's weighted mean, its error, and each spectrum's share in that mean.

    Repeats show errors that the pixels do not. Every spectrum, repeated or not, gets the extra
    scatter that makes the median night's χ² as expected. A night that scatters more than that has
    its own variance multiplied by (prior + χ²) / (prior + repeats).
    """
    unit, repeats = np.median(error), night.sum(axis=1) - 1
    flux, error = flux / unit, error / unit

    def averaged(extra: float) -> tuple[Array, Array, Array]:
        weights = night / (error**2 + extra**2)
        mean = weights @ flux / weights.sum(axis=1)
        return mean, weights, np.sum(weights * (flux - mean[:, None]) ** 2, axis=1)

    def excess(extra: float) -> float:
        return np.median(averaged(extra)[2][repeats > 0] / chi2.median(repeats[repeats > 0])) - 1

    extra = brentq(excess, 0, 10 * np.ptp(flux)) if repeats.any() and excess(0) > 0 else 0.0
    mean, weights, misfit = averaged(extra)
    inflation = np.maximum((_PRIOR_REPEATS + misfit) / (_PRIOR_REPEATS + repeats), 1)
    total = weights.sum(axis=1)
    return unit * mean, unit * np.sqrt(inflation / total), weights / total[:, None]


def _line_spectra(
    stack: Stack,
    settings: ExtractionSettings,
    under: Array,
    shares: Array,
    time: Array,
    origin: float | None,
) -> Spectra | None:
    """Return each night's line without its continuum; None if there are too few nights for that."""
    if len(time) < MIN_EPOCHS:
        return None
    windows, unit = settings.windows, np.median(stack.error)
    flux = shares @ (stack.flux - stack.flux @ under[0].T @ under[1])
    error = unit * np.sqrt(shares**2 @ (stack.error / unit) ** 2)
    seen = shares @ stack.seen >= 0.5
    low, high = windows.line
    inside = (stack.wavelength >= low) & (stack.wavelength <= high)
    inside &= seen.sum(axis=0) >= MIN_EPOCHS
    velocity = SPEED_OF_LIGHT * (stack.wavelength[inside] / windows.centre - 1)
    error = np.where(seen, error, np.inf)[:, inside]
    return Spectra(time, velocity, flux[:, inside], error, name=windows.label, time_origin=origin)


def add_extract(parser: ArgumentParser) -> None:
    parser.add_argument(
        "spectra",
        metavar="SPECTRA",
        help="a list of files with their dates, a table of time, wavelength, flux and error, or a "
        "folder of SDSS spectra",
    )
    parser.add_argument(
        "--scale-to",
        nargs="+",
        metavar="LINE",
        help="match each spectrum's shift, blur and scale over a narrow line: oiii, or the two "
        "ends of a window in rest-frame Å",
    )
    flags.add_options(parser, ExtractionSettings, "the line")
    flags.add_output_options(parser)


def run_extract(arguments: Namespace) -> None:
    names = [f"{name}.csv" for name in ("continuum", "line", "spectra", "exposures")]
    folder = output_folder(arguments, "extraction", Extraction, tables=names)
    options, words = flags.given(arguments, ExtractionSettings), arguments.scale_to
    if words:
        options["scale_to"] = words[0] if len(words) == 1 else list(map(parse_cell, words))
    result = extract(arguments.spectra, quiet=arguments.quiet, **options)
    folder = deliver(result, folder, arguments)
    if result.profiles:
        files = shlex.join(str(folder / f"{role}.csv") for role in result.curves)
        command, goal = f"pixonbayes fit {files} --redshift {result.settings.redshift}", "lag"
        if (width := result.profiles.widths.get("rms_dispersion")) is not None:
            command += f" --line-width {width[0]:.0f} {width.std():.0f} --virial-factor 4.82 1.67"
            goal = "lag, and the mass with the virial factor of Batiste et al. (2017) for H-beta"
        print(f"For the {goal}, run\n  {command}")
