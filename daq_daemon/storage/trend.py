"""A value over any span of time, from the coarsest rows that are still fine enough."""

import math
from collections import defaultdict
from typing import Any

import msgspec

from daq_daemon.storage.database import SPANS_S
from daq_daemon.storage.queries import Queries
from daq_daemon.summary import Summary, trend_columns

_MAX_RESULTS = 50_000


class _Numbers(msgspec.Struct):
    valid: bool
    values: dict[str, float]
    sigma: dict[str, float]


def read_trend(queries: Queries, stage: str, value: str, start: float, end: float, width_s: float) -> dict[str, Any]:
    span_s = _choose_span_s(queries, stage, start, end, width_s)
    if span_s is None:
        return trend_columns(_from_results(queries, stage, value, start, end, width_s), width_s)
    step_s = math.ceil(width_s / span_s) * span_s  # Whole summaries, so that every bucket gets as many.
    rows = queries.sql.execute(
        """SELECT (time / :step + 0.5) * :step, sum(count), total(total), sum(sine), min(low), max(high),
            sum(variance_count), total(variance_total)
        FROM summaries
        WHERE span_s = :span AND stage = :stage AND time > :start - :span AND time < :end AND name = :name
        GROUP BY time / :step""",
        {"step": step_s, "span": span_s, "stage": stage, "start": start, "end": end, "name": value},
    )
    return trend_columns({time: Summary(*sums) for time, *sums in rows}, step_s)


def _choose_span_s(queries: Queries, stage: str, start: float, end: float, width_s: float) -> int | None:
    """None for the results themselves. Those and the shortest summaries age out long before the minutes do."""
    shortest_s, minute_s, hour_s = SPANS_S
    if width_s >= minute_s:
        return hour_s if width_s >= hour_s else minute_s

    def first(query: str, *arguments: float) -> float:
        found = queries.sql.execute(query, (stage, *arguments)).fetchone()[0]
        return math.inf if found is None else found

    first_summary = "SELECT min(time) FROM summaries WHERE stage = ? AND span_s = ? AND time > ?"
    needed_from = first(first_summary, minute_s, start - minute_s) + minute_s
    has_shortest = first(first_summary, shortest_s, -math.inf) <= needed_from
    if width_s < shortest_s or not has_shortest:
        count = "SELECT count(*) FROM (SELECT 1 FROM results WHERE stage = ? AND time BETWEEN ? AND ? LIMIT ?)"
        has_results = first("SELECT min(time) FROM results WHERE stage = ?") <= needed_from
        if has_results and first(count, start, end, _MAX_RESULTS + 1) <= _MAX_RESULTS:
            return None
    return shortest_s if has_shortest else minute_s


def _from_results(
    queries: Queries, stage: str, value: str, start: float, end: float, width_s: float
) -> dict[float, Summary]:
    circular = queries.outputs(stage).get(value, False)
    decode = msgspec.json.Decoder(_Numbers).decode
    buckets: dict[float, Summary] = defaultdict(Summary)
    query = "SELECT time, message FROM results WHERE stage = ? AND time BETWEEN ? AND ?"
    for time, message in queries.sql.execute(query, (stage, start, end)):
        result = decode(message)
        if result.valid and value in result.values:
            buckets[(time // width_s + 0.5) * width_s].add(result.values[value], result.sigma.get(value), circular)
    return buckets
