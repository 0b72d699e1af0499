"""The heading and unit of every quantity in a table, and the caption of every figure."""

from collections.abc import Iterable

from pixonbayes.output.report.content import DOUBTS, Column, Table


def _lag(heading: str, minor: bool = False) -> Column:
    return Column(heading, "d", of_lag=True, minor=minor)


# In the order of a table's columns. Others follow these.
COLUMNS = {
    "name": Column("Name"),
    "wavelength": Column("Wavelength"),
    "velocity": Column("Velocity", "km / s", decimals=0),
    "velocity_low": Column("From", "km / s", decimals=0),
    "velocity_high": Column("To", "km / s", decimals=0),
    "first": Column("First"),
    "second": Column("Second"),
    "difference": _lag("Second less first"),
    "centroid": _lag("Centroid"),
    "rest_frame_centroid": _lag("Rest-frame centroid"),
    "half_response": _lag("Half-response lag", minor=True),
    "peak": _lag("Peak lag", minor=True),
    "width": _lag("Width of Ψ", minor=True),
    "iccf": Column("Cross-correlation", "d"),
    "detrended_iccf": Column("The same, detrended", "d"),
    "r_max": Column("Peak correlation", minor=True, decimals=2),
    "ln_bayes_factor_echo": Column("ln B", decimals=1),
    "response": Column("Response, in line flux per continuum flux", minor=True),
    "prompt": Column("Prompt light, in the same unit", minor=True),
    "drift_amplitude": Column("Drift, as a share of the line's spread", minor=True),
    "blue_minus_red": _lag("Blue less red centroid"),
    "summed_line_centroid": _lag("Centroid of the summed line"),
    "nightly_error": Column("Nightly error", "%"),
    "rms_dispersion": Column("Dispersion of the rms profile", "km / s"),
    "rms_fwhm": Column("FWHM of the rms profile", "km / s"),
    "mean_dispersion": Column("Dispersion of the mean profile", "km / s"),
    "mean_fwhm": Column("FWHM of the mean profile", "km / s"),
    "redshift": Column("Redshift", minor=True),
    "line_width": Column("Line width", "km / s"),
    "virial_product": Column("Virial product", "solMass", of_lag=True, minor=True),
    "virial_factor": Column("Virial factor", minor=True),
    "mass": Column("Mass", "solMass", of_lag=True),
    "in_disc_law": Column("In the law"),
    "disc_lag": _lag("τ₀ at the exponent 4/3"),
    "rest_frame_disc_lag": _lag("The same in the rest frame"),
    "chi2": Column("χ²", decimals=1),
    "degrees_of_freedom": Column("Degrees of freedom"),
    "free_disc_lag": _lag("τ₀ at a free exponent"),
    "exponent": Column("Free exponent"),
    "failed_share": Column("Share of realisations that failed"),
    "autocorrelation_width": Column("FWHM of the continuum's autocorrelation", "d"),
    "continuum_f_var": Column("Fractional variability of the continuum"),
    "line_f_var": Column("Fractional variability of the line"),
    "shift": Column("Shift, in σ", decimals=1),
    "lag": _lag("Lag, if it echoes"),
    "intercept": Column("Intercept", "dex(d)", of_lag=True),
    "slope": Column("Slope", of_lag=True),
    "scatter": Column("Intrinsic scatter", "dex", of_lag=True),
    "responsivity": Column("Responsivity"),
    "responsivity_spread": Column("Its spread", "dex"),
    "response_width": Column("Width of a response, over its lag"),
    "echoing_share": Column("Share of the objects that echo"),
    "ln_bayes_factor": Column("ln B", decimals=1),
    "n_objects": Column("Objects"),
    "n_detected": Column("Objects detected alone"),
    "ln_z": Column("ln Z"),
    "weight": Column("Weight", decimals=2),
    DOUBTS: Column("Doubts"),
}
UNITS = {"km / s": "km s⁻¹", "solMass": "M☉", "dex(d)": "log₁₀ d"}

_CAPTIONS = {
    "overview": "The light curves with the model and its residuals, and the transfer function Ψ.",
    "bands": "The transfer function Ψ, above the size of the pixons. Bands hold at each lag apart.",
    "corner": "The posterior of the main quantities, in pairs.",
    "trace": "The path of each chain. They should overlap, with no trend.",
    "cross_correlation": "The interpolated cross-correlation.",
    "calibration": "The telescopes, before and after their corrections.",
    "map": "The velocity-delay map, with its sums over lag and over velocity.",
    "signal_to_noise": "The map over its uncertainty. Neighbouring pixels are correlated.",
    "lag_by_velocity": "The centroid of each velocity bin, above the line's profile.",
    "velocity_bins": "The centroid in bins of equal rms flux, above the rms profile.",
    "spectra": "The spectra, their model and the residuals.",
    "profiles": "The line's rms and mean profiles.",
    "lag_by_time": "The lag, season by season.",
    "lag_by_wavelength": "The lag against wavelength, with the law of a thin disc.",
    "echoes": "Every curve with its model, beside each transfer function.",
    "scan": "The likelihood over lag and responsivity, against that of no echo.",
    "relation": "The relation and its bands, over the objects' likelihoods.",
    "evidence": "The evidence for each basis, beside its transfer function.",
}


def in_words(name: str) -> str:
    return name.replace("_", " ").capitalize()


def in_page_order(figures: Iterable[str]) -> list[str]:
    """Put those that show the sampler's work last."""
    return sorted(figures, key=lambda name: name in ("corner", "trace"))


def caption(figure: str) -> str:
    return _CAPTIONS.get(figure, f"{in_words(figure)}.")


def columns_of(table: Table) -> dict[str, Column]:
    """Describe each column that has a value in any row."""
    held = {name: None for row in table.rows for name, cell in row.items() if cell is not None}
    known = COLUMNS | dict(table.columns)
    usual = [name for name in COLUMNS if name in held and name not in (DOUBTS, *table.columns)]
    order = [*usual, *(name for name in held if name not in (*usual, DOUBTS))]
    order += [DOUBTS] * (DOUBTS in held)
    return {name: known.get(name) or Column(in_words(name)) for name in order}
