"""Looks after the recordings: names new ones, repairs unfinished ones, removes old ones, watches the room."""

import shutil
import threading
from collections.abc import Callable
from pathlib import Path

from daq_daemon.durable import put_in_place
from daq_daemon.storage.alarms import Alarms
from daq_daemon.storage.chunks import ChunkWriter, Topic, find_chunks, is_finished, read_chunk
from daq_daemon.storage.directory import AgeClock, list_recordings, recording_path
from daq_daemon.storage.settings import StorageSettings

_ROOM_INTERVAL_S = 0.5
_TIDY_INTERVAL_S = 30.0


class Shelf:
    def __init__(self, settings: Callable[[], StorageSettings], clock: AgeClock, alarms: Alarms) -> None:
        self._settings, self._clock, self._alarms = settings, clock, alarms
        self._directory = settings().directory
        self.has_room = True
        self.free_bytes = self.total_bytes = self.used_bytes = 0
        self._in_use: set[Path] = set()
        self._sizes: dict[Path, int] = {}  # Of the files known to be finished.
        self._last_begun_s = self._tidy_due_s = 0.0
        self._lock = threading.Lock()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="storage-shelf", daemon=True)

    def start(self) -> None:
        for file in list_recordings(self._directory)[-1:]:
            self._clock.catch_up(file.begun_s + 1)
        self._check_room()
        self._thread.start()

    def stop(self, timeout_s: float) -> None:
        self._stopping.set()
        self._thread.join(timeout_s)

    def new_path(self, source: str) -> Path:
        """A name that is left alone until it is handed back."""
        with self._lock:
            self._last_begun_s = max(self._clock.now_s(), self._last_begun_s + 0.002)
            path = recording_path(self._directory, source, self._last_begun_s)
            self._in_use.add(path)
        return path

    def hand_back(self, path: Path) -> None:
        self._in_use.discard(path)
        self.tidy_soon()

    def tidy_soon(self) -> None:
        self._tidy_due_s = 0.0

    def _run(self) -> None:
        while True:
            stopping = self._stopping.is_set()
            try:
                self._check_room()
                if self._clock.now_s() >= self._tidy_due_s:
                    self._tidy_due_s = self._clock.now_s() + min(_TIDY_INTERVAL_S, self._settings().recordings_age)
                    self._tidy()
            except Exception as error:  # Whatever it is, the thread must live to watch the room.
                self._alarms.sound("tidying_failed", f"Cannot repair or remove a recording: {error}.")
            if stopping:
                return
            self._stopping.wait(_ROOM_INTERVAL_S)

    def _reserve_bytes(self) -> float:
        return self._settings().reserve_bytes(self.total_bytes)

    def _check_room(self) -> None:
        self.total_bytes, _, self.free_bytes = shutil.disk_usage(self._directory)
        # Resuming takes a quarter more, so that the alarm does not chatter.
        self.has_room = self.free_bytes > self._reserve_bytes() * (1 if self.has_room else 1.25)
        if self.has_room:
            self._alarms.clear("disk_full", "The disk has room again, and recording resumes.")
        else:
            message = f"Only {self.free_bytes / 1e6:.0f} MB are free in {self._directory}, so recording has stopped."
            self._alarms.sound("disk_full", f"{message} Measuring goes on. Free some room, or lower the limits.")

    def _tidy(self) -> None:
        """A file that cannot be removed or repaired, as when Windows has it open, does not hold up the others."""
        failures = []
        settings, sizes, kept_bytes = self._settings(), {}, 0
        for begun_s, path in reversed(list_recordings(self._directory)):
            try:
                size = self._sizes.get(path) or path.stat().st_size
                is_old = self._clock.now_s() - begun_s > settings.recordings_age + settings.longest_file_s
                if path in self._in_use:
                    kept_bytes += max(size, int(settings.largest_file_bytes))
                    continue
                kept_bytes += size
                if is_old or kept_bytes > settings.recordings_size:
                    path.unlink()
                elif path in self._sizes or self._finish(path, size):
                    sizes[path] = size
            except FileNotFoundError:
                continue
            except Exception as error:
                failures.append(error)
        self._sizes = sizes
        self.used_bytes = sum(sizes.values())
        if failures:
            raise failures[0]
        self._alarms.clear("tidying_failed", "Recordings are repaired and removed again.")

    def _finish(self, path: Path, size: int) -> bool:
        with path.open("rb") as file:
            if is_finished(file):
                return True
        if shutil.disk_usage(self._directory).free < size + self._reserve_bytes():
            return False  # It waits for room, and our own reader reads it as it is.
        frames = repair(path)
        if frames:
            message = f"Repaired {path}, which was left unfinished with {frames} frames."
            self._alarms.warn("recording_repaired", message, frames=frames)
        return bool(frames)


def repair(path: Path) -> int:
    """Replace an unfinished file by a finished one with its sound chunks, or remove it if they hold no frame."""
    partial = path.with_suffix(".partial")
    partial.unlink(missing_ok=True)
    frames = 0
    writer = ChunkWriter(partial)
    try:
        with path.open("rb") as file:
            for chunk in find_chunks(file):
                for message in read_chunk(file, chunk) or ():
                    writer.add(Topic(message.channel_id), message.data, message.publish_time, message.sequence)
                    frames += message.channel_id == Topic.FRAMES
                writer.end_chunk()
        writer.finish()
        if frames:
            put_in_place(partial, path)
        else:
            path.unlink()
    finally:
        writer.abandon()
        partial.unlink(missing_ok=True)
    return frames
