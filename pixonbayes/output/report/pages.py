"""A result's content as HTML. A page holds its own style, script and figures."""

import base64
import re
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any

from pixonbayes._runtime import __version__
from pixonbayes._runtime.workers import parted
from pixonbayes.output.figures.files import Plot, drawn
from pixonbayes.output.report.content import Content
from pixonbayes.output.report.grid import grid_of
from pixonbayes.output.report.latex import escaped
from pixonbayes.output.report.sketch import Sketch


@dataclass(frozen=True)
class Cited:
    text: str
    latex: str
    bibtex: str


def cited(sentences: Sequence[str]) -> Cited:
    """Resolve each "[@key]". Every entry has three authors or more."""
    entries = _entries()
    pieces = re.split(rf"\[@({'|'.join(entries)})\]", " ".join(sentences))
    words, keys = pieces[::2], pieces[1::2]
    text, latex = words[0], escaped(words[0])
    for key, after in zip(keys, words[1:], strict=True):
        author, year = re.findall(r"(?:author|year) = \{([\w-]+)", entries[key])
        text += f"({author} et al. {year}){after}"
        latex += f"\\citep{{{key}}}{escaped(after)}"
    return Cited(text, latex, "\n\n".join(entries[key] for key in dict.fromkeys(keys)))


@cache
def _entries() -> dict[str, str]:
    text = files(__package__).joinpath("references.bib").read_text("utf-8")
    return {
        entry[entry.index("{") + 1 : entry.index(",")]: entry
        for entry in text.strip().split("\n\n")
    }


@dataclass(frozen=True)
class Listed:
    """What a batch's page has for each row besides its cells: a page and Ψ, or else an error."""

    link: str = ""
    sketch: Sketch | None = None
    error: str = ""


def page(content: Content, plots: bool, jobs: int | None = 1, back: str = "") -> str:
    """Return the page of one result. It links `back` to any page that lists it."""
    images, failure = _images(content.figures if plots else {}, jobs)
    forest = plots and content.check_image and _embedded(content.check_image.read_bytes())
    return _render("page.html", content, images=images, failure=failure, forest=forest, back=back)


def batch_page(content: Content, listed: Sequence[Listed]) -> str:
    """Return a page whose main table can be sorted and filtered."""
    return _render("batch.html", content, grid=grid_of(content.main, listed=True), listed=listed)


def fragment(content: Content) -> str:
    """Return the verdict, doubts and tables, in a notebook's own style."""
    return _render("notebook.html", content)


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
    environment.globals |= {"grid_of": grid_of, "cited": cited, "version": __version__}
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
