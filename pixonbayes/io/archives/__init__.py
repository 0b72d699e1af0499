"""The archives whose own files are understood. A new one is a reader in this table."""

from dataclasses import replace

from pixonbayes._runtime.messages import InputError, listing
from pixonbayes.data.reading import GENERAL_FORMAT
from pixonbayes.io.archives import ground, programs, space, ztf
from pixonbayes.io.archives.fields import Archive, ArchiveReading, Fields, key_of
from pixonbayes.io.table import RawTable

# The first that recognises a table reads it.
ARCHIVES = [
    ztf.forced, ztf.alerts, ztf.releases, ground.atlas, ground.asas_sn, space.gaia,
    ground.pan_starrs, ground.rubin, space.wise, space.uvot, space.xrt, programs.pypetal,
    programs.merged,
]  # fmt: skip
FORMATS = [*sorted(archive.name for archive in ARCHIVES), GENERAL_FORMAT]


class WrongFormatError(InputError):
    """A table lacks the columns of the archive that was named for it."""


def archives_named(name: str | None) -> list[Archive] | None:
    """Return the archives that a format's name allows, or None if the header is to decide."""
    if name is None:
        return None
    key = key_of(str(name))
    found = [one for one in ARCHIVES if key in map(key_of, (one.name, *one.other_names))]
    if not found and key != GENERAL_FORMAT:
        raise InputError(f"format cannot be {name!r}. Choose {', '.join(FORMATS)}.")
    return found


def identify(
    table: RawTable, named: list[Archive] | None
) -> tuple[RawTable, str, ArchiveReading | None]:
    """Return the table, the name of its archive, and what that archive says of it, if any."""
    for archive in ARCHIVES if named is None else named:
        fields = Fields(_with_headings(table, archive) if named else table)
        if (named or archive.recognises(fields)) and (survey := archive.read(fields)).curves:
            return fields.table, archive.name, survey._replace(consulted=fields.consulted)
    if named:
        titles = listing([table.title(column) for column in table.columns])
        raise WrongFormatError(
            f"{table.name} is not in the format {named[-1].name}, which has {named[-1].needs}. Its "
            f"columns are {titles}. Leave out --format, or restore the archive's header."
        )
    return table, GENERAL_FORMAT, None


def _with_headings(table: RawTable, archive: Archive) -> RawTable:
    """Name the columns of a file that has lost its header, if their number is right."""
    if any(column.name for column in table.columns) or len(archive.order) != len(table.columns):
        return table
    named = zip(table.columns, archive.order, strict=True)
    return replace(table, columns=tuple(replace(column, name=name) for column, name in named))
