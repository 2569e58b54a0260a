"""What to call a channel's values on a plot."""

from daq_daemon.frame import Frame


def signal_label(frame: Frame, channel: str | None) -> str:
    """Volts only where a converter's scale says so: a file's plain numbers may as well be counts."""
    return "Signal" if frame.channels[frame.row(channel)].scale == 1 else "Signal (V)"
