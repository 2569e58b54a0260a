"""Two stages on two cores beside one. The two cases take turns, so that a drift of the machine touches both alike."""

import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import tomli_w

from benchmarks.rigs import replayed_wall
from benchmarks.table import Row, print_table
from daq_daemon.files import read_frames
from daq_daemon.frame import Frame
from daq_daemon.stages import create
from tests.service.harness import daemon_process
from tests.waiting import wait_for

TURNS = 25
TURN_S = 1.5


def compared(where: str, one_stage_hz: Callable[[], float], two_stages_hz: Callable[[], float]) -> Row:
    ones, twos = np.transpose([(one_stage_hz(), two_stages_hz()) for _ in range(TURNS)])
    (low, high), one, two = np.percentile(twos / ones, [25, 75]), np.median(ones), np.median(twos)
    measured = f"{two / one:.2f} times ({two:.0f} and {one:.0f} results/s); half the turns {low:.2f} to {high:.2f}"
    return Row(f"Two `thickness` stages beside one, {where}", measured, "1.6 times", bool(two >= 1.6 * one))


def result_count(daemon) -> int:
    return sum(stage["results"] for stage in daemon.client.status()["stages"].values())


def daemon_rate_hz(daemon) -> float:
    """It runs only during its turn."""
    psutil.Process(daemon.pid).resume()
    before, started_s = result_count(daemon), time.monotonic()
    time.sleep(TURN_S)
    rate_hz = (result_count(daemon) - before) / (time.monotonic() - started_s)
    psutil.Process(daemon.pid).suspend()
    return rate_hz


def in_daemons(folder: Path) -> Row:
    with ExitStack() as stack:
        turns = []
        for stages in (1, 2):
            config = folder / f"{stages}.toml"
            config.write_text(tomli_w.dumps(replayed_wall(folder, stages, "flat-out").table))
            daemon = stack.enter_context(daemon_process(config))
            wait_for(partial(result_count, daemon), 120)
            stack.callback(psutil.Process(daemon.pid).resume)
            psutil.Process(daemon.pid).suspend()
            turns.append(partial(daemon_rate_hz, daemon))
        return compared("in the daemon", *turns)


def bare_rate_hz(frames: list[Frame], stages: int) -> float:
    """Stage threads with no source, ring or publisher beside them."""

    def work(_: int) -> None:
        stage = create("thickness", velocity=3240.0)
        for frame in frames:
            stage.process(frame)

    with ThreadPoolExecutor(stages) as pool:
        started_s = time.monotonic()
        list(pool.map(work, range(stages)))
    return stages * len(frames) / (time.monotonic() - started_s)


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        yield in_daemons(Path(folder))
        frames = 4 * list(read_frames(Path(folder, "wall.npy"), sample_rate_hz=1e8))
        yield compared("as bare threads", *(partial(bare_rate_hz, frames, stages) for stages in (1, 2)))


if __name__ == "__main__":
    print_table(rows())
