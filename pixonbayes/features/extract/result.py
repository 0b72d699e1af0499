"""The result of an extraction: two curves, the line's spectra and widths, and their making."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from decimal import Decimal
from pathlib import PurePath
from typing import Any, Unpack

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.messages import Notice, excerpt, listing, ranked
from pixonbayes._runtime.records import record
from pixonbayes.data.light_curve import LightCurve, RawCurve
from pixonbayes.data.reading import MIN_EPOCHS
from pixonbayes.data.spectra import SPEED_OF_LIGHT, Spectra
from pixonbayes.features.extract.settings import OIII, ExtractionSettings, Window
from pixonbayes.features.widths.profiles import Profiles, intervals_of, width_quantities
from pixonbayes.output.figures import Figure
from pixonbayes.output.figures.sheet import About, Look
from pixonbayes.output.figures.style import ACCENT, BLUE, GREY, PAGE
from pixonbayes.output.page import Content
from pixonbayes.output.quantities import Interval, Reported
from pixonbayes.output.result import Saved

# More than this share of the spectra set aside puts the rest in doubt.
_MANY = 0.25
# A window cuts off a line's wings unless it reaches this many dispersions from the centre.
_ROOM = 2.6
_NOT_DECOMPOSED = "Fe II, the host galaxy and narrow lines were not taken out."


@record("extraction")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Extraction(Saved):
    """Light curves that were measured from spectra, with a row for each night.

    Attributes:
        spectra: The line without its continuum, for `fit2d`; None with fewer than five nights.
        scale_to: The rest-frame window over which the spectra were matched, if they were.
        curves: The flux and the error of the "continuum" and of the "line", at each `time`.
        exposures: For each spectrum that was used: its `labels`, `time`, `scale`, relative
            `scale_error`, `shift` and `added_blur` in km/s, `continuum` and `line`.
        overview: Rest wavelengths, and the mean and the rms of the matched spectra at them.
        set_aside: The reason for each spectrum that was not used, by its file or its time.
    """

    source: str
    settings: ExtractionSettings
    scale_to: Window | None
    unit: str
    time: Array
    time_origin: float | None
    curves: Mapping[str, Array]
    spectra: Spectra | None
    profiles: Profiles | None
    exposures: Mapping[str, Array]
    overview: Array
    set_aside: Mapping[str, str]
    notices: tuple[Notice, ...]

    @property
    def continuum(self) -> RawCurve:
        """The mean flux density in one continuum window: a `LightCurve`, given five nights."""
        return self._curve("continuum", "continuum")

    @property
    def line(self) -> RawCurve:
        """The line's flux above the continuum, in the spectra's unit times Å."""
        return self._curve("line", self.settings.windows.label)

    @property
    def line_widths(self) -> dict[str, Interval]:
        """As from `pixonbayes.line_widths`, less the blur that matching added."""
        return intervals_of(self.profiles) if self.profiles else {}

    @property
    def warnings(self) -> tuple[Notice, ...]:
        widths = self.profiles.notices() if self.profiles else []
        return ranked([*self.notices, *self._misgivings(), *widths])

    def summary(self) -> dict[str, Any]:
        """Return what summary.json holds."""
        windows = self.settings.windows
        used = {f"{one}_window": getattr(windows, one) for one in ("line", "blue", "red")}
        used |= {"line_centre": windows.centre, "scale_to": self.scale_to}
        about = {"source": self.source, "settings": asdict(self.settings) | used}
        about |= {"time_origin": self.time_origin, "set_aside": dict(self.set_aside)}  # type: ignore[dict-item]
        return about | super().summary()

    def plot_extraction(self, **look: Unpack[Look]) -> Figure:
        """Draw the mean and rms spectra with the windows, each night's scale, and both curves."""
        sheet, windows = self._sheet(look), self.settings.windows
        mean, rms, top, *curves = sheet.new_figure(PAGE, 9).subplots(5)
        mean.sharex(rms)
        wavelength, *profiles = self.overview
        marks = [("Continuum", windows.blue, GREY), ("Continuum", windows.red, GREY)]
        marks += [(windows.label, windows.line, BLUE)]
        marks += [("Scaled to", self.scale_to, ACCENT)] if self.scale_to else []
        for axes, profile, name in zip((mean, rms), profiles, ("Mean", "Rms"), strict=True):
            axes.plot(wavelength, profile, color=BLUE, lw=0.8)
            key = {n: axes.axvspan(*ends, color=c, alpha=0.18, lw=0) for n, ends, c in marks}
            sheet.label(axes.yaxis, "flux", name, 18)
        mean.legend(key.values(), key, loc="upper left", fontsize="small")
        sheet.label(rms.xaxis, "wavelength", "Rest wavelength")

        style: dict[str, Any] = {"fmt": "o", "ms": 2.5, "elinewidth": 0.6}
        time, scale, error = (self.exposures[one] for one in ("time", "scale", "scale_error"))
        top.errorbar(time, scale, scale * error, color=ACCENT, **style)
        top.set_ylabel("Scale" if self.scale_to else "Scale (not fitted)")
        for axes, (role, values) in zip(curves, self.curves.items(), strict=True):
            axes.sharex(top)
            axes.errorbar(self.time, *values, color=BLUE, **style)
            sheet.label(axes.yaxis, role, windows.label if role == "line" else "Continuum", 18)
        sheet.label(curves[-1].xaxis, "time", "Time")
        return sheet.finish()

    def __repr__(self) -> str:
        label, count = self.settings.windows.label, len(self.exposures["time"])
        return f"<Extraction {label}: {len(self.time)} nights from {count} spectra>"

    def _curve(self, role: str, name: str) -> RawCurve:
        flux, error = self.curves[role]
        if len(self.time) < MIN_EPOCHS:
            return RawCurve(self.time, flux, error, name, (), self.time_origin, None)
        return LightCurve(self.time, flux, error, name=name, time_origin=self.time_origin)

    def _misgivings(self) -> Iterator[Notice]:
        for reason in dict.fromkeys(self.set_aside.values()):
            labels = [
                PurePath(label).name for label, own in self.set_aside.items() if own == reason
            ]
            each = f"{self.source}: set aside {listing(labels)}, because {reason}."
            yield Notice("spectra-set-aside", each)
        if (count := len(self.set_aside)) > _MANY * (total := count + len(self.exposures["time"])):
            message = f"{self.source}: {count} of {total} spectra were set aside. Check why."
            yield Notice("most-rows-dropped", message)
        if width := self.line_widths.get("rms_dispersion"):
            _, centre, _, ends, *_ = self.settings.windows
            room = SPEED_OF_LIGHT * np.abs(np.divide(ends, centre) - 1).min()
            if _ROOM * width.value > room:
                message = (
                    f"The line is too broad for its window, which ends {room:.0f} km/s from its "
                    "centre, so its widths are too small. Widen that, and move the continuum's out."
                )
                yield Notice("widths-unsure", message)
        if not self.scale_to:
            message = (
                f"{self.source}: the spectra were taken as calibrated. If they were not, cloud and "
                "seeing are in both curves, and pass for an echo with no lag. Use --scale-to."
            )
            yield Notice("not-scaled", message)

    def _quantities(self) -> list[Reported]:
        errors = {role: float(np.median(e / np.abs(f))) for role, (f, e) in self.curves.items()}
        return [
            *width_quantities(self.line_widths),
            Reported("nights", "Nights", len(self.time)),
            Reported("spectra", "Spectra used", len(self.exposures["time"])),
            *(
                Reported(
                    f"{role}_precision", f"Median error of the {role}", 100 * one, "%", decimals=1
                )
                for role, one in errors.items()
            ),
        ]

    def _content(self) -> Content:
        windows = self.settings.windows
        blue, line, red = ("{:g} to {:g} Å".format(*one) for one in windows[2:5])
        measured = (
            f"summed over {line} in the rest frame, above a straight line through {blue} and "
            f"{red}. The continuum is the mean in the {windows.driver} window. {_NOT_DECOMPOSED}"
        )
        methods = [f"With pixonbayes {self._origin.version}, {windows.label} was {measured}"]
        if self.scale_to:
            over = (
                "[O III] λ5007"
                if self.scale_to == OIII
                else "{:g} to {:g} Å".format(*self.scale_to)
            )
            methods.insert(0, f"We matched each spectrum's shift, blur and scale over {over}.")
        verdict = [f"{windows.label} and its continuum were measured on {len(self.time)} nights."]
        verdict += [f"A fit needs {MIN_EPOCHS}."] * (self.spectra is None)
        return replace(
            super()._content(),
            title=f"{windows.label} in {excerpt(self.source, 200)}",
            verdict=[" ".join(verdict)],
            remarks=[f"The line was {measured}"],
            methods=methods,
        )

    def _tables(self) -> dict[str, Mapping[str, Any]]:
        def in_full(times: Array) -> Array:
            """A float would be cut to ten figures, which leaves a Julian date a minute out."""
            return np.array([Decimal(repr(round(one, 7))) for one in times.tolist()])

        time, exposures = in_full(self.time), dict(self.exposures)
        tables: dict[str, Mapping[str, Any]] = {
            f"{role}.csv": {"time": time, "flux": flux, "error": error}
            for role, (flux, error) in self.curves.items()
        }
        exposures["time"] = in_full(exposures["time"])
        tables["exposures.csv"] = {"spectrum": exposures.pop("labels").tolist(), **exposures}
        if own := self.spectra:
            epoch, pixel = np.nonzero(np.isfinite(own.error))
            tables["spectra.csv"] = {
                "time": in_full(own.time)[epoch],
                "velocity": own.velocity[pixel],
                "flux": own.flux[epoch, pixel],
                "error": own.error[epoch, pixel],
            }
        return tables

    def _sources(self) -> list[str]:
        return [self.source]

    def _figures(self) -> dict[str, str]:
        return {"extraction": "The mean and rms spectra, each spectrum's scale, and both curves."}

    def _about(self) -> About:
        units = {"flux": self.unit, "continuum": self.unit, "line": self.unit and f"{self.unit} Å"}
        return About(units=units | {"wavelength": "Å"})
