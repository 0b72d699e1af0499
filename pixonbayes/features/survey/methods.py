"""The methods of a scan, and of a survey's relation; and the table of a survey's objects."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from pixonbayes.features.fit.methods import of_chains, of_epochs
from pixonbayes.features.survey.likelihood import WIDTHS
from pixonbayes.inference.diagnostics import Diagnostics
from pixonbayes.output.quantities import QUANTILES, Interval, Reported
from pixonbayes.output.tables import ResultTable, TableRow
from pixonbayes.output.verdict import ln_b

_LAGS = {"lag_alone": "Lag alone", "lag_given_relation": "Lag given the relation"}


def of_objects(
    objects: Sequence[Mapping[str, Any]], against: str, doubts: Sequence[str]
) -> ResultTable:
    """The relation's `doubts` fall on every object."""

    def lag(row: Mapping[str, Any], name: str) -> Interval:
        return Interval(row[f"{name}_median"], *(row[f"{name}_{key}"] for key in QUANTILES))

    def quantities(row: Mapping[str, Any]) -> list[Reported]:
        return [
            Reported("x", against, row["x"]),
            Reported("redshift", "Redshift", row["redshift"], minor=True),
            ln_b(row["ln_bayes_factor_echo"]),
            *(Reported.lag(name, label, lag(row, name)) for name, label in _LAGS.items()),
            Reported("echo_probability", "P(echo)", row["echo_probability"], decimals=2),
        ]

    rows = [
        TableRow(quantities(row), row["name"], doubts) for row in objects if row["status"] == "ok"
    ]
    note = "Lags are in the rest frame, and hold if the line echoes. Alone, that takes ln B of 3."
    return ResultTable("The objects", rows, [note])


def of_scans(settings: Mapping[str, Any], version: str) -> Iterator[str]:
    """Take the fields of `ScanSettings`."""
    widths = ", ".join(f"{width:.2g}" for width in WIDTHS)
    yield (
        f"With pixonbayes {version} we computed the likelihood of the light curves over lag and "
        "responsivity, for log-normal responses of three widths. Their standard deviations over "
        f"their mean lags were {widths}."
    )
    yield "The continuum was modelled as a damped random walk [@kelly2009], and integrated out."
    trend = f"a polynomial background of order {settings['trend']}"
    drift = ", a slow drift of its own," * (settings["drift"] != "none")
    yield (
        f"Besides the echo, the line had {trend if settings['trend'] else 'a constant background'}"
        f"{drift} and scatter beyond its errors."
    )
    if settings.get("shared_errors") == "auto":
        yield "Where the curves had the same epochs, their errors were allowed to be correlated."
    yield from of_epochs(settings["time_range"], settings["bin"])
    if settings["calibrate"]:
        yield "Curves from several telescopes were intercalibrated [@li2014]."
    if settings["robust"]:
        yield "Outliers were set aside."


def of_relation(against: str, settings: Mapping[str, Any], found: Diagnostics) -> Iterator[str]:
    slope = "" if settings["slope"] is None else f", with its slope held at {settings['slope']:g}"
    yield (
        "To all the objects' likelihoods we fitted a straight line for the logarithm of the "
        f"rest-frame lag against {against}{slope}, with a normal intrinsic scatter."
    )
    if settings["against_error"]:
        yield f"The errors of {against} were allowed for."
    yield (
        "The objects shared a log-normal distribution of responsivity and a typical width of "
        "response, and a fitted share of them had no echo."
    )
    yield "We sampled the posterior with emcee [@foremanmackey2013]."
    yield from of_chains([found])
    yield (
        "B is the Bayes factor for the relation against no echo in any object, where the lines "
        "may vary as echoes do but unrelated to their continua."
    )
    if count := settings["mismatches"]:
        yield f"We held it against surveys whose pairs of curves were mismatched ({count} in all)."
