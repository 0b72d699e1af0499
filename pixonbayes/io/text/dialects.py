"""How the lines of a text table divide into cells."""

import csv
import re
from collections import Counter
from itertools import takewhile

from pixonbayes.io.cells import is_value, parse_cell

SPACES = " "
# Where several fit, the first wins: commas and spaces also occur inside cells.
_DELIMITERS = ("&", ";", "\t", "|", ",", SPACES)
_SAMPLE_LINES = 200

# A spreadsheet's #N/A and #DIV/0! are cells, not comments.
_COMMENT_MARK = re.compile(r"""\s*"?(#(?!N/A|[A-Z/0]+[!?])|%|!|//)[#%!\s]*""")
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
    mark = _COMMENT_MARK.match(line)
    return line[mark.end() :].rstrip('\t ,;"') if mark else None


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
        line = _HALF_OF_THE_DAY.sub("", _LOOSE_LIMIT.sub(r"\1", line))
        return [word.strip('"') for word in _WORD.findall(_DATE_AND_CLOCK.sub("T", line))]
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
    scores = {one: score(one) for one in _DELIMITERS if one == SPACES or one in text}
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] else None


def _holds_several_numbers(cell: str) -> bool:
    parts = cell.split()
    return len(parts) > 1 and all(parse_cell(part) is not None for part in parts)
