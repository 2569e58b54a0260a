"""Frames from the simulated air path at an exact signal-to-noise ratio, for tests and benchmarks."""

import dataclasses
import math

import numpy as np

from daq_daemon.frame import Frame
from daq_daemon.stages import STAGES
from daq_daemon.stages.base import Reference
from daq_simulators.worlds.air import Air, AirSettings
from daq_simulators.worlds.base import Drive

THESIS = {"path_length": 0.2, "angle": math.radians(120), "temperature": 302.15, "crosswind": False}
IDEAL = {"mismatch": 0, "crosstalk": 0, "bounce": 0, "fading": 0}
PATHS = {"one-way": 1, "two-way": 2, "two-axis": 4}


class Bench:
    """Bursts 10 ms apart. Channel 1 is the drive if there is a `jitter_s`, and the receivers follow.

    With a `noise_band_hz`, the noise has passed two tuned stages of that width, which keep its density at the carrier.
    """

    def __init__(self, rate_hz=400e3, points=2000, cycles=20, jitter_s=None, seed=0, noise_band_hz=None, **world):
        self.rate_hz, self.points, self.jitter_s = rate_hz, points, jitter_s
        self.noise_band_hz = noise_band_hz
        self.drive = Drive(frequency_hz=world.get("transducer_frequency", 40e3), cycles=cycles, period_s=1e3)
        self.air = Air(AirSettings(**THESIS | {"wind_speed": 0, "noise": 0, "seed": seed} | world))
        self.random = np.random.default_rng(seed)
        self.time_s = 0.0
        plain = Air(self.air.settings.model_copy(update={"crosstalk": 0, "bounce": 0, "fading": 0, "blocked": False}))
        self.burst = plain.sample(102, self.drive, 0.0, 1 / rate_hz, points)
        start = np.argmax(np.abs(self.burst) > 0.05 * np.abs(self.burst).max())
        self.power = np.mean(self.burst[start : start + round(15 * rate_hz / self.drive.frequency_hz)] ** 2)

    def change(self, **world):
        self.air.change(self.air.settings.model_copy(update=world))

    def noise_v(self, snr_db):
        return math.sqrt(self.power / 10 ** (snr_db / 10))

    def bound_us(self, snr_db):
        """The Cramér-Rao bound on one frame's time."""
        spectrum = np.fft.fft(self.burst) * 2 * math.pi * np.fft.fftfreq(self.points, 1 / self.rate_hz)
        return 1e6 * self.noise_v(snr_db) / math.sqrt(np.sum(np.abs(spectrum) ** 2) / self.points)

    def shot(self, snr_db):
        """The next frame, and the truth at its time."""
        self.time_s += 0.01
        drive = dataclasses.replace(self.drive, epoch_s=self.time_s)
        inputs = range(102, 102 + PATHS[self.air.settings.layout])
        start_s = self.time_s
        if self.jitter_s is not None:
            inputs, start_s = [101, *inputs], start_s - self.random.uniform(0, self.jitter_s)
        rows = np.array([self.air.sample(number, drive, start_s, 1 / self.rate_hz, self.points) for number in inputs])
        rows += self._tuned(self.random.normal(0, self.noise_v(snr_db), rows.shape))
        frame = Frame.from_array(rows, self.rate_hz, steady_s=self.time_s, seq=round(100 * self.time_s))
        return frame, self.air.truth(self.time_s)

    def _tuned(self, noise):
        if self.noise_band_hz is None:
            return noise
        hz = np.fft.rfftfreq(self.points, 1 / self.rate_hz)
        damping = 1j * hz * self.noise_band_hz
        return np.fft.irfft(np.fft.rfft(noise) * (damping / (self.drive.frequency_hz**2 - hz**2 + damping)) ** 2)

    def frames(self, count, snr_db):
        return [self.shot(snr_db)[0] for _ in range(count)]

    def calibration(self, kind="tof", count=50, snr_db=30, **settings):
        """In the air as it is now."""
        truth = self.air.truth(0)
        known = truth["tof_us"] / 1e6 if kind == "tof" else truth["speed_m_s"]
        stage = STAGES[kind]
        return stage.calibrate(stage.Settings(**settings), [Reference(self.frames(count, snr_db), known)])

    def run(self, stage, count, snr_db):
        return Run([(stage.process(frame)[0], truth) for frame, truth in (self.shot(snr_db) for _ in range(count))])


def make_stage(calibration, kind="tof", **settings):
    return STAGES[kind](STAGES[kind].Settings(**settings), calibration)


class Run(list):
    """Results, each with its truth."""

    def errors(self, name="tof_us", truth=None):
        truth = truth or {"tracked_us": "tof_us", "tracked_m_s": "speed_m_s"}.get(name, name)
        return np.array([result.values[name] - true[truth] for result, true in self if name in result.values])

    def scores(self, name="tof_us", truth=None):
        """Errors in units of the stated sigma."""
        return self.errors(name, truth) / [result.sigma[name] for result, _ in self if name in result.values]

    def coverage(self, name="tof_us"):
        return float(np.mean(np.abs(self.scores(name)) < 2))

    def settled(self):
        return Run(pair for pair in self if pair[0].valid and "cycle_uncertain" not in pair[0].flags)

    def valid_share(self):
        return float(np.mean([result.valid for result, _ in self]))

    def flags(self):
        return {flag for result, _ in self for flag in result.flags}
