"""The options of a fit: one table that serves the Python calls, the commands and batch files.

`Settings` declares each option: its meaning, default, checks, flag and place in saved files. A type
checker cannot turn a dataclass into keywords, so each name and type stands once more, in the
class that says which calls take it. A test keeps the two in step.
"""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self, TypedDict, TypeVar, get_args

from pixonbayes._runtime.messages import InputError
from pixonbayes._runtime.options import POSITIVE, OptionTable, option, options_of
from pixonbayes._runtime.records import added, record
from pixonbayes.data.light_curve import LightCurve
from pixonbayes.data.spectra import Spectra
from pixonbayes.inference.diagnostics import MIN_ESS
from pixonbayes.inference.pixon_loop.loop import OPTIMISERS, POOLING
from pixonbayes.inference.sampling.sampler import LIKELIHOODS
from pixonbayes.model.continuum import MODELS
from pixonbayes.model.echo import Echo
from pixonbayes.model.noise import Process
from pixonbayes.model.processes import DRIFTS, UNEVEN_DRIFTS, NightlyError
from pixonbayes.model.responses.dirichlet import Dirichlet
from pixonbayes.model.responses.gathered import Gathered
from pixonbayes.model.responses.pixons import PROFILES, Hyperparameters
from pixonbayes.model.responses.shapes import FORMS, FREE, Shape, check_known

PRIORS: dict[str, Hyperparameters] = {
    "gathered": Gathered(),
    "compact": Dirichlet(empty_share=0.6, falloff=0.35, compactness=2.5),
    "pixon": Dirichlet(empty_share=0.2),
    "flat": Dirichlet(by_pixel=True),
}
# A map's many faint pixons all feel a falloff with lag, which would bias its centroid by 1σ.
# With more weight, their sum would be too sure of itself, and so would the centroid.
_MAP_PRIORS = {name: PRIORS[name] for name in ("pixon", "flat")} | {
    "compact": Dirichlet(pixon_weight=0.075, empty_share=0.6, compactness=2.0)
}


@dataclass(frozen=True)
class Kind:
    """Defaults for `likelihood`, `refine` and `prior`, and a pixon's cost in χ² in the loop.

    `drifts` and `shared_errors` are the processes that those options add to the noise.
    `stall` is as in `PixonLoop`, and the last two say whether those options are allowed.
    """

    likelihood: str
    refine: float | None
    prior: str
    pixon_cost: float
    priors: Mapping[str, Hyperparameters]
    drifts: Mapping[str, tuple[Callable[[Echo], Process], ...]]
    shared_errors: tuple[Callable[[Echo], Process], ...] = ()
    stall: float = 0.0
    prompt: bool = False
    set_shapes: bool = False


KINDS: dict[type, Kind] = {
    # Akaike's cost of 2 would often pick a noisy answer.
    LightCurve: Kind(
        likelihood="exact",
        refine=None,
        prior="gathered",
        pixon_cost=7.0,
        priors=PRIORS,
        drifts=DRIFTS,
        prompt=True,
        set_shapes=True,
    ),
    # Most of a map's pixons are empty. The exact likelihood rejects too many of its proposals.
    Spectra: Kind(
        likelihood="linearised",
        refine=0.5,
        prior="compact",
        pixon_cost=2.0,
        priors=_MAP_PRIORS,
        drifts={name: (*even, *UNEVEN_DRIFTS[name]) for name, even in DRIFTS.items()},
        shared_errors=(NightlyError,),
        # Among so many pixels, the rule nearly always finds a few more to narrow.
        stall=1.0,
    ),
}


@record("settings")
@dataclass(frozen=True, kw_only=True)
class Settings(OptionTable):
    """The checked options of one fit. In a result, those chosen from the data are filled in."""

    lags: tuple[float, float] | None = option(
        None, "lag window in days; LOW may be negative (default: from the data)",
        float, ("LOW", "HIGH"), ascending=True, unit="d",
    )  # fmt: skip
    step: float | None = option(
        None, "largest lag step (default: from the data)", float, ("DAYS",), within=POSITIVE
    )
    time_range: tuple[float, float] | None = option(
        None, "use only these epochs", float, ("FROM", "TO"), ascending=True, unit="d"
    )
    bin: float | None = option(
        None, "average each curve's epochs in bins this long", float, ("DAYS",),
        within=POSITIVE, since=3,
    )  # fmt: skip
    shape: str = option(FREE, f"form of Ψ: {', '.join((FREE, *FORMS))}", str, ("NAME",), since=4)
    basis: str = option("gaussian", "shape of a pixon", str, choices=PROFILES)
    continuum_model: str = option("drw", "model of the continuum", str, choices=MODELS)
    trend: int = option(0, "order of the background polynomial", int, ("N",), within=(0, 10))
    drift: str = option(
        "auto", "the line's own slow variation", str, choices=DRIFTS, since=2, before="none"
    )
    prompt: bool = option(
        False, "the line also holds a share of the continuum, as a broad band does", bool, since=3
    )
    shared_errors: str = option(
        "auto", "errors that both curves, or the bins of a spectrum, share", str,
        choices=("auto", "none"), since=2, before="none",
    )  # fmt: skip
    robust: bool = option(False, "set outliers aside and fit again", bool)
    calibrate: bool = option(
        False, "fit each telescope's scale, offset and extra scatter", bool, since=2
    )
    reference: str | None = option(
        None, "telescope whose units are kept (default: the one with most epochs)", str, ("NAME",),
        since=2,
    )  # fmt: skip
    redshift: float | None = option(
        None, "also report rest-frame lags", float, ("Z",), within=(-0.01, 20)
    )
    line_width: tuple[float, float] | None = option(
        None, "rest-frame line width and its error in km/s, for the virial product",
        float, ("WIDTH", "ERROR"), within=(0, 1e5), unit="km/s",
    )  # fmt: skip
    virial_factor: tuple[float, float] | None = option(
        None, "virial factor for that kind of width, and its error, for the mass",
        float, ("F", "ERROR"), within=(0, 1e3), since=3,
    )  # fmt: skip
    split: tuple[float, ...] | None = option(
        None, "also report the parts of Ψ between these lags", float, ("DAYS", "..."), since=4
    )
    map: str = option("pooled", "how pixon sizes adapt", str, choices=POOLING)
    start_size: float | None = option(
        None, "pixon size from which the loop starts (default: the best of a ladder)",
        float, ("DAYS",), within=POSITIVE,
    )  # fmt: skip
    sensitivity: float = option(
        3.0, "threshold of the shrink rule; larger is smoother", float, ("SIGMA",), within=(0, 100)
    )
    optimiser: str = option("tnc", "minimiser in the pixon loop", str, choices=OPTIMISERS)
    sample: bool = option(True, "sample the posterior, for bands and intervals", bool)
    refine: float | None = option(
        None, "sample one layer of pixons, at X times the optimal sizes (default: several)",
        float, ("X",), within=(0.01, 10),
    )  # fmt: skip
    prior: str | None = option(
        None, "prior on the pseudo-image; by default gathered, or compact for a map",
        str, choices=PRIORS,
    )  # fmt: skip
    likelihood: str | None = option(
        None, "what is sampled; by default exact for a light curve and linearised for a map",
        str, choices=LIKELIHOODS,
    )  # fmt: skip
    max_steps: int = option(
        4000, "steps after which an unconverged chain stops", int, ("N",), within=(10, math.inf)
    )
    effective_draws: int = option(
        MIN_ESS, "sample until the smallest effective sample is this large", int, ("N",),
        within=(100, 1e6), since=4,
    )  # fmt: skip
    seed: int = option(0, "random seed", int, ("N",), within=(0, math.inf))

    def __post_init__(self) -> None:
        shape = self.shape
        super().__post_init__()
        if isinstance(shape, Shape):
            object.__setattr__(self, "shape", shape)
        if self.reference is not None and not self.calibrate:
            raise InputError("reference names the telescope to calibrate to. Add --calibrate.")
        if self.prompt and self.lags and not self.lags[0] <= 0 < self.lags[1]:
            raise InputError("prompt light has a lag of zero. Give lags that hold it, as in 0 60.")
        for name, noun in (("line_width", "width"), ("virial_factor", "factor")):
            if (pair := getattr(self, name)) and not pair[1] < pair[0]:
                raise InputError(
                    f"{name} has an error as large as the {noun}. Give the {noun} first."
                )

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> Self:
        """Take a user's options. Only a loaded result may name a shape that is not at hand."""
        settings = super().of(options)
        check_known(settings.shape)
        return settings

    def check_mass_has_width(self) -> None:
        """Spectra give a width of their own, but a light curve does not."""
        if self.virial_factor and not self.line_width:
            raise InputError("A mass needs the line's width too. Add --line-width WIDTH ERROR.")

    @property
    def _is_plain_recipe(self) -> bool:
        """Whether these are the four options that ask for the paper's model and nothing more."""
        return (self.drift, self.map, self.refine, self.prior) == ("none", "paper", 1, "flat")

    def _completed(self, kind: Kind) -> "Settings":
        """Fill in the defaults of one kind of data, and refuse what does not go with it."""
        if self.prior and self.prior not in kind.priors:
            raise InputError(
                f"The prior {self.prior} is for light curves. For a map, choose from "
                f"{', '.join(sorted(kind.priors))}."
            )
        if self.shape != FREE and not kind.set_shapes:
            raise InputError("A set shape is for light curves. Leave out --shape for a map.")
        if self.prompt and not kind.prompt:
            raise InputError("prompt is for light curves. Subtract the continuum from the spectra.")
        names = "likelihood", "refine", "prior"
        return replace(self, **{k: getattr(self, k) or getattr(kind, k) for k in names})


OPTIONS = options_of(Settings)


def as_in_a_fit(name: str) -> Any:
    """Declare a field of another table of options, with a fit's meaning and default."""
    return added(1, getattr(Settings, name), option=OPTIONS[name])


class _ChainOptions(TypedDict, total=False):
    refine: float | None
    prior: str | None
    max_steps: int
    effective_draws: int
    seed: int


class SamplingOptions(_ChainOptions, total=False):
    """Those that can change once the pixon map is found."""

    likelihood: str | None


class ComparisonOptions(_ChainOptions, total=False):
    """A comparison chooses the bases or the shapes itself, and uses the exact likelihood."""

    lags: Sequence[float] | None
    step: float | None
    time_range: Sequence[float] | None
    bin: float | None
    continuum_model: str
    trend: int
    drift: str
    prompt: bool
    shared_errors: str
    robust: bool
    calibrate: bool
    reference: str | None
    redshift: float | None
    line_width: Sequence[float] | None
    virial_factor: Sequence[float] | None
    split: Sequence[float] | float | None
    map: str
    start_size: float | None
    sensitivity: float
    optimiser: str
    sample: bool


class FitOptions(ComparisonOptions, SamplingOptions, total=False):
    """Every field of `Settings`."""

    shape: str
    basis: str


def names_of(options: type) -> list[str]:
    """Return the options that one of these types holds, in the order of `Settings`."""
    return [name for name in OPTIONS if name in options.__annotations__]


Call = TypeVar("Call", bound=Callable[..., Any])


def takes_settings(call: Call) -> Call:
    """Spell out `**options: Unpack[...]` in a call's signature and docstring, for help()."""
    signature = inspect.signature(call)
    *named, rest = signature.parameters.values()
    (options,) = get_args(rest.annotation)
    defaults = {one.name: one.default for one in fields(Settings)}
    above, *example = (inspect.getdoc(call) or "").partition("\n\nExample:")
    lines = [above, "", "Options:"]
    for name in names_of(options):
        option, kind = OPTIONS[name], options.__annotations__[name]
        named.append(
            inspect.Parameter(name, rest.KEYWORD_ONLY, default=defaults[name], annotation=kind)
        )
        choices = f" ({', '.join(option.choices)})" if option.choices else ""
        lines.append(f"    {name}: {option.help}{choices}")
    call.__signature__ = signature.replace(parameters=named)  # type: ignore[attr-defined]
    call.__doc__ = "\n".join(lines) + "".join(example)
    return call
