"""What the generator's settings put on its two cables."""

import math

from daq_simulators.bench import NO_SYNC, Sync
from daq_simulators.instruments.agilent33220a.setup import INFINITY, Setup
from daq_simulators.worlds.base import Drive

_NEVER_AGAIN_S = 1e9


def signals(setup: Setup, epoch_s: float, clock_error: float) -> tuple[Drive, Sync]:
    """The drive and the sync output, for a waveform or a first burst that starts at `epoch_s`."""
    frequency_hz = setup.frequency_hz * (1 + clock_error)
    # The source is 50 ohms whatever load is stated, and the transducer and the DAQ hardly load it.
    peak_v = setup.output * _fundamental(setup) * setup.amplitude_v / 2 / setup.divider
    if not setup.burst or setup.cycles == INFINITY:
        drive = Drive(frequency_hz, peak_v, None, setup.period_s, epoch_s)
        sync = Sync(epoch_s, math.inf if setup.burst else 1 / frequency_hz, 0.5 / frequency_hz)
    else:
        period_s = setup.period_s / (1 + clock_error) if setup.times_bursts else math.inf
        drive = Drive(frequency_hz, peak_v, int(setup.cycles), min(period_s, _NEVER_AGAIN_S), epoch_s)
        sync = Sync(epoch_s, period_s, setup.cycles / frequency_hz)
    return drive, sync if setup.sync and setup.function not in ("DC", "NOISe") else NO_SYNC


def _fundamental(setup: Setup) -> float:
    """A world is driven by a sine, so of another shape it gets the first harmonic. This is its share of the peak."""
    if setup.function == "SQUare":
        return 4 / math.pi * math.sin(math.pi * setup.square_duty_percent / 100)
    if setup.function == "PULSe":
        return 4 / math.pi * math.sin(math.pi * min(1.0, setup.pulse_width_s * setup.frequency_hz))
    if setup.function == "RAMP":
        rising = min(max(setup.ramp_symmetry_percent / 100, 1e-6), 1 - 1e-6)
        return 2 * math.sin(math.pi * rising) / (math.pi**2 * rising * (1 - rising))
    return float(setup.function == "SINusoid")
