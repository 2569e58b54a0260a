"""The stream with its hits, and one hit close up."""

from collections.abc import Sequence

import numpy as np

from daq_daemon.frame import Frame
from daq_daemon.kalman import Array
from daq_daemon.result import Curve, Plot
from daq_daemon.stages.impacts.hit import Hit

_BUCKETS = 1500


def stream_plot(frame: Frame, channel_name: str | None, hits: Sequence[Hit]) -> Plot:
    row = frame.row(channel_name)
    channel, codes = frame.channels[row], frame.samples[row]
    kept = _peaks(codes)
    times_s = frame.start_s + channel.skew_s + frame.interval_s * kept
    inside = [hit for hit in hits if times_s[0] <= hit.onset_s <= times_s[-1]]
    denoised = np.zeros(len(kept))
    for hit in inside:
        # Each point that is drawn stands for its neighbours too, so the hit's extremes go to the nearest two.
        points = np.minimum(np.searchsorted(times_s, hit.times_s), len(kept) - 1)
        if len(kept) < frame.points:
            np.maximum.at(denoised, points & ~1, hit.denoised_v)
            np.minimum.at(denoised, np.minimum(points | 1, len(kept) - 1), hit.denoised_v)
        else:
            denoised += np.interp(times_s, hit.times_s, hit.denoised_v, 0, 0) if len(points) else 0
    signal = Curve("signal", 1e3 * times_s, codes[kept].astype(np.float64) * channel.scale + channel.offset)
    marks = tuple((hit.flags[-1] if hit.flags else "hit", 1e3 * hit.onset_s) for hit in inside)
    return Plot("time (ms)", "V", (signal, Curve("denoised", signal.x, denoised, "estimate")), marks, x_scale=1e-3)


def hit_plot(hit: Hit) -> Plot:
    times_us = 1e6 * (hit.times_s - hit.onset_s)
    signal, denoised = _peaks(hit.signal_v), _peaks(hit.denoised_v)
    curves = (
        Curve("signal", times_us[signal], hit.signal_v[signal]),
        Curve("denoised", times_us[denoised], hit.denoised_v[denoised], "estimate"),
    )
    spans = (("duration", 0.0, hit.values["duration_us"]),)
    return Plot(f"time from the latest hit, at {hit.onset_s:.6f} s (µs)", "V", curves, (("onset", 0.0),), spans, 1e-6)


def _peaks(values: Array) -> np.ndarray[tuple[int], np.dtype[np.intp]]:
    size = -(-len(values) // _BUCKETS)
    if size < 4:
        return np.arange(len(values))
    buckets = values[: len(values) // size * size].reshape(-1, size)
    starts = size * np.arange(len(buckets))
    return np.unique(np.concatenate([starts + buckets.argmin(axis=1), starts + buckets.argmax(axis=1)]))
