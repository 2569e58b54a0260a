"""How well each flaw of a finished search is known, and what is wrong with it."""

import math
from dataclasses import dataclass
from operator import itemgetter

import numpy as np

from daq_daemon.kalman import Array, inverse_information
from daq_daemon.stages.flaw_profile.fit import Fit, Stretch, parameter_slices
from daq_daemon.stages.flaw_profile.flaw import Flaw
from daq_daemon.stages.flaw_profile.floors import Linearised, hidden_by_floors
from daq_daemon.stages.flaw_profile.guesses import strongest_slot
from daq_daemon.stages.flaw_profile.rivals import rivals_of
from daq_daemon.stages.flaw_profile.search import FLAW_COST, PARAMETER_COST, Search

APPROXIMATE, UNEXPLAINED, UNRESOLVED, CUT_OFF = "approximate", "unexplained", "unresolved", "cut_off"
DISTURBED, PIT_POSSIBLE = "disturbed", "pit_possible"

_SETTINGS_CHI2 = 20.0
_SETTINGS_SLACK = 0.02
"""A setting that is evidently off by less than this share widens the sigmas, but casts no doubt on the model."""
_WORST_MISFIT = 0.15
"""The rms share of a flaw's field that may be left unexplained in a valid result."""
_TRANSFER_SIGMA = 0.5
"""How far a reference notch's magnetisation may be from that of a flaw of another shape, as a share."""
_INTRICATE_DEPTHS, _INTRICATE_DOUBT = 5, 0.1
"""An outline with more depths than this can mimic a magnetisation that is far off, unless the field rules that out."""
_PIT_SHARE = 0.15
"""What may add more than this share to the greatest depth is a pit."""
_RIVAL_SIGMAS = 1.5
"""How far off the furthest rival lies. It has an error of its own, so two sigma must reach beyond it."""
_MOST_COLOUR = 1000.0
_COLOURED_MARGIN = 5.0
"""Coloured noise is itself measured less well, so a flaw must stand this much further out of it."""
# Of start and length, in lift-offs, and of depth, as a share.
_ROUNDED_SIGMAS = np.array([0.15, 0.3, 0.03])
"""How far a few straight sides miss a curved outline."""
_APPROXIMATE_SIGMAS = np.array([0.3, 0.5, 0.3])
"""How far the charge model misses on finite-difference fields, with relative permeabilities of 2 to 1000."""


@dataclass(frozen=True, slots=True)
class Beliefs:
    """What is known of the rig."""

    gain_sigma: float = 0.0
    """Of the magnetisation, as a share."""
    lift_off_sigma: float = 0.0
    misfit: float = 0.0
    """The rms share of a reference notch's field that the model missed."""
    calibrated: bool = False


@dataclass(frozen=True, slots=True)
class Finding:
    flaw: Flaw
    sigmas: Array
    """Of its `measures`."""
    flags: tuple[str, ...]
    energy: float = 0.0
    """The sum of its field's squares; zero where no flaw was fitted."""

    @property
    def sized(self) -> bool:
        return set(self.flags) <= {APPROXIMATE, PIT_POSSIBLE}


def size_flaws(search: Search, beliefs: Beliefs) -> list[Finding]:
    """The flaws that stand out of the noise, and out of what the model misses of their neighbours; in order.

    What is left over is a finding too, if it is strong: a flaw that could not be fitted must not pass for sound rod.
    """
    stretch, noise = search.stretch, search.noise
    least = (FLAW_COST + 3 * PARAMETER_COST) * noise.worst * (_COLOURED_MARGIN if noise.worst > noise.fine else 1.0)
    sized = _size_all(search, beliefs) if search.fit.flaws else []
    ill_fitted = [finding for finding in sized if set(finding.flags) - {PIT_POSSIBLE}]

    def stands_out(finding: Finding) -> bool:
        missed = [other.energy for other in ill_fitted if search.close(finding.flaw, other.flaw)]
        return finding.energy > max(least, _WORST_MISFIT**2 * max(missed, default=0.0))

    findings = list(filter(stands_out, sized))
    slot, energy = max((strongest_slot(stretch, search.fit.residual, sign) for sign in (1, -1)), key=itemgetter(1))
    if not any(search.close(slot, finding.flaw) for finding in findings):
        if energy > 2 * least:
            findings.append(Finding(slot, np.zeros(3), (UNEXPLAINED,)))
        elif noise.worst > _MOST_COLOUR * noise.fine:
            findings.append(Finding(slot, np.zeros(3), (DISTURBED,)))
    return sorted(findings, key=lambda finding: finding.flaw.start)


def _size_all(search: Search, beliefs: Beliefs) -> list[Finding]:
    stretch, fit, noise = search.stretch, search.fit, search.noise
    field, jacobian = stretch.linearise(fit.flaws)
    jacobian = stretch.levelled(jacobian, fit.terms)
    response = inverse_information(jacobian) @ jacobian  # Of each parameter to each sample.

    raised = Stretch(stretch.x, stretch.field, stretch.lift_off + 1e-6).linearise(fit.flaws)[0]
    by_settings = stretch.levelled(np.array([field, (raised - field) / 1e-6]), fit.terms)

    def unabsorbed(patterns: Array) -> Array:
        return patterns - patterns @ response.T @ jacobian

    errors = np.zeros(2) if beliefs.misfit else _evident_errors(unabsorbed(by_settings), fit.residual, noise.worst)
    shared = by_settings * np.hypot(errors, [beliefs.gain_sigma, beliefs.lift_off_sigma])[:, None]
    doubted = bool((abs(errors) > _SETTINGS_SLACK * np.array([1.0, stretch.lift_off])).any())
    findings = []
    for flaw, rows in zip(fit.flaws, parameter_slices(fit.flaws), strict=True):
        own = stretch.levelled(flaw.field(stretch.x, stretch.lift_off), fit.terms)
        doubt = _transfer_doubt(unabsorbed(own), fit.residual, noise.worst) if beliefs.calibrated else 0.0
        measured = _measure_gradients(flaw) @ response[rows]
        disturbances = np.vstack([shared, doubt * own])
        sigmas = np.sqrt(noise.worst * np.sum(measured**2, axis=1) + np.sum((disturbances @ measured.T) ** 2, axis=0))
        if doubt > _INTRICATE_DOUBT and len(flaw.depths) > _INTRICATE_DEPTHS:
            sigmas[2] = math.inf
        findings.append(_judge(Linearised(search, jacobian, response), flaw, sigmas, float(own @ own), doubted))
    return findings


def _transfer_doubt(pattern: Array, residual: Array, variance: float) -> float:
    """One notch cannot show that its magnetisation holds for other flaws, so it counts only as far as their own
    fields bear it out. This is the rms error that those leave open, as a share."""
    information = pattern @ pattern / variance + _TRANSFER_SIGMA**-2
    return math.hypot(pattern @ residual / variance / information, information**-0.5)


def _judge(linear: Linearised, flaw: Flaw, sigmas: Array, energy: float, doubted: bool) -> Finding:
    """Widen the sigmas of the linearised fit by all that it leaves out, and name the worst problem."""
    search = linear.search
    stretch, noise = search.stretch, search.noise
    missed = unexplained_energy(stretch, search.fit, min(noise.worst, 4 * noise.fine), flaw)
    # A deeper floor gives less field, so the depth is less sure on that side than its slope says.
    sigmas[2] *= 1 + min(2 * sigmas[2] / (stretch.lift_off + flaw.max_depth), 1.0)

    scales = np.array([stretch.lift_off, stretch.lift_off, flaw.max_depth])
    approximate = doubted or missed > 0 or flaw.gain is not None
    pit_possible = False
    if approximate:
        sigmas = np.hypot(sigmas, _APPROXIMATE_SIGMAS * scales)
        # A narrow pit in the floor is the model's cheapest way to a field that it cannot otherwise make.
        pit = flaw.max_depth - np.median(flaw.depth_at(np.linspace(flaw.start, flaw.end, 21)))
        sigmas[2] = math.hypot(sigmas[2], pit / 2)
    elif len(flaw.depths) > (2 if flaw.sloped else 4):
        sigmas = np.hypot(sigmas, _ROUNDED_SIGMAS * scales)
    resolved = sigmas[2] < flaw.max_depth
    if resolved and not approximate:
        spanning, deepest = _spanning_sigmas(linear, flaw, sigmas)
        pit_possible = deepest - flaw.max_depth > max(_PIT_SHARE * flaw.max_depth, 2 * sigmas[2])
        sigmas = spanning

    problems = {
        CUT_OFF: flaw.start < stretch.x[0] + stretch.detail or flaw.end > stretch.x[-1] - stretch.detail,
        UNEXPLAINED: missed > _WORST_MISFIT**2 * energy or search.exhausted,
        UNRESOLVED: not resolved,
        APPROXIMATE: approximate,
        PIT_POSSIBLE: pit_possible,
    }
    return Finding(flaw, sigmas, tuple(flag for flag, present in problems.items() if present)[:1], energy)


def unexplained_energy(stretch: Stretch, fit: Fit, variance: float, flaw: Flaw) -> float:
    """What the residual near a flaw holds beyond noise, in blocks of half the lift-off. Zero if that is not evident."""
    reach = 3 * stretch.detail + flaw.max_depth
    near = fit.residual[slice(*np.searchsorted(stretch.x, (flaw.start - reach, flaw.end + reach)))]
    block = max(1, round(stretch.lift_off / (2 * stretch.step)))
    count = len(near) // block
    energy = float(np.sum(near[: count * block].reshape(count, block).sum(axis=1) ** 2)) / block
    return energy - count * variance if energy > variance * (1.2 * count + 4 * math.sqrt(2 * count) + 4) else 0.0


def _evident_errors(patterns: Array, residual: Array, variance: float) -> Array:
    """How far off the magnetisation (as a share) and the lift-off are, if the residual shows that they are."""
    evidence = patterns @ residual
    errors = inverse_information(patterns) @ evidence
    return errors if errors @ evidence > _SETTINGS_CHI2 * variance else np.zeros(2)


def _measure_gradients(flaw: Flaw) -> Array:
    gradients = np.zeros((3, flaw.size))
    gradients[:2, 0] = 1, -1
    gradients[1, len(flaw.positions) - 1] = gradients[2, len(flaw.positions) + flaw.depths.argmax()] = 1
    return gradients


def _spanning_sigmas(linear: Linearised, flaw: Flaw, sigmas: Array) -> tuple[Array, float]:
    """Sigmas of which two reach every outline that the field cannot tell from this one; and the deepest of those."""
    others = np.array([flaw.measures, *(rival.measures for rival in rivals_of(linear.search, flaw))])
    sigmas, deepest = np.maximum(sigmas, abs(others - flaw.measures).max(axis=0) / _RIVAL_SIGMAS), others[:, 2].max()
    if not flaw.sloped:
        hidden = hidden_by_floors(linear, flaw)
        deepest = max(deepest, hidden.deepest)
        sigmas = np.hypot(sigmas, [hidden.start_sigma, hidden.length_sigma, 0])
        sigmas[2] = max(sigmas[2], abs(hidden.deepest - flaw.max_depth) / 2)
    return sigmas, float(deepest)
