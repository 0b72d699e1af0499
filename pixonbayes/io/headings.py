"""What the usual names and units of columns mean."""

import re
import warnings
from functools import lru_cache

from pixonbayes.data.clocks import YEAR
from pixonbayes.data.reading import kind_of

# Brackets after a single letter belong to the name, as in F(5100), unless they hold a time unit.
_UNIT = re.compile(r"\[([^\[\]]*)\]$|(?<!^[^tT])\(([^()\[\]]*)\)$")
_ERROR = r"[a-z]*err(or)?s?\d*|err[a-z]+|[a-z]*sig(ma)?|[a-z]*unc|uncert\w*|std\w*|sd|σ\w*|±"
_JULIAN = r"(obs|mid)?[a-z]{0,2}jd([a-z]?\d*|obs|mid)|julian"
_JANSKY = r"[munµμ]?jy"
_CLOCK = r"(t|time|[a-z]?jd)"
_START, _STOP = r"start|begin|beg|min|lo|low", r"stop|end|max|hi|high"
_MIDDLE = r"mid|middle|center|centre"
_BIN_PARTS = {"start": _START, "stop": _STOP, "middle": _MIDDLE, "size": r"size|width|duration"}
INVERSE_VARIANCE = r"(i|inv|inverse)var(iance)?s?"

# A name takes the first role that one of its words matches: "flux_err" is an error.
_ROLES = (
    ("error", rf"{_ERROR}|sigma\w{{1,6}}|w\dsig\w+|e|[des](f|y|m|flux|mag|fnu|rate)|d{_JANSKY}"),
    ("flag", r"[a-z]*flags?\d*|mask(ed)?|qual(ity)?|bad|rejected|outlier|(proc)?status|infobits"),
    ("other", r"exp\w*|sky|bkg|background|lim\w*|zp\w*|airmass|seeing|fwhm|snr|index"),
    ("other", r"mag(zp|lim|zero)\w*|[a-z]*maglim|mag\dsig|zero(point|pt)|cadence\w*|frameno"),
    ("error", rf"[a-z]*({INVERSE_VARIANCE}|variances?)|(flux|mag)var"),
    ("time", rf"{_JULIAN}|t|times?|timestamp|dates?|datetime|epochs?|days?|obstime|dateobs"),
    ("time", rf"{_CLOCK}({_START}|{_STOP}|{_MIDDLE})|(start|stop|end|mid)(time|[a-z]?jd)"),
    ("magnitude", r"[a-z]{0,4}mags?|magnitudes?|mag(psf|ap|aper|auto|[a-z]{1,2}|\d+)|w\dmpro"),
    ("flux", r"[a-z]*flux(es)?\d*|f\d*|fnu|flam(bda)?|y|counts?|rate|intensity|lum(inosity)?"),
    ("flux", _JANSKY),
    ("velocity", r"v|vel|velocity|velocities"),
    ("wavelength", r"wave|wavelengths?|wl|lam|lambda|λ|loglam"),
    ("band", r"(bands?|passband|filt|filters?)(id|code|name)?|fid|line"),
    (
        "site",
        r"(tel|telescope|inst|instrument|site|observatory|cam|camera)(id)?|label|group|dataset",
    ),
    ("object", r"(obj|object|target|star|agn|qso|quasar)(id|name)?|oid|rmid|(source|src)(id|name)"),
    ("object", r"allwisecntr|cntr(01|mf)|sourceidmf|designation|(asassn|tic|kic|kep|gaia)id"),
    ("other", r"ra|dec|r?chi(2|sq)?|sharp|clr\w+|ccd\w*|qid|moon\w*|humidity|[xy](pos|pix)|recno"),
    ("other", r"xax|timedel|fracexp"),  # OGIP's XAX_E is half the width of a bin of time.
)


def split_unit(heading: str) -> tuple[str, str]:
    """Return the name and the bracketed unit of a heading such as "flux [mJy]"."""
    if not (found := _UNIT.search(heading)):
        return heading, ""
    return heading[: found.start()].strip(), (found[1] or found[2] or "").strip()


def words(name: str) -> list[str]:
    """Return the words of a name in lower case, whatever joins them."""
    return re.findall(r"[^\W_]+|±", name.lower())


def camel_words(name: str) -> list[str]:
    """Return the words of a name, divided also before a capital, as in midpointMjdTai."""
    return words(re.sub(r"(?<=[a-z]{2})(?=[A-Z](?!y\b))", " ", name))


@lru_cache(maxsize=4096)
def role_of(name: str) -> str:
    """Return "time", "flux", "error" or another role, or "" for an unknown name."""
    if camel_words(name)[-1:] == ["var"]:  # Before another word, it more often means variable.
        return "error"
    if re.fullmatch(r"(t|time)\d", name.lower()):  # Within a longer name, T1 is a first target.
        return "time"
    for parts in (words(name), camel_words(name), ["".join(words(name))]):
        for role, pattern in _ROLES:
            if any(re.fullmatch(pattern, part) for part in parts):
                return role
    # It may tell objects apart, or only nights.
    return "number" if {"id", "cntr"} & set(camel_words(name)) else ""


def bin_part(name: str) -> str:
    """Return "start", "stop", "middle" or "size" if a name is that of a bin of time, or else ""."""
    joined = "".join(word for word in words(name) if not word.isdigit())
    clock = rf"(obs)?({_CLOCK}(bin|obs)?|date(time)?|bin)"
    for part, word in _BIN_PARTS.items():
        if re.fullmatch(rf"{clock}({word})(s|d|utc?|[a-z]?jd)?|({word}){clock}", joined):
            return part
    return {"start": "start", "stop": "stop", "end": "stop"}.get(joined, "")


def is_julian(name: str) -> bool:
    """Tell whether a name is JD, MJD, HJD or their kin."""
    name = re.sub(r"(?<=\b[A-Za-z])\.(?=[A-Za-z]\b)", "", name)  # As in H.J.D.
    return any(re.fullmatch(_JULIAN, part) for part in [*words(name), *camel_words(name)])


def power_of_error(name: str) -> int:
    """Return the power of σ that a column of this name holds, such as 2 for a variance."""
    parts = camel_words(name)
    is_inverse = bool({"inv", "inverse"} & set(parts)) or name.startswith("1/")
    if any(re.fullmatch(rf"({_ERROR})2?", part) for part in parts):  # As in var_flux_err.
        is_squared = re.search(r"(\^|\*\*)2$|²$", name) or (is_inverse and name.endswith("2"))
    elif is_weight(name) or any(re.fullmatch(rf"[a-z]*{INVERSE_VARIANCE}", one) for one in parts):
        return -2
    else:
        is_squared = any(re.fullmatch(r"(flux|mag)?var|[a-z]*variances?", part) for part in parts)
    return (2 if is_squared else 1) * (-1 if is_inverse else 1)


def is_weight(name: str) -> bool:
    """Tell whether a name says that its column holds statistical weights."""
    return any(re.fullmatch(r"weights?|wgt|wht|wt", part) for part in camel_words(name))


_PREFIXES = dict(zip("nuµμmkMG", [1e-9, 1e-6, 1e-6, 1e-6, 1e-3, 1e3, 1e6, 1e9], strict=True))
_PREFIXES[""] = 1.0
_SECOND = 1 / 86400
# Letter case matters in symbols: ms is not Ms.
_DAYS_IN_SYMBOL = {"a": YEAR} | {
    prefix + symbol: factor * days
    for prefix, factor in _PREFIXES.items()
    for symbol, days in {"s": _SECOND, "sec": _SECOND, "yr": YEAR}.items()
}
_DAYS_IN_WORD = {
    r"milliseconds?": 1e-3 * _SECOND,
    r"s|secs?|seconds?": _SECOND,
    r"ks|ksec|kiloseconds?": 1e3 * _SECOND,
    r"megaseconds?": 1e6 * _SECOND,
    r"mins?|minutes?": 1 / 1440,
    r"h|hrs?|hours?": 1 / 24,
    r"d|days?": 1.0,
    r"wks?|weeks?": 7.0,
    r"fortnights?": 14.0,
    r"months?": YEAR / 12,
    r"yrs?|years?": YEAR,
}
_JANSKYS = {f"{prefix}Jy": factor for prefix, factor in _PREFIXES.items()}
_FLUX_UNIT = re.compile(r"Jy\b|erg|\bW\b|\b(counts?|cts?|adu|dn|electrons?|photons?)\b", re.I)


def days_in(unit: str) -> float | None:
    """Return the days in a usual unit of time, or None for any other text."""
    words = (days for word, days in _DAYS_IN_WORD.items() if re.fullmatch(word, unit.lower()))
    return _DAYS_IN_SYMBOL.get(unit) or next(words, None)


def ratio(unit: str, other: str, power: int = 1) -> float | None:
    """Return how many of `other` to this power make one `unit`, or None if that is not known."""
    if unit in _JANSKYS and other in _JANSKYS and power == 1:
        return _JANSKYS[unit] / _JANSKYS[other]
    from astropy.units import Unit  # The usual units are known above, to spare its import.

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for dialect in ("generic", "cds"):
            try:
                return float(Unit(unit, format=dialect).to(Unit(other, format=dialect) ** power))
            except (ValueError, TypeError, ArithmeticError):
                continue
    return None


def days_per(unit: str) -> float | None:
    """Return the days in any unit of time, or None for any other text."""
    return days_in(unit) or ratio(unit, "d")


def is_flux_unit(text: str) -> bool:
    """Tell whether a unit is plainly one of linear flux."""
    return kind_of(text) == "flux" and bool(_FLUX_UNIT.search(text))


def is_unit(text: str) -> bool:
    """Tell whether a cell above the data is a unit of time or of brightness, and not a name."""
    logarithmic = re.fullmatch(r"(AB ?|m)?mag|dex", text)
    return bool(days_in(text) or is_flux_unit(text) or logarithmic)
