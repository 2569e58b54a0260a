"""The daemon's own recordings: one file, one source's folder, or a whole storage directory."""

from collections.abc import Iterator
from pathlib import Path

from daq_daemon.errors import InputError, suggest
from daq_daemon.frame import Frame
from daq_daemon.storage.directory import safe_name
from daq_daemon.storage.recording import Note, Recording, source_folders

_MAGIC = b"\x89MCAP"


def is_recording(path: Path) -> bool:
    try:
        if not path.is_file():
            return path.is_dir()
        with path.open("rb") as file:
            return file.read(len(_MAGIC)) == _MAGIC
    except OSError:  # Reported when it is read as a capture.
        return False


def open_recording(path: Path, source: str | None) -> Recording:
    recording = Recording(_folder_of(source, path) if path.is_dir() else path)
    if source not in (None, recording.head["source"]):
        raise InputError(f"This is a recording of {recording.head['source']!r}, not of {source!r}.")
    return recording


def notes_and_frames(recording: Recording) -> Iterator[Note | Frame]:
    item = None
    for item in recording:
        yield item
    if item is None:
        raise InputError("The recording holds no frame that can be read: it is truncated or damaged.")


def _folder_of(source: str | None, directory: Path) -> Path:
    folders = {folder.name: folder for folder in source_folders(directory)}
    if not folders:
        raise InputError("This folder holds no recordings. For captures, name the files, as in FOLDER/*.csv.")
    if len(folders) == 1:
        return folders.popitem()[1]
    if source is None or safe_name(source) not in folders:
        raise InputError(f"This holds recordings of several sources. Name one with --source. {suggest('', folders)}")
    return folders[safe_name(source)]
