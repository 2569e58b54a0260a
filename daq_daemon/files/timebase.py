"""The start and interval of a column of times that were rounded when they were printed."""

import numpy as np
from numpy.typing import NDArray

from daq_daemon.errors import InputError

Array = NDArray[np.float64]

_JITTER = 0.05
"""How far, in samples, a time may lie off the even grid beyond its rounding."""


def fit_timebase(times: Array, lines: NDArray[np.int64], stated_interval: float | None = None) -> tuple[float, float]:
    """The start and interval of the even grid that `times` were rounded from; an error if there is none.

    `stated_interval` is preferred where it fits. `lines` are the lines of the file, for the error.
    """
    if not np.isfinite(times).all():
        raise InputError(f"The time on line {lines[np.isfinite(times).argmin()]} is not finite.")
    if (backwards := np.diff(times) < 0).any():
        raise InputError(
            f"Time runs backwards at line {lines[backwards.argmax() + 1]}. Save one record in each file, in order."
        )
    if times[-1] == times[0]:
        raise InputError("Every row has the same time. Save the times with more digits.")
    rounding, elapsed = _rounding(times), times - times[0]
    for known in (stated_interval, None) if stated_interval else (None,):
        offset, interval = _fit_line(elapsed, rounding, known)
        misfit = np.abs(elapsed - offset - interval * np.arange(len(times)))
        allowed = rounding / 2 + np.minimum(rounding / 2, 0.15 * interval) + _JITTER * interval
        if (misfit <= allowed).all() and not _has_rare_skips(times, rounding):
            return float(times[0] + (offset if abs(offset) > _JITTER * interval else 0)), float(f"{interval:.12g}")
    raise _uneven(times, rounding, lines)


def _rounding(times: Array) -> Array:
    """The coarsest step that each time may have been rounded to: by decimals, by significant digits or as a float32."""
    with np.errstate(divide="ignore"):
        decade = 10 ** np.floor(np.log10(np.abs(times)) + 1e-12)
    some = np.flatnonzero(times)
    some = some[np.unique(np.linspace(0, len(some) - 1, 997).astype(int))]

    def coarsest(steps: Array | float) -> float:
        for digits in range(13):
            counts = times[some] / steps * 10.0**digits
            if np.abs(counts - np.rint(counts)).max() < 1e-3:
                return 10.0**-digits
        return 0.0

    top = float(decade.max())
    single = np.allclose(times[some].astype(np.float32), times[some], rtol=1e-8, atol=0)
    binary = np.abs(times) * np.finfo(np.float32 if single and top < 1e6 else np.float64).eps
    return np.maximum(np.maximum(decade * coarsest(decade[some]), top * coarsest(top)), binary)


def _fit_line(elapsed: Array, rounding: Array, interval: float | None) -> tuple[float, float]:
    """Least squares, in which the times that have more decimals count for more."""
    index = np.arange(len(elapsed), dtype=np.float64)
    weights = 1 / (rounding / (elapsed[-1] / index[-1]) + _JITTER) ** 2
    mean_index, mean_time = np.average(index, weights=weights), np.average(elapsed, weights=weights)
    if interval is None:
        index -= mean_index
        weights *= index
        interval = float(weights @ elapsed / (weights @ index))
    return float(mean_time - interval * mean_index), interval


def _has_rare_skips(times: Array, rounding: Array) -> bool:
    """In 0, 1, 2, 4, 5 a row is missing, though a step of 1.2 rounds to the same. Only frequent skips are rounding."""
    steps = np.diff(times)
    usual = np.median(steps)
    exact = (np.abs(rounding[1:] - usual) < 0.01 * usual) & (np.abs(rounding[:-1] - usual) < 0.01 * usual)
    skips = np.count_nonzero(exact & (np.abs(steps - usual) > usual / 2))
    return bool(0 < skips < max(8, 0.05 * np.count_nonzero(exact)))


def _uneven(times: Array, rounding: Array, lines: NDArray[np.int64]) -> InputError:
    steps = np.diff(times)
    usual = np.median(steps)
    worst = int(np.argmax(np.abs(steps - usual) - rounding[1:] / 2))
    return InputError(
        f"The file is unevenly sampled: time steps by {steps[worst]:.6g} at line {lines[worst + 1]}, and mostly by "
        f"{usual:.6g}. Export it again with every sample, and with enough digits in the times."
    )
