"""An Asset's state after a restart, from whichever copy of its record is newest."""

from copy import copy

from trueup.api.record import MAX_RECENT, Record
from trueup.core import guardrails, verdicts
from trueup.core.events import Found
from trueup.core.node import Node, Watch
from trueup.core.turn import Turn


def restore(found: Found, turn: Turn) -> Node | None:
    """None for an Asset of which nothing is remembered."""
    definition = found.definition
    copies = [found.stored, found.published, *(attempt.record for attempt in found.attempts)]
    records = sorted(
        (record for record in copies if record and record.uid == definition.uid),
        key=lambda record: -record.version,
    )
    if not records and not found.damage:
        return None
    node = Node(definition, copy(records[0]) if records else Record(uid=definition.uid))
    record = node.record
    if records and records[0] is found.stored:
        node.saved = found.stored
    else:
        _recall(node, records, turn)
    if found.damage:
        message = f"A saved record could not be read and was set aside: {found.damage}"
        guardrails.suspend(node, "Quarantined", message, turn)
    if record.current_execution:
        node.watch = Watch()
    record.verifying &= bool(record.recent_executions)
    verdicts.judge(node)
    node.doubt = record.verifying or node.verdict in ("Drifted", "Unknown")
    return node


def _recall(node: Node, records: list[Record], turn: Turn) -> None:
    # The copy on a Job leaves out past executions.
    past = {each.number: each for record in reversed(records) for each in record.recent_executions}
    node.record.recent_executions = tuple(past[number] for number in sorted(past, reverse=True)[:MAX_RECENT])
    recall_history(node, turn)


def recall_history(node: Node, turn: Turn) -> None:
    """The journal went with the state store, perhaps before history had read it."""
    for execution in node.record.recent_executions:
        turn.note(node, "SyncRecalled", "", execution)


def set_timer(node: Node, turn: Turn, *, spread: bool = True) -> None:
    """Set the timer from the last evaluation. Overdue ones are spread out, lest all fire at once."""
    last = node.record.evaluated_at
    if node.verdict is None or last is None:
        return
    node.due = verdicts.next_due(node, last, last, turn.crowded)
    if spread and node.due is not None and node.due < turn.now:
        window = min((each.interval for each in node.definition.conditions if each.interval), default=60.0)
        node.due = turn.now + min(window, verdicts.SPREAD_MAX) * verdicts.own_share(node)
