"""A probe on a metal wall, as the pulser's receiver hears it."""

from functools import lru_cache
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from daq_simulators.worlds.base import EchoWorld, Pulse, WorldSettings, quantity

Signal = NDArray[np.float64]
Axis = NDArray[np.floating]
Spectrum = NDArray[np.complex128]

_ROOM_K = 293.15
_DAY_S = 86400.0
_SATURATION_V = 1.0
_FIRST_ECHO_V = 0.5  # at the default level and gain
_NOISE_V = 0.01  # at the default gain
_NOISE_BAND_HZ = 20e6
_FAINTEST_ECHO = 1e-3
_MOST_ECHOES = 120
_POINTS_PER_CYCLE = 64
_LEAD_CYCLES = 6  # Losses are modelled without their dispersion, so an echo spreads a little before its arrival.
_LIFT_OFF_M = 4e-3  # An EMAT's signal falls by e over this gap.
_COATING_M_S = 2400.0
_FACETS = 24


class WallSettings(WorldSettings):
    thickness: float = quantity("m", 12.94e-3, gt=0, le=1)
    """The wall when the bench starts."""
    velocity: float = quantity("m/s", 3240.0, ge=100, le=20000)
    """The speed of sound in it at 20 °C."""
    loss_rate: float = quantity("m/s", 0.0, ge=0)
    """How fast it thins, such as "0.5 mm/year"."""
    temperature: float = quantity("K", _ROOM_K, gt=0, le=2000)
    """Its mean temperature."""
    temperature_swing: float = quantity("delta K", 0.0, ge=0)
    """How far the temperature goes above and below its mean each day."""
    temperature_coefficient: float = quantity("1/K", -180e-6, ge=-5e-4, le=5e-4)
    """The relative change of velocity with temperature."""
    echo_ratio: float = Field(0.6, ge=0, le=0.98)
    """Each echo over the one before, from reflection and beam spread alone."""
    phase_step: float = quantity("rad", 0.0)
    """How far each round trip turns an echo's phase; 180 degrees makes echoes alternate in sign."""
    attenuation: float = quantity("dB/m", 0.0, ge=0)
    """Loss in the metal at 1 MHz. It grows in proportion to frequency."""
    roughness: float = quantity("m", 0.0, ge=0)
    """The rms height of the back wall about its mean."""
    notch: float = Field(0.0, ge=0, le=1)
    """The echo of a notch at half the depth, over the back wall's."""
    cladding: float = quantity("m", 0.0, ge=0, le=0.02)
    """A coating: lift-off that weakens an EMAT, or a layer that delays a piezo probe."""
    probe: Literal["emat", "piezo"] = "emat"
    """An EMAT's receiver saturates for 3 µs and recovers by 9 µs; a piezo probe rings for 5 µs."""
    bandwidth: float = quantity("fraction", 0.9, ge=0.1, le=2)
    """The probe's one-way bandwidth over its frequency."""
    delay_line: float = quantity("s", 0.0, ge=0)
    """The round trip through a stand-off, whose front-surface echo is the strongest and repeats."""
    coupled: bool = True
    """False lifts the probe off: main bang and noise, and no echo."""
    ringing: float = Field(0.0, ge=0)
    """The steady ringing that builds up between echoes, over the first echo."""
    interference: float = Field(0.0, ge=0, le=100)
    """The mean number of short bursts of interference in a record."""
    baseline: float = quantity("V", 0.0)
    """The receiver's offset."""
    noise: float = Field(1.0, ge=0)
    """A factor on the receiver's usual noise, which is 34 dB below the first echo of the default wall."""
    snr: float | None = quantity("dB", None)
    """Sets the noise this far below the first back-wall echo's peak, whatever the wall."""


class Wall(EchoWorld[WallSettings]):
    Settings = WallSettings

    def truth(self, time_s: float) -> dict[str, float]:
        return {"thickness_mm": 1e3 * self._thickness_m(time_s)}

    def temperature_k(self, time_s: float) -> float:
        return self.settings.temperature + self.settings.temperature_swing * np.sin(2 * np.pi * time_s / _DAY_S)

    def receive(self, pulse: Pulse, start_s: float, interval_s: float, points: int, time_s: float = 0.0) -> Signal:
        wall = self.settings
        clean, first_echo_v = _clean_trace(wall, pulse, self._round_trip_s(time_s), start_s, interval_s, points)
        noise_v = _NOISE_V * _gain(pulse) if wall.snr is None else first_echo_v * 10 ** (-wall.snr / 20)
        volts = clean + wall.noise * noise_v * self._noise(interval_s, points)
        for _ in range(self.random.poisson(wall.interference)):
            self._add_burst(volts, interval_s, 0.3 * _FIRST_ECHO_V * _gain(pulse))
        return volts

    def _thickness_m(self, time_s: float) -> float:
        return max(self.settings.thickness - self.settings.loss_rate * time_s, 1e-4)

    def _round_trip_s(self, time_s: float) -> float:
        warming = self.settings.temperature_coefficient * (self.temperature_k(time_s) - _ROOM_K)
        return round(2 * self._thickness_m(time_s) / (self.settings.velocity * (1 + warming)), 13)

    def _noise(self, interval_s: float, points: int) -> Signal:
        """Unit variance, flat up to the receiver's bandwidth."""
        size = 1 << max(points - 1, 7).bit_length()
        lines = max(2, min(size // 2, round(_NOISE_BAND_HZ * interval_s * size)))
        spectrum = self.random.standard_normal(2 * lines).view(np.complex128)
        return np.fft.irfft(spectrum, size)[:points] * (size / (2 * np.sqrt(lines)))

    def _add_burst(self, volts: Signal, interval_s: float, peak_v: float) -> None:
        """A switching supply's ring: about half a microsecond, anywhere in the record."""
        start = self.random.integers(len(volts))
        burst = volts[start : start + round(1e-6 / interval_s) + 1]
        age_s = interval_s * np.arange(len(burst))
        carrier = np.sin(2 * np.pi * self.random.uniform(8e6, 16e6) * age_s)
        burst += self.random.uniform(0.3, 1) * peak_v * carrier * np.exp(-(((age_s - 0.4e-6) / 0.2e-6) ** 2))


def _gain(pulse: Pulse) -> float:
    return 10 ** ((pulse.gain_db - Pulse().gain_db) / 20)


@lru_cache(maxsize=2)
def _clean_trace(
    wall: WallSettings, pulse: Pulse, round_trip_s: float, start_s: float, interval_s: float, points: int
) -> tuple[Signal, float]:
    """The trace without noise, and the peak of its first back-wall echo."""
    times_s = start_s + interval_s * np.arange(points)
    drive = _gain(pulse) * pulse.level / Pulse().level
    echoes, first_echo = _echoes(wall, pulse, round_trip_s, times_s)
    scale_v = _FIRST_ECHO_V * drive * (np.exp(-wall.cladding / _LIFT_OFF_M) if wall.probe == "emat" else 1)
    age_s = np.maximum(times_s, 0)
    if wall.ringing:
        build_up = (1 - np.exp(-age_s / 30e-6)) * np.exp(-age_s / 300e-6)
        echoes += wall.ringing * first_echo * build_up * np.sin(2 * np.pi * 0.97 * pulse.frequency_hz * age_s)
    volts = scale_v * wall.coupled * echoes
    early = slice(*np.searchsorted(times_s, [0, pulse.cycles / pulse.frequency_hz + 40e-6]))
    if wall.probe == "emat":  # The overloaded receiver regains its gain slowly.
        volts[early] *= 1 - np.exp(-((age_s[early] / 4.5e-6) ** 3))
    volts[early] += drive * _main_bang(wall, pulse, age_s[early])
    return np.clip(volts, -_SATURATION_V, _SATURATION_V) + wall.baseline, scale_v * first_echo


def _main_bang(wall: WallSettings, pulse: Pulse, age_s: Signal) -> Signal:
    """The drive that leaks into the receiver, the probe's ring-down, and the baseline's slow return."""
    after_s = np.maximum(age_s - pulse.cycles / pulse.frequency_hz, 0)
    carrier = np.sin(2 * np.pi * pulse.frequency_hz * age_s)
    if wall.probe == "emat":
        return 60 * carrier * np.exp(-((after_s / 1.2e-6) ** 2)) + 1.5 * np.exp(-((age_s / 4e-6) ** 2))
    return 4 * carrier * np.exp(-after_s / 0.8e-6) - np.sin(age_s / 0.8e-6) * np.exp(-age_s / 2e-6)


def _echoes(wall: WallSettings, pulse: Pulse, round_trip_s: float, times_s: Signal) -> tuple[Signal, float]:
    """Every arrival, and the first back-wall echo's peak, which is 1 from a smooth wall with no loss."""
    size = _POINTS_PER_CYCLE * (pulse.cycles + 2 * _LEAD_CYCLES + round(4 / wall.bandwidth))
    step_s = 1 / (_POINTS_PER_CYCLE * pulse.frequency_hz)
    since_arrival_s = step_s * (np.arange(size) - _LEAD_CYCLES * _POINTS_PER_CYCLE)
    frequencies_hz = np.fft.rfftfreq(size, step_s)[: size // 8]
    sent = _probe_pulse(wall, pulse, since_arrival_s, frequencies_hz)
    bounce = _bounce(wall, round_trip_s, frequencies_hz)
    total = np.zeros_like(times_s)

    def arrive(time_s: float, spectrum: Spectrum) -> float:
        shape = np.fft.irfft(spectrum, size)
        near = slice(*np.searchsorted(times_s, time_s + since_arrival_s[[0, -1]]))
        total[near] += np.interp(times_s[near] - time_s, since_arrival_s, shape)
        return float(np.abs(shape).max())

    delay_s = 0.4e-6 if wall.probe == "emat" else 0.2e-6 + 2 * wall.cladding / _COATING_M_S
    for trip in range(1, 4 if wall.delay_line else 2):
        surface_s, strength = delay_s + trip * wall.delay_line, 0.25 ** (trip - 1)
        if wall.delay_line:
            arrive(surface_s, -6 * strength * sent)
        if wall.notch:
            arrive(surface_s + round_trip_s / 2, wall.notch * strength * sent)
        echo = trip * strength * sent * bounce  # A later trip can enter the wall on any of its passes.
        for number in range(1, _MOST_ECHOES + 1):
            peak = arrive(surface_s + number * round_trip_s, echo)
            if peak < _FAINTEST_ECHO or surface_s + number * round_trip_s > times_s[-1]:
                break
            echo = echo * bounce * wall.echo_ratio
    return total, float(np.abs(np.fft.irfft(sent * bounce, size)).max())


def _probe_pulse(wall: WallSettings, pulse: Pulse, times_s: Axis, frequencies_hz: Axis) -> Spectrum:
    """The drive's burst through the probe's resonance, going out and coming back, with a peak of 1."""
    cycle = times_s * pulse.frequency_hz
    burst = np.fft.rfft(np.sin(2 * np.pi * cycle) * ((cycle >= 0) & (cycle <= pulse.cycles)))
    ratio = 1j * frequencies_hz / pulse.frequency_hz
    spectrum = burst[: len(ratio)] * (wall.bandwidth * ratio / (1 + wall.bandwidth * ratio + ratio**2)) ** 2
    return spectrum / np.abs(np.fft.irfft(spectrum, len(times_s))).max()


def _bounce(wall: WallSettings, round_trip_s: float, frequencies_hz: Axis) -> Spectrum:
    """What a round trip does to each frequency. A rough wall is a set of facets, each at its own depth."""
    heights = np.random.default_rng(wall.seed).standard_normal(_FACETS)
    delays_s = 2 * wall.roughness * (heights - heights.mean()) / heights.std() / wall.velocity
    facets = np.exp(-2j * np.pi * np.outer(frequencies_hz, delays_s)).mean(axis=1) if wall.roughness else 1
    loss_db = wall.attenuation * frequencies_hz / 1e6 * round_trip_s * wall.velocity
    return facets * 10 ** (-loss_db / 20) * np.exp(1j * wall.phase_step)
