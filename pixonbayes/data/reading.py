"""The limits on what is read, and the record of how a source was read."""

from dataclasses import asdict, dataclass
from typing import Any

from pixonbayes._runtime.records import record

MAX_FILE_BYTES = 64_000_000
MAX_ROWS = 1_000_000
MAX_LIGHT_CURVE_LINES = 200_000
MAX_CELLS = 20_000_000
MAX_COLUMNS = 1_000
MAX_EPOCHS = 100_000
MIN_EPOCHS = 5


GENERAL_FORMAT = "table"


@record("reading")
@dataclass(frozen=True, kw_only=True)
class Reading:
    """Which columns and rows became the data.

    Attributes:
        format: The archive whose rules were applied, or "table" for none.
        time, flux, error: Each column's name, or else its position from 1.
        read_as: "flux", or "magnitudes" or "dex" for values that were converted to flux.
        unit: The unit of the flux column in the source; empty if unknown.
        rows: How many rows the source has for this curve.
        kept: How many of them were usable.
        flags_not_applied: Columns that seem to be masks or flags, and had no effect.
    """

    format: str = GENERAL_FORMAT
    time: str
    flux: str
    error: str
    read_as: str = "flux"
    unit: str = ""
    rows: int
    kept: int
    flags_not_applied: tuple[str, ...] = ()

    def as_dict(self) -> dict[str, Any]:
        """Return the record as JSON holds it."""
        return asdict(self) | {"flags_not_applied": list(self.flags_not_applied)}

    def __str__(self) -> str:
        archive = "" if self.format == GENERAL_FORMAT else f"{self.format} "
        unit = f" in {self.unit}" if self.unit and self.read_as == "flux" else ""
        flags = ", ".join(self.flags_not_applied)
        return (
            f"{archive}columns {self.time}, {self.flux}, {self.error}, as {self.read_as}{unit}; "
            f"kept {self.kept} of {self.rows} rows{flags and '; not applied: '}{flags}"
        )
