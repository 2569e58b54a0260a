"""How many hits the `impacts` stage finds, how well it times them, and how often noise fools it."""

from collections.abc import Iterator

import numpy as np

from benchmarks.table import Row, print_table
from daq_simulators.worlds.relay import NOISE_V
from tests.impacts.signals import NOISE_RMS, add_rings, analyse, coverage, noise, pair_up, relay_run

_OTHER_SIGNALS = {
    "pure lines": ({}, {}),
    "pure lines, 1 MS/s": ({"rate_hz": 1e6}, {}),
    "pure lines, hits 3 dB lower": ({}, {"peak": NOISE_RMS / 2**0.5}),
    "lines that sweep 5 kHz a second and swell": ({"drift_hz_s": 5e3, "swell": 0.5}, {}),
    "hits that rise in 5 µs": ({}, {"rise_s": 5e-6}),
    "hits 2 ms apart, up to 57 dB louder": ({}, {"every_s": 2e-3, "peak": [NOISE_RMS, 30, 300, 5000]}),
    "resonator noise 100 Hz wide": ({"width_hz": 100}, {}),
    "resonator noise 500 Hz wide": ({"width_hz": 500}, {}),
    "resonator noise 2 kHz wide": ({"width_hz": 2000}, {}),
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
    false = len(relay_run(100, hit_rate=0, line_drift=0.03)[0])
    yield Row("Noise alone, lines drifting by 3 %", f"{false} false in 100 s", "1 in 10 s", false <= 10)
    false = len(relay_run(30, {"false_alarm_rate": 2}, hit_rate=0)[0])
    yield Row("Noise alone, `false_alarm_rate` 2 a second", f"{false} false in 30 s")
    yield from _methods()


if __name__ == "__main__":
    print_table(rows())
