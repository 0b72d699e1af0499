"""What a result has to say, and that content as a printout and as a page of HTML.

Words are plain text, which may hold Greek letters, superscripts and subscripts. The page and the
LaTeX each escape them. A page holds its own style, script and figures.
"""

import base64
import re
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pixonbayes._runtime import __version__, ownership
from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.messages import Notice
from pixonbayes._runtime.ownership import Owner, Replace
from pixonbayes._runtime.workers import parted
from pixonbayes.output import latex
from pixonbayes.output.figures.files import Plot, drawn
from pixonbayes.output.figures.pieces import Transfer
from pixonbayes.output.tables import ResultTable, as_text, doubts_of, in_ascii, layout_of, to_ecsv

PAGE, LATEX, ECSV = REPORT_FILES = "report.html", "table.tex", "table.ecsv"
# The size of a sketch's box, which templates/parts.html also has, and the most points on its line.
_WIDTH, _HEIGHT, _MOST_POINTS = 480, 120, 81


class Sketch(NamedTuple):
    """Ψ and its 68% band as a few SVG points, so small that a page can hold thousands."""

    line: str
    band: str
    low: float
    high: float

    @classmethod
    def of(cls, transfer: Transfer) -> "Sketch":
        middle = transfer.bounds.get("median", transfer.best_fit)
        lower, upper = (transfer.bounds.get(end, middle) for end in ("lower68", "upper68"))
        top, count = upper.max() or 1, len(middle)
        # Each point stands for the highest of its run of lags, so that no narrow peak is lost.
        starts = np.unique(np.linspace(0, count - 1, min(count, _MOST_POINTS)).astype(int))

        def points(psi: Array) -> list[str]:
            heights = _HEIGHT * (1 - np.maximum.reduceat(psi, starts) / top)
            pairs = zip(_WIDTH * starts / (count - 1), heights, strict=True)
            return [f"{x:.0f},{y:.0f}" for x, y in pairs]

        band = [*points(lower), *points(upper)[::-1]] if transfer.bounds else []
        return cls(" ".join(points(middle)), " ".join(band), *transfer.lags[[0, -1]].tolist())


class Appendix(NamedTuple):
    """A section for what was found about a result later. It shows the table of the same `name`."""

    name: str
    title: str
    sentences: Sequence[str]
    image: Path | None
    caption: str


@dataclass(frozen=True, kw_only=True)
class Content:
    """A page or a printout, from the top down.

    Attributes:
        title: What it is about.
        verdict: What to quote, in a sentence or two.
        warnings: Doubts and notes.
        tables: By name, the main one first.
        printed: The tables that a terminal has room for; by default, all of them.
        remarks: Sentences below the tables, such as the window of lags and the convergence.
        figures: The call that draws each, by its caption.
        sketch: Ψ in small, for a page with no figures and for a table of many results.
        read: A sentence for each source.
        appendix: A last section, if there is one.
        methods: Sentences for a paper. "[@key]" cites an entry of references.bib.
    """

    title: str
    verdict: Sequence[str] = ()
    warnings: Sequence[Notice] = ()
    tables: Mapping[str, ResultTable]
    printed: Sequence[ResultTable] | None = None
    remarks: Sequence[str] = ()
    figures: Mapping[str, Plot] = field(default_factory=dict)
    sketch: Sketch | None = None
    read: Sequence[str] = ()
    appendix: Appendix | None = None
    methods: Sequence[str] = ()

    @property
    def main(self) -> ResultTable:
        return next(iter(self.tables.values()))

    def __str__(self) -> str:
        tables = self.tables.values() if self.printed is None else self.printed
        doubts = ", ".join(doubts_of(self.warnings))
        first = [*self.verdict, *[f"Heed the doubts before quoting this: {doubts}."] * bool(doubts)]
        last = [*self.main.notes, *self.remarks, *self.read, f"Warnings: {codes(self.warnings)}."]
        blocks = first, *([one.caption, as_text(one)] for one in tables), last
        return in_ascii("\n\n".join("\n".join(block) for block in blocks if block))


def codes(warnings: Sequence[Notice]) -> str:
    """List the codes, as in "no-echo, window-edge (doubts); outliers (note)"."""
    found: dict[str, list[str]] = {}
    for code, severity in {notice.code: notice.severity for notice in warnings}.items():
        found.setdefault(severity, []).append(code)
    groups = (f"{', '.join(own)} ({kind}{'s' * (len(own) > 1)})" for kind, own in found.items())
    return "; ".join(groups) or "none"


class Cited(NamedTuple):
    text: str
    latex: str
    bibtex: str


def cited(sentences: Sequence[str]) -> Cited:
    """Resolve each "[@key]"."""
    entries = references()
    pieces = re.split(rf"\[@({'|'.join(entries)})\]", " ".join(sentences))
    words, keys = pieces[::2], pieces[1::2]
    text, typeset = words[0], latex.escaped(words[0])
    for key, after in zip(keys, words[1:], strict=True):
        authors, year = re.findall(r"(?:author|year) = \{(.*)\}", entries[key])
        names = [one.partition(",")[0] for one in authors.split(" and ")]
        who = f"{names[0]} et al." if len(names) > 2 or "others" in names else " & ".join(names)
        text += f"({who} {year}){after}"
        typeset += f"\\citep{{{key}}}{latex.escaped(after)}"
    return Cited(text, typeset, "\n\n".join(entries[key] for key in dict.fromkeys(keys)))


@cache
def references() -> dict[str, str]:
    """Return the entries of references.bib by their keys."""
    text = files(__package__).joinpath("references.bib").read_text("utf-8")
    return {
        entry[entry.index("{") + 1 : entry.index(",")]: entry
        for entry in text.strip().split("\n\n")
    }


class Listed(NamedTuple):
    """What a table of many results has for a row besides its cells: a link and Ψ, or an error."""

    link: str = ""
    sketch: Sketch | None = None
    error: str = ""


def result_page(content: Content, plots: bool, jobs: int | None = 1, back: str = "") -> str:
    """Return the page of one result. It links `back` to any page that lists it."""
    images, failure = _images(content.figures if plots else {}, jobs)
    path = content.appendix.image if plots and content.appendix else None
    appended = path and _embedded(path.read_bytes())
    return _render(
        "page.html", content, images=images, failure=failure, appended=appended, back=back
    )


def listing_page(content: Content, listed: Sequence[Listed]) -> str:
    """Return a page whose main table can be sorted and filtered."""
    layout = layout_of(content.main, listed=True)
    return _render("listing.html", content, layout=layout, listed=listed)


def fragment(content: Content) -> str:
    """Return the verdict, doubts and tables, in a notebook's own style."""
    return _render("notebook.html", content)


def check_free(
    folder: Path, kind: str, overwrite: bool, names: Sequence[str] = REPORT_FILES
) -> None:
    """Refuse to replace a file that no report wrote, or that was edited since."""
    allowed = Replace.MARKED.unless(overwrite)
    ownership.make_room(folder, Owner(kind, added=True), names, allowed)


def write(folder: Path, kind: str, page: str, tables: Sequence[ResultTable] = ()) -> Path:
    """Write the page, any tables as LaTeX, and the first of them as ECSV, after `check_free`."""
    texts = {PAGE: page}
    if tables:
        texts |= {LATEX: latex.tables(tables), ECSV: to_ecsv(tables[0])}
    # A name that came from a file system may hold bytes that are no text.
    contents = {k: f"{text.rstrip()}\n".encode(errors="replace") for k, text in texts.items()}
    signed = {name: ownership.signed(name, content) for name, content in contents.items()}
    ownership.add(folder, kind, signed, Replace.ANYTHING)
    return folder / PAGE


def _render(name: str, content: Content, **values: Any) -> str:
    return _environment().get_template(name).render(content=content, **values)


@cache
def _environment() -> Any:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals |= {"layout_of": layout_of, "cited": cited, "version": __version__}
    return environment


def _embedded(png: bytes) -> str:
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"


def _images(figures: Mapping[str, Plot], jobs: int | None) -> tuple[dict[str, str], str]:
    """Return each figure as a data URL, by its caption, and why any is missing."""
    if not figures:
        return {}, ""
    with closing(drawn([(k, plot, "png") for k, plot in figures.items()], jobs)) as finished:
        images, failures = parted(dict(finished))
    failure = next((f"could not be drawn. {reason}" for reason in failures.values()), "")
    return {k: _embedded(images[k]) for k in figures if k in images}, failure
