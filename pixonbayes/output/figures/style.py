"""The look that all figures share. It gives way to the user's own settings, and changes none."""

from typing import Any

# Inches: the text width of a two-column journal page, and a width that shrinks well to one column.
PAGE = 7.1
COLUMN = 4.6
# Such sizes suit a font of this many points. Figures grow and shrink with the user's font.
FONT = 8.5

# Hues from Okabe and Ito's palette for colour-blind readers. The blues differ in lightness, so
# they stay apart in grey; every other distinction also has its own dash or marker.
GREY = "#777777"
BLUE = "#0072b2"
ACCENT = "#d55e00"
BAND_COLOURS = {68: "#86bbe0", 95: "#d3e6f5"}
_MARKERS = "osD^vPX"
# Lightness rises all the way along it, and it never reaches the white that stands for no data.
COLOUR_MAP = "viridis"
# For values of either sign. Its middle is grey, so zero stays apart from no data.
SIGNED_COLOUR_MAP = "coolwarm"

_HOUSE: dict[Any, Any] = {
    "axes.titlesize": "medium",
    "axes.titlelocation": "left",
    "figure.titlesize": "medium",
    "legend.fontsize": "small",
    "legend.frameon": False,
    "legend.columnspacing": 1.1,
    "legend.handletextpad": 0.5,
    "savefig.dpi": 170,
    # Journals refuse the Type 3 fonts that Matplotlib embeds by default.
    "pdf.fonttype": 42,
    "ps.fonttype": 42,
}


def setting(name: Any) -> Any:
    """Return one of Matplotlib's settings as the user has changed it, or else as we prefer it."""
    from matplotlib import rcParams, rcParamsDefault

    value = rcParams[name]
    return _HOUSE.get(name, value) if value == rcParamsDefault[name] else value


def ink() -> Any:
    """The colour of data."""
    return setting("text.color")


def on_ground(light: str, dark: str) -> str:
    """Choose a colour by whether the user's panels are light or dark, as their text shows."""
    from matplotlib.colors import to_rgb

    return dark if sum(to_rgb(ink())) > 2 else light


def pen() -> str:
    """The colour of the posterior's lines."""
    return on_ground("#003f66", BLUE)


def series_style(number: int) -> dict[str, Any]:
    """Return a colour and marker; their cycles differ in length, so pairs are slow to repeat."""
    hues = (BLUE, ACCENT, "#009e73", ink(), "#cc79a7", "#e69f00")
    return {"color": hues[number % len(hues)], "marker": _MARKERS[number % len(_MARKERS)]}
