"""Tables and sentences as LaTeX that needs no package."""

import io
import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import replace
from string import ascii_letters
from textwrap import wrap

from pixonbayes.output.quantities import Reported
from pixonbayes.output.tables import Layout, ResultTable, layout_of

# More rows than this would run off a page.
_ROWS_A_PAGE = 34
# A longer heading is broken, so that it does not widen its column.
_HEADING = 12
# A table with more columns than this spans a journal's page.
_IN_ONE_COLUMN = 4
_SPELT = {
    **{one: f"\\{one}" for one in "&%#_{}"},
    # In text this sign would need a font that small installations lack.
    "$": r"$\$$",
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': "''",
    # After the end of a row, LaTeX would take these as part of that command.
    "[": "{[}",
    "*": "{*}",
    "^(4/3)": "$^{4/3}$",
    "±": r"$\pm$",
    "×": r"$\times$",
    "−": "$-$",
    "†": r"$^\dagger$",
    "☉": r"$_\odot$",
    "µ": r"$\mu$",
    "–": "--",
    "—": "---",
    "°": r"$^\circ$",
    "′": "$'$",
    "″": "$''$",
    "‘": "`",
    "’": "'",
    "…": r"\ldots{}",
    **{
        letter: f"\\{name}{{}}"
        for letter, name in zip("øØßłŁæÆœŒı", "o O ss l L ae AE oe OE i".split(), strict=True)  # noqa: SIM905
    },
}
_GREEK = dict(
    zip(
        "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ",
        "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "  # noqa: SIM905
        "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega".split(),
        strict=True,
    )
)
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
_RAISED, _LOWERED = "⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "₀₁₂₃₄₅₆₇₈₉"
_PIECE = re.compile(rf"\^\(4/3\)|[{_RAISED}]+|[{_LOWERED}]+|.", re.DOTALL)


def escaped(words: str) -> str:
    """Return LaTeX that prints these words. A letter that plain LaTeX lacks shows as its code."""
    return _PIECE.sub(lambda found: _spelt(found[0]), unicodedata.normalize("NFC", words))


def tables(several: Iterable[ResultTable]) -> str:
    """Return a `table` environment for each, and more for one that is longer than a page."""
    return "\n".join(page for table in several for page in _pages(layout_of(_with_letters(table))))


def _with_letters(table: ResultTable) -> ResultTable:
    """Give each doubt of several rows a letter, since the page has no room for their codes."""
    codes = sorted({code for row in table.rows for code in row.doubts or ()})
    if len(table.rows) == 1 or not codes:
        return table
    letters = dict(zip(codes, ascii_letters, strict=False))
    rows = [
        replace(row, doubts=[",".join(sorted(letters[code] for code in row.doubts))])
        if row.doubts
        else row
        for row in table.rows
    ]
    key = "; ".join(f"{letter}, {code}" for code, letter in letters.items())
    return replace(table, rows=rows, notes=[*table.notes, f"Doubts: {key}."])


def _heading(words: str) -> str:
    lines = [escaped(line) for line in wrap(words, _HEADING, break_long_words=False)]
    return lines[0] if len(lines) == 1 else r"\shortstack{\strut " + r"\\ ".join(lines) + "}"


def _spelt(piece: str) -> str:
    if piece[0] in _RAISED + _LOWERED:
        digits = unicodedata.normalize("NFKC", piece).replace("−", "-")
        return f"${'^' if piece[0] in _RAISED else '_'}{{{digits}}}$"
    if piece in _SPELT:
        return _SPELT[piece]
    if piece in _GREEK:
        return f"$\\{_GREEK[piece]}$"
    if piece.isascii() or piece.isspace():
        return piece if piece.isascii() and piece.isprintable() else " "
    letter, *accents = list(unicodedata.normalize("NFD", piece))
    if letter.isascii() and len(accents) == 1 and accents[0] in _ACCENTS:
        return f"\\{_ACCENTS[accents[0]]}{{{letter}}}"
    return f"(U+{ord(piece):04X})"


def _cell(one: Reported, marked: bool) -> str:
    if not (number := one.rounded):
        return escaped(str(one)) or r"\ldots"
    return number.latex + r"\,$^\dagger$" * marked


def _pages(table: Layout) -> Iterator[str]:
    from astropy.table import Table

    names = [_heading(words) for words, _ in table.headings]
    units = {
        name: f"({escaped(unit)})"
        for name, (_, unit) in zip(names, table.headings, strict=True)
        if unit
    }
    numeric = [any(row[n][0].rounded for row in table.rows) for n in range(len(names))]
    notes = escaped(" ".join(table.notes))
    for start in range(0, len(table.rows), _ROWS_A_PAGE):
        layout = {
            "tabletype": "table*" if len(names) > _IN_ONE_COLUMN else "table",
            "tablealign": "htp",
            "preamble": r"\centering\small\renewcommand{\arraystretch}{1.3}\tabcolsep=4pt",
            "caption": escaped(table.caption) + " (continued)" * bool(start),
            "col_align": "".join("c" if one else "l" for one in numeric),
            "header_start": r"\hline\hline",
            "header_end": r"\hline",
            "data_end": r"\hline",
            "tablefoot": rf"\par\smallskip{{\footnotesize {notes}\par}}",
            **({"units": units} if units else {}),
        }
        rows = [[_cell(*one) for one in row] for row in table.rows[start : start + _ROWS_A_PAGE]]
        text = io.StringIO()
        Table(rows=rows, names=names).write(text, format="ascii.latex", latexdict=layout)
        # LaTeX holds only so many tables that wait for a page.
        yield "\\clearpage\n" * bool(start) + text.getvalue()
