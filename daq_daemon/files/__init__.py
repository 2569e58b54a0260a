"""Saved captures and recordings, as frames."""

from daq_daemon.files.capture import read_frames

__all__ = ["read_frames"]
