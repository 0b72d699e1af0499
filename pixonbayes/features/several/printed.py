"""Tables of several fits."""

from collections.abc import Mapping, Sequence

from pixonbayes._runtime.messages import Notice
from pixonbayes.features.fit.printed import ln_b, no_echo_among
from pixonbayes.features.fit.values import FitValues
from pixonbayes.features.several.disc_law import Disc
from pixonbayes.inference.evidence import Evidence
from pixonbayes.output.text import aligned, cells, codes, interval_table, with_bounds


def bases(
    fits: Mapping[str, FitValues],
    found: Mapping[str, Evidence],
    weights: Mapping[str, float],
    failures: Mapping[str, str],
) -> str:
    best = max(one.ln_z for one in found.values())
    rows = [
        ["basis", "ln Z", "from best", "weight", "n_pixon", "chi2", "centroid (d)", "68% interval"]
    ]
    for basis, fit in fits.items():
        evidence = found[basis]
        rows.append(
            [
                basis,
                f"{evidence.ln_z:.2f} +/- {evidence.ln_z_error:.2f}",
                f"{evidence.ln_z - best:.2f}",
                f"{weights[basis]:.2f}",
                f"{fit.n_pixon:.1f}",
                f"{fit.chi2:.1f}",
                *cells(fit.lag["centroid"])[slice(1, 3) if fit.draws else slice(2)],
            ]
        )
    rows += [[basis, "failed", *[""] * 6] for basis in failures]
    return aligned(rows)


def centroids(fits: Mapping[str, FitValues], warnings: Sequence[Sequence[Notice]]) -> list[str]:
    """Return a line for each fit, which ends with the codes of its `warnings`."""
    lags = {label: fit.lag["centroid"] for label, fit in fits.items()}
    table = interval_table("centroid (d)", lags, any(fit.draws for fit in fits.values()))
    verdicts = {label: fit.ln_bayes_factor_echo for label, fit in fits.items()}
    tested = any(one is not None for one in verdicts.values())
    table[0] += ["half-response", "cross-correlation", *["ln B"] * tested]
    for row, fit in zip(table[1:], fits.values(), strict=True):
        iccf = fit._iccf_centroid
        row += [
            f"{fit.lag['half_response'].value:.2f}",
            with_bounds(iccf) if iccf else "none",
            *[ln_b(fit.ln_bayes_factor_echo, fit.ln_bayes_factor_echo_error)] * tested,
        ]
    ends = zip(aligned(table).split("\n"), ["warnings", *map(codes, warnings)], strict=True)
    return [*no_echo_among(verdicts), *map("  ".join, ends)]


def disc_law(disc: Disc) -> list[str]:
    rows = {"lag (d) at exponent 4/3": disc.lag}
    if disc.rest_frame_lag:
        rows["the same in the rest frame"] = disc.rest_frame_lag
    if disc.free_lag and disc.exponent:
        rows |= {"lag (d) at a free exponent": disc.free_lag, "exponent": disc.exponent}
    return [
        aligned(interval_table("disc", rows, sampled=True)),
        f"At 4/3, chi2 is {disc.chi2:.1f} for {disc.degrees_of_freedom} degrees of freedom.",
        *["The data do not bound a free exponent, nor the lag that goes with it."]
        * disc._unbounded,
    ]
