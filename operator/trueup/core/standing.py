"""Whether an Asset needs a person, noted in the journal each time that changes. Notifications come of it."""

from trueup.api.stores import Notice
from trueup.core import summary, verdicts
from trueup.core.node import Node
from trueup.core.outlook import UNKNOWN_TRIES
from trueup.core.turn import Turn


def assume(node: Node, turn: Turn) -> None:
    """Take a problem that it already has as no news. Unknown may have been too young to tell, so not that."""
    found = _problem(node, turn)
    node.standing = None if found == "EvaluateFailed" else found


def review(node: Node, turn: Turn, ask: summary.Ask) -> None:
    found = _problem(node, turn)
    if found in ("Drifted", "EvaluateFailed") and (node.results_outdated or not node.runnable):
        found = None
    elif found == "EvaluateFailed" and node.unknowns < UNKNOWN_TRIES:
        found = None  # most are blips
    elif found is None and node.settled:
        found = "Recovered"
    if found and found != node.standing:
        turn.note(node, "Standing", _explain(node, found, ask), notice=found)
    # While trueup is at work on it, the last word stands. But each suspension is news.
    if found or node.standing == "Suspended":
        node.standing = found


def _problem(node: Node, turn: Turn) -> Notice | None:
    record, watch = node.record, node.watch
    if record.suspension:
        return "Suspended"
    if record.current_execution:
        locked = watch and watch.obstacle and watch.obstacle.reason == "Locked"
        skipped = watch and locked and watch.holds >= turn.settings.lock_retry_max_attempts
        return "SyncLockSkipped" if skipped else None
    if node.verdict == "Unknown":
        return "EvaluateFailed"
    unattended = node.repair_entry is None or not node.definition.auto_sync or node.suspended
    return "Drifted" if node.verdict == "Drifted" and unattended and not record.verifying else None


def _explain(node: Node, notice: Notice, ask: summary.Ask) -> str:
    if suspension := node.record.suspension:
        return f"{suspension.message.rstrip('.')}. To resume: {ask(node.key, 'resume')}"
    message = summary.summarize(node, ask).message
    if node.definition.suspend and node.verdict and notice in ("Drifted", "EvaluateFailed"):
        return f"{verdicts.explain(node, node.verdict)}. {message}"
    return message
