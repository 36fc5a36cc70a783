"""Which sync is to run, and getting each attempt of it started."""

import uuid
from dataclasses import replace

from trueup.api.definition import Command, Sync
from trueup.api.record import Cause, Execution, PlannedStage
from trueup.core import attempts, guardrails, verdicts, verification
from trueup.core.actions import Launch
from trueup.core.events import LaunchHeld
from trueup.core.node import Node, Watch
from trueup.core.turn import Turn

_EXECUTIONS = uuid.uuid5(uuid.NAMESPACE_DNS, "trueup.dev")
RETRY_MAX = 30.0


def choose(node: Node, turn: Turn) -> tuple[int, Cause] | None:
    """The entry to sync now, and why."""
    record, definition = node.record, node.definition
    first = definition.first_sync_entry
    if record.failed_entries:  # an edit may have moved or removed the sync that is owed
        owed = {entry if definition.sync_at(entry) else first for entry in record.failed_entries}
        record.failed_entries = tuple(sorted(entry for entry in owed if entry is not None))
    cooling = guardrails.cooling(node, turn)
    if first is None:
        record.sync_requested = False
        return None
    if node.suspended or (record.verifying and node.results_outdated):
        return None
    repair = None if node.results_outdated else node.repair_entry
    wanted = min((*record.failed_entries, *(() if repair is None else (repair,))), default=None)
    if record.sync_requested:
        return first if wanted is None or node.changed_upstreams else wanted, "Request"
    if not definition.auto_sync or cooling or record.verifying or node.verdict == "Unknown":
        return None
    # With no conditions, nothing can show that it was ever built.
    unbuilt = not record.executions and not definition.conditions and turn.settings.first_seen == "Sync"
    if unbuilt or node.changed_upstreams:
        return first, "Retry" if record.failed_entries else "Upstream" if record.revision else "FirstSeen"
    if wanted is None or node.results_outdated:
        return None
    return wanted, "Retry" if wanted in record.failed_entries else "Drift"


def begin(node: Node, entry: int, cause: Cause, turn: Turn) -> None:
    verification.waive(node, turn)
    record, sync = node.record, node.definition.sync_at(entry)
    assert sync
    why = {
        "Drift": f"conditions do not hold ({verdicts.explain(node, 'Drifted')})",
        "Upstream": f"upstream {', '.join(sorted(node.changed_upstreams)[:5])} changed",
        "FirstSeen": "it has not been built yet",
        "Retry": "the last one did not succeed",
        "Request": "it was requested",
    }[cause]
    record.executions += 1
    record.sync_requested = False
    record.cooldown_until = None
    chain = record.synced_entries if cause in ("Drift", "Retry") else ()
    record.synced_entries = tuple(sorted({*chain, entry}))
    known = tuple(each for each in record.results if each.expires_at is None or each.expires_at > turn.now)
    record.current_execution = Execution(
        id=str(uuid.uuid5(_EXECUTIONS, f"{node.definition.uid}/{record.executions}")),
        number=record.executions,
        cause=cause,
        entry=entry,
        definition=sync.version,
        phase="Running",
        started_at=turn.now,
        inputs=dict(node.inputs),
        before={result.name: result.verdict for result in known},
    )
    node.watch = Watch()
    message = f"Sync {record.executions} started because {why}"
    turn.note(node, "SyncStarted", message, record.current_execution, known)


def permitted(node: Node, turn: Turn) -> bool:
    """Whether the current execution may start an attempt. Undoing waits for nothing but a valid spec."""
    execution = node.record.current_execution
    if execution is None or execution.stopping or turn.draining or node.definition.problem:
        return False
    return execution.phase == "Compensating" or (node.runnable and not node.suspended)


def launch(node: Node, turn: Turn) -> None:
    execution, watch = node.record.current_execution, node.watch
    assert execution and watch and node.attempt
    if not turn.reached(watch.retry_at) or not turn.claim(node, "sync"):
        return
    sync = node.definition.sync_at(execution.entry)
    if execution.phase == "Compensating":
        commands = attempts.compensations(execution, sync)
    elif gone := _stages_gone(execution, sync):
        attempts.quarantine(node, f"stage {gone} is no longer defined in onDrift[{execution.entry}]", turn)
        return
    else:
        commands = _unfinished(execution, sync) if sync else {}
    if sync is None or not commands:
        attempts.nothing_left(node, turn)
        return
    if sync.version != execution.definition and execution.stages:
        message = f"The sync was edited since sync {execution.number} began; it goes on as now defined"
        turn.note(node, "DefinitionChanged", message, execution)
    # Only the sync that an upstream change would start may take one in.
    rebuilds = execution.entry == node.definition.first_sync_entry
    from_the_top = rebuilds and execution.phase == "Running" and not execution.stages
    node.record.current_execution = replace(
        execution,
        definition=sync.version,
        inputs=dict(node.inputs) if from_the_top else execution.inputs,
        plan=tuple(PlannedStage(name, command.timeout) for name, command in commands.items()),
    )
    watch.launching = True
    node.floor = ""
    turn.actions.append(Launch(node.attempt, execution.id, commands))


def _stages_gone(execution: Execution, sync: Sync | None) -> str:
    defined = {stage.name for stage in sync.stages} if sync else set()
    return ", ".join(run.name for run in execution.stages if run.name not in defined)


def _unfinished(execution: Execution, sync: Sync) -> dict[str, Command]:
    finished = {run.name for run in execution.stages if run.outcome == "Succeeded"}
    names = [stage.name for stage in sync.stages]
    # A stage added before one that has finished is too late for this sync.
    resume_at = max((names.index(name) + 1 for name in finished), default=0)
    if sync.shares_scratch and resume_at < len(names):
        resume_at = 0
    return {stage.name: stage.command for stage in sync.stages[resume_at:]}


def held(node: Node, event: LaunchHeld, turn: Turn) -> None:
    execution, watch, obstacle = node.record.current_execution, node.watch, event.obstacle
    if event.id != node.attempt or execution is None or watch is None or execution.job:
        return
    watch.launching = False
    if obstacle is None:
        return
    if obstacle.reason == "Refused":
        attempts.refused(node, obstacle.message, turn)
        return
    watch.holds = watch.holds + 1 if watch.obstacle and watch.obstacle.reason == obstacle.reason else 1
    watch.obstacle = obstacle
    wait = min(0.25 * 2.0 ** min(watch.holds, 20), RETRY_MAX)
    if obstacle.reason == "Locked":
        patience = turn.settings.lock_retry_max_attempts
        if watch.holds <= patience:
            wait = turn.settings.lock_retry_interval
            turn.note(node, "LockRetry", obstacle.message, execution)
        if watch.holds == patience:
            turn.note(node, "SyncLockSkipped", f"{obstacle.message}; the sync stays owed", execution)
    watch.retry_at = turn.now + wait
