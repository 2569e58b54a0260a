"""The period of a train of echoes, from their envelopes and then from their carrier.

The carrier is several times sharper than the envelope, but says nothing of which cycle it is on, and reads wrong if
the echoes turn in phase from bounce to bounce. So each way of reading it is weighed against the envelope.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from daq_daemon.stages.thickness.band import Band
from daq_daemon.stages.thickness.combs import Comb, Scene
from daq_daemon.stages.thickness.fit import fit_train
from daq_daemon.stages.thickness.train import Unreadable

_ODDS = (0.88, 0.08, 0.04)  # that echoes keep their phase, alternate in sign, or turn by some other angle
_USELESS = 0.006  # an envelope that is less sure than this share of the period is no reading
_FAINT = 18.0
_REACH = 0.8  # of an echo's width: how much is cut out on each side of it
_NEGLIGIBLE = 0.001
_DOUBTFUL = 0.025
_RECOVERY_SKEW = 0.05  # of an echo's width: how far a receiver that is regaining its gain moves the envelope
_MEMORY = 0.97
_MOST_MISFIT = 0.35


class Timing(NamedTuple):
    """A time and its standard uncertainty, in any one unit."""

    value: float
    sigma: float
    bias: float = 0.0
    """The part of sigma that is the same in every frame, and so does not average out."""
    disagreement: float = 0.0
    """The envelope's time less the carrier's."""
    envelope_sigma: float = math.inf
    by_carrier: bool = True
    flag: str = ""

    def allowing(self, slip: float) -> "Timing":
        """With a sigma that covers a slip which is unlikely, but cannot be ruled out."""
        return self._replace(sigma=max(self.sigma, slip / 4.5), flag="cycle_uncertain")


@dataclass(slots=True)
class PhaseWatch:
    """Notices over many frames what one is too noisy to show: that the carrier and the envelope disagree."""

    total: float = 0.0
    weight: float = 0.0

    def update(self, disagreement: float, sigma: float) -> float:
        """The lasting disagreement, or zero while there is no sure sign of one."""
        self.total = _MEMORY * self.total + disagreement / sigma**2
        self.weight = _MEMORY * self.weight + 1 / sigma**2
        return abs(self.total) / self.weight if self.total**2 > 12 * self.weight > 0 else 0.0


def time_train(band: Band, comb: Comb, scene: Scene, recovered: float) -> tuple[Timing, list[float]]:
    """The period in samples, and where the echoes peak."""
    reach = max(int(min(_REACH * band.echo_width, 0.5 * comb.period)), 2)
    count = comb.echoes + (comb.first + comb.echoes * comb.period + reach < scene.stop)
    clutter, skew = np.zeros(count), np.zeros(count)
    if scene.start and comb.first - scene.start < 3 * reach:  # The tail of what went before lies on the first echo.
        clutter[0] = max(band.power[scene.start] / band.noise - 3, 0)
    if recovered > comb.first:
        skew[: math.ceil((recovered - comb.first) / comb.period)] = _RECOVERY_SKEW * band.echo_width
    fit = fit_train(band.baseband, band.noise, comb.first, comb.period, reach, clutter, skew)
    mixer = 2 * math.pi / band.cycle
    frequency = mixer + fit.detuning
    if not (fit.misfit < _MOST_MISFIT and fit.period_sigma < band.echo_width and frequency > mixer / 3):
        raise Unreadable("ambiguous")
    carrier = fit.period - math.remainder(fit.turn + mixer * fit.period, 2 * math.pi) / frequency
    # Echoes that change in shape may as well have turned by as much, steadily, which no scatter would show.
    bias = math.sqrt(fit.misfit) / (2 * fit.spread * frequency)
    carrier_sigma = math.hypot(fit.turn_sigma / frequency, bias)
    timing = settle(
        fit.period, fit.period_sigma * (1 + 2 / comb.score), carrier, carrier_sigma, 2 * math.pi / frequency, _ODDS
    )
    if not timing.by_carrier and timing.sigma > _USELESS * timing.value:
        raise Unreadable("ambiguous")
    if timing.flag == "phase_turns" and fit.echoes <= 3:  # Too few echoes to show that it is the envelope that is right
        bias = max(bias, abs(timing.disagreement) / 2)
        timing = timing._replace(sigma=math.hypot(timing.sigma, bias))
    if comb.score < _FAINT:  # Noise can pass for part of so faint an echo, so errors have long tails.
        timing = timing.allowing(1.1 * band.cycle)
    return timing._replace(bias=bias), [fit.first + k * fit.period for k in range(max(fit.echoes, 2))]


def settle(
    envelope: float, envelope_sigma: float, carrier: float, carrier_sigma: float, cycle: float, odds: tuple[float, ...]
) -> Timing:
    """The likeliest reading of the carrier, with a sigma that covers the others; or where none is likely, the envelope.

    `odds` are those of a carrier that is right but for whole cycles, that is inverted, and that says nothing.
    """
    variance = envelope_sigma**2 + carrier_sigma**2
    pull, sharp = carrier_sigma**2 / variance, envelope_sigma * carrier_sigma / math.sqrt(variance)
    nearest = round(2 * (envelope - carrier) / cycle)
    readings = []
    for halves in range(nearest - 2, nearest + 3):
        gap = envelope - carrier - halves * cycle / 2
        weight = odds[halves % 2] * math.exp(-0.5 * gap**2 / variance) / math.sqrt(2 * math.pi * variance)
        readings.append((weight, envelope - (1 - pull) * gap, halves))
    readings.sort(reverse=True)
    (weight, value, halves), (rival_weight, rival, rival_halves) = readings[:2]
    turning = odds[2] / cycle
    total = turning + sum(weight for weight, _, _ in readings)
    gap = envelope - value
    if weight < _NEGLIGIBLE * total:
        return Timing(envelope, envelope_sigma, 0.0, gap, envelope_sigma, False, "phase_turns")
    if rival_weight > (_DOUBTFUL if halves % 2 else 0.6 if rival_halves % 2 else 2 * _DOUBTFUL) * weight:
        spread = turning * envelope_sigma**2 + sum(w * ((v - envelope) ** 2 + sharp**2) for w, v, _ in readings)
        sigma = max(math.sqrt(spread / total), envelope_sigma)
        return Timing(envelope, sigma, 0.0, gap, envelope_sigma, False, "cycle_uncertain")
    sigma = math.sqrt(sharp**2 + max(turning / total - 0.02, 0) * (gap**2 + envelope_sigma**2))
    timing = Timing(value, sigma, 0.0, gap, envelope_sigma)
    return (
        timing.allowing(abs(rival - value) * max(1, 4.5 * math.sqrt(rival_weight / total)))
        if rival_weight > _NEGLIGIBLE * total
        else timing
    )
