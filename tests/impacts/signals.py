"""Signals made in other ways than the `relay` world makes them, and the scoring of results against them.

Amplitudes are in units of the white noise's rms.
"""

from dataclasses import dataclass

import numpy as np
from scipy.signal import butter, lfilter, resample, sosfilt

from daq_daemon import stages
from daq_daemon.frame import Frame
from daq_simulators.worlds.base import Drive
from daq_simulators.worlds.relay import Relay, RelaySettings

LINES_HZ = (62e3, 91e3, 147e3)
NOISE_RMS = 7.1


def noise(random, duration_s, rate_hz=500e3, *, width_hz=0.0, drift_hz_s=0.0, swell=0.0, mains=2.0, line_rms=4.0):
    """Pure lines or, with `width_hz`, resonators driven by noise. They can sweep to and fro, and swell."""
    times_s = np.arange(round(duration_s * rate_hz)) / rate_hz
    volts = random.normal(size=len(times_s)) + mains * np.sin(2 * np.pi * 50 * times_s + random.uniform(0, 7))
    for frequency_hz in LINES_HZ:
        envelope = np.sqrt(2) * np.exp(1j * random.uniform(0, 7))
        if width_hz:
            pole = np.exp(-np.pi * width_hz / rate_hz)
            drive = random.normal(size=2 * len(times_s)).view(complex) * np.sqrt(1 - pole**2)
            envelope = lfilter([1], [1, -pole], drive, zi=[envelope])[0]
        turns = frequency_hz * times_s + drift_hz_s / np.pi**2 * np.sin(np.pi * times_s + random.uniform(0, 7))
        level = line_rms * (1 + swell * np.sin(2 * np.pi * 1.3 * times_s + random.uniform(0, 7)))
        volts += level * (envelope * np.exp(2j * np.pi * turns)).real
    return volts


@dataclass
class Ring:
    onset_s: float
    peak: float
    frequency_hz: float = 125e3
    decay_s: float = 60e-6
    rise_s: float = 0.0
    phase: float = 0.0
    second_mode: float = 0.0

    def shape(self, since_s):
        envelope = np.exp(-since_s / self.decay_s) * (-np.expm1(-since_s / self.rise_s) if self.rise_s else 1)
        angle = 2 * np.pi * self.frequency_hz * since_s
        return envelope * (np.sin(angle + self.phase) + self.second_mode * np.sin(0.83 * angle))

    def add_to(self, volts, rate_hz):
        index = np.arange(
            np.ceil(self.onset_s * rate_hz), min((self.onset_s + 16 * self.decay_s) * rate_hz, len(volts))
        )
        crest = np.abs(self.shape(np.linspace(0, 5 * self.rise_s + 4 / self.frequency_hz, 2000))).max()
        volts[index.astype(int)] += self.peak / crest * self.shape(np.maximum(index / rate_hz - self.onset_s, 0))


def add_rings(random, volts, rate_hz, peak, *, every_s=0.01, first_s=0.005, any_phase=False, **shape):
    rings = [
        Ring(
            onset_s + random.uniform(0, 1e-5),
            random.choice(np.atleast_1d(peak)),
            random.uniform(100e3, 160e3),
            phase=random.uniform(0, 7) * any_phase,
            **shape,
        )
        for onset_s in np.arange(first_s, len(volts) / rate_hz - 0.003, every_s)
    ]
    for ring in rings:
        ring.add_to(volts, rate_hz)
    return rings


def amplified(random, duration_s, rate_hz, peak, band_hz, *, order=4, converter_rms=0.01, **background):
    """Noise and hits that have both passed an amplifier's filter, and the hits with the peaks that they then have."""
    sections = butter(order, band_hz, "bandpass" if np.ndim(band_hz) else "lowpass", fs=rate_hz, output="sos")
    hits, settling = np.zeros(round(duration_s * rate_hz)), round(0.002 * rate_hz)
    rings = add_rings(random, hits, rate_hz, peak, every_s=0.005)
    hits = sosfilt(sections, hits)
    for ring in rings:
        ring.peak = np.abs(resample(hits[round(ring.onset_s * rate_hz) - 10 :][:1024], 16 * 1024)).max()
    volts = sosfilt(sections, noise(random, duration_s + 0.002, rate_hz, **background))[settling:]
    return volts + hits + random.normal(0, converter_rms, len(volts)), rings


def plate_hit(random, rate_hz, duration_s, onset_s, peak, *, lead_s=40e-6, lead=0.04, decay_s=3e-3):
    """A weak first arrival, then a reverberation that fades in and out as it dies."""
    since_s = np.maximum(np.arange(round(duration_s * rate_hz)) / rate_hz - onset_s, 0)
    late_s = np.maximum(since_s - lead_s, 0)
    reverberation = np.zeros(len(since_s))
    for frequency_hz in random.normal(random.uniform(110e3, 170e3), 25e3, 60):
        reverberation += np.sin(2 * np.pi * frequency_hz * late_s + random.uniform(0, 7))
    reverberation *= -np.expm1(-late_s / 15e-6) * np.exp(-late_s / decay_s)
    first = lead * np.sin(2 * np.pi * 170e3 * since_s) * -np.expm1(-since_s / 3e-6) * np.exp(-since_s / 100e-6)
    return peak * (reverberation / np.abs(reverberation).max() + first)


def analyse(volts, rate_hz=500e3, **settings):
    stage = stages.create("impacts", **settings)
    return [*stage.process(Frame.from_array(volts, rate_hz)), *stage.finish()]


def relay_frames(relay, duration_s, rate_hz=500e3):
    """Blocks of 50 ms from the simulated world, as a stream gives them."""
    points = round(0.05 * rate_hz)
    for seq in range(round(duration_s / 0.05)):
        start_s = seq * points / rate_hz
        yield Frame.from_array(
            relay.sample(101, Drive(), start_s, 1 / rate_hz, points), rate_hz, start_s=start_s, seq=seq
        )


def relay_run(duration_s, settings=None, **world):
    """The stage's results on the simulated world, and what really struck."""
    relay, stage = Relay(RelaySettings(**world)), stages.create("impacts", **settings or {})
    results = [result for frame in relay_frames(relay, duration_s) for result in stage.process(frame)]
    return [*results, *stage.finish()], relay.strikes(0, duration_s)


def pair_up(results, truths, within_s=30e-6):
    """Each truth that has a valid result near enough, with that result; and the valid results that are near none."""
    valid = [result for result in results if result.valid]
    onsets_s = np.array([truth.onset_s for truth in truths])
    pairs, false = {}, []
    for result in valid:
        errors_s = np.abs(onsets_s - result.values["onset_s"])
        if not truths or errors_s.min() > 300e-6 or errors_s.argmin() in pairs:
            false.append(result)
        elif errors_s.min() <= within_s:
            pairs[errors_s.argmin()] = (truths[errors_s.argmin()], result)
    return list(pairs.values()), false


def coverage(pairs, name):
    """How often two sigma covers the error."""
    truth_of = {
        "onset_s": lambda truth: truth.onset_s,
        "peak_v": lambda truth: getattr(truth, "peak", None) or truth.peak_v,
        "frequency_khz": lambda truth: truth.frequency_hz / 1e3,
    }[name]
    return np.mean([abs(result.values[name] - truth_of(truth)) <= 2 * result.sigma[name] for truth, result in pairs])
