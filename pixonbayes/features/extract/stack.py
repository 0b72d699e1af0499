"""The spectra on one grid, and the steps that bring them to one scale or set them aside."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import ndimage
from scipy.interpolate import CubicSpline
from scipy.special import ive, softmax

from pixonbayes._runtime.arrays import Array, cell_edges
from pixonbayes._runtime.messages import InputError, excerpt
from pixonbayes.data.reading import MAX_CELLS, as_floats, unit_of
from pixonbayes.data.spectra import SPEED_OF_LIGHT
from pixonbayes.features.extract.settings import OIII, OIII_CENTRE, ExtractionSettings, Window
from pixonbayes.io.spectra_reader import RawSpectra

# Each spectrum's Gauss-Newton steps in each round, after which the reference is rebuilt. The last
# starts from the likeliest shift and blur: one that followed the noise would raise the scale.
_STEPS = (4, 4, 2, 1)
# The reference has the blur of this quantile of the spectra, so that one bad night costs nothing.
# Spectra that are blurrier still have this share of their weight in it.
_WORST_SEEING, _BLURRIER = 0.85, 0.01
# One night in ten is expected to stray four times as far as the others do.
_SHARES, _STRAYS = np.array([0.9, 0.1]), np.array([1.0, 4.0])


class LineMatch(NamedTuple):
    """What the narrow line says of each spectrum.

    Attributes:
        values, errors: Rows of scale, shift and blur, with a column for each spectrum. The shift
            and the blur have been `weighed`.
        misfit: Each fit's reduced χ².
        residual: Each fit's rms residual, over the height of the line.
        reference: The line above its continuum.
    """

    values: Array
    errors: Array
    misfit: Array
    residual: Array
    reference: Array


def blurred(flux: Array, variance: float) -> Array:
    """Convolve with the discrete Gaussian, whose variance is exact even below one pixel².

    A negative variance changes nothing.
    """
    if variance <= 0:
        return flux
    reach = int(4 * np.sqrt(variance)) + 3
    kernel = ive(np.arange(-reach, reach + 1), variance)
    return ndimage.convolve1d(flux, kernel / kernel.sum(), mode="nearest")


def shifted(flux: Array, pixels: float) -> Array:
    """Move a spectrum to the red. A cubic spline blurs it far less than a straight line would."""
    return ndimage.shift(flux, pixels, order=3, mode="nearest")


def match_narrow_line(flux: Array, error: Array) -> LineMatch:
    """Match each spectrum's shift, blur and scale to the others', over a narrow line.

    Both arrays are (spectrum, pixel), and a masked pixel's error is ∞. Within the line's window, in
    pixels x, spectrum i is modelled as

        flux_i(x) = scale_i × blurred(reference, blur_i)(x − shift_i) + a_i + b_i x

    where `blur` is the variance of a Gaussian kernel, and the reference is the mean of all the
    other spectra, once matched. A spectrum that is sharper than the reference is itself blurred
    instead, and has a negative `blur` (van Groningen & Wanders 1992).
    """
    count, size = flux.shape
    straight = np.array([np.ones(size), np.linspace(-1, 1, size)])
    ends = np.abs(straight[1]) > 0.7
    lines = flux - flux[:, ends] @ np.linalg.pinv(straight[:, ends]) @ straight
    # A median gives a first reference that no bad spectrum can spoil.
    heights = np.maximum(np.sqrt(np.mean(lines**2, axis=1)), np.finfo(float).tiny)
    reference = np.median(lines / heights[:, None], axis=0) * np.median(heights)
    references = np.tile(reference, (count, 1))
    values = np.array([np.ones(count), np.zeros(count), np.zeros(count)])
    values[1] = [_best_whole_shift(one, reference) for one in lines]
    errors, misfit, residual = np.empty_like(values), np.empty(count), np.empty(count)
    for steps in _STEPS:
        for i in range(count):
            fitted = _fit(flux[i], error[i], references[i], straight, steps, *values[1:, i])
            values[:, i], errors[:, i], misfit[i], residual[i], lines[i] = fitted
        scale, shift, blur = values
        # A spectrum that fits badly, or whose line is faint, has little say in the reference.
        weights = (np.maximum(scale, 0) / errors[0]) ** 2
        weights = np.minimum(weights, np.quantile(weights, 0.75)) + 1e-12
        values[1:] = [weighed(*pair)[0] for pair in zip(values[1:], errors[1:], strict=True)]
        values[1] -= np.median(shift)
        values[2] -= np.quantile(blur, _WORST_SEEING)
        weights[blur > 2 * errors[2]] *= _BLURRIER
        aligned = np.array([blurred(shifted(lines[i], -shift[i]), -blur[i]) for i in range(count)])
        aligned *= (weights * np.median(scale) / np.where(scale > 0, scale, np.inf))[:, None]
        reference = aligned.sum(axis=0) / weights.sum()
        references = (aligned.sum(axis=0) - aligned) / (weights.sum() - weights)[:, None]
    return LineMatch(values, errors, misfit, residual, reference)


def _best_whole_shift(line: Array, reference: Array) -> int:
    shifts = np.arange(-(len(line) // 4), len(line) // 4 + 1)
    return int(shifts[np.argmax([line @ np.roll(reference, one) for one in shifts])])


def _fit(
    flux: Array,
    error: Array,
    reference: Array,
    straight: Array,
    steps: int,
    shift: float,
    blur: float,
) -> tuple[Array, Array, float, float, Array]:
    """Return (scale, shift, blur), their errors, the misfit, the residual, and the bare line.

    The model's derivatives are ∂model/∂shift = −model′ and ∂model/∂blur = model″ / 2.
    """
    farthest = len(flux) / 4
    for _ in range(steps):
        model, smoothing = shifted(blurred(reference, blur), shift), -blur
        curvature = ndimage.convolve1d(model, [0.5, -1, 0.5], mode="nearest")
        design = np.vstack([model, -np.gradient(model), curvature, straight])
        solver = np.linalg.pinv((design / error).T) / error
        found = solver @ blurred(flux, smoothing)
        # Steps are limited, since a spectrum with no line would otherwise run away.
        scale, reach = max(abs(found[0]), 1e-12), 4 + len(flux) ** 2 / 400
        shift = np.clip(shift + np.clip(found[1] / scale, -2, 2), -farthest, farthest)
        blur = np.clip(blur + np.clip(found[2] / scale, -reach, reach), -4 * reach, 4 * reach)
    left, seen = blurred(flux, smoothing) - found @ design, np.isfinite(error)
    misfit = float(np.sum((left / error) ** 2) / max(seen.sum() - len(design), 1))
    # Smoothing is symmetric, so it carries the pixels' errors through the solver in this way.
    noise = blurred(solver[:3], smoothing) * np.where(seen, error, np.median(error[seen]))
    errors = np.sqrt(max(misfit, 1) * np.sum(noise**2, axis=1)) / [1, scale, scale]
    residual = float(left[seen].std() / (scale * model.max()))
    line = np.where(seen, flux - found[3:] @ straight, scale * model)
    return np.array([found[0], shift, blur]), errors, misfit, residual, line


def weighed(values: Array, errors: Array) -> tuple[Array, Array]:
    """Weigh each measured value against the chance that the spectra agreed already.

    The true values scatter about their mean by an unknown τ, with a few strays. Given τ,

        estimate = mean + trust × (value − mean),   variance = trust × error²,

    with trust = τ² / (τ² + error²). Both are averaged over τ, under a flat prior. So cloud is taken
    out in full, while a faint narrow line adds little noise to spectra that were well calibrated.
    """
    spreads = np.geomspace(errors.min() / 30, 3 * (np.ptp(values) + errors.max()), 80)
    prior = (spreads[:, None, None] * _STRAYS[:, None]) ** 2  # τ, kind of night, spectrum
    variance, mean = prior + errors**2, np.median(values)
    ln_each = np.log(_SHARES)[:, None] - (np.log(variance) + (values - mean) ** 2 / variance) / 2
    ln_spread = np.logaddexp.reduce(ln_each, axis=1).sum(axis=1) + np.log(spreads)
    chance = softmax(ln_spread)[:, None, None] * softmax(ln_each, axis=1)
    trust = prior / variance
    offsets = trust * (values - mean)
    offset = np.sum(chance * offsets, axis=(0, 1))
    spread = np.sum(chance * (trust * errors**2 + (offsets - offset) ** 2), axis=(0, 1))
    return mean + offset, np.sqrt(spread)


# The grid runs this share of its wavelengths beyond the windows, to leave room for shifts.
_MARGIN = 0.01
# A spectrum needs this share of each window's pixels. A narrow line's window needs this many.
_COVERED, _FEWEST_PIXELS = 0.7, 10
# A narrow line is seen from this many σ, and [O III] must peak within this many km/s of its place.
_SEEN, _FARTHEST = 3.0, 1000.0
# A narrow line is misshapen if its χ² is over this many times the usual one, and its rms residual
# over this share of its height. Bright spectra show small differences that do no harm.
_MISFIT, _RESIDUAL = 4.0, 0.05
# Under thicker cloud than this share of a clear night's light, the sky and the guiding bias fluxes.
_THICK_CLOUD = 0.2
# A cosmic ray stands this many σ above the pixels beside it. Resampling spreads it over so many.
_SPIKE, _RINGING = 6.0, 3


@dataclass(frozen=True, kw_only=True)
class Stack:
    """Spectra in order of time, on rest wavelengths in Å. Fluxes stay in the observed frame.

    Attributes:
        flux, error: By spectrum and pixel. Where `seen` is false, both are interpolated.
        scale, scale_error: Each spectrum was divided by its scale. The error is relative.
        shift, added_blur: In km/s: the shift that was taken out, and the σ of the smoothing.
        set_aside: The reason for each spectrum that is no longer here, by its label.
    """

    name: str
    wavelength: Array
    time: Array
    labels: Array
    flux: Array
    error: Array
    seen: Array
    scale: Array
    scale_error: Array
    shift: Array
    added_blur: Array
    set_aside: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, raw: RawSpectra, settings: ExtractionSettings, needed: dict[str, Window]) -> Self:
        """Resample to the grid of a typical spectrum, which must cover the `needed` windows."""
        time, spectra = _rest_frame(raw, settings)
        for what, (low, high) in needed.items():
            reaches = [one[0][[0, -1]] for one in spectra if one.shape[1]] or [np.zeros(2)]
            first, last = np.median(reaches, axis=0)
            if not first <= low < high <= last:
                ends = settings.stretch * np.array([low, high, first, last])
                raise InputError(
                    f"{raw.name}: the spectra do not cover {what}, which lies at {ends[0]:.0f} to "
                    f"{ends[1]:.0f} Å at this redshift. They run from {ends[2]:.6g} to "
                    f"{ends[3]:.6g} Å. Check the redshift and the unit, or give another window."
                )
        low, high = np.array([np.min([*needed.values()]), np.max([*needed.values()])])
        low, high = low * (1 - _MARGIN), high * (1 + _MARGIN)
        grids = sorted((one[0][(one[0] > low) & (one[0] < high)] for one in spectra), key=len)
        grid, count = grids[len(grids) // 2], len(time)
        if len(grid) < _FEWEST_PIXELS or count * len(grid) > MAX_CELLS:
            raise InputError(f"{raw.name} has too few or too many pixels in the windows.")
        flux, error, seen = np.stack([_resampled(one, grid) for one in spectra], axis=1)
        labels = [excerpt(one, 200) for one in raw.files] or [f"time {one:.10g}" for one in time]
        zeros = dict.fromkeys(("scale_error", "shift", "added_blur"), np.zeros(count))
        stack = cls(
            name=raw.name, wavelength=grid, time=time, labels=np.array(labels), flux=flux,
            error=error, seen=seen > 0, scale=np.ones(count), **zeros,  # type: ignore[arg-type]
        )  # fmt: skip
        stack = stack._rows(np.argsort(time, kind="stable"))
        for what, window in needed.items():
            covered = stack.seen @ stack.shares(window) / max(stack.shares(window).sum(), 1e-9)
            stack = stack.without(covered < _COVERED, f"it is masked or absent in {what}")
        return stack

    def shares(self, window: Window) -> Array:
        """Return the width in Å of the part of each pixel that lies in a window."""
        return np.diff(cell_edges(self.wavelength).clip(*window))

    def without(self, bad: Array, reason: str) -> Self:
        """Set some spectra aside."""
        if (~bad).sum() < 2:
            raise InputError(
                f"{self.name}: fewer than two spectra are left. In {bad.sum()} of {len(bad)}, "
                f"{reason}. Check the redshift and the windows."
            )
        set_aside = self.set_aside | dict.fromkeys(self.labels[bad].tolist(), reason)
        return replace(self._rows(~bad), set_aside=set_aside)

    def _rows(self, rows: Array) -> Self:
        arrays = {k: one for k, one in vars(self).items() if isinstance(one, np.ndarray)}
        return replace(self, **{k: one[rows] for k, one in arrays.items() if k != "wavelength"})  # type: ignore[arg-type]

    def scaled_to(self, window: Window) -> tuple[Self, Array]:
        """Return the spectra at one shift and scale, and each one's blur in pixels²."""
        inside = self.shares(window) > 0
        if inside.sum() < _FEWEST_PIXELS:
            raise InputError(f"{self.name}: scale_to's window needs {_FEWEST_PIXELS} pixels.")
        unit = np.median(self.error)
        error = np.where(self.seen, self.error, np.inf)[:, inside]
        found = match_narrow_line(self.flux[:, inside] / unit, error / unit)
        scale, strength = found.values[0], found.values[0] / found.errors[0]
        peak = self.wavelength[inside][found.reference.argmax()]
        is_astray = window == OIII and abs(peak / OIII_CENTRE - 1) > _FARTHEST / SPEED_OF_LIGHT
        if is_astray or not np.median(strength) > _SEEN:
            raise InputError(
                f"{self.name}: no narrow line stands out at {np.mean(window):.0f} Å in the rest "
                "frame. Check the redshift; or, if the spectra are calibrated, leave out scale_to."
            )
        is_misshapen = found.misfit > _MISFIT * max(np.median(found.misfit), 1)
        faults = {
            "its narrow line is not seen": strength < _SEEN / 2,
            "its narrow line has another shape": is_misshapen & (found.residual > _RESIDUAL),
            "it has under a fifth of a clear night's light": (
                scale + 2 * found.errors[0] < _THICK_CLOUD * np.quantile(scale, 0.75)
            ),
        }
        stack, kept = self, np.ones(len(scale), dtype=bool)
        for reason, bad in faults.items():
            stack, kept = stack.without(bad[kept], reason), kept & ~bad
        ln_scale, scale_error = weighed(np.log(scale[kept]), 1 / strength[kept])
        scale = np.exp(ln_scale - np.median(ln_scale))
        shift, blur = found.values[1:, kept]
        flux = np.array([shifted(*pair) for pair in zip(stack.flux, -shift, strict=True)])
        # Errors and masks move by whole pixels. A sum's variance is the same either way.
        moved = np.arange(len(inside)) + shift.round().astype(int)[:, None]
        moved = np.arange(len(shift))[:, None], moved.clip(0, len(inside) - 1)
        return replace(
            stack, flux=flux / scale[:, None], error=stack.error[moved] / scale[:, None],
            seen=stack.seen[moved], scale=scale, scale_error=scale_error,
            shift=shift * self._pixel_in_km_per_s,
        ), blur  # fmt: skip

    def blurred_alike(self, blur: Array) -> Self:
        """Smooth the spectra that are sharper than the reference. Errors stay, to suit sums."""
        added = np.maximum(-blur, 0)
        flux = np.array([blurred(*pair) for pair in zip(self.flux, added, strict=True)])
        return replace(self, flux=flux, added_blur=np.sqrt(added) * self._pixel_in_km_per_s)

    def mended(self, used: Array) -> Self:
        """Replace the masked pixels and cosmic rays among those `used`.

        Each spectrum gives them the value of its own fit by the median spectrum and a straight
        line. A straight line across a gap would cut off the line's peak.
        """
        flux, seen, error = self.flux[:, used], self.seen[:, used], self.error[:, used]
        typical = np.nanmedian(np.where(seen | ~seen.any(axis=0), flux, np.nan), axis=0)
        design = np.array([typical / np.median(error), *np.vander(self.wavelength[used], 2).T]).T
        design /= np.abs(design).max(axis=0)

        def fitted(seen: Array) -> Array:
            weights = seen * np.median(error) / error
            solvers = np.linalg.pinv(weights[:, :, None] * design)
            return np.einsum("pk,skq,sq->sp", design, solvers, weights * flux, optimize=True)

        left = np.where(seen, flux - fitted(seen), 0) / error
        sharp = left - ndimage.median_filter(left, size=(1, 9), mode="mirror")
        # A narrow line leaves sharp residuals in every spectrum, and those are no cosmic rays.
        spikes = sharp > _SPIKE * np.maximum(1.483 * np.median(np.abs(sharp), axis=0), 1)
        seen = seen & ~ndimage.maximum_filter1d(spikes, 2 * _RINGING + 1, axis=1)
        whole_flux, whole_seen = self.flux.copy(), self.seen.copy()
        whole_flux[:, used], whole_seen[:, used] = np.where(seen, flux, fitted(seen)), seen
        return replace(self, flux=whole_flux, seen=whole_seen)

    @property
    def _pixel_in_km_per_s(self) -> float:
        return SPEED_OF_LIGHT * float(np.median(np.diff(np.log(self.wavelength))))


def _rest_frame(raw: RawSpectra, settings: ExtractionSettings) -> tuple[Array, list[Array]]:
    """Return the times, and for each spectrum its rest wavelengths, fluxes and errors as rows."""
    time = as_floats(raw.time, f"{raw.name}: time", "day")
    axes = raw.axis if len(raw.axis) and np.ndim(raw.axis[0]) else [raw.axis] * len(raw.flux)
    if time.ndim != 1 or not 2 <= len(time) == len(axes) == len(raw.flux) == len(raw.error):
        raise InputError(f"{raw.name}: give two spectra or more, each with a time and errors.")
    spectra, angstroms = [], raw.in_angstroms() if raw.in_wavelength else 1.0
    for axis, flux, error in zip(axes, raw.flux, raw.error, strict=True):
        rows = [
            as_floats(axis, f"{raw.name}: the bins", None if raw.in_wavelength else "km/s"),
            as_floats(flux, f"{raw.name}: flux"),
            as_floats(error, f"{raw.name}: error", unit_of(flux)),
        ]
        if {one.shape for one in rows} != {(rows[0].size,)} or not np.isfinite(time).all():
            raise InputError(f"{raw.name}: give each spectrum a time, and a flux and error a bin.")
        if raw.in_wavelength:
            rows[0] = rows[0] * angstroms / settings.stretch
        else:
            rows[0] = settings.windows.centre * (1 + rows[0] / SPEED_OF_LIGHT)
        placed, first = np.unique(rows[0], return_index=True)
        spectra.append(np.array(rows)[:, first[np.isfinite(placed)]])
    return time, spectra


def _resampled(spectrum: Array, grid: Array) -> Array:
    """Return the flux, the error and the mask of sound pixels on `grid`.

    Flux is conserved: a spline through its running sum is read at the new pixels' edges. Errors
    are such that a sum over many pixels keeps its variance.
    """
    wavelength, flux, error = spectrum
    sound = np.isfinite(flux) & np.isfinite(error) & (error > 0)
    if sound.sum() < _FEWEST_PIXELS:
        return np.array([np.zeros(len(grid)), np.ones(len(grid)), np.zeros(len(grid))])
    edges, new_edges = cell_edges(wavelength), cell_edges(grid)
    filled = np.interp(wavelength, wavelength[sound], flux[sound])
    running = CubicSpline(edges, np.append(0, np.cumsum(filled * np.diff(edges))))
    # Beyond its ends the spectrum stays level, and is masked.
    within = new_edges.clip(edges[0], edges[-1])
    beyond = (new_edges - within) * np.where(new_edges < edges[0], filled[0], filled[-1])
    # A pixel that is far wider than the one beside it stands for a gap.
    widths = np.diff(edges)
    usual = ndimage.median_filter(widths, 5, mode="mirror")
    sound_share = np.diff(np.interp(new_edges, edges, np.append(0, np.cumsum(sound * usual))))
    density = np.interp(grid, wavelength[sound], (error * np.sqrt(usual))[sound])
    new_widths = np.diff(new_edges)
    new_flux = np.diff(running(within) + beyond) / new_widths
    return np.array([new_flux, density / np.sqrt(new_widths), sound_share > new_widths / 2])
