"""The whole thickness stage, with the probe's frequency found afresh in each frame, beside one FFT of that frame."""

from collections.abc import Iterator

import numpy as np

from benchmarks.table import Row, best_time_s, print_table
from daq_daemon.frame import Frame
from daq_daemon.stages import create
from tests.thickness.signals import wall_frames


def _stage_time_s(frame: Frame, calls: int) -> float:
    stage = create("thickness", velocity=3240.0)
    if not stage.process(frame)[0].valid:
        raise AssertionError("A frame that gives no reading is no measure of speed.")
    return best_time_s(lambda: stage.process(frame), calls, rounds=5)


def rows() -> Iterator[Row]:
    frames = {points: next(wall_frames(1, points=points, snr=25)) for points in (10_000, 100_000, 500_000, 5_000_000)}
    volts = frames[10_000].volts()
    pairs = [(_stage_time_s(frames[10_000], 100), best_time_s(lambda: np.fft.rfft(volts), 300, 5)) for _ in range(3)]
    stage_s, fft_s = np.min(pairs, axis=0).tolist()
    measured = f"{1e6 * stage_s:.0f} µs, {stage_s / fft_s:.1f} times numpy.fft.rfft ({1e6 * fft_s:.0f} µs)"
    yield Row("`thickness`, 10,000 points", measured, "at most 10 times", stage_s <= 10 * fft_s)
    yield Row("`thickness`, 10,000 points, one core", f"{1 / stage_s:.0f} frames a second", "1000", stage_s <= 1e-3)
    for shorter in (10_000, 500_000):
        short_s, long_s = (_stage_time_s(frames[points], 1_000_000 // points + 1) for points in (shorter, 10 * shorter))
        measured = f"{1e3 * long_s:.1f} ms, {long_s / short_s:.1f} times a tenth of it"
        yield Row(f"`thickness`, {10 * shorter:,} points", measured, "at most 12 times", long_s <= 12 * short_s)


if __name__ == "__main__":
    print_table(rows())
