"""What to call a channel's values on a plot."""

from daq_daemon.frame import Frame


def signal_label(frame: Frame, channel: str | None) -> str:
    """Volts only where a converter's scale says so: a file's plain numbers may be counts, and a WAV's are shares."""
    chosen = frame.channels[frame.row(channel)]
    is_share = chosen.limits is not None and chosen.scale * chosen.limits[0] == -1
    return "Signal" if chosen.scale == 1 or is_share else "Signal (V)"
