"""Whether an Asset will get further by itself."""

from trueup.core.node import Node

# Unknown is retried for ever; after this many tries, nobody need wait for it.
UNKNOWN_TRIES = 3


def moving(node: Node, since: float) -> bool:
    record = node.record
    if node.watch and node.watch.live:
        return True
    if not node.runnable:
        return False
    checking = node.evaluation is not None or node.queued
    if (
        node.results_outdated
        or record.evaluate_requested
        or (checking and (record.evaluated_at or 0) < since)
    ):
        return True
    if record.current_execution:
        return not node.suspended
    if node.verdict == "Unknown":
        return node.unknowns < UNKNOWN_TRIES
    return not node.settled and (
        node.queued or (record.cooldown_until is not None and node.definition.auto_sync)
    )
