"""Writing figures into a result's folder."""

import os
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import closing
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import Any

from pixonbayes._runtime import ownership
from pixonbayes._runtime.messages import InputError
from pixonbayes._runtime.options import Option
from pixonbayes._runtime.ownership import CREATOR, Owner, Replace
from pixonbayes._runtime.workers import Failure, Label, run_all
from pixonbayes.output.figures import Figure
from pixonbayes.output.figures.style import setting

FORMAT = Option("the figures' kind of file", str, choices=("png", "pdf", "svg"))


def render(figure: Figure, format: str) -> bytes:
    from pixonbayes.output.figures.standalone import rendering

    content, dpi = BytesIO(), setting("savefig.dpi")
    if layout := figure.get_layout_engine():
        # While a figure has a layout to apply, savefig draws it twice.
        with rendering():
            layout.execute(figure)
        figure.set_layout_engine(None)
    # The default compression takes half as long again, for a file that is a tenth smaller.
    packing: dict[str, Any] = {"pil_kwargs": {"compress_level": 3}} if format == "png" else {}
    figure.savefig(content, format=format, dpi=dpi, metadata={"Creator": CREATOR}, **packing)
    return content.getvalue()


Plot = Callable[[], Any]


def save_figures(
    plots: Mapping[Path, Plot], owners: Mapping[Path, Owner], jobs: int | None = 1
) -> list[Path]:
    """Draw each figure in the format that its file's suffix names. A failure stops no other.

    `owners` names, for each folder, the result that its figures show.
    """
    for path in plots:
        ownership.make_room(
            path.parent, owners[path.parent], [path.name], Replace.ANYTHING, keep=True
        )
    failures = []
    # Only this process writes, so a worker that is stopped leaves nothing behind.
    with closing(drawn([(k, plot, k.suffix[1:]) for k, plot in plots.items()], jobs)) as finished:
        for path, image in finished:
            if isinstance(image, Failure):
                failures.append(f"{path} could not be drawn. {image.reason}")
                continue
            ownership.add(
                path.parent, owners[path.parent].kind, {path.name: image}, Replace.ANYTHING
            )
    if failures:
        raise InputError(failures[0])
    return list(plots)


def drawn(
    plots: Sequence[tuple[Label, Plot, str]], jobs: int | None
) -> Generator[tuple[Label, Any], None, None]:
    """Take each figure's label, call and format. Yield the label, with its bytes or `Failure`."""
    from matplotlib import rcParams

    style = {name: rcParams[name] for name in rcParams if name != "backend"}
    draw = partial(_image, style, os.getpid())
    return run_all(
        [(k, partial(draw, plot, format)) for k, plot, format in plots], len(plots), jobs
    )


def _image(style: dict[Any, Any], parent: int, plot: Plot, format: str) -> bytes:
    from matplotlib import rcParams

    if os.getpid() != parent:
        rcParams.update(style)
    return render(plot(), format)
