import json

import numpy as np
import pytest

from daq_daemon.frame import Frame
from tests.thickness.signals import STEEL_MM, Score, measure, perturbed, real_captures


@pytest.fixture(scope="module")
def captures(shared_data):
    return list(real_captures(shared_data))


def analyze(daq, folder, *flags):
    run = daq("analyze", "thickness", *sorted(folder.glob("*.csv")), *flags, "--json")
    assert run.returncode == 0, run.stderr
    return [json.loads(line)["values"]["thickness_mm"] for line in run.stdout.splitlines()]


def test_steel_steps_in_one_command(daq, shared_data):
    readings = analyze(daq, shared_data / "steel_steps", "--velocity", "5950m/s", "--mode", "delay-line")
    assert readings == pytest.approx(list(STEEL_MM.values()), rel=0.01)


def test_aluminium(daq, shared_data):
    readings = analyze(daq, shared_data / "aluminium_40mm", "--velocity", "6320m/s")
    assert readings == pytest.approx([40] * 4, rel=0.02)
    assert np.ptp(readings) < 0.2


def test_resampled_cropped_inverted_and_noisy(captures):
    random = np.random.default_rng(0)
    for name, samples, rate_hz, settings, truth_mm in captures:
        results = [measure([perturbed(random, samples, rate_hz, 0.002)], **settings)[0] for _ in range(8)]
        score = Score.of(results, truth_mm)
        assert score.valid > 0.8, name
        assert score.worst < 0.01 * truth_mm, name


def test_a_stand_off_is_never_read_as_the_wall(captures):
    for name, samples, rate_hz, _, truth_mm in captures[: len(STEEL_MM)]:
        (result,) = measure([Frame.from_array(samples, rate_hz)], velocity=5950.0)
        assert not result.valid or result.values["thickness_mm"] == pytest.approx(truth_mm, rel=0.01), name


def test_a_record_that_starts_after_the_main_bang(captures):
    unread = set()
    for name, samples, rate_hz, settings, truth_mm in captures:
        skipped = round(9e-6 * rate_hz)
        (result,) = measure([Frame.from_array(samples[skipped:], rate_hz, start_s=skipped / rate_hz)], **settings)
        if result.valid:
            assert result.values["thickness_mm"] == pytest.approx(truth_mm, rel=0.01), name
        else:
            unread.add(name)
    assert unread <= {"element_54"}  # Its notch's echo is as strong as the second back-wall echo.
