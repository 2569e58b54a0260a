"""What the simulators cost, since they share a machine with the daemon that they test."""

import socket
import time
from collections.abc import Iterator

import psutil

from benchmarks.table import Row, print_table
from daq_simulators import LabProcess

_RATE_HZ = 3_000_000
_BLOCK_POINTS = 150_000
_BLOCKS = 100


def _streaming_cores(worlds: list[str]) -> float:
    """The simulators' processor time for each second of signal, read as a driver reads it."""
    with LabProcess({"daq": "u2331a"}, worlds) as lab:
        _, host, port, _ = lab.addresses["daq"].split("::")
        with socket.create_connection((host, int(port))) as link, link.makefile("rb") as replies:
            before_s = sum(psutil.Process(lab.pid).cpu_times()[:2])
            link.sendall(f"ACQ:SRAT {_RATE_HZ};:WAV:POIN {_BLOCK_POINTS};:RUN;:WAV:STAT?\n".encode())
            blocks = 0
            while blocks < _BLOCKS:
                if (status := replies.readline()) == b"OVER\n":
                    raise RuntimeError("The simulated DAQ overflowed.")
                if status == b"DATA\n":
                    link.sendall(b"WAV:DATA?\n")
                    replies.read(10 + 2 * _BLOCK_POINTS)
                    blocks += 1
                else:
                    time.sleep(0.01)
                link.sendall(b"WAV:STAT?\n")
            return (sum(psutil.Process(lab.pid).cpu_times()[:2]) - before_s) * _RATE_HZ / (_BLOCKS * _BLOCK_POINTS)


def _start_s() -> float:
    started_s = time.perf_counter()
    with LabProcess({"pulser": "rpr4000", "scope": "dpo3012", "generator": "33220a", "daq": "u2331a"}, ["wall", "air"]):
        return time.perf_counter() - started_s


def rows() -> Iterator[Row]:
    start_s = min(_start_s() for _ in range(3))
    yield Row("Simulators: start of their process, both rigs", f"{start_s:.2f} s", "under 1 s", start_s < 1)
    alone, with_world = _streaming_cores([]), _streaming_cores(["air"])
    yield Row("Simulated U2331A at 3 MS/s", f"{alone:.2f} of a core; {with_world:.2f} with the air world's noise")


if __name__ == "__main__":
    print_table(rows())
