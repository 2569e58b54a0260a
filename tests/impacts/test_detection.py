"""What the stage finds, and what it does not."""

import json

import numpy as np
import pytest
from scipy.io import wavfile
from scipy.signal import butter, sosfilt

from daq_daemon.files import read_frames
from daq_simulators.worlds.relay import NOISE_V
from tests.impacts.signals import (
    NOISE_RMS,
    Ring,
    add_rings,
    amplified,
    analyse,
    coverage,
    noise,
    pair_up,
    plate_hit,
    relay_run,
)


@pytest.fixture
def random():
    return np.random.default_rng(0)


def outcomes(results):
    return [(round(1e3 * result.values["onset_s"], 1), result.valid, *result.flags) for result in results]


def test_hits_as_high_as_the_noises_rms_in_the_simulated_relay():
    results, strikes = relay_run(3, hit_rate=40, hit_peak=NOISE_V, hit_spread=0)
    pairs, false = pair_up(results, strikes)
    assert (len(pairs) >= 0.95 * len(strikes), false) == (True, [])


@pytest.mark.parametrize(
    ("background", "shape"),
    [
        ({"rate_hz": 1e6, "drift_hz_s": 5e3, "swell": 0.5}, {}),
        ({"width_hz": 150, "mains": 30}, {"any_phase": True}),
        ({"rate_hz": 3e6}, {"rise_s": 10e-6, "second_mode": 0.5}),
        ({"line_rms": 1000}, {"decay_s": 200e-6}),
    ],
)
def test_such_hits_in_other_noise_and_of_other_shapes(random, background, shape):
    rate_hz = background.get("rate_hz", 500e3)
    volts = noise(random, 0.25, **background)
    rings = add_rings(random, volts, rate_hz, NOISE_RMS, every_s=0.006, **shape)
    pairs, false = pair_up(analyse(1e-4 * volts + 3, rate_hz), rings)
    assert (len(pairs) >= 0.95 * len(rings), false) == (True, [])


@pytest.mark.parametrize(
    ("rate_hz", "band_hz", "order"), [(1e6, (80e3, 200e3), 4), (500e3, (100e3, 160e3), 2), (500e3, 200e3, 8)]
)
def test_such_hits_behind_an_amplifiers_filter(random, rate_hz, band_hz, order):
    volts, rings = amplified(random, 0.25, rate_hz, NOISE_RMS, band_hz, order=order)
    pairs, false = pair_up(analyse(volts, rate_hz), rings)
    assert (len(pairs) >= 0.95 * len(rings), false) == (True, [])
    assert min(coverage(pairs, name) for name in ("onset_s", "peak_v", "frequency_khz")) > 0.8


def test_a_sharp_hit_in_filtered_noise_is_no_spike_and_a_spike_is_no_hit(random):
    volts = sosfilt(butter(4, (50e3, 200e3), "bandpass", fs=500e3, output="sos"), noise(random, 0.2))[5000:]
    volts += random.normal(0, 0.01, len(volts))
    rings = add_rings(random, volts, 500e3, NOISE_RMS, every_s=0.005)
    volts[[51_000, 61_000]] += 3, -300
    pairs, false = pair_up(analyse(volts), rings)
    assert (len(pairs) >= 0.9 * len(rings), false) == (True, [])


def test_two_sigma_covers_the_errors(random):
    volts = noise(random, 1.6, width_hz=100)
    rings = add_rings(random, volts, 500e3, [5, NOISE_RMS], every_s=0.004, any_phase=True)
    pairs, _ = pair_up(analyse(volts), rings, within_s=300e-6)
    for name in ("onset_s", "peak_v", "frequency_khz"):
        assert 0.9 <= coverage(pairs, name) <= 0.99, name


def test_a_faint_second_mode_counts_towards_the_peak(random):
    volts = noise(random, 0.2)
    rings = add_rings(random, volts, 500e3, NOISE_RMS, every_s=0.004, rise_s=3e-6, second_mode=0.5)
    assert coverage(pair_up(analyse(volts), rings)[0], "peak_v") >= 0.85  # Of only 48 hits.


def test_a_hit_lasts_until_it_has_sunk_to_the_noise(random):
    volts = random.normal(size=70_000)
    Ring(0.11, 100, decay_s=60e-6).add_to(volts, 500e3)
    Ring(0.12, 100, decay_s=1e-3).add_to(volts, 500e3)
    durations_us = [result.values["duration_us"] for result in analyse(volts)]
    assert durations_us == pytest.approx(np.array([60, 1000]) * np.log(100), rel=0.05)


def test_drifting_noise_alone_is_at_most_one_hit_in_ten_seconds():
    assert len(relay_run(10, hit_rate=0, line_drift=0.03)[0]) <= 1


def test_the_false_alarm_rate_is_what_was_asked_for(random):
    assert 8 <= len(analyse(noise(random, 1), false_alarm_rate=25)) <= 35


@pytest.mark.parametrize(("decay_s", "peaks"), [(60e-6, [NOISE_RMS, 30, 300, 5000]), (300e-6, [20, 300])])
def test_loud_and_faint_hits_2_ms_apart_count_separately_even_while_it_learns(random, decay_s, peaks):
    volts = noise(random, 0.16)
    rings = add_rings(random, volts, 500e3, peaks, every_s=0.002, first_s=0.001, decay_s=decay_s)
    pairs, false = pair_up(analyse(volts), rings)
    assert (len(pairs), false) == (len(rings), [])


def test_a_hit_during_anothers_ring_down(random):
    volts = noise(random, 0.13)
    Ring(0.11, 1000, decay_s=500e-6).add_to(volts, 500e3)
    Ring(0.112, 500, 140e3).add_to(volts, 500e3)
    assert outcomes(analyse(volts)) == [(110, True, "overlapped"), (112, True, "overlapped")]


def test_the_measured_plate_hit(daq, shared_data):
    done = daq("analyze", "impacts", shared_data / "acoustic_emission/plate_hit.wav", "--learn", "80us", "--json")
    (result,) = map(json.loads, done.stdout.splitlines())
    assert result["valid"]
    assert result["values"]["onset_s"] == pytest.approx(100e-6, abs=10e-6)
    assert result["values"]["peak_v"] == pytest.approx(0.0465, rel=0.01)


@pytest.mark.parametrize(("step", "noise_v", "lead_s"), [(1, 0, 0), (5, 0, 0), (2, 1e-4, 0), (5, 3e-4, 0.03)])
def test_the_measured_plate_hit_at_other_rates_and_in_more_noise(random, shared_data, step, noise_v, lead_s):
    (frame,) = read_frames(shared_data / "acoustic_emission/plate_hit.wav")
    volts = np.pad(frame.volts()[::step], round(lead_s * 5e6 / step))
    (result,) = analyse(volts + random.normal(0, noise_v, len(volts)), 5e6 / step)
    assert result.values["onset_s"] == pytest.approx(lead_s + 100e-6, abs=10e-6)


@pytest.mark.parametrize("rate_hz", [1e6, 2e6, 5e6, 10e6])
@pytest.mark.parametrize("peak", [30, 200, 5000])
def test_a_reverberation_is_one_hit_from_its_first_arrival_or_else_says_that_it_is_unsure(random, rate_hz, peak):
    volts = plate_hit(random, rate_hz, 0.02, 100e-6, peak, lead_s=55e-6, decay_s=2e-3)
    (result,) = analyse(volts + random.normal(size=len(volts)), rate_hz, learn=80e-6)
    assert abs(result.values["onset_s"] - 100e-6) < (10e-6 if peak > 100 else 3 * result.sigma["onset_s"])
    assert result.values["peak_v"] == pytest.approx(peak, abs=3 * result.sigma["peak_v"])


def test_spikes_and_steps_are_component_noise(random):
    volts = noise(random, 0.15)
    volts[[55_000, 60_000]] += [20, -3000]
    volts[65_000:] += 50
    assert outcomes(analyse(volts)) == [(time_ms, False, "component_noise", "spike") for time_ms in (110, 120, 130)]


def test_knocks_locked_to_the_shaker_are_told_from_particles():
    results, strikes = relay_run(1, {"shaker": 60}, shaker=60, knock_peak=0.1, hit_rate=25, hit_spread=2)
    knocks, particles = ([one for one in strikes if one.cause == cause] for cause in ("component", "particle"))
    assert len(pair_up(results, knocks)[0]) == 0
    assert sum("component_noise" in result.flags for result in results) >= 0.95 * len(knocks)
    assert len(pair_up(results, particles)[0]) >= 0.85 * len(particles)


@pytest.mark.parametrize(
    "change", [lambda volts: 5 * volts, lambda volts: volts + 5 * np.sin(1.5 * np.arange(len(volts)))]
)
def test_a_changed_background_is_learnt_again_and_loses_no_hit(random, change):
    volts = noise(random, 0.35)
    volts[75_000:] = change(volts[75_000:])
    Ring(0.18, 50).add_to(volts, 500e3)
    changed, hit = analyse(volts)
    assert (changed.valid, changed.flags, outcomes([hit])) == (False, ("background_changed",), [(180, True)])


def test_padding_and_silence_are_not_hits(random):
    padded, clean = np.pad(noise(random, 0.15), 10_000), np.zeros(80_000)
    assert not any(result.valid for result in analyse(padded))
    assert analyse(clean) == analyse(clean[:3]) == []
    for onset_s in (0.13, 0.05):
        Ring(onset_s, 1).add_to(clean, 500e3)
        assert outcomes(analyse(clean))[0] == (1e3 * onset_s, True)


def test_a_stated_band_is_held_to(random):
    volts = noise(random, 0.13)
    Ring(0.11, 100, 40e3, 200e-6).add_to(volts, 500e3)
    Ring(0.12, 100).add_to(volts, 500e3)
    assert outcomes(analyse(volts, band="20kHz,50kHz")) == [(110, True), (120, False, "out_of_band")]
    assert outcomes(analyse(volts)) == [(110, True), (120, True)]


def test_a_clipped_hit_has_no_peak(random, daq, tmp_path):
    volts = 100 * noise(random, 0.02)
    Ring(0.01, 60_000).add_to(volts, 500e3)
    wavfile.write(tmp_path / "a.wav", 500_000, volts.clip(-32768, 32767).astype(np.int16))
    result = json.loads(daq("analyze", "impacts", tmp_path / "a.wav", "--json").stdout)
    assert (result["valid"], result["flags"], "peak_v" in result["values"]) == (True, ["clipped"], False)


def test_the_papers_method_finds_strong_hits_and_no_others(random):
    volts = noise(random, 0.06)
    rings = add_rings(random, volts, 500e3, 10 * NOISE_RMS)
    pairs, false = pair_up(analyse(volts, method="ar-kalman", learn=0.03), rings)
    assert (len(pairs), false) == (len(rings), [])
