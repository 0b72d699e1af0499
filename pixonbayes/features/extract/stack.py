"""The spectra on one grid, and the steps that bring them to one scale or set them aside."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from scipy import ndimage
from scipy.interpolate import CubicSpline

from pixonbayes._runtime.arrays import Array, cell_edges
from pixonbayes._runtime.messages import InputError, excerpt
from pixonbayes.data.reading import MAX_CELLS
from pixonbayes.data.spectra import SPEED_OF_LIGHT
from pixonbayes.data.values import as_floats, unit_of
from pixonbayes.features.extract.matching import blurred, match_narrow_line, shifted, weighed
from pixonbayes.features.extract.settings import OIII, OIII_CENTRE, ExtractionSettings, Window
from pixonbayes.io.spectra_reader import RawSpectra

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
        """Return it at one shift and scale, and each spectrum's blur in pixels²."""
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
        """Smooth those sharper than the reference. Errors stay, which keeps those of sums right."""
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
