"""Reading a container through its own library, which may not be installed."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from pixonbayes._runtime.labels import excerpt
from pixonbayes._runtime.messages import InputError

_LIBRARIES = {"astropy": "astropy", "parquet": "pyarrow", "xlsx": "openpyxl"}


@contextmanager
def through_extra(extra: str, kind: str, name: str) -> Iterator[None]:
    """Surround a library's import and use, so that its absence or its failure gets one message."""
    library = _LIBRARIES[extra]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Mostly about units and styles outside a standard.
            yield
    except ImportError:
        raise InputError(
            f"{name} is {kind}, which needs the extra pixonbayes[{extra}]: pip install {library}"
        ) from None
    except InputError:
        raise
    except Exception as error:  # None of them has one class for a damaged file.
        raise InputError(
            f"{name} looks like {kind}, but {library} cannot read it: {excerpt(str(error), 200)}. "
            "Check that the file is complete."
        ) from error
