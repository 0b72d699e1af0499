"""The records that results are made of. Each kind of result adds its own, in `_records`.

A file can name no other class. To save a new field, add it to its class and to its record, with
its value in older files, as in `Field("drift", since=2, before="none")`. Any other change needs a
step in `migrations`. Either kind of change to a released format raises `FORMAT_VERSION`.
"""

from dataclasses import dataclass
from typing import Any

from pixonbayes._runtime.messages import Notice
from pixonbayes.data.light_curve import LightCurve
from pixonbayes.data.reading import Reading
from pixonbayes.features.calibrate.intercalibration import Correction
from pixonbayes.features.fit.values import BestFit, Reconstruction
from pixonbayes.inference.diagnostics import Diagnostics
from pixonbayes.inference.evidence import Evidence
from pixonbayes.inference.settings import Settings
from pixonbayes.output.intervals import Interval

FORMAT_VERSION = 3


@dataclass(frozen=True)
class Field:
    """One saved value.

    Attributes:
        name: Its name in the file.
        attribute: Its name in the class, if that differs.
        since: The first format that holds it.
        before: Its value in earlier formats, or a function that finds that value from a mapping
            of the record's other attributes.
    """

    name: str
    attribute: str = ""
    since: int = 1
    before: Any = None


class Record:
    """A class and its saved fields. A bare name is a field that every format holds."""

    def __init__(self, kind: type, *fields: str | Field) -> None:
        self.kind = kind
        listed = (Field(one) if isinstance(one, str) else one for one in fields)
        self.fields = {one.attribute or one.name: one for one in listed}


RECORDS = {
    "settings": Record(
        Settings,
        "lags",
        "step",
        "time_range",
        Field("bin", since=3),
        "basis",
        "continuum_model",
        "trend",
        Field("drift", since=2, before="none"),
        Field("prompt", since=3, before=False),
        Field("shared_errors", since=2, before="none"),
        "robust",
        Field("calibrate", since=2, before=False),
        Field("reference", since=2),
        "redshift",
        "line_width",
        Field("virial_factor", since=3),
        "map",
        "start_size",
        "sensitivity",
        "optimiser",
        "sample",
        "refine",
        "prior",
        "likelihood",
        "max_steps",
        "seed",
    ),
    "best": Record(
        BestFit,
        "psi",
        "background",
        "line_scatter",
        "continuum_scatter",
        "sigma_d",
        "tau_d",
        "pixon_size",
        "n_pixon",
        "pixon_width",
        "pixon_tilt",
        "pseudo_image",
        Field("drift_amplitude", since=2),
        Field("drift_timescale", since=2),
        Field("prompt", since=3),
        Field("prompt_delay", since=3),
        "psi_map",
        "background_map",
        "pixon_size_map",
        "pixon_velocity_size_map",
        Field("uneven_drift", since=2),
        Field("nightly_error", since=2),
        Field("nightly_scales", since=2),
        Field("redundancy", since=2),
    ),
    "reconstruction": Record(
        Reconstruction,
        "name",
        "time",
        "flux",
        "error",
        "total_error",
        "predicted",
        "outlier",
        "model_time",
        "model",
        "bands",
        Field("drift", since=2),
        Field("drift_bands", since=2, before=lambda _: {}),
        Field("prompt", since=3),
        Field("labels", since=2),
        Field("reading", since=2),
    ),
    "reading": Record(
        Reading,
        "format",
        "time",
        "flux",
        "error",
        "read_as",
        "unit",
        "rows",
        "kept",
        "flags_not_applied",
    ),
    "diagnostics": Record(
        Diagnostics,
        "converged",
        "min_ess",
        "max_rhat",
        "steps",
        "acceptance",
        "linearisation_shift",
        Field("min_tail_ess", since=2),
    ),
    "correction": Record(
        Correction,
        "epochs",
        "scale",
        "scale_error",
        "offset",
        "offset_error",
        "scatter",
        "scatter_error",
        "weakly_tied",
    ),
    "light curve": Record(
        LightCurve, "time", "flux", "error", "labels", "name", "notices", "time_origin", "reading"
    ),
    "interval": Record(Interval, "best_fit", "median", "lower68", "upper68", "lower95", "upper95"),
    "evidence": Record(Evidence, "ln_z", "ln_z_error"),
    "notice": Record(Notice, "code", "message"),
}
