"""From the results of conditions to the verdict on an Asset, and when to ask again."""

import math
from collections.abc import Iterator
from datetime import datetime
from itertools import islice
from zoneinfo import ZoneInfo

from cronsim import CronSim

from trueup.api.record import Verdict
from trueup.core.node import Node, digest

UNKNOWN_RETRY_INITIAL = 2.0
UNKNOWN_RETRY_MAX = 300.0
SPREAD_MAX = 300.0
_ROUNDING = 0.001


def entry_verdicts(node: Node) -> list[Verdict]:
    known = {result.name: result.verdict for result in node.record.results}
    verdicts: list[Verdict] = []
    for entry in node.definition.entries:
        found = {known.get(condition.name, "Unknown") for condition in entry.conditions}
        verdicts.append("Drifted" if "Drifted" in found else "Unknown" if "Unknown" in found else "Ready")
    return verdicts


def judge(node: Node) -> None:
    """The first entry that is not Ready decides, since its repair may be what later ones need to run."""
    node.verdict, node.drifted_entry = None, None
    record, definition = node.record, node.definition
    if record.evaluated_at is None or record.evaluated_spec != definition.version or definition.problem:
        return
    node.verdict = "Ready"
    for index, verdict in enumerate(entry_verdicts(node)):
        if verdict != "Ready":
            node.verdict = verdict
            node.drifted_entry = index if verdict == "Drifted" else None
            return


def explain(node: Node, verdict: Verdict) -> str:
    found = [result for result in node.record.results if result.verdict == verdict]
    text = "; ".join(f"{result.name}: {result.detail or verdict}" for result in found[:3])
    return text + (f"; and {len(found) - 3} more" if len(found) > 3 else "")


def next_due(node: Node, started_at: float, ended_at: float, crowded: bool) -> float | None:
    """When the evaluation that ran between these times is to be repeated."""
    return min(_triggers(node, started_at, ended_at, crowded), default=None)


def own_share(node: Node) -> float:
    """A fixed number from 0 to 1 that tells Assets' timers apart."""
    return int(digest(node.definition.uid, 4), 16) / 0x10000


def _next_poll(node: Node, interval: float, started_at: float, ended_at: float, crowded: bool) -> float:
    due = started_at + interval
    if (
        crowded
    ):  # Assets that were applied together would poll together for ever, so each is brought forward once
        period = interval / math.ceil(interval / SPREAD_MAX)
        own = due - (due - own_share(node) * period + _ROUNDING) % period + _ROUNDING
        if own - ended_at > max(ended_at - started_at, 2 * _ROUNDING):
            return own
    # A check that takes about as long as its interval still gets a rest.
    return max(due, ended_at + interval / 2)


def _triggers(node: Node, started_at: float, ended_at: float, crowded: bool) -> Iterator[float]:
    for condition in node.definition.conditions:
        if condition.interval:
            yield _next_poll(node, condition.interval, started_at, ended_at, crowded)
        if condition.check_at:
            since = datetime.fromtimestamp(started_at, ZoneInfo(condition.time_zone))
            # In the hour that repeats when clocks go back, cronsim offers times from its first pass.
            times = (at.timestamp() for at in CronSim(condition.check_at, since))
            yield from islice((at for at in times if at > started_at), 1)
    for result in node.record.results:
        if result.verdict == "Ready" and result.expires_at is not None:
            yield max(result.expires_at, result.at + 0.1)
    if node.unknowns:
        yield ended_at + min(UNKNOWN_RETRY_INITIAL * 2.0 ** min(node.unknowns - 1, 20), UNKNOWN_RETRY_MAX)
