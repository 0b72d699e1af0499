"""The most probable scale, offset and extra scatter of each telescope, with their errors.

Telescope k reports

    flux = scale_k · (f(t) + shift_k) + noise,    of variance error² + scatter_k²,

where f is a damped random walk about an unknown level. Telescope 0, the anchor, has scale 1 and
no shift. The level and the shifts are linear, and are integrated out. The idea of tying telescopes
by one random walk is from Li et al. (2014).
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.messages import InputError, Notice, excerpt, listing
from pixonbayes._runtime.records import record
from pixonbayes.data.light_curve import LightCurve
from pixonbayes.data.spectra import Spectra
from pixonbayes.features.calibrate.matching import RoughScale, disagreeing, first_match, spread_of
from pixonbayes.inference import outliers
from pixonbayes.model.continuum import NoisyWalk, WalkPrior
from pixonbayes.model.curves import LEVEL_PRIOR, Terms, set_aside

# The prior on ln scatter: its centre as a share of the telescope's median error, and its spread.
_TYPICAL_SCATTER, _SCATTER_SPREAD = 0.5, 1.0
# The step of numerical derivatives, in prior standard deviations.
_STEP = 1e-2


class _Parameters(NamedTuple):
    """The model at one value of its parameters. Scale and scatter are those of each telescope."""

    ln_scale: Array
    scatter: Array
    flux: Array  # each epoch's flux over its scale
    variance: Array  # the variance of that flux's noise


@dataclass(frozen=True, eq=False)
class TelescopeModel:
    """The posterior of the parameters that are not linear.

    They are (ln σ_d, ln τ_d, each ln scatter, each ln scale but the anchor's), counted in prior
    standard deviations from the priors' centres.

    Attributes:
        time, flux, variance: The epochs, with flux of about zero mean and unit spread.
        owner: The index of each epoch's telescope.
        scale_prior: The prior spread of ln scale, for each telescope but the anchor.
        shift_prior: The prior spread of a shift.
    """

    time: Array
    flux: Array
    variance: Array
    owner: Array
    scale_prior: Array
    shift_prior: float

    @property
    def count(self) -> int:
        return len(self.scale_prior) + 1

    @property
    def size(self) -> int:
        return 2 * self.count + 1

    @cached_property
    def members(self) -> Array:
        """Marks each telescope's epochs, in the shape (count, n_epochs)."""
        return self.owner == np.arange(self.count)[:, None]

    @cached_property
    def _walk_prior(self) -> WalkPrior:
        return WalkPrior.for_curve(self.time, self.variance)

    @cached_property
    def _typical_error(self) -> Array:
        return np.sqrt([np.median(self.variance[own]) for own in self.members])

    @cached_property
    def _columns(self) -> Array:
        return np.vstack(
            [np.ones(len(self.time)), self.members[1:] * self.shift_prior / LEVEL_PRIOR]
        )

    def at(self, standard: Array) -> _Parameters:
        of_scatter, of_scale = np.split(standard[2:], [self.count])
        ln_scale = np.append(0.0, self.scale_prior * of_scale)
        scatter = _TYPICAL_SCATTER * self._typical_error * np.exp(_SCATTER_SPREAD * of_scatter)
        scale = np.exp(ln_scale)[self.owner]
        variance = (self.variance + scatter[self.owner] ** 2) / scale**2
        return _Parameters(ln_scale, scatter, self.flux / scale, variance)

    def covariance(self, standard: Array, point: _Parameters, *, shifts: bool = True) -> NoisyWalk:
        """Return C, the covariance of `point.flux`; or that of the walk and the noise alone."""
        walk = replace(self._walk_prior.walk(np.append(standard[:2], 0)), scatter=0.0)
        columns = self._columns if shifts else self._columns[:1]
        return NoisyWalk(walk, self.time, point.variance, columns)

    def log_density(self, standard: Array) -> tuple[float, Array]:
        """Return ln(likelihood × prior), up to a constant, and its gradient.

        The likelihood is N(point.flux; 0, C) / Π scale. Without that Jacobian, any scale would
        gain by growing. With pull = C⁻¹ point.flux, its logarithm has the slope −pull in
        point.flux, and (pull² − diag C⁻¹) / 2 in point.variance.
        """
        point = self.at(standard)
        covariance = self.covariance(standard, point)
        value = covariance.log_likelihood(point.flux) - point.ln_scale[self.owner].sum()

        pull = covariance.inverse_times(point.flux)
        by_variance = pull**2 - covariance.inverse_diagonal()
        by_scatter = self.members @ by_variance * (point.scatter / np.exp(point.ln_scale)) ** 2
        by_scale = self.members[1:] @ (pull * point.flux - by_variance * point.variance - 1)
        by_walk = [
            self.covariance(standard + step, point).log_likelihood(point.flux)
            - self.covariance(standard - step, point).log_likelihood(point.flux)
            for step in _STEP * np.eye(2, self.size)
        ]
        slopes = [np.divide(by_walk, 2 * _STEP), by_scatter * _SCATTER_SPREAD]
        gradient = np.concatenate([*slopes, by_scale * self.scale_prior])
        return float(value - standard @ standard / 2), gradient - standard

    def shifts(self, standard: Array) -> Array:
        """Return each telescope's most probable shift, given the other parameters."""
        point = self.at(standard)
        pull = self.covariance(standard, point).inverse_times(point.flux)
        return np.append(0.0, self.shift_prior**2 * (self.members[1:] @ pull))

    def shift_covariance(self, standard: Array) -> Array:
        """Return the covariance of the shifts but the anchor's, given the other parameters."""
        covariance = self.covariance(standard, self.at(standard))
        return self.shift_prior**2 * covariance.coefficient_covariance()[1:, 1:]


# Each telescope adds two linear terms to every step of a fit.
MAX_TELESCOPES = 100
# The prior spread of a shift, as a share of the mean flux, but at least this many spreads.
_SHIFT_SHARE, _LEAST_SHIFT = 0.3, 3.0
# The bounds of the search, in prior standard deviations.
_REACH = 10.0
# No direction is taken to be flatter than this share of the prior's curvature.
_FLATTEST = 0.5
# In spreads: a smaller error would overflow the walk's equations.
_SMALLEST_ERROR = 1e-4
# An offset beyond this share of a telescope's flux is more than a wider aperture usually adds.
_LARGE_OFFSET = 0.2


@record("correction")
@dataclass(frozen=True, kw_only=True)
class Correction:
    """A telescope reports scale × the reference's flux + offset, with extra `scatter`.

    Offset and scatter are in the telescope's own units, and errors are 1σ. It is `weakly_tied`
    if fewer than three of its epochs fall among those of the main group of telescopes.
    """

    epochs: int
    scale: float
    scale_error: float
    offset: float
    offset_error: float
    scatter: float
    scatter_error: float
    weakly_tied: bool


@dataclass(frozen=True, eq=False)
class Intercalibration:
    """The `corrections` of an `observed` curve. `terms` is what remains uncertain in them.

    `terms` and `outlier` follow the epochs of the corrected curve.
    """

    observed: LightCurve
    reference: str
    corrections: Mapping[str, Correction]
    terms: Terms
    outlier: Array


def telescopes_of(curve: object) -> list[str]:
    """Return the telescopes of a curve or of spectra, those with most epochs first."""
    if not isinstance(curve, LightCurve) or curve.labels is None:
        return []
    names, counts = np.unique(curve.labels, return_counts=True)
    return names[np.argsort(-counts, kind="stable")].tolist()


def check_reference(reference: str | None, *curves: LightCurve | Spectra) -> None:
    """Refuse a reference that none of the curves names."""
    names = list(dict.fromkeys(name for curve in curves for name in telescopes_of(curve)))
    if reference is not None and reference not in names:
        source = " and ".join(curve.name for curve in curves)
        known = f"Choose from {listing(names)}" if names else "Label the telescopes in a column"
        raise InputError(f"{source}: there is no telescope '{excerpt(reference)}'. {known}.")


def corrected(curve: LightCurve, corrections: Mapping[str, Correction]) -> LightCurve:
    """Return the curve in the reference's units, with each extra scatter in its errors."""
    own = [corrections[label] for label in np.asarray(curve.labels)]
    scale, offset, scatter = np.array([(one.scale, one.offset, one.scatter) for one in own]).T
    notices = [notice for notice in curve.notices if notice.code != "groups-disagree"]
    if weak := [name for name, one in corrections.items() if one.weakly_tied]:
        message = (
            f"{curve.name}: these telescopes share too few dates with the rest, so their "
            f"corrections are uncertain: {listing(weak)}."
        )
        notices.append(Notice("weakly-tied", message))
    grown = np.hypot(1, scatter / curve.error)
    if noisy := [name for name in corrections if np.median(grown[curve.labels == name]) > 2]:
        message = (
            f"{curve.name}: extra scatter more than doubled the errors of {listing(noisy)}. Check "
            "those errors, and that the fluxes are of the same source and band."
        )
        notices.append(Notice("errors-inflated", message))
    flux, error = (curve.flux - offset) / scale, curve.error * grown / scale
    # Another source shows as extra scatter, or as an offset that stands in for much of the flux.
    shifted = [
        name
        for name, one in corrections.items()
        if abs(one.offset) > _LARGE_OFFSET * abs(np.median(curve.flux[curve.labels == name]))
    ]
    if odd := disagreeing(curve, flux, curve.error / scale, noisy, shifted):
        message = (
            f"{curve.name}: the fluxes of {listing(odd)} do not rise and fall with the rest, "
            "and may be of another source or band. Check them, or leave them out."
        )
        notices.append(Notice("telescope-disagrees", message))
    return curve._replace(flux=flux, error=error, notices=notices)


def same_epochs(curve: LightCurve, other: LightCurve) -> Array:
    """Return the index in `curve` of each epoch of `other`, where one is the other corrected.

    Correcting can reorder the epochs that share a time, but never those of one telescope.
    """
    ours, theirs = (np.argsort(np.asarray(one.labels), kind="stable") for one in (curve, other))
    return ours[np.argsort(theirs)]


class _Frame(NamedTuple):
    """flux = match.scale · (level + spread · the model's flux) + match.offset."""

    matches: list[RoughScale]
    level: float
    spread: float

    def physical(
        self, model: TelescopeModel, standard: Array, shift: Array, reference: int
    ) -> Array:
        """Return rows of scale, offset and scatter, against the telescope `reference`."""
        point = model.at(standard)
        first_scale, first_offset = np.array([match[:2] for match in self.matches]).T
        scale = first_scale * np.exp(point.ln_scale)
        offset = (
            first_offset + first_scale * self.level + scale * (self.spread * shift - self.level)
        )
        scale = scale / scale[reference]
        scatter = point.scatter * first_scale * self.spread
        return np.array([scale, offset - scale * offset[reference], scatter])


def intercalibrate(curve: LightCurve, reference: str | None = None) -> Intercalibration:
    """Find each telescope's corrections against `reference`, by default the one with most epochs.

    That one anchors the fit in any case, so the choice of reference changes only the units.
    """
    names = telescopes_of(curve)
    if not 2 <= len(names) <= MAX_TELESCOPES:
        remedy = (
            "Group them" if names[1:] else "Name them in a column `telescope`, or give a file each"
        )
        raise InputError(
            f"{curve.name}: intercalibrating takes 2 to {MAX_TELESCOPES} telescopes, and this has "
            f"{max(len(names), 1)}. {remedy}."
        )
    check_reference(reference, curve)
    chosen = names.index(reference or names[0])
    model, frame = _model(curve, np.array([names.index(one) for one in np.asarray(curve.labels)]))
    model, best, wild = _mode_without_outliers(model)

    values = frame.physical(model, best, model.shifts(best), chosen)
    errors = _errors(model, frame, best, chosen)
    corrections = {
        name: Correction(
            epochs=int(model.members[index].sum()),
            **dict(zip(("scale", "offset", "scatter"), values[:, index].tolist(), strict=True)),
            scale_error=float(errors[0, index]),
            offset_error=float(errors[1, index]),
            scatter_error=float(errors[2, index]),
            weakly_tied=not frame.matches[index].tied,
        )
        for index, name in enumerate(names)
    }
    columns, centre = _linearised(model, best)
    order = same_epochs(curve, corrected(curve, corrections))
    terms = Terms(columns[:, order] * frame.spread / values[0, 0], centre)
    return Intercalibration(curve, names[chosen], corrections, terms, wild[order])


def _model(curve: LightCurve, owner: Array) -> tuple[TelescopeModel, _Frame]:
    time = np.round(curve.time - curve.time[0], 6)
    matches = first_match(time, curve.flux, curve.error, owner)
    scale, offset, scale_prior = np.array([match[:3] for match in matches]).T
    flux, error = (curve.flux - offset[owner]) / scale[owner], curve.error / scale[owner]
    level, spread = float(np.median(flux)), max(spread_of(flux), float(np.median(error)))
    model = TelescopeModel(
        time=time,
        flux=np.round((flux - level) / spread, 9),
        variance=np.maximum(np.round(error / spread, 9), _SMALLEST_ERROR) ** 2,
        owner=owner,
        scale_prior=scale_prior[1:],
        shift_prior=round(max(_SHIFT_SHARE * abs(level) / spread, _LEAST_SHIFT), 6),
    )
    return model, _Frame(matches, level, spread)


def _mode(model: TelescopeModel) -> Array:
    def cost(standard: Array) -> tuple[float, Array]:
        value, gradient = model.log_density(standard)
        return -value, -gradient

    # Fast variability and extra scatter can mimic each other, so start from each.
    starts = np.zeros((2, model.size))
    starts[1, 1 : 2 + model.count] = 1.5
    bounds = [(-_REACH, _REACH)] * model.size
    options = {"maxcor": 30, "ftol": 1e-11, "gtol": 1e-3}
    fits = [
        minimize(cost, start, method="L-BFGS-B", jac=True, bounds=bounds, options=options)
        for start in starts
    ]
    return min(fits, key=lambda fit: fit.fun).x


def _mode_without_outliers(whole: TelescopeModel) -> tuple[TelescopeModel, Array, Array]:
    """Return the model with its outliers set aside, its mode, and which they are.

    An outlier that was kept would pass for extra scatter of its whole telescope.
    """
    modes: dict[bytes, Array] = {}

    def without(aside: Array) -> TelescopeModel:
        return replace(whole, variance=set_aside(whole.flux, whole.variance, aside[0]))

    def mode(aside: Array) -> Array:
        if aside.tobytes() not in modes:
            modes[aside.tobytes()] = _mode(without(aside))
        return modes[aside.tobytes()]

    def distances(standard: Array, aside: Array) -> outliers.Distances:
        model, point = without(aside), whole.at(standard)
        covariance = model.covariance(standard, model.at(standard))
        residual, uncertainty = covariance.left_out(point.flux)
        stated = whole.variance * np.exp(-2 * point.ln_scale)[whole.owner]
        return outliers.Distances.of(residual, stated, uncertainty + point.variance - stated)

    seen = np.ones((1, len(whole.time)), bool)
    wild = outliers.flag_refitting(lambda aside: partial(distances, mode(aside)), seen)
    return without(wild), mode(wild), wild[0]


def _errors(model: TelescopeModel, frame: _Frame, best: Array, reference: int) -> Array:
    """Return the errors of `frame.physical`, from the posterior's curvature at its mode.

    Each is the sum in quadrature of its changes along the posterior's independent directions:
    those of the parameters, which the shifts follow, and those of the shifts alone.
    """
    curvature = np.array(
        [
            model.log_density(best - step)[1] - model.log_density(best + step)[1]
            for step in _STEP * np.eye(model.size)
        ]
    ) / (2 * _STEP)
    sharpness, directions = np.linalg.eigh((curvature + curvature.T) / 2)
    moved = best + _STEP * (directions / np.sqrt(np.maximum(sharpness, _FLATTEST))).T
    shift, root = model.shifts(best), np.linalg.cholesky(model.shift_covariance(best))
    points = [(one, model.shifts(one)) for one in moved]
    points += [(best, shift + _STEP * np.append(0, one)) for one in root.T]
    centre = frame.physical(model, best, shift, reference)
    changes = [frame.physical(model, *point, reference) - centre for point in points]
    return np.hypot.reduce(changes, axis=0) / _STEP


def _linearised(model: TelescopeModel, best: Array) -> tuple[Array, Array]:
    """Return the columns by which the corrected flux would err, and their coefficients' centre.

    If a shift is truly larger by a, and a ln scale by b, that telescope's corrected flux is too
    high by a + b · (f + shift). The columns carry the widths of the *priors*, since a fit sees
    these data again. For f, each epoch gets what the other epochs predict: a curve that followed
    the epoch's own noise would bias the scale.
    """
    point, shift = model.at(best), model.shifts(best)
    flux = point.flux - shift[model.owner]
    covariance = model.covariance(best, point, shifts=False)
    predicted = point.flux - covariance.inverse_times(flux) / covariance.inverse_diagonal()
    members = model.members[1:]
    columns = [members * model.shift_prior, members * model.scale_prior[:, None] * predicted]
    best_values = [shift[1:] / model.shift_prior, point.ln_scale[1:] / model.scale_prior]
    return np.vstack(columns), np.concatenate(best_values)
