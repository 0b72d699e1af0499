"""Finding the names of the columns among the lines above a text table's data."""

import re

from pixonbayes.io.column_names import role_of, split_unit
from pixonbayes.io.dialects import SPACES, comment_text, count_values, split_line

# A header is looked for among this many lines above the data.
_SEARCH_DEPTH = 50
_WORD_WITH_UNIT = re.compile(r'"[^"]*"|(?:[^\s(\[]+|\s*[(\[][^()\[\]]{0,80}[)\]])+')
_LEAD_IN = re.compile(r"^(col\w*|format|fields)\s*[:=]\s*", re.IGNORECASE)


def find_header(
    above: list[str], delimiter: str, widths: range
) -> tuple[int, list[str]] | tuple[None, None]:
    """Return the index in `above` of the header and its headings, whose count is in `widths`.

    The line with most known names wins. A comment, or a line with a number in it, needs two of
    them, since it is more likely prose.
    """
    best: tuple[int, list[str]] | tuple[None, None] = None, None
    best_score = 0.0
    for index in range(max(0, len(above) - _SEARCH_DEPTH), len(above)):
        comment = comment_text(above[index])
        text = above[index] if comment is None else _LEAD_IN.sub("", comment)
        for headings in _readings(text, delimiter):
            if len(headings) not in widths or count_values(headings) >= len(headings) - 1:
                continue
            known = sum(bool(role_of(split_unit(heading)[0])) for heading in headings)
            is_bare = comment is None and not count_values(headings)
            score = known + 0.5 if is_bare else known * (known >= 2)
            if score and score >= best_score:
                best, best_score = (index, headings), score
                break
    return best


def _readings(text: str, delimiter: str) -> list[list[str]]:
    """Return the ways in which a line may divide into headings, likeliest first."""
    readings = [] if delimiter == SPACES else [split_line(text, delimiter)]
    readings += [split_line(text, other) for other in ",;\t|" if other in text]
    readings.append([word.strip('" ') for word in _WORD_WITH_UNIT.findall(text)])
    readings.append(re.split(r"\s{2,}", text.strip()))
    return readings
