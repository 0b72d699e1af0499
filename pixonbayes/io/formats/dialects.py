"""How the lines of a text table divide into cells, and which lines hold its names and units."""

import csv
import re
from collections import Counter
from itertools import takewhile

from pixonbayes.io.headings import is_unit, role_of, split_unit
from pixonbayes.io.table import is_value, parse_cell

SPACES = " "
# Where several fit, the first wins: commas and spaces also occur inside cells.
DELIMITERS = ("&", ";", "\t", "|", ",", SPACES)
_SAMPLE_LINES = 200
_NUMBER = r"-?\d++(?:\.\d*+)?(?:[eE][-+]?\d++)?"
_PLAIN_NUMBERS = {
    one: re.compile(rf" *+{_NUMBER}(?:{re.escape(one)} *+{_NUMBER})++ *") for one in DELIMITERS
}

# A spreadsheet's #N/A and #DIV/0! are cells, not comments.
_COMMENT_MARK = re.compile(r"""\s*"?(#(?!N/A|[A-Z/0]+[!?])|%|!|//)[#%!\s]*""")
_NUMBERED_NAME = re.compile(r'\s*"#\d{1,3}"[\s,;|]+[^\s,;|]')
_OPEN_QUOTE = re.compile(r'(^|[,;\t|]) *"[^"]*(""[^"]*)*$')
# A quoted cell may run over this many lines.
_LONGEST_QUOTE = 20
_QUOTED_OR_COMMENT = re.compile(r'(?<![^\s,;|&])"[^"]*"|\s(#(?!N/A|[A-Z/0]+[!?]|\d)|% )')
_RULE = re.compile(r"""[\s\-=+|:_,;&"]*""")
_DATE_AND_CLOCK = re.compile(r"(?<=\d{4}[-/]\d\d[-/]\d\d) (?=\d\d:\d\d)")
_HALF_OF_THE_DAY = re.compile(r"(?<=\d:\d\d) (?=[AaPp][Mm]\b)")
_PLUS_MINUS = re.compile(r" ?(±|\+/-|\\pm) ?")
# 9.7^{+0.3}_{-0.2} and 9.7 +0.3/-0.2, in either order, once LaTeX's braces are gone.
_ERROR = r"(\d*\.?\d+(?:[eE][-+]?\d+)?)"
_TWO_SIDED = (
    re.compile(rf"(?<=\d)(?: ?\^\+{_ERROR} ?_-{_ERROR})"),
    re.compile(rf"(?<=\d)(?: ?_-{_ERROR} ?\^\+{_ERROR})"),
    re.compile(rf"(?<=\d)(?: ?\+{_ERROR} ?/ ?-{_ERROR})"),
    re.compile(rf"(?<=\d)(?:\+{_ERROR}-{_ERROR})"),
)
_LOOSE_LIMIT = re.compile(r"([<>≤≥]) +(?=[-+.\d])")
_WORD = re.compile(r'"[^"]*"|\S+')
_LATEX = (
    (re.compile(r"(\\\\|(?<!\\)%).*"), ""),
    (re.compile(r"\\(nodata|ldots|dots|cdots)\b"), "..."),
    (re.compile(r"\\(leq?|lesssim|la|lt|textless)(?![a-z])"), "<"),
    (re.compile(r"\\(geq?|gtrsim|ga|gt|textgreater)(?![a-z])"), ">"),
    (re.compile(r"\\times ?10\^\{?([-+]?\d+)"), r"e\1"),
    (re.compile(r"\\(tablenotemark|phantom|begin|end|label)\{[^{}]*\}"), ""),
    (re.compile(r"\\(colhead|tablehead|text\w*|math\w*|rm|bf|ph[nsd]|hline|[a-z]+rule)\b"), ""),
    (re.compile(r"\\(startdata|enddata|tableline|[,;! ])|[${}\\~]"), ""),
    (re.compile(r"(?<=\d) (?=e[-+]?\d)"), ""),
)


def comment_text(line: str) -> str | None:
    """Return what a comment line says, or None for any other line."""
    mark = None if _NUMBERED_NAME.match(line) else _COMMENT_MARK.match(line)
    return line[mark.end() :].rstrip('\t ,;"') if mark else None


def with_whole_cells(lines: list[str]) -> list[str]:
    """Join the lines of a quoted cell that holds line breaks. Every row keeps its line number."""
    lines = list(lines)
    for start, line in enumerate(lines):
        if line.count('"') % 2 and _OPEN_QUOTE.search(line) and line.lstrip()[0] not in "#%!":
            following = enumerate(lines[start + 1 : start + _LONGEST_QUOTE], start + 2)
            if stop := next((stop for stop, one in following if one.count('"') % 2), None):
                lines[start:stop] = [" ".join(lines[start:stop]), *[""] * (stop - start - 1)]
    return lines


def content_lines(lines: list[str]) -> list[tuple[int, str]]:
    """Return the lines that are neither blank nor comments, each with its number from 1."""
    numbered = enumerate(lines, start=1)
    return [(n, line) for n, line in numbered if line.strip() and comment_text(line) is None]


def opening_comments(lines: list[str]) -> list[str]:
    """Return what the comments say that stand above all the content."""
    texts = takewhile(lambda text: text is not None, map(comment_text, filter(str.strip, lines)))
    return [text or "" for text in texts]


def split_line(line: str, delimiter: str) -> list[str]:
    """Return the cells of a line; none for a blank line or a rule.

    "1.2±0.1" is one cell, and a value with unequal errors becomes "1.2±0.1±0.2".
    """
    if _PLAIN_NUMBERS[delimiter].fullmatch(line):  # Nearly every line of a large file is such.
        return line.replace(delimiter, " ").split()
    line = _PLUS_MINUS.sub("±", _without_comment(line, delimiter))
    if delimiter == "&":
        for pattern, replacement in _LATEX:
            line = pattern.sub(replacement, line)
    if _RULE.fullmatch(line):
        return []
    if "+" in line:
        for pattern in _TWO_SIDED:
            line = pattern.sub(r"±\1±\2", line)
    if delimiter == SPACES:
        line = _DATE_AND_CLOCK.sub("T", _HALF_OF_THE_DAY.sub("", _LOOSE_LIMIT.sub(r"\1", line)))
    return split_cells(line, delimiter)


def split_cells(line: str, delimiter: str) -> list[str]:
    """Return the cells of a line as they are written, without their quotes."""
    if delimiter == SPACES:
        return [word.strip('"') for word in _WORD.findall(line)]
    if delimiter == "|":
        line = line.strip().strip("|")
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        cells = [line]
    # A spreadsheet puts an apostrophe before a number that it keeps as text.
    return [cell.strip().removeprefix("'") for cell in cells]


def _without_comment(line: str, delimiter: str) -> str:
    """Cut off a comment. A # is none within quotes, or where it numbers a name, as in Dome #A."""
    for found in _QUOTED_OR_COMMENT.finditer(line):
        before, after = line[: found.start()], line[found.end() :]
        in_text = delimiter != SPACES and parse_cell(before.split(delimiter)[-1].strip()) is None
        if found[1] and not (
            in_text and found[1] == "#" and found[0][0] != delimiter and after[:1].strip()
        ):
            return before
    return line


def count_values(cells: list[str]) -> int:
    """Return how many numbers and dates a row holds."""
    return sum(is_value(part) for cell in cells for part in cell.split("±"))


def is_full_row(cells: list[str]) -> bool:
    """Tell whether a row has the three values of an epoch, each in a cell of its own."""
    return count_values(cells) >= 3 and not any(map(_holds_several_numbers, cells))


def find_delimiter(lines: list[str]) -> str | None:
    """Return the delimiter that gives the most full rows of one width, or None if none does."""
    sample = lines[:: max(1, len(lines) // _SAMPLE_LINES)]

    def score(delimiter: str) -> int:
        rows = (split_line(line, delimiter) for line in sample)
        return max(Counter(len(row) for row in rows if is_full_row(row)).values(), default=0)

    text = "".join(sample)
    scores = {one: score(one) for one in DELIMITERS if one == SPACES or one in text}
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] else None


def _holds_several_numbers(cell: str) -> bool:
    parts = cell.split()
    return len(parts) > 1 and all(parse_cell(part) is not None for part in parts)


# A header is looked for among this many lines above the data.
_SEARCH_DEPTH = 50
# Units stand within this many lines of the header.
_UNIT_DEPTH = 3
_BRACKETED = re.compile(r"\((.*)\)|\[(.*)\]")
_UNIT_WORD = re.compile(r"\([^()]*\)|\[[^\[\]]*\]|\S+")
_HEADING = re.compile(r'"[^"]*"|(?:[^\s(\[]+|\s*[(\[][^()\[\]]{0,80}[)\]])+')
_DATE_AND_TIME = re.compile(r"(\S*date\S*)\s+(obs_?)?(time|ut)\S*( \(\w+\))?", re.IGNORECASE)
_LEAD_IN = re.compile(r"^(col\w*|format|fields)\s*[:=]\s*", re.IGNORECASE)


def find_header(
    above: list[str], delimiter: str, widths: range, *, numbered: bool, least: int = 2
) -> tuple[int, list[str]] | tuple[None, None]:
    """Return the index in `above` of the header and its headings, whose count is in `widths`.

    The line with most known names wins. A comment, or a line with a number in it, needs `least` of
    them, since it is more likely prose. If the rows are `numbered`, a # may head their numbers.
    """
    best: tuple[int, list[str]] | tuple[None, None] = None, None
    best_score = 0.0
    for index in range(max(0, len(above) - _SEARCH_DEPTH), len(above)):
        comment = comment_text(above[index])
        text = above[index] if comment is None else _LEAD_IN.sub("", comment)
        readings = _readings(text, delimiter)
        if numbered and above[index].lstrip('" ').startswith("#"):
            readings = [
                ["index", *one] for one in readings if len(one) + 1 == widths[-1]
            ] + readings
        for headings in readings:
            if len(headings) not in widths or count_values(headings) >= len(headings) - 1:
                continue
            if best_score and all(map(is_unit, filter(None, headings))):
                continue
            known = sum(bool(role_of(split_unit(heading)[0])) for heading in headings)
            is_bare = comment is None and not count_values(headings)
            score = known + 0.5 if is_bare else known * (known >= least)
            if score and score >= best_score:
                best, best_score = (index, headings), score
                break
    return best


def find_units(below: list[str], delimiter: str, count: int) -> list[str]:
    """Return the units of `count` columns from the lines under their header, if one has them."""
    for line in [line for line in below if line.strip()][:_UNIT_DEPTH]:
        text = comment_text(line) or line
        text = re.sub(r"^units?\s*[:=]\s*", "", text, flags=re.IGNORECASE)
        readings = [*_readings(text, delimiter), _UNIT_WORD.findall(text)]
        for cells in (cells for cells in readings if len(cells) == count):
            units = [_without_brackets(cell) for cell in cells]
            # Prose may have the right number of words, but few of them are units.
            like_units = [
                is_unit(cell) or cell != unit
                for cell, unit in zip(cells, units, strict=True)
                if cell
            ]
            if any(map(is_unit, units)) and sum(like_units) >= len(like_units) / 2:
                # Among bare units, as VizieR writes them, square brackets mean a logarithm.
                bare = any(is_unit(cell) and cell in units for cell in cells)
                return [
                    "dex" if bare and cell.startswith("[") and cell != "[mag]" else unit
                    for cell, unit in zip(cells, units, strict=True)
                ]
    return []


def unfold_latex_head(above: list[str]) -> list[str]:
    """Return the lines with AASTeX's \\tablehead as one line a row, however it was typed."""
    start = next((index for index, line in enumerate(above) if "\\tablehead" in line), None)
    if start is None:
        return above
    head = " ".join(re.sub(r"(?<!\\)%.*", "", line) for line in above[start:])
    return above[:start] + head.partition("\\startdata")[0].split("\\\\")


def _without_brackets(cell: str) -> str:
    found = _BRACKETED.fullmatch(cell)
    unit = (found[1] or found[2] or "").strip() if found else cell
    return unit if unit.strip("-") else ""


def _readings(text: str, delimiter: str) -> list[list[str]]:
    """Return the ways in which a line may divide into headings, likeliest first."""
    readings = [] if delimiter == SPACES else [split_line(text, delimiter)]
    readings += [split_line(text, other) for other in ",;\t|" if other in text]
    readings.append([word.strip('" ') for word in _HEADING.findall(text)])
    readings.append(re.split(r"\s{2,}", text.strip()))
    # Between spaces, a date and its time of day are one cell, though each may have a heading.
    if delimiter == SPACES and (joined := _DATE_AND_TIME.sub(r"\1", text)) != text:
        readings += _readings(joined, delimiter)
    return readings
