"""What storing and recording cost, and how reading grows with the history.

A long trend reads only summaries, so its history is made of one result a minute, which leaves the same rows as one a
second.
"""

import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

from benchmarks.table import Row, best_time_s, print_table
from daq_daemon.cli import main
from daq_daemon.storage import Recording
from daq_daemon.storage.salvage import salvage
from tests.storage.helpers import NOON, Node, frame, result

MONTH_S = 30 * 86400
VALUES = {"thickness_mm": 12.941234567, "tracked_mm": 12.94021234, "snr_db": 31.5, "echoes": 5, "loss_mm_per_year": 0.1}


def fill(node: Node, count: int, interval_s: float) -> None:
    for first in range(0, count, 5000):
        seqs = range(first, min(first + 5000, count))
        node.add_messages([result(seq, time=NOON + seq * interval_s, values=VALUES) for seq in seqs])
        node.storage.flush(60)


def growth(work: str, times_s: list[float]) -> Row:
    usual_s, tenfold_s = times_s
    measured = f"{1e3 * usual_s:.1f} ms, then {1e3 * tenfold_s:.1f} ms: {tenfold_s / usual_s:.1f} times"
    return Row(work, measured, "12 times", tenfold_s <= 12 * usual_s)


def quickest_s(work: Callable[..., object], *arguments: object) -> float:
    return best_time_s(lambda: work(*arguments), calls=1, rounds=2)


def recording_rows(scratch: Path) -> Iterator[Row]:
    block, read_s = frame(0, 75_000), []  # 50 ms of two channels that share 3 MS/s.
    for blocks in (20, 200):
        with Node(scratch / f"recording-{blocks}", record="all") as node:
            ring, started_s, used_s = node.ring(), time.monotonic(), time.process_time()
            for seq in range(blocks):
                ring.write(replace(block, seq=seq))
                time.sleep(max(started_s + 0.05 * (seq + 1) - time.monotonic(), 0))
        share = (time.process_time() - used_s) / (0.05 * blocks)
        read_s.append(quickest_s(lambda path: sum(1 for _ in Recording(path)), node.storage.settings.directory))
    dropped = node.storage.status()["dropped_frames"]
    measured = f"{100 * share:.1f} % of a core, {dropped} frames dropped"
    yield Row("Recording 3 MS/s, with the ring", measured, "10 %", share < 0.1 and not dropped)
    yield growth("Reading a recording of 6 MB, then 60 MB", read_s)


def results_rows(scratch: Path) -> Iterator[Row]:
    export_s, page_s = [], []
    for count in (10_000, 100_000):
        with Node(directory := scratch / f"results-{count}") as node:
            used_s = time.process_time()
            fill(node, count, 0.01)
            each_s = (time.process_time() - used_s) / count
            page_s.append(quickest_s(node.storage.history, "wall", "r1", count // 2, 1000))
        export_s.append(quickest_s(main, ["export", str(directory), "--output", str(scratch / "wall.csv")]))
    size = (directory / "results.sqlite").stat().st_size / count
    yield Row("Storing a result of five values", f"{1e6 * each_s:.0f} µs and {size:.0f} bytes")
    used_s = time.process_time()
    salvage(directory / "results.sqlite", scratch / "salvaged.sqlite", lambda: True)
    yield Row("Salvaging a result", f"{1e6 * (time.process_time() - used_s) / count:.0f} µs")
    yield growth("Exporting 10,000 results, then 100,000", export_s)
    yield growth("1000 results of history, from each of those", page_s)


def trend_rows(scratch: Path) -> Iterator[Row]:
    times_s = []
    for months in (0.1, 1):
        with Node(scratch / f"months-{months}") as node:
            fill(node, round(months * MONTH_S / 60), 60)
            times_s.append(quickest_s(node.storage.trend, "wall", "tracked_mm", NOON, NOON + months * MONTH_S, 2000))
    yield Row("The trend of a month, 2000 points", f"{1e3 * times_s[1]:.0f} ms", "well within 2 s", times_s[1] < 0.5)
    yield growth("The trend of three days, then of thirty", times_s)


def rows() -> Iterator[Row]:
    for part in (recording_rows, results_rows, trend_rows):
        with tempfile.TemporaryDirectory() as scratch:
            yield from part(Path(scratch))


if __name__ == "__main__":
    print_table(rows())
