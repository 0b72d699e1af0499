"""Tables as records: JSON from brokers and MAST, and the alert packets of ZTF and Rubin."""

import json
import re
from typing import Any

from pixonbayes._runtime.messages import InputError, excerpt
from pixonbayes.io.formats.containers import table_from_container
from pixonbayes.io.table import RawTable, check_size

_START = re.compile(rb'(\xef\xbb\xbf)?\s*(\[\s*\{|\{\s*")')
# Where ALeRCE, Lasair and most other services put the rows.
_ROW_KEYS = ("detections", "candidates", "data")
# Where an alert holds its epochs, as a record or a list of them. A later one overrules an earlier
# of the same epoch, so Rubin's forced photometry comes last. Lasair's names end in List.
_EPOCH_KEYS = (
    *("prv_candidates", "candidate"),
    *("prvDiaSources", "diaSource", "diaSources", "diaSourcesList"),
    *("prvDiaForcedSources", "diaForcedSources", "diaForcedSourcesList"),
)
_OBJECT_KEYS = ("objectId", "diaObjectId")
_SAME_EPOCH = (*_OBJECT_KEYS, "jd", "field", "midpointMjdTai", "midPointTai", "band", "filterName")


def parse_json(content: bytes, name: str) -> RawTable | None:
    """Return a list of records or a mapping of columns, or None for any other file."""
    if not _START.match(content):
        return None
    try:
        document = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{name} looks like JSON, but cannot be read: {excerpt(str(error), 200)}. "
            "Check that the file is complete."
        ) from error
    return table_from_records(document, name)


def table_from_records(document: Any, name: str) -> RawTable:
    """Return the table in a list of records or alerts, or in a mapping that holds one."""
    if not (columns := _columns(document, name)):
        raise InputError(f"{name} is JSON, but not a table. Give a list with one record an epoch.")
    return table_from_container(
        {key: list(map(str, cells)) for key, cells in columns.items()}, name
    )


def _columns(document: Any, name: str) -> dict[str, list[Any]]:
    match document:
        case dict() if _is_alert(document):
            return _columns([document], name)
        case [dict() as first, *_] if _is_alert(first):
            return _columns(_epochs_of_alerts(document), name)
        case [*records] if all(isinstance(record, dict) for record in records):
            keys = dict.fromkeys(key for record in records for key in record)
            check_size(len(records), len(keys), name)
            return {key: [record.get(key) for record in records] for key in keys}
        case {"info": [*info], "data": [*rows]} if all(isinstance(row, list) for row in rows):
            headings = [str(one.get("name")) for one in info if isinstance(one, dict)]
            return _columns([dict(zip(headings, row, strict=False)) for row in rows], name)
        case dict():
            for key in _ROW_KEYS:
                if isinstance(document.get(key), list):
                    return _columns(document[key], name)
            return {key: cells for key, cells in document.items() if isinstance(cells, list)}
    return {}


def _is_alert(record: dict[str, Any]) -> bool:
    return any(isinstance(record.get(key), dict | list) for key in _EPOCH_KEYS[1:])


def _epochs_of_alerts(packets: list[Any]) -> list[dict[str, Any]]:
    """Return each epoch once, though every packet repeats the earlier ones."""
    epochs: dict[tuple[str, ...], dict[str, Any]] = {}
    for key in _EPOCH_KEYS:
        for packet in (one for one in packets if isinstance(one, dict)):
            owner = {name: packet[name] for name in _OBJECT_KEYS if name in packet}
            part = packet.get(key)
            records = part if isinstance(part, list) else [part]
            for epoch in (one for one in records if isinstance(one, dict)):
                known = owner | {name: one for name, one in epoch.items() if one is not None}
                same = tuple(str(known.get(name)) for name in _SAME_EPOCH)
                epochs[same] = dict.fromkeys(epoch) | epochs.get(same, {}) | known
    return list(epochs.values())
