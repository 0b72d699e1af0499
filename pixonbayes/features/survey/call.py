"""Fitting a relation between lag and another quantity, to every object of a survey."""

import hashlib
import math
import tempfile
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import Any, Unpack

import numpy as np
from threadpoolctl import threadpool_limits

from pixonbayes._runtime import folders
from pixonbayes._runtime.arrays import frozen
from pixonbayes._runtime.calls import public_call
from pixonbayes._runtime.folders import safe_name
from pixonbayes._runtime.messages import (
    InputError,
    Notice,
    Reporter,
    codes_of,
    excerpt,
    listing,
    ranked,
)
from pixonbayes._runtime.options import OptionTable, option
from pixonbayes._runtime.workers import Failure, Task, attempt, parted
from pixonbayes.data.clocks import overlap
from pixonbayes.data.epochs import paired
from pixonbayes.data.light_curve import LightCurve
from pixonbayes.features.batch import resuming
from pixonbayes.features.batch.resuming import Drawing, Rendered, Slot
from pixonbayes.features.fit.doubts import bearing_on_lag
from pixonbayes.features.loading import load
from pixonbayes.features.survey import doubts as checks
from pixonbayes.features.survey.doubts import Catalogued, check_pivot, read_catalogue
from pixonbayes.features.survey.likelihood import Likelihood
from pixonbayes.features.survey.population import (
    PopulationModel,
    evidence_of,
    infer,
    no_echoes,
    object_rows,
    thinned,
)
from pixonbayes.features.survey.result import Relation
from pixonbayes.features.survey.scan import BorrowedLine, scan_pair
from pixonbayes.features.survey.scan_result import SCAN_OPTIONS, Scan, ScanOptions, ScanSettings
from pixonbayes.inference.settings import OPTIONS, as_in_a_fit
from pixonbayes.io.archives import archives_named
from pixonbayes.io.object_table import ObjectRow, read_object_table
from pixonbayes.io.reader import READING
from pixonbayes.output import command as flags
from pixonbayes.output import tables
from pixonbayes.output.command import deliver, output_folder
from pixonbayes.output.verdict import DECISIVE

# A batch's table may set any option of a fit. Those that a scan lacks have no effect on it.
COLUMNS = OPTIONS | SCAN_OPTIONS
# Another object's line keeps its dates if this share of its span is within this object's.
_SAME_SEASONS = 0.5


@dataclass(frozen=True, eq=False)
class _Pair:
    name: str
    continuum: LightCurve
    line: LightCurve
    settings: ScanSettings

    @classmethod
    def read(cls, entry: ObjectRow, defaults: Mapping[str, Any]) -> "_Pair":
        options = {**defaults, **entry.options(COLUMNS)}
        settings = ScanSettings.among(options)
        continuum, line = entry.curves(options)
        return cls(entry.name, *paired(continuum, line, settings.time_range), settings)

    @property
    def place(self) -> tuple[int, bytes]:
        """A key that sorts pairs at random, but keeps campaigns of about one length together."""
        return round(math.log(np.ptp(self.line.time))), hashlib.sha256(self.name.encode()).digest()

    def is_unrelated_to(self, other: "_Pair") -> bool:
        """Tell whether two rows have no curve in common, as two lines of one quasar would."""
        curves = (self.continuum, other.continuum), (self.line, other.line)
        return not any(np.array_equal(ours.flux, theirs.flux) for ours, theirs in curves)

    def lent_to(self, other: "_Pair") -> BorrowedLine:
        """Return this line as a control for `other`, moved to its dates if they differ."""
        line = self.line
        if overlap(other.line, line) < _SAME_SEASONS * np.ptp(line.time):
            line = line._replace(time=line.time - line.time[0] + other.line.time[0])
        return line, self.settings


def scan_all(
    entries: Sequence[ObjectRow],
    defaults: Mapping[str, Any],
    mismatches: int,
    folder: Path,
    reporter: Reporter,
    jobs: int | None,
    scheduler: str | None,
) -> dict[str, Scan | Failure]:
    """Return each object's scan by name. One that is in `folder` and unchanged is kept."""
    read = {entry.name: attempt(partial(_Pair.read, entry, defaults)) for entry in entries}
    places = resuming.prepare(folder, list(read), "scan")
    # Each pair borrows from the next in a ring, so a new row changes only its neighbours' scans.
    ring = sorted((one for one in read.values() if isinstance(one, _Pair)), key=lambda p: p.place)

    def plan(index: int) -> tuple[Slot, Task | None]:
        pair = ring[index]
        following = (ring[k - len(ring)] for k in range(index, index + len(ring)))
        others = islice(filter(pair.is_unrelated_to, following), mismatches)
        borrowed = [other.lent_to(pair) for other in others]
        marks = [resuming.fingerprint([pair.continuum, pair.line], pair.settings)]
        marks += [resuming.fingerprint([line], settings) for line, settings in borrowed]
        slot = Slot(pair.name, places[pair.name], " ".join(marks))
        if slot.finished():
            return slot, None
        slot.check_free()
        return slot, partial(_scan, pair, borrowed)

    plans = {pair.name: partial(plan, index) for index, pair in enumerate(ring)}
    return read | resuming.work_through(
        plans, lambda saved, _: load(saved), reporter, "scanning", jobs, scheduler
    )


def _scan(pair: _Pair, borrowed: Sequence[BorrowedLine]) -> Rendered:
    with threadpool_limits(1):
        found = scan_pair(pair.continuum, pair.line, pair.settings, borrowed)
    return resuming.render(found, Drawing())


# The fewest objects that make a relation.
_FEWEST = 3


@dataclass(frozen=True, kw_only=True)
class RelationSettings(OptionTable):
    """The checked options of a relation, apart from those of its scans."""

    pivot: float | None = option(
        None, "where the intercept holds (default: the column's median)", float, ("X",)
    )  # fmt: skip
    slope: float | None = option(None, "hold the slope at this", float, ("X",))
    against_error: str | None = option(
        None, "column of its 1σ errors (default: COLUMN_error, COLUMN_err or e_COLUMN, if there)",
        str, ("COLUMN",),
    )  # fmt: skip
    mismatches: int = option(
        4, "surveys with mismatched pairs, to test the verdict on", int, ("N",), within=(0, 100)
    )
    max_steps: int = option(
        20_000, "steps after which an unconverged chain stops", int, ("N",), within=(10, 10**6)
    )
    seed: int = as_in_a_fit("seed")


@public_call
def relation(
    table: str | PathLike[str],
    *,
    against: str,
    pivot: float | None = None,
    slope: float | None = None,
    against_error: str | None = None,
    mismatches: int = 4,
    max_steps: int = 20_000,
    seed: int = 0,
    scans: str | PathLike[str] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    quiet: bool = False,
    columns: Sequence[str | int] | None = None,
    magnitudes: bool | None = None,
    format: str | None = None,
    keep_flagged: bool = False,
    **options: Unpack[ScanOptions],
) -> Relation:
    """Fit log₁₀(rest-frame lag) = intercept + slope × (column − pivot), to every object's scan.

    Objects count whether or not they are detected alone. One that fails is named and left out.

    Args:
        table: A table as for `batch`, with the columns redshift and `against`.
        against: The column to fit against, such as the logarithm of the luminosity.
        pivot: Its value at which the intercept holds; by default its median.
        slope: Hold the slope at this, as for a sample of one luminosity.
        against_error: The column of its 1σ errors; by default one that is named for it.
        mismatches: How many surveys with mismatched pairs the verdict is tested on.
        max_steps, seed: As for `fit`.
        scans: A folder in which to keep each object's scan. A rerun keeps those that are unchanged.
        jobs, scheduler: As for `batch`. Results do not depend on them.
        quiet: Print no progress or warnings; the result still lists its warnings.
        columns, magnitudes, format, keep_flagged: As for `read_light_curve`.
        **options: As for `scan`. They are defaults, which a row's cells override.

    Example:
        >>> import pixonbayes as pb
        >>> table = pb.simulate_survey(12, slope=0.5, line_error=0.01).save("quasars")
        >>> options = {"mismatches": 1, "jobs": 1, "quiet": True}
        >>> found = pb.relation(table, against="log_luminosity", pivot=44, **options)
        >>> found.established and found.slope.lower95 < 0.5 < found.slope.upper95
        True
    """
    settings = RelationSettings.among(locals())
    archives_named(format)  # A misspelt name should not fail once for each object.
    defaults = asdict(ScanSettings.of(options))
    reading = dict(zip(READING, (columns, magnitudes, format, keep_flagged), strict=True))
    wanted = [against, against_error, "redshift" * (defaults["redshift"] is None)]
    path, reporter = folders.user_path(table), Reporter(quiet)
    entries = read_object_table(path, COLUMNS, [str(name) for name in wanted if name])
    error_column, catalogue = read_catalogue(entries, against, against_error, defaults["redshift"])
    _check_column(path, against, catalogue, settings)
    with tempfile.TemporaryDirectory(prefix="pixonbayes-") as scratch:
        folder = folders.user_path(scratch if scans is None else scans)
        found = scan_all(entries, defaults | reading, mismatches, folder, reporter, jobs, scheduler)
    catalogue |= {name: one for name, one in found.items() if isinstance(one, Failure)}
    _check_column(path, against, catalogue, settings)
    reporter.say("Sampling the relation, and weighing the evidence for it.")
    used = asdict(settings) | {"against_error": error_column} | defaults
    with threadpool_limits(1):
        return _fit(entries, catalogue, found, against, settings, used)


def _check_column(
    path: Path,
    against: str,
    catalogue: Mapping[str, Catalogued | Failure],
    settings: RelationSettings,
) -> None:
    """Refuse a column that can give no relation with these settings."""
    rows, failures = parted(catalogue)
    x = np.array([one.x for one in rows.values()])
    if len(x) < _FEWEST:
        why = next(iter(failures.values()), "")
        raise InputError(
            f"{path}: {len(x)} of {len(catalogue)} objects can be used, and a relation needs "
            f"{_FEWEST}. {why or 'Add more rows.'}"
        )
    check_pivot(settings.pivot, against, x)
    if settings.slope is None and not np.ptp(x):
        raise InputError(
            f"{path}: {excerpt(against)} is {x[0]:g} in every row, so there is no slope to find. "
            "Hold it, as with --slope 0.5."
        )


def _fit(
    entries: Sequence[ObjectRow],
    catalogue: Mapping[str, Catalogued | Failure],
    found: Mapping[str, Scan | Failure],
    against: str,
    settings: RelationSettings,
    used: Mapping[str, Any],
) -> Relation:
    rows, failures = parted(catalogue)
    # In the order of their names, so that the order of the table changes nothing.
    scans = {name: one for name in sorted(rows) if isinstance(one := found[name], Scan)}
    redshift, x, x_error = np.array([rows[name] for name in scans]).T
    pivot = float(np.median(x)) if settings.pivot is None else settings.pivot

    def population_of(likelihoods: Sequence[Likelihood]) -> PopulationModel:
        return PopulationModel.of(likelihoods, redshift, x, x_error, pivot, settings.slope)

    def control(mismatch: int | None) -> PopulationModel:
        return population_of([one._control(mismatch) for one in scans.values()])

    own, of_null, *others = np.random.default_rng(settings.seed).spawn(2 + settings.mismatches)
    null = no_echoes(control(None), of_null)
    likelihoods = [one.likelihood for one in scans.values()]
    population = population_of(likelihoods)
    fitted = infer(population, null, settings.max_steps, DECISIVE, own)
    pairings = max(len(one.mismatched) for one in scans.values())
    mismatched = tuple(
        evidence_of(control(k), rng).ln_z - null.ln_z for k, rng in enumerate(others[:pairings])
    )
    draws = {
        k: frozen(v) for k, v in fitted.draws.items() if k != "slope" or settings.slope is None
    }
    described = dict(
        zip(scans, object_rows(likelihoods, redshift, population, fitted), strict=True)
    )
    lags = (1 + redshift) * [row["lag_given_relation_median"] for row in described.values()]
    of_input = {
        name: bearing_on_lag(lag, np.inf, one.notices)
        for (name, one), lag in zip(scans.items(), lags, strict=True)
    }
    notices = [
        *checks.of_relation(fitted, mismatched, list(scans)),
        *checks.of_column(against, x, pivot, draws.get("slope")),
        *checks.of_catalogue(against, rows, settings.slope is not None),
        *checks.of_objects(of_input, failures),
        *_ignored(entries),
    ]
    found_rows = {
        name: rows[name]._asdict()
        | {"ln_bayes_factor_echo": one.ln_bayes_factor_echo}
        | described[name]
        | ({"error_correlation": one.error_correlation.value} if one.error_correlation else {})
        | {"warnings": codes_of(of_input[name])}
        for name, one in scans.items()
    }
    return Relation(
        against=against,
        pivot=pivot,
        settings=dict(used) | {"pivot": pivot},
        draws=draws,
        mode=fitted.mode,
        diagnostics=fitted.diagnostics,
        evidence=fitted.evidence,
        mismatched=mismatched,
        objects=_objects(entries, found_rows, failures),
        x=frozen(x),
        log_lags=frozen(population.log_lags),
        profiles=frozen(population.profiles(thinned(fitted.draws))),
        notices=ranked(notices),
    )


def _objects(
    entries: Sequence[ObjectRow], found: Mapping[str, dict[str, Any]], failures: Mapping[str, str]
) -> tuple[dict[str, Any], ...]:
    """Return the rows of objects.csv."""
    rows = [
        {
            "name": name,
            "status": "ok" if name in found else "failed",
            "error": failures.get(name, ""),
        }
        | found.get(name, {})
        for name in (entry.name for entry in entries)
    ]
    others = [{k: cell for k, cell in one.catalogue.items() if k != "redshift"} for one in entries]
    return tuple(tables.rows(tables.with_catalogue(tables.columns(rows), others)))


def _ignored(entries: Sequence[ObjectRow]) -> Iterator[Notice]:
    given = dict.fromkeys(name.removeprefix("no_") for entry in entries for name in entry.cells)
    if idle := [
        name for name in given if name not in ("continuum", "line", *SCAN_OPTIONS, *READING)
    ]:
        message = (
            f"These columns set options of a fit, which a scan does not have: {listing(idle)}."
        )
        yield Notice("options-ignored", message)


def add_relation(parser: ArgumentParser) -> None:
    parser.epilog = (
        "Without --out, results go to pixonbayes-relation-TABLE. A rerun keeps the scans that are "
        "finished and unchanged, even with --overwrite."
    )
    parser.add_argument(
        "table", metavar="TABLE", help="a batch's table, with a column redshift and the one below"
    )
    parser.add_argument(
        "--against",
        required=True,
        metavar="COLUMN",
        help="fit log10 of the rest-frame lag against this, such as a log luminosity",
    )
    flags.add_jobs_option(parser)
    parser.add_argument("--scheduler", metavar="ADDRESS", help="scan on this Dask scheduler")
    parser.add_argument(
        "--scans", metavar="DIR", help="where the scans are kept (default: scans, in the output)"
    )
    flags.add_options(parser, RelationSettings, "the relation")
    flags.add_options(parser, ScanSettings, "the scans, where a row does not say otherwise")
    flags.add_reading_options(parser)
    flags.add_output_options(parser)


def run_relation(arguments: Namespace) -> None:
    if arguments.out is None:
        arguments.out = f"pixonbayes-relation-{safe_name(Path(arguments.table).stem)}"
    folder = output_folder(arguments, "relation", Relation, tables=["objects.csv"])
    options = {name: getattr(arguments, name) for name in ("against", "jobs", "scheduler", "quiet")}
    options |= flags.given(arguments, RelationSettings, ScanSettings)
    scans = arguments.scans or folder / "scans"
    result = relation(arguments.table, scans=scans, **options, **flags.reading(arguments))
    deliver(result, folder, arguments)
