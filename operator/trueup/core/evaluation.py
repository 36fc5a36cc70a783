"""When an Asset is evaluated, and what its results change."""

from collections.abc import Sequence

from trueup.api.definition import Command
from trueup.api.record import Result, Verdict
from trueup.core import guardrails, revisions, verdicts, verification
from trueup.core.actions import DropEvaluation, Evaluate
from trueup.core.node import Evaluation, Node
from trueup.core.turn import Turn


def drop(node: Node, turn: Turn) -> None:
    if node.evaluation:
        node.evaluation = None
        turn.actions.append(DropEvaluation(node.key))


def drive(node: Node, turn: Turn) -> bool:
    """Start an evaluation if one is due. True if it needed no checks, and so has already ended."""
    definition, record = node.definition, node.record
    if running := node.evaluation:
        if (running.spec, running.inputs) == (definition.version, node.inputs_version):
            turn.claim(node, "evaluate", job=running.needs_job, running=True)
            return False
        drop(node, turn)
    forced = node.results_outdated or record.evaluate_requested
    if not forced and (node.due is None or not turn.reached(node.due)):
        return False
    reused = {} if forced else _cached(node, turn.now)
    conditions = tuple(condition for condition in definition.conditions if condition.name not in reused)
    needs_job = any(isinstance(condition.check, Command) for condition in conditions)
    if conditions and not turn.claim(node, "evaluate", job=needs_job):
        return False
    if not conditions and not forced:
        node.due = verdicts.next_due(node, turn.now, turn.now, turn.crowded)
        return node.due is not None and turn.reached(node.due)
    node.evaluation = Evaluation(
        turn.serial(), turn.now, definition.version, node.inputs_version, tuple(reused.values()), needs_job
    )
    if conditions:
        turn.actions.append(Evaluate(node.key, definition.uid, node.evaluation.ticket, conditions))
    else:
        absorb(node, node.evaluation.ticket, (), turn)
    return not conditions


def _cached(node: Node, now: float) -> dict[str, Result]:
    ttls = {condition.name: condition.cache_ttl for condition in node.definition.conditions}
    return {
        result.name: result
        for result in node.record.results
        if result.verdict != "Unknown"
        and 0 <= now - result.at < ttls.get(result.name, 0)
        and (result.expires_at is None or now < result.expires_at)
    }


def absorb(node: Node, ticket: int, results: Sequence[Result], turn: Turn) -> None:
    evaluation, record = node.evaluation, node.record
    if evaluation is None or evaluation.ticket != ticket:
        return
    earlier = record.results
    by_name = {result.name: result for result in (*evaluation.reused, *results)}
    record.results = tuple(by_name[condition.name] for condition in node.definition.conditions)
    record.evaluated_at = turn.now
    record.evaluated_spec, record.evaluated_inputs = evaluation.spec, evaluation.inputs
    record.evaluate_requested = node.doubt = False
    node.evaluation = None
    previous = node.verdict or _overall(earlier)
    verdicts.judge(node)
    assert node.verdict
    node.unknowns = node.unknowns + 1 if any(each.verdict == "Unknown" for each in record.results) else 0
    node.due = verdicts.next_due(node, evaluation.started_at, turn.now, turn.crowded)

    after_sync = record.recent_executions[0] if record.verifying else None
    turn.note(node, "Evaluated", node.verdict, after_sync, record.results if after_sync else tuple(results))
    verified = after_sync is not None and verification.conclude(node, turn)
    if node.verdict == "Ready":
        _turn_ready(node, turn, verified=verified, after_sync=after_sync is not None)
    if node.verdict != "Unknown":
        record.drifted = node.verdict == "Drifted"
        record.drifted_since = (record.drifted_since or turn.now) if record.drifted else None
        revisions.catch_up(node)
        if node.repair_entry is None:
            record.synced_entries = ()
    if node.verdict != previous:
        _tell_change(node, turn, previous, verified=verified)


def _overall(results: Sequence[Result]) -> Verdict | None:
    return next((each.verdict for each in results if each.verdict != "Ready"), "Ready" if results else None)


def _turn_ready(node: Node, turn: Turn, *, verified: bool, after_sync: bool) -> None:
    record = node.record
    passes_on = node.definition.first_sync_entry is None and bool(node.changed_upstreams)
    if passes_on:
        record.consumed = dict(node.inputs)
    if passes_on or (record.drifted and not verified):
        revisions.mint(node)
    if record.drifted and not after_sync:
        guardrails.repaired_from_outside(node, turn)


def _tell_change(node: Node, turn: Turn, previous: Verdict | None, *, verified: bool) -> None:
    if node.verdict == "Drifted":
        unattended = node.repair_entry is None or not node.definition.auto_sync or node.suspended
        turn.note(node, "Drifted", verdicts.explain(node, "Drifted"), unattended=unattended)
    elif node.verdict == "Unknown":
        turn.note(node, "EvaluateFailed", verdicts.explain(node, "Unknown"))
    elif previous and not verified and not node.record.failed_entries:
        turn.note(node, "Recovered", "All conditions hold again")
