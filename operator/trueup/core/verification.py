"""The verdict on a sync, given by the evaluation that follows it."""

from dataclasses import replace

from trueup.api.record import Execution, Phase, clip
from trueup.core import guardrails, revisions, verdicts
from trueup.core.node import Node
from trueup.core.turn import Turn


def conclude(node: Node, turn: Turn) -> bool:
    """Judge the latest sync by the new results, if they suffice. True if it has now succeeded."""
    execution = node.record.recent_executions[0]
    entries = verdicts.entry_verdicts(node)
    own = entries[execution.entry] if execution.entry < len(entries) else "Ready"
    if node.verdict == "Unknown" and (own == "Unknown" or execution.phase != "Verifying"):
        return False
    # Conditions that compare with an upstream cannot hold if it changed during the sync.
    overtaken = any(execution.inputs.get(name) != revision for name, revision in node.inputs.items())
    broken = "" if overtaken else _degradation(node, execution)
    if execution.phase != "Verifying":
        _close(node, execution.phase, execution.error)
    elif error := "" if overtaken else _shortfall(node, own_drifted=own == "Drifted", broken=broken):
        guardrails.count_failure(node, _close(node, "Failed", error), turn)
    else:
        _succeed(node, turn)
        return True
    if broken:
        guardrails.suspend(node, "Degraded", f"Sync {execution.number} {broken}", turn, execution.id)
    return False


def waive(node: Node, turn: Turn) -> None:
    """Close a sync that cannot be verified, because another is about to start."""
    if node.record.verifying:
        execution = node.record.recent_executions[0]
        if execution.phase == "Verifying":
            _succeed(node, turn)
        else:
            _close(node, execution.phase, execution.error)


def _degradation(node: Node, execution: Execution) -> str:
    if execution.phase != "Verifying" and execution.cause == "Upstream":
        return ""  # what held before the upstream changed says nothing of what the failed commands did
    # Nor does a result that may have come from the cache, after a failure: it can predate the drift.
    cached = {
        each.name for each in node.definition.conditions if each.cache_ttl and execution.phase != "Verifying"
    }
    pairs = [
        (execution.before[result.name], result)
        for result in node.record.results
        if result.name not in cached
        and result.verdict != "Unknown"
        and execution.before.get(result.name, "Unknown") != "Unknown"
    ]
    if sum(after.verdict == "Ready" for _, after in pairs) >= sum(before == "Ready" for before, _ in pairs):
        return ""
    lost = [after for before, after in pairs if before == "Ready" and after.verdict == "Drifted"]
    return f"left fewer conditions passing than before it ({lost[0].name}: {lost[0].detail})"


def _shortfall(node: Node, *, own_drifted: bool, broken: str) -> str:
    if own_drifted:
        return f"it exited 0 but the data is still Drifted ({verdicts.explain(node, 'Drifted')})"
    if broken:
        return f"it {broken}"
    if node.repair_entry in node.record.synced_entries:
        return f"it undid the sync of onDrift[{node.repair_entry}] ({verdicts.explain(node, 'Drifted')})"
    return ""


def _succeed(node: Node, turn: Turn) -> None:
    record = node.record
    record.consumed = record.recent_executions[0].inputs
    execution = _close(node, "Succeeded", "")
    record.last_sync_time = execution.ended_at
    record.failed_entries = tuple(entry for entry in record.failed_entries if entry != execution.entry)
    record.consecutive_failures = 0
    revisions.mint(node, execution.number)
    turn.note(node, "SyncSucceeded", f"Sync {execution.number} succeeded", execution)


def _close(node: Node, phase: Phase, error: str) -> Execution:
    record = node.record
    execution = replace(record.recent_executions[0], phase=phase, error=clip(error), inputs={}, before={})
    record.recent_executions = (execution, *record.recent_executions[1:])
    record.verifying = False
    return execution
