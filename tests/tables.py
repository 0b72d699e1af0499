"""Made-up tables for the tests of reading."""

import numpy as np

N = 12
MJD = 59000.25 + 3.0 * np.arange(N)
JD = MJD + 2_400_000.5
MAG = np.round(16 + 0.15 * np.sin(np.arange(N) / 2), 3)
MJY = 3631e3 * 10 ** (-0.4 * MAG)
FLUX = np.round(10 + 2 * np.sin(np.arange(N) / 2), 2)


def table(columns, delimiter=",", **changes):
    """Return a header and N rows. A change such as flag={3: 1} sets single cells."""
    cells = {
        name: list(values) if isinstance(values, list | np.ndarray) else [values] * N
        for name, values in columns.items()
    }
    for name, changed in changes.items():
        for row, value in changed.items():
            cells[name][row] = value
    rows = [cells, *zip(*cells.values(), strict=True)]
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def alternating(*values):
    return list(values) * (N // len(values))


def codes(curve):
    return [notice.code for notice in curve.notices]


def said(curve):
    return " ".join(notice.message for notice in curve.notices)


def dropped(curve, time=MJD):
    """Return the rows whose times are not in the curve."""
    return [row for row, one in enumerate(time) if not np.isclose(curve.time, one, 0, 1e-6).any()]
