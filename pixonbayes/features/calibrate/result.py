"""The result of bringing one curve's telescopes to a common flux scale."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from decimal import Decimal
from functools import cached_property
from typing import Any, Unpack

import numpy as np

from pixonbayes._runtime.arrays import Array, frozen
from pixonbayes._runtime.messages import Notice, excerpt, listing, ranked
from pixonbayes._runtime.records import added, record
from pixonbayes.data.clocks import JD, origin_name
from pixonbayes.data.light_curve import LightCurve
from pixonbayes.features.calibrate import figures as telescopes
from pixonbayes.features.calibrate import intercalibration
from pixonbayes.features.calibrate.intercalibration import Correction, Intercalibration
from pixonbayes.features.fit import text
from pixonbayes.output import tables
from pixonbayes.output.figures import Figure
from pixonbayes.output.figures.sheet import About, Look
from pixonbayes.output.page import Content
from pixonbayes.output.quantities import Reported
from pixonbayes.output.result import Saved
from pixonbayes.output.tables import ResultTable, TableRow

TABLE = "calibration.csv"
_TERMS = {"scale": "Scale", "offset": "Offset", "scatter": "Extra scatter"}


@record("calibration")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Calibration(Saved):
    """Each telescope reports scale × the reference's flux + offset, with extra scatter.

    Attributes:
        observed: The curve as it was given, with each epoch's telescope in `labels`.
        reference: The telescope whose units `curve` has.
        corrections: By telescope, its `scale`, `offset` and `scatter`, each with its 1σ error as
            in `scale_error`; its number of `epochs`; and whether it is `weakly_tied`.
        outlier: True at the epochs of `curve` that lie too far from the rest to be noise.
    """

    observed: LightCurve
    reference: str
    corrections: Mapping[str, Correction]
    outlier: Array = added(3, before=lambda of: np.zeros(len(of["observed"]), bool))

    @classmethod
    def of(cls, found: Intercalibration) -> "Calibration":
        return cls(
            observed=found.observed,
            reference=found.reference,
            corrections=found.corrections,
            outlier=frozen(found.outlier),
        )

    @cached_property
    def curve(self) -> LightCurve:
        """The merged curve. Its errors hold the extra scatter, but not the corrections' errors."""
        return intercalibration.corrected(self.observed, self.corrections)

    @property
    def warnings(self) -> tuple[Notice, ...]:
        notices = list(self.curve.notices)
        if times := [f"{time:.10g}" for time in self.curve.time[self.outlier]]:
            message = (
                f"{self.observed.name} has outliers at {len(times)} of {len(self.curve)} epochs: "
                f"{listing(times, 5)}. They had no say in the corrections; curve.csv marks them."
            )
            notices.append(Notice("outliers", message))
        return ranked(notices)

    def table(self) -> list[dict[str, Any]]:
        """Return the rows of calibration.csv."""
        return [
            {"telescope": name, **asdict(one), "reference": name == self.reference}
            for name, one in self.corrections.items()
        ]

    def summary(self) -> dict[str, Any]:
        """Return what summary.json holds."""
        return {
            "source": self.observed.name,
            "reference": self.reference,
            "time_origin": self.observed.time_origin,
            "telescopes": {name: asdict(one) for name, one in self.corrections.items()},
            "warnings": [notice.as_dict() for notice in self.warnings],
        }

    def plot_calibration(self, **look: Unpack[Look]) -> Figure:
        """Draw the curve before and after the corrections."""
        sheet = self._sheet(look)
        return telescopes.calibration(sheet, {"flux": self._change})

    def __repr__(self) -> str:
        count = len(self.corrections)
        return f"<Calibration {self.observed.name}: {count} telescopes against {self.reference}>"

    def _tables(self) -> dict[str, Mapping[str, Any]]:
        curve = self.curve
        merged = {
            # A float would be cut to ten figures, which leaves a Julian date a minute out.
            "time": [Decimal(repr(time)) for time in curve.time.tolist()],
            "flux": curve.flux,
            "error": curve.error,
            "telescope": np.asarray(curve.labels),
        }
        # Programs that read this file may count on four columns, so it has no more than it needs.
        if self.outlier.any():
            merged["outlier"] = self.outlier.astype(int)
        return {"curve.csv": merged, TABLE: tables.columns(self.table())}

    def _telescope(self, name: str) -> TableRow:
        one = asdict(self.corrections[name])
        quantities = [
            Reported("epochs", "Epochs", one["epochs"]),
            *(Reported(k, label, one[k], error=one[f"{k}_error"]) for k, label in _TERMS.items()),
            Reported("reference", "Reference", name == self.reference),
            Reported("weakly_tied", "Weakly tied", bool(one["weakly_tied"])),
        ]
        return TableRow(quantities, name)

    def _content(self) -> Content:
        name, unit = text.name_of(self.observed), text.unit_of(self.observed)
        rows, reference = list(map(self._telescope, self.corrections)), excerpt(self.reference)
        law = f"Each reports scale × the flux of {reference} + offset."
        units = f"Offset and extra scatter are in its own units{f' of {unit}' * bool(unit)}."
        table = ResultTable(f"The telescopes of {name}", rows, [law, units, "Errors are 1σ."])
        remarks = []
        if (origin := self.observed.time_origin) is not None and origin != JD:
            # The heading in curve.csv is fixed, and only full Julian dates speak for themselves.
            remarks = [
                f"The merged times are {origin_name(origin)}. To fit curve.csv with a curve that "
                "counts days otherwise, give its time column that heading."
            ]
        return replace(
            super()._content(),
            title=table.caption,
            verdict=[f"{len(rows)} telescopes were brought to the scale of {reference}."],
            tables={"telescopes": table},
            remarks=remarks,
            read=text.readings([self.observed]),
            methods=[
                f"We intercalibrated the telescopes with pixonbayes {self._origin.version}, "
                "fitting each one's scale, offset and extra scatter about one damped random walk "
                "[@li2014]."
            ],
        )

    def _sources(self) -> list[str]:
        return [self.observed.name]

    def _figures(self) -> dict[str, str]:
        return {"calibration": "The telescopes, before and after their corrections."}

    def _about(self) -> About:
        return About(units={"flux": text.unit_of(self.observed)})

    @property
    def _change(self) -> telescopes.Change:
        before, after = self.observed, self.curve
        outliers = self.outlier[intercalibration.same_epochs(after, before)], self.outlier
        return telescopes.Change(text.name_of(before), before, after, self.reference, *outliers)


def tables_of(by_curve: Mapping[str, Calibration]) -> dict[str, Mapping[str, Any]]:
    """Return the one table of the corrections in a fit, if it made any."""
    rows = [{"curve": role, **row} for role, one in by_curve.items() for row in one.table()]
    return {TABLE: tables.columns(rows)} if rows else {}
