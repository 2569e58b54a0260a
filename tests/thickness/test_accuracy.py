"""Short, seeded forms of the rows of benchmarks/thickness_accuracy.py."""

import numpy as np
import pytest

from tests.thickness.signals import (
    SPECIMENS,
    Score,
    denoiser_scores,
    emat_frames,
    measure,
    other_model,
    score_other_models,
    score_specimens,
    wall_frames,
)


def test_specimens_at_20_db():
    score = score_specimens(60, 20)
    assert score.valid == 1
    assert score.rms < 0.015
    assert score.worst < 0.05
    assert 0.9 <= score.covered <= 0.99


def test_specimens_at_10_db():
    score = score_specimens(100, 10)
    assert score.valid >= 0.9
    assert score.rms < 0.04
    assert 0.9 <= score.covered <= 0.99


def test_specimens_at_0_db_averaged():
    score = score_specimens(64, 0, average=64)
    assert (score.frames, score.valid) == (len(SPECIMENS), 1)
    assert score.worst < 0.05


def test_no_snr_gives_a_sure_wrong_number():
    scores = [score_specimens(25, snr_db, seed=100) for snr_db in (30, 15, 8, 6, 4, 2, 0, -10)]
    score = sum(scores[1:], scores[0])
    assert len(score.errors) > 400
    assert score.sure_and_wrong <= len(score.errors) / 500


def test_main_bang_and_noise_give_no_reading():
    random = np.random.default_rng(1)
    frames = [other_model(random, snr_db, echoes=False)[0] for snr_db in (50, 30, 10) for _ in range(40)]
    for probe in ("emat", "piezo"):
        for noise in (0, 1, 15):
            frames += wall_frames(20, coupled=False, probe=probe, noise=noise, interference=2, ringing=0.1)
    for mode in ("echo-to-echo", "delay-line"):
        assert not any(result.valid for result in measure(frames, mode=mode))


@pytest.mark.parametrize("phase_step", [0, np.pi], ids=["kept", "alternating"])
@pytest.mark.parametrize(("snr_db", "rms_mm"), [(20, 0.015), (10, 0.04)])
def test_other_models(snr_db, rms_mm, phase_step):
    score = score_other_models(100, snr_db, phase_step=phase_step)
    assert score.valid >= 0.9
    assert score.rms < rms_mm
    assert score.covered >= 0.9


@pytest.mark.parametrize("degrees", [25, 60, -110])
def test_echoes_that_turn_in_phase_are_covered(degrees):
    score = score_other_models(60, 20, phase_step=np.radians(degrees))
    assert score.valid >= 0.9
    assert score.sure_and_wrong == 0
    assert score.covered >= 0.85


@pytest.mark.parametrize("snr_db", [40, 14])
@pytest.mark.parametrize("thickness_mm", [6, 9.5, 16, 25])
def test_emat_like_the_real_captures(thickness_mm, snr_db):
    score = Score.of(measure(emat_frames(8, thickness_mm, snr=snr_db, interference=1)), thickness_mm)
    assert score.valid == 1
    assert score.worst < 0.005 * thickness_mm


@pytest.mark.parametrize("snr_db", [10, 20])
def test_the_smoother_beats_the_band_pass_by_3_db_and_every_other(snr_db):
    scores = {name: score[0] for name, score in denoiser_scores(snr_db, 1).items()}
    assert scores["smoother"] > scores["bandpass"] + 3
    assert max(scores, key=scores.get) == "smoother"
    assert min(scores, key=scores.get) == "none"


@pytest.mark.parametrize("denoise", ["smo-ukf", "ukf", "bandpass", "none"])
def test_every_denoiser_reads_the_wall(denoise):
    score = Score.of(measure(wall_frames(3, snr=20), denoise=denoise), 12.94)
    assert score.valid == 1
    assert score.worst < 0.02
