"""What the usual names of columns mean."""

import re

# Brackets after a single letter belong to the name, as in F(5100), unless they hold a time unit.
_UNIT = re.compile(r"(?:\[|(?<!^[^tT])\()([^()\[\]]*)[)\]]$")
_ERROR = r"[a-z]*err(or)?s?\d*|err[a-z]+|[a-z]*sig(ma)?|[a-z]*unc|uncert\w*|std\w*|sd|σ\w*|±"
_JULIAN = r"[a-z]{0,2}jd[a-z]?\d*|julian"

# A name takes the first role that one of its words matches: "flux_err" is an error.
_ROLES = {
    "error": rf"{_ERROR}|e|[des](f|y|m|flux|mag|fnu|rate)",
    "other": r"exp\w*|sky|bkg|background|lim\w*|zp|flags?|quality|airmass|seeing|fwhm|snr|index",
    "time": rf"{_JULIAN}|t|times?|timestamp|dates?|datetime|epochs?|days?|obstime|dateobs",
    "magnitude": r"[a-z]{0,4}mags?|magnitudes?",
    "flux": r"[a-z]*flux(es)?\d*|f\d*|fnu|flam(bda)?|y|counts?|rate|intensity|lum(inosity)?",
    "velocity": r"v|vel|velocity|velocities",
    "wavelength": r"wave|wavelengths?|wl|lam|lambda|λ",
    "band": r"bands?|passband|filt|filters?|filtercode|fid|line|object|target",
    "site": r"tel|telescope|inst|instrument|site|observatory|camera|label|group|dataset",
}


def split_unit(heading: str) -> tuple[str, str]:
    """Return the name and the bracketed unit of a heading such as "flux [mJy]"."""
    if not (found := _UNIT.search(heading)):
        return heading, ""
    return heading[: found.start()].strip(), found[1].strip()


def words(name: str) -> list[str]:
    """Return the words of a name in lower case, whatever joins them."""
    return re.findall(r"[^\W_]+|±", name.lower())


def role_of(name: str) -> str:
    """Return "time", "flux", "error" or another role, or "" for an unknown name."""
    parts = words(name)
    for role, pattern in _ROLES.items():
        if any(re.fullmatch(pattern, part) for part in parts):
            return role
    return ""


def is_julian(name: str) -> bool:
    """Tell whether a name is JD, MJD, HJD or their kin."""
    return any(re.fullmatch(_JULIAN, part) for part in words(name))
