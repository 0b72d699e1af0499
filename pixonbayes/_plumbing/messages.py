"""The two ways in which the package tells a user that something is wrong."""

from dataclasses import dataclass


class InputError(ValueError):
    """Bad data or options. The message names the source, the cause and the remedy."""


@dataclass(frozen=True)
class Notice:
    """A reason for doubt that does not stop a fit; docs/troubleshooting.md lists the codes."""

    code: str
    message: str
