"""Choosing between an echo's envelope and its carrier.

The carrier is several times sharper than the envelope, but says nothing of which cycle it is on, and reads wrong if
the echoes turn in phase from bounce to bounce. So each way of reading it is weighed against the envelope.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

_NEGLIGIBLE = 0.001  # a chance that sigma need not cover
_DOUBTFUL = 0.03  # A rival this likely, against the best reading, leaves the carrier unread.
_DECISIVE = 100.0
_MEMORY = 0.97  # from one frame to the next


class Odds(NamedTuple):
    """That from bounce to bounce an echo's phase is kept, inverted, or turned by some other angle."""

    kept: float
    inverted: float
    turned: float


USUAL_ODDS = Odds(0.88, 0.08, 0.04)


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
    inverted: bool | None = None
    """Whether the echoes alternate in sign, if this frame alone leaves no doubt."""
    flag: str = ""

    def allowing(self, slip: float) -> "Timing":
        """With a sigma that covers a slip which is unlikely, but cannot be ruled out."""
        return self._replace(sigma=max(self.sigma, slip / 4.3), flag=self.flag or "cycle_uncertain")


def settle(
    envelope: float, envelope_sigma: float, carrier: float, carrier_sigma: float, cycle: float, odds: Odds
) -> Timing:
    """The likeliest reading of the carrier, with a sigma that covers the others; or if none is likely, the envelope."""
    variance = envelope_sigma**2 + carrier_sigma**2
    pull, sharp = carrier_sigma**2 / variance, envelope_sigma * carrier_sigma / math.sqrt(variance)
    nearest = round(2 * (envelope - carrier) / cycle)
    readings = []
    for halves in range(nearest - 2, nearest + 3):
        gap = envelope - carrier - halves * cycle / 2
        weight = odds[halves % 2] * math.exp(-0.5 * gap**2 / variance) / math.sqrt(2 * math.pi * variance)
        readings.append((weight, (1 - pull) * gap, odds[halves % 2], halves % 2 == 1))
    (weight, gap, prior, inverted), *rivals = sorted(readings, reverse=True)
    rival_weight, _, rival_prior, _ = rivals[0]
    turning = odds.turned / cycle
    total = turning + sum(reading[0] for reading in readings)

    if weight < _NEGLIGIBLE * total:
        return Timing(envelope, envelope_sigma, 0.0, gap, envelope_sigma, False, None, "phase_turns")
    if rival_weight > (10 if prior > 5 * rival_prior else 1) * _DOUBTFUL * weight:
        spread = turning * envelope_sigma**2 + sum(reading[0] * (reading[1] ** 2 + sharp**2) for reading in readings)
        sigma = max(math.sqrt(spread / total), envelope_sigma)
        return Timing(envelope, sigma, 0.0, gap, envelope_sigma, False, None, "cycle_uncertain")
    sigma = math.sqrt(sharp**2 + max(turning / total - 0.03, 0) * (gap**2 + envelope_sigma**2))
    decisive = weight / prior > _DECISIVE * rival_weight / rival_prior
    timing = Timing(envelope - gap, sigma, 0.0, gap, envelope_sigma, True, inverted if decisive else None)
    for rival_weight, rival_gap, _, _ in rivals:
        if rival_weight > _NEGLIGIBLE * total:
            timing = timing.allowing(abs(rival_gap - gap) * max(1, 4.3 * math.sqrt(rival_weight / total)))
    return timing


@dataclass(slots=True)
class PhaseHabit:
    """What this probe's echoes do with their phase, which recent frames show better than a noisy one can.

    That belongs to the rig and not to the wall, so it holds while the probe moves from wall to wall.
    """

    kept: float = 0.0
    inverted: float = 0.0
    disagreement: float = 0.0
    weight: float = 0.0

    @property
    def odds(self) -> Odds:
        inverted = (self.inverted + USUAL_ODDS.inverted) / (self.kept + self.inverted + 1)
        inverted = min(max(inverted, 0.02), 0.94)
        return Odds(1 - USUAL_ODDS.turned - inverted, inverted, USUAL_ODDS.turned)

    def learn(self, timing: Timing, step_s: float) -> float:
        """Returns how far, in seconds, a lasting turn of phase puts this timing off; zero with no sure sign of one."""
        if timing.inverted is not None:
            self.kept = _MEMORY * self.kept + (not timing.inverted)
            self.inverted = _MEMORY * self.inverted + timing.inverted
        weight = (timing.envelope_sigma * step_s) ** -2
        self.disagreement = _MEMORY * self.disagreement + weight * timing.disagreement * step_s
        self.weight = _MEMORY * self.weight + weight
        sure = self.disagreement**2 > 14 * self.weight > 0
        return abs(self.disagreement) / self.weight if sure and timing.by_carrier else 0.0
