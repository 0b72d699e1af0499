"""Pixels as a PNG file (ISO/IEC 15948).

Matplotlib's writer tries several filters on every row. Figures are mostly flat colour, and pack as
small without any, in a third of the time.
"""

import struct
import zlib

import numpy as np

from pixonbayes._plumbing.arrays import Array

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_BITS, _RGBA, _PER_METRE = 8, 6, 1
_METRES_PER_INCH = 0.0254


def encode(pixels: Array, dpi: float) -> bytes:
    """Return the file's content, for bytes of shape (height, width, 4)."""
    height, width, _ = pixels.shape
    # Each row starts with the number of its filter, and 0 is none.
    rows = np.pad(pixels.reshape(height, -1), ((0, 0), (1, 0)))
    density = round(dpi / _METRES_PER_INCH)
    chunks = {
        b"IHDR": struct.pack(">IIBB3x", width, height, _BITS, _RGBA),
        b"pHYs": struct.pack(">IIB", density, density, _PER_METRE),
        b"IDAT": zlib.compress(rows.data, level=1),
        b"IEND": b"",
    }
    return _SIGNATURE + b"".join(
        struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))
        for kind, data in chunks.items()
    )
