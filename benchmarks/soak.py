"""The long runs: the DAQ at its full rate, and a million frames.

python -m benchmarks.soak [STREAM_SECONDS [FRAMES]]
"""

import json
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import psutil
import zmq

from benchmarks.rigs import gap_events, lost_frames, write_config
from benchmarks.table import Row, print_table
from daq_daemon.storage import Recording
from tests.service.harness import daemon_process
from tests.waiting import wait_for

STREAM = """
[instruments.daq]
model = "u2331a"
channels = [101]
sample_rate = "3 MS/s"
[sources.line]
kind = "stream"
[storage]
record = "all"
"""


class Footprint(NamedTuple):
    memory_mb: float
    threads: int
    descriptors: int

    def __str__(self) -> str:
        return f"{self.memory_mb:.0f} MB, {self.threads} threads, {self.descriptors} descriptors"


def footprint(pid: int) -> Footprint:
    """The least of a few looks, since a command in progress has a thread and a socket of its own."""
    process, looks = psutil.Process(pid), []
    for _ in range(5):
        time.sleep(0.05)
        looks.append((process.memory_info().rss / 1e6, process.num_threads(), process.num_fds()))
    return Footprint(*map(min, zip(*looks, strict=True)))


def count_breaks(starts_s_and_spans_s) -> tuple[int, float]:
    """How often a block does not start where the last one ended, and the time that they cover."""
    breaks, covered_s, expected_s = 0, 0.0, None
    for start_s, span_s in starts_s_and_spans_s:
        breaks += expected_s is not None and abs(start_s - expected_s) > 1e-7
        covered_s, expected_s = covered_s + span_s, start_s + span_s
    return breaks, covered_s


def stream_at_full_rate(duration_s: float) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder, zmq.Context.instance().socket(zmq.SUB) as subscriber:
        (config := Path(folder, "stream.toml")).write_text(STREAM)
        with daemon_process(config, "--simulate") as daemon:
            subscriber.connect(daemon.publish)
            subscriber.subscribe("frame/")
            subscriber.recv_multipart()
            process, started_s, blocks = psutil.Process(daemon.pid), time.monotonic(), []
            used_s = sum(process.cpu_times()[:2])
            while time.monotonic() - started_s < duration_s:
                header = json.loads(subscriber.recv_multipart()[1])
                blocks.append((header["start_s"], header["shape"][1] * header["interval_s"]))
            cores = (sum(process.cpu_times()[:2]) - used_s) / (time.monotonic() - started_s)
            lost = lost_frames(daemon.client.status()) + gap_events(daemon.client)
        frames = Recording(Path(folder, "data/recordings/line")).frames()
        recorded = count_breaks((frame.start_s, frame.points * frame.interval_s) for frame in frames)
    published = count_breaks(blocks)
    whole = not (lost or recorded[0] or published[0]) and min(recorded[1], published[1]) > 0.99 * duration_s
    measured = (
        f"{published[1]:.0f} s published and {recorded[1]:.0f} s recorded, {lost + recorded[0] + published[0]} breaks"
    )
    yield Row(f"U2331A at 3 MS/s for {duration_s:g} s", measured, "no sample lost", whole)
    yield Row("The daemon's share of a core meanwhile", f"{cores:.2f}", "under 0.5", cores < 0.5)


def many_frames(count: int) -> tuple[Footprint, Footprint, dict]:
    """The wind rig with its simulators flat out, storing every result: after 10,000 frames, and after `count`."""
    with tempfile.TemporaryDirectory() as folder:
        changes = {
            "simulation.realistic_time": "false",
            "instruments.generator.rate": "400Hz",  # Less silence to simulate.
            "sources.bursts.points": 800,
            "storage.before_alarm": "0.25s",  # Flat out, this holds about as many frames as 5 s do in real time.
        }
        with daemon_process(write_config(Path(folder), "wind"), "--simulate", changes=changes) as daemon:
            footprints = []
            for target in (10_000, count):
                while daemon.client.status()["stages"]["wind"]["processed"] < target:
                    time.sleep(0.5)
                footprints.append(footprint(daemon.pid))
            daemon.client.stop()

            def settled() -> dict | None:
                [source] = daemon.client.status()["sources"].values()
                counts = {reader["processed"] + reader["lost"] for reader in source["readers"].values()}
                return source if counts == {source["frames"]} else None

            return *footprints, wait_for(settled)


def rows(stream_s: float = 600, frames: int = 1_000_000) -> Iterator[Row]:
    if stream_s:
        yield from stream_at_full_rate(stream_s)
    if frames:
        early, late, source = many_frames(frames)
        is_flat = (
            late.memory_mb < 1.05 * early.memory_mb
            and late.threads <= early.threads
            and late.descriptors <= early.descriptors
        )
        yield Row(f"After 10,000 frames; after {frames:,}", f"{early}; {late}", "within 5 %, no growth", is_flat)
        counts = ", ".join(f"{name} {r['processed']} + {r['lost']}" for name, r in source["readers"].items())
        yield Row("Frames acquired = processed + lost", f"{source['frames']} = {counts}", "for each reader", True)


if __name__ == "__main__":
    print_table(rows(*map(int, sys.argv[1:])))
