"""What a benchmark reports, and how it is timed and printed."""

import time
from collections.abc import Callable, Iterable
from typing import NamedTuple


class Row(NamedTuple):
    work: str
    measured: str
    """Our figure, beside its peer's where it has one."""
    target: str = ""
    met: bool | None = None


def best_time_s(work: Callable[[], object], calls: int = 100, rounds: int = 7) -> float:
    """Processor time per call in the quickest round, which is the one least disturbed by other programs."""
    work()
    times_s = []
    for _ in range(rounds):
        started_s = time.process_time()
        for _ in range(calls):
            work()
        times_s.append((time.process_time() - started_s) / calls)
    return min(times_s)


def print_table(rows: Iterable[Row]) -> None:
    """Markdown, a row as soon as it is measured."""
    print("| Work | Measured | Target | Met |\n|---|---|---|---|")
    for row in rows:
        print(
            f"| {row.work} | {row.measured} | {row.target} | {({True: 'yes', False: '**no**', None: ''})[row.met]} |",
            flush=True,
        )
