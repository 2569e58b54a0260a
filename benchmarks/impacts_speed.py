"""The `impacts` stage against real time, on one core."""

from collections.abc import Iterator

from benchmarks.table import Row, best_time_s, print_table
from daq_daemon import stages
from daq_daemon.frame import Frame
from daq_simulators.worlds.relay import Relay, RelaySettings
from tests.impacts.signals import relay_frames

_DURATION_S = 2.0


def _times_real_time(frames: list[Frame]) -> float:
    def work() -> None:
        stage = stages.create("impacts")
        for frame in frames:
            stage.process(frame)
        stage.finish()

    return _DURATION_S / best_time_s(work, calls=1, rounds=3)


def rows() -> Iterator[Row]:
    for hit_rate in (20, 200):
        speed = _times_real_time(list(relay_frames(Relay(RelaySettings(hit_rate=hit_rate)), _DURATION_S, 1e6)))
        work = f"`impacts`, 1 MS/s, {hit_rate} hits a second"
        yield Row(work, f"{speed:.1f} times real time", "2 times", speed >= 2)


if __name__ == "__main__":
    print_table(rows())
