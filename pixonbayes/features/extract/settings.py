"""The options of an extraction, and the usual windows of each line."""

import re
from dataclasses import dataclass
from typing import Any, NamedTuple

from pixonbayes._runtime.messages import InputError
from pixonbayes._runtime.options import POSITIVE, Option, OptionTable, option
from pixonbayes._runtime.records import record
from pixonbayes.features.widths.profiles import RESOLUTION

Window = tuple[float, float]


class Windows(NamedTuple):
    """Rest wavelengths in Å. The continuum's curve is measured in the `driver`, blue or red."""

    label: str
    centre: float
    blue: Window
    line: Window
    red: Window
    driver: str = "red"


# From OzDES_makeLC (Hoormann et al. 2019). Hβ starts 20 Å bluer than there, so as to hold a broad
# line's wing, as in the example of mapspec (Fausnaugh 2017), which also gives [O III]'s window.
LINES = {
    "hbeta": Windows("Hβ", 4861, (4760, 4790), (4790, 4940), (5100, 5130)),
    "halpha": Windows("Hα", 6563, (6190, 6210), (6420, 6680), (6810, 6830)),
    "mgii": Windows("Mg II", 2798, (2190, 2210), (2700, 2920), (3007, 3027)),
    "civ": Windows("C IV", 1549, (1450, 1460), (1470, 1595), (1780, 1790), "blue"),
}
OIII, OIII_CENTRE = (4973.0, 5047.0), 5007.0
_SPELLINGS = {"hb": "hbeta", "hβ": "hbeta", "ha": "halpha", "hα": "halpha", "mg2": "mgii"}
_SPELLINGS |= {"c4": "civ", "o3": "oiii", "oiii5007": "oiii"}
_WINDOW: dict[str, Any] = {
    "kind": float, "values": ("FROM", "TO"), "within": POSITIVE, "ascending": True,
    "unit": "Angstrom",
}  # fmt: skip


def plain_name(name: object) -> object:
    """Return a line's name without its case and punctuation, as in "[O III]" or "H-beta"."""
    if not isinstance(name, str):
        return name
    key = re.sub(r"[\W_]", "", name.lower())
    return _SPELLINGS.get(key, key)


def scaling_window(scale_to: object) -> Window | None:
    """Return the rest-frame window that `scale_to` names or gives."""
    if isinstance(scale_to, str):
        if plain_name(scale_to) != "oiii":
            raise InputError(f"scale_to cannot be {scale_to!r}. Give oiii, or two wavelengths.")
        return OIII
    return None if scale_to is None else Option("", **_WINDOW).checked("scale_to", scale_to)


@record("extraction_settings")
@dataclass(frozen=True, kw_only=True)
class ExtractionSettings(OptionTable):
    line: str = option("hbeta", "the line to measure", str, choices=LINES)
    redshift: float | None = option(
        None, "the object's redshift, which is required", float, ("Z",), within=(-0.01, 20)
    )
    line_window: tuple[float, float] | None = option(
        None, "where to sum it, in rest-frame Å", **_WINDOW
    )
    blue_window: tuple[float, float] | None = option(
        None, "the continuum on its blue side", **_WINDOW
    )
    red_window: tuple[float, float] | None = option(
        None, "the continuum on its red side", **_WINDOW
    )
    line_centre: float | None = option(
        None, "the rest wavelength in Å of another line, whose three windows you give", float,
        ("W",), within=POSITIVE, unit="Angstrom",
    )  # fmt: skip
    resolution: float | None = option(None, **vars(RESOLUTION))
    seed: int = option(0, "random seed, for the widths' intervals", int, ("N",), within=(0, 2**64))

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.redshift is None:
            raise InputError("Give the object's redshift, or 0 if the spectra are in its frame.")
        _, centre, blue, line, red, _ = self.windows
        if not (blue[0] < line[0] < centre < line[1] < red[1] and blue[1] < centre < red[0]):
            raise InputError(
                "The windows must lie in the order blue, line, red, with the line's centre in its "
                f"window. In rest-frame Å they are {blue}, {line} and {red}, about {centre:g}."
            )

    @property
    def stretch(self) -> float:
        return 1 + (self.redshift or 0.0)

    @property
    def windows(self) -> Windows:
        usual = LINES[self.line]
        given = {"centre": self.line_centre, "blue": self.blue_window, "red": self.red_window}
        given["line"] = self.line_window
        if self.line_centre and not usual.line[0] < self.line_centre < usual.line[1]:
            usual = usual._replace(label=f"λ{self.line_centre:g}", driver="red")
        return usual._replace(**{key: one for key, one in given.items() if one})  # type: ignore[arg-type]
