"""What `check` found, on its own or added to the tables and page of the result that it checked."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from pixonbayes._runtime.messages import InputError, Notice, ranked
from pixonbayes.features.check.files import CHECK, of_check
from pixonbayes.features.check.lag_change import LagChange
from pixonbayes.features.check.printed import together, trials
from pixonbayes.output.intervals import Interval
from pixonbayes.output.report.content import DOUBTS, Content, Row, Table, doubts_of, joined_doubts

Found = Mapping[str, Any]
_LAGS = ("centroid", "half_response", "blue_minus_red")


def content_of(found: Found) -> Content:
    """Take what check.json holds."""
    variants = [found["fit"], *found["variants"]] if "fit" in found else found["variants"]
    rows = [
        {name: one.get(name) for name in ("name", "ln_bayes_factor_echo", "shift")}
        | {name: Interval(**one[name]) for name in _LAGS if name in one}
        for one in variants
    ]
    note = "A shift is from the fit, or for one half of the campaign from the other half."
    unknown = dict.fromkeys(("as_high", "bias_error", "failed")) | {"inside68": "an unknown number"}
    counts = trials(unknown | found["false_alarm"], unknown | found["recovery"])
    halves = found.get("halves_together")
    counts = [*together(halves and LagChange(**halves)), *counts]
    failures = [f"Not fitted, {name}: {why}" for name, why in found.get("failures", {}).items()]
    return Content(
        title="Checks of the lag",
        verdict=[found["advice"]] if "advice" in found else [],
        warnings=_warnings(found),
        tables={"check": Table("The lag under other choices", rows, [note, *failures])},
        check=[" ".join(one.replace("+/-", "±").split()) for one in counts],
    )


def with_check(content: Content, folders: Iterable[Path]) -> Content:
    """Add the first check of this very result in these folders. Its doubts mark the lags."""
    for path in (folder / CHECK for folder in folders if (folder / CHECK).is_file()):
        try:
            found = json.loads(path.read_bytes())
            if _is_of(found, content.main):
                image = path.with_suffix(".png")
                return _joined(content, found, image if image in of_check(path.parent) else None)
        except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
            raise InputError(
                f"{path} is damaged ({error!r}). Check again, or remove it."
            ) from error
    return content


def _is_of(found: Found, fits: Table) -> bool:
    """Whether every fit that it names has its centroid in the table."""
    named = [one["fit"] for one in found.get("fits", {"": found}).values() if "fit" in one]
    centroids = [row.get("centroid") for row in fits.rows]
    return all(Interval(**fit["centroid"]) in centroids for fit in named)


def _joined(content: Content, found: Found, image: Path | None) -> Content:
    own, parts = content_of(found), found.get("fits", {})

    def doubted(row: Row) -> Row:
        added = doubts_of(_warnings(parts.get(row.get("name"), found)))
        return {**row, DOUBTS: joined_doubts([row[DOUBTS], added])}

    tables = {
        name: replace(table, rows=[doubted(row) if DOUBTS in row else row for row in table.rows])
        for name, table in content.tables.items()
    }
    return replace(
        content,
        warnings=ranked([*content.warnings, *own.warnings]),
        tables={**tables, **own.tables},
        check=[*own.verdict, *own.check],
        check_image=image,
    )


def _warnings(found: Found) -> list[Notice]:
    return [Notice(one["code"], one["message"]) for one in found["warnings"]]
