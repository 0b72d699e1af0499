"""Each job of the package, whole, in a folder of its own. This table is all that lists them."""

from collections.abc import Mapping
from typing import NamedTuple


class Feature(NamedTuple):
    """What a folder offers, besides its public names in `__init__.pyi`.

    Attributes:
        commands: The purpose of each command, by its name.
        results: The folder's modules that hold a kind of result, for `load` to import.
        commands_in: Its module that has `add_NAME(parser)` and `run_NAME(arguments)`, which is
            imported only to run them.
    """

    commands: Mapping[str, str] = {}
    results: tuple[str, ...] = ()
    commands_in: str = "call"


FEATURES = {
    "fit": Feature(
        {
            "demo": "simulate the paper's case, fit it, and plot it against the truth",
            "fit": "find the transfer function and the lag, with credible intervals",
            "from-pixon": "run a parameter file of the PIXON program",
        },
        ("result",),
        "command",
    ),
    "several": Feature(results=("result",)),
    "disc": Feature(
        {"disc": "size an accretion disc from several bands, apart from any slow echo"},
        ("result",),
        "command",
    ),
    "compare": Feature(
        {"compare": "compare the evidence for pixon bases or set shapes, and test for an echo"},
        ("result",),
    ),
    "maps": Feature({"fit2d": "find a velocity-delay map from a series of spectra"}, ("result",)),
    "check": Feature(
        {"check": "test a saved fit's lag against other choices, false alarms and known echoes"}
    ),
    "correlate": Feature(
        {"correlate": "cross-correlate two curves, for the centroid and peak with their errors"},
        ("result",),
    ),
    "extract": Feature(
        {"extract": "measure the continuum's and a line's light curves from nightly spectra"},
        ("result",),
    ),
    "calibrate": Feature(
        {"calibrate": "bring the fluxes of several telescopes to one scale"}, ("result",)
    ),
    "report": Feature(
        {
            "plot": "redraw the figures of a saved result",
            "report": "write a page to send, and tables for a paper, from a result or a batch",
        }
    ),
    "simulate": Feature(
        {"simulate": "simulate a campaign with a known answer"}, commands_in="command"
    ),
    "batch": Feature({"batch": "fit every object in a table, on many cores or a cluster"}),
    "survey": Feature(
        {"relation": "fit the radius-luminosity relation to a whole survey, detected or not"},
        ("result", "scan_result"),
    ),
}
