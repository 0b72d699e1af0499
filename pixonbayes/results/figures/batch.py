"""The rows of a batch's table, as its figure takes them."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from pixonbayes.plots import batch
from pixonbayes.plots.look import About
from pixonbayes.plots.sheet import Sheet
from pixonbayes.results.checks.verdict import DECISIVE
from pixonbayes.results.figures import cautions
from pixonbayes.results.figures import values as shown
from pixonbayes.results.values.intervals import QUANTILES, Interval

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def batch_figure(rows: Sequence[Mapping[str, Any]]) -> "Figure":
    objects = [
        batch.Object(
            name=row["name"],
            centroid=shown.estimate(
                Interval(row["centroid_best_fit"], *(row.get(f"centroid_{k}") for k in QUANTILES))
            ),
            ln_bayes_factor=row["ln_bayes_factor_echo"],
            doubt=row["doubt"],
        )
        for row in rows
        if row.get("centroid_best_fit") is not None
    ]
    failures = [row["name"] for row in rows if row["status"] == "failed"]
    return batch.lags(Sheet({}, About(list(cautions.failed(failures)))), objects, DECISIVE)
