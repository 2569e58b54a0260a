"""How many hits the `impacts` stage finds, how well it times them, and how often noise fools it."""

from collections.abc import Iterator

import numpy as np
from scipy.stats import ncx2

from benchmarks.table import Row, print_table
from daq_simulators.worlds.relay import NOISE_V
from tests.impacts.signals import (
    LINES_HZ,
    NOISE_RMS,
    Ring,
    add_rings,
    amplified,
    analyse,
    coverage,
    noise,
    pair_up,
    relay_run,
)

_OTHER_SIGNALS = {
    "pure lines": ({}, {}),
    "pure lines, 1 MS/s": ({"rate_hz": 1e6}, {}),
    "pure lines, hits 3 dB lower": ({}, {"peak": NOISE_RMS / 2**0.5}),
    "lines that sweep 5 kHz a second and swell": ({"drift_hz_s": 5e3, "swell": 0.5}, {}),
    "hits that rise in 5 µs": ({}, {"rise_s": 5e-6}),
    "hits that rise in 30 µs": ({}, {"rise_s": 30e-6}),
    "hits of two modes": ({}, {"rise_s": 3e-6, "second_mode": 0.8}),
    "hits 2 ms apart, up to 57 dB louder": ({}, {"every_s": 2e-3, "peak": [NOISE_RMS, 30, 300, 5000]}),
    "resonator noise 100 Hz wide": ({"width_hz": 100}, {}),
    "resonator noise 500 Hz wide": ({"width_hz": 500}, {}),
    "resonator noise 2 kHz wide": ({"width_hz": 2000}, {}),
    "resonator noise 2 kHz wide, hits 6 dB higher": ({"width_hz": 2000}, {"peak": 2 * NOISE_RMS}),
}
_AMPLIFIERS = {
    "a low-pass at 200 kHz, order 8": (500e3, 200e3, 8),
    "a band-pass of 100 to 160 kHz, order 2": (500e3, (100e3, 160e3), 2),
    "a band-pass of 80 to 200 kHz, order 4, 1 MS/s": (1e6, (80e3, 200e3), 4),
    "a resonance 30 kHz wide, 1 MS/s": (1e6, (135e3, 165e3), 1),
}


def _found(work: str, results: list, truths: list, judged: bool = False) -> Row:
    pairs, false = pair_up(results, truths)
    share = len(pairs) / len(truths)
    measured = f"{share:.1%} of {len(truths)} within 30 µs, {len(false)} false"
    if pairs:
        rms_us = 1e6 * np.sqrt(np.mean([(result.values["onset_s"] - truth.onset_s) ** 2 for truth, result in pairs]))
        covered = ", ".join(f"{coverage(pairs, name):.0%}" for name in ("onset_s", "peak_v", "frequency_khz"))
        measured += f"; {rms_us:.1f} µs rms; 2σ covers {covered}"
    return Row(work, measured, "95 %" if judged else "", share >= 0.95 if judged else None)


def _ideal(width_hz: float) -> Row:
    """A matched filter that is told the noise's spectrum and each hit's frequency and decay, but not its time."""
    size, pole = 4096, np.exp(-np.pi * width_hz / 500e3)
    turns = np.fft.fftfreq(size) - np.multiply.outer([1, -1], LINES_HZ).reshape(-1, 1) / 500e3
    spectrum = 1 + np.sum(8 * (1 - pole**2) / abs(1 - pole * np.exp(2j * np.pi * turns)) ** 2, axis=0)
    hits = np.zeros((240, size))
    for hit, frequency_hz in zip(hits, np.linspace(100e3, 160e3, len(hits)), strict=True):
        Ring(1e-6, NOISE_RMS, frequency_hz).add_to(hit, 500e3)
    energies = np.mean(abs(np.fft.fft(hits)) ** 2 / spectrum, axis=1)
    threshold = 2 * np.log(130e3 / 0.01)  # One chance of a false hit in each cycle, and one such hit in 100 s.
    share = ncx2.sf(threshold, 2, energies).mean()
    return Row(f"An ideal detector, resonator noise {width_hz / 1e3:g} kHz wide", f"{share:.0%}")


def _methods() -> Iterator[Row]:
    for level_db in (0, 10, 20):
        random = np.random.default_rng(level_db)
        volts = noise(random, 0.6)
        rings = add_rings(random, volts, 500e3, NOISE_RMS * 10 ** (level_db / 20), every_s=0.006)
        found = [len(pair_up(analyse(volts, method=method), rings)[0]) for method in ("tones", "ar-kalman")]
        work = f"Hits {level_db} dB over the noise: `tones`, and the paper's `ar-kalman`"
        yield Row(work, f"{found[0]} and {found[1]} of {len(rings)}")


def rows() -> Iterator[Row]:
    results, strikes = relay_run(20, hit_rate=25, hit_peak=NOISE_V, hit_spread=0)
    yield _found("Simulated relay, peak equal to the noise's rms", results, strikes, judged=True)
    for name, (background, hits) in _OTHER_SIGNALS.items():
        random, rate_hz = np.random.default_rng(1), background.get("rate_hz", 500e3)
        volts = noise(random, 300 * hits.get("every_s", 0.005), **background)
        rings = add_rings(random, volts, rate_hz, **{"peak": NOISE_RMS, "every_s": 0.005} | hits)
        yield _found(f"The same peak, {name}", analyse(volts, rate_hz), rings)
    yield _ideal(2000)
    for name, (rate_hz, band_hz, order) in _AMPLIFIERS.items():
        volts, rings = amplified(np.random.default_rng(1), 1.5, rate_hz, NOISE_RMS, band_hz, order=order)
        yield _found(f"The same peak, and all through {name}", analyse(volts, rate_hz), rings)
    false = len(relay_run(100, hit_rate=0, line_drift=0.03)[0])
    yield Row("Noise alone, lines drifting by 3 %", f"{false} false in 100 s", "1 in 10 s", false <= 10)
    false = len(relay_run(30, {"false_alarm_rate": 2}, hit_rate=0)[0])
    yield Row("Noise alone, `false_alarm_rate` 2 a second", f"{false} false in 30 s")
    yield from _methods()


if __name__ == "__main__":
    print_table(rows())
