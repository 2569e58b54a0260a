"""What the daemon keeps on disk: results, events, states and raw frames. See docs/storage.md."""

from daq_daemon.storage.recording import Note, Recording
from daq_daemon.storage.settings import StorageSettings
from daq_daemon.storage.store import Storage

__all__ = ["Note", "Recording", "Storage", "StorageSettings"]
