"""What several fits say together: the differences of their lags, and a disc's law."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from pixonbayes.features.several.disc_law import Disc
from pixonbayes.output.intervals import Interval
from pixonbayes.output.numbers import rounded
from pixonbayes.output.report.content import DOUBTS, Cell, Row, Table, doubts_of, joined_doubts

_LAW = "τ = τ₀ ((λ / λ₀)^(4/3) − 1)"


def differences(found: Mapping[tuple[str, str], Interval], rows: Mapping[str, Row]) -> Table:
    pairs: list[Row] = [
        {"first": first, "second": second, "difference": lag}
        | {DOUBTS: joined_doubts([rows[first][DOUBTS], rows[second][DOUBTS]])}
        for (first, second), lag in found.items()
    ]
    return Table("Differences of the centroids, in the observed frame", pairs)


@dataclass(frozen=True)
class Law:
    """τ₀ as `size`, at the continuum's `wavelength`. Only a joint fit has a `disc`, and errors."""

    size: Interval
    disc: Disc | None
    wavelength: float
    redshift: float | None
    left_out: Sequence[str]

    def table(self, bands: Sequence[Row]) -> Table:
        """The law shares the doubts of the `bands` that it rests on."""
        row: dict[str, Cell] = {"disc_lag": self.size}
        notes = [f"The law is {_LAW}, with λ₀ = {self.wavelength:g}, taken to be as observed."]
        if self.redshift is not None:
            row["rest_frame_disc_lag"] = self.size.scaled(1 / (1 + self.redshift))
            notes.append(f"In the rest frame λ₀ is {self.wavelength / (1 + self.redshift):.5g}.")
        if disc := self.disc:
            row |= {"chi2": disc.chi2, "degrees_of_freedom": disc.degrees_of_freedom}
            if disc._unbounded:
                notes.append("The data do not bound a free exponent.")
            else:
                row |= {"free_disc_lag": disc.free_lag, "exponent": disc.exponent}
        own = doubts_of(disc.warnings if disc else ())
        row[DOUBTS] = joined_doubts([*(band[DOUBTS] for band in bands), own])
        return Table("The disc", [row], [*notes, *self._left_out()])

    def verdict(self) -> str:
        return f"A thin disc's law gives τ₀ = {rounded(self.size)} d in the observed frame."

    def methods(self) -> Iterator[str]:
        fitted = "to the centroids, weighted by their errors, which gives τ₀ no error of its own"
        if self.disc:
            fitted = "to each posterior draw of the centroids, weighted by their full covariance"
        yield f"We fitted a thin disc's law, {_LAW}, {fitted}."
        yield from self._left_out()

    def _left_out(self) -> list[str]:
        return [f"It leaves out {', '.join(self.left_out)}."] * bool(self.left_out)
