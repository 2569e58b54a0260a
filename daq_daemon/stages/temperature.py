"""The temperature at which a frame was taken."""

from typing import NamedTuple

from daq_daemon.frame import THERMOMETER_LOST, Frame


class Temperature(NamedTuple):
    kelvin: float | None
    """The thermometer's reading, or for a source with none the stated one. None if there is neither."""
    is_lost: bool
    """The source has a thermometer that gives no likely reading. The stated temperature does not stand in for it."""


def temperature_of(frame: Frame, stated_k: float | None, plausible_k: tuple[float, float]) -> Temperature:
    measured_k = frame.readings.get("temperature_k")
    is_absurd = measured_k is not None and not plausible_k[0] <= measured_k <= plausible_k[1]
    if is_absurd or THERMOMETER_LOST in frame.flags:
        return Temperature(None, is_lost=True)
    return Temperature(stated_k if measured_k is None else measured_k, is_lost=False)
