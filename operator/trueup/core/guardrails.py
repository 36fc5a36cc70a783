"""Failures are slowed, then stopped."""

from trueup.api.record import Execution, Suspension, SuspensionReason, clip
from trueup.core.node import Node
from trueup.core.turn import Turn

_SELF_CLEARING: tuple[SuspensionReason, ...] = ("RepeatedFailures", "Degraded")


def suspend(node: Node, reason: SuspensionReason, message: str, turn: Turn, execution_id: str = "") -> None:
    if node.record.suspension and reason in _SELF_CLEARING:
        return  # a person's suspension must not become one that clears by itself
    node.record.suspension = Suspension(reason, clip(message), turn.now, execution_id)
    node.record.cooldown_until = None
    turn.note(node, "Suspended", message)


def resume(node: Node, why: str, turn: Turn) -> None:
    record = node.record
    record.suspension = record.cooldown_until = None
    record.consecutive_failures = 0
    record.synced_entries = ()
    turn.note(node, "Resumed", why)


def owe(node: Node, entry: int) -> None:
    """An unfinished sync stays owed even if the conditions hold: a half-loaded table can look fresh."""
    node.record.failed_entries = tuple(sorted({*node.record.failed_entries, entry}))


def count_failure(node: Node, execution: Execution, turn: Turn) -> None:
    record, limits = node.record, node.definition.limits
    owe(node, execution.entry)
    record.consecutive_failures = failures = record.consecutive_failures + 1
    turn.note(node, "SyncFailed", f"Sync {execution.number} failed: {execution.error}", execution)
    if failures >= limits.max_failures:
        count = "The sync failed" if failures == 1 else f"{failures} syncs failed in a row, the last"
        suspend(node, "RepeatedFailures", f"{count} because {execution.error}", turn, execution.id)
    else:
        wait = limits.cooldown_initial * 2.0 ** min(failures - 1, 40)
        record.cooldown_until = turn.now + min(wait, limits.cooldown_max)


def repaired_from_outside(node: Node, turn: Turn) -> None:
    if node.record.suspension and node.record.suspension.reason in _SELF_CLEARING:
        resume(node, "The data was repaired from outside", turn)


def cooling(node: Node, turn: Turn) -> bool:
    record = node.record
    if record.cooldown_until is not None:
        failed = record.recent_executions[0] if record.recent_executions else None
        sync = node.definition.sync_at(failed.entry) if failed else None
        edited = failed is not None and (sync is None or sync.version != failed.definition)
        if edited or turn.reached(record.cooldown_until):
            record.cooldown_until = None
    return record.cooldown_until is not None
