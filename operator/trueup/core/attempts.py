"""A launched attempt: its reports, its time limits, and what its end means for the execution."""

from dataclasses import replace

from trueup.api.definition import Command, Sync
from trueup.api.duration import format_duration
from trueup.api.record import MAX_RECENT, Execution, Phase, StageRun, StopReason, clip
from trueup.core import guardrails, verification
from trueup.core.actions import Inspect, Stop
from trueup.core.events import ENGINE_STOPPED, AttemptReport
from trueup.core.node import Node, Watch
from trueup.core.turn import Turn

# Reports come by themselves. These reads only bound the harm of one that was lost.
INSPECT_EVERY = 30.0
INSPECT_STOPPING_EVERY = 5.0
RESUME_BACKOFF = 5.0


def next_stage(execution: Execution) -> tuple[str, StageRun | None]:
    """The first stage of this attempt that has not succeeded, with its run if it has started."""
    runs = {run.name: run for run in execution.stages if run.attempt == execution.attempt}
    for stage in execution.plan:
        run = runs.get(stage.name)
        if run is None or run.outcome != "Succeeded":
            return stage.name, run
    return "", None


def compensations(execution: Execution, sync: Sync | None) -> dict[str, Command]:
    """What is still to be undone, last stage first. One that fails does not spare the others."""
    outcomes = {run.name: run.outcome for run in execution.stages}
    return {
        f"undo-{stage.name}": stage.compensate
        for stage in reversed(sync.stages if sync else ())
        if stage.compensate
        and outcomes.get(stage.name) == "Succeeded"
        and outcomes.get(f"undo-{stage.name}", "Interrupted") == "Interrupted"
    }


def stop(node: Node, reason: StopReason, error: str) -> None:
    execution = node.record.current_execution
    assert execution and node.watch
    node.record.current_execution = replace(
        execution,
        stopping=reason,
        error=execution.error if execution.phase == "Compensating" else clip(error),
        cancelled=execution.cancelled or reason == "Cancelled",
    )
    node.watch.inspect_at = 0


def follow(node: Node, turn: Turn) -> None:
    execution, watch, attempt = node.record.current_execution, node.watch, node.attempt
    assert execution and watch and attempt
    turn.claim(node, "sync", running=True)
    if watch.launching:
        return
    if not execution.stopping and watch.progress_at is not None:
        _enforce_limits(node, execution, watch, turn)
    if turn.reached(watch.inspect_at):
        stopping = node.record.current_execution is not execution or execution.stopping
        turn.actions.append(Stop(attempt) if stopping else Inspect(attempt))
        watch.inspect_at = turn.now + (INSPECT_STOPPING_EVERY if stopping else INSPECT_EVERY)
        turn.reached(watch.inspect_at)


def _enforce_limits(node: Node, execution: Execution, watch: Watch, turn: Turn) -> None:
    assert watch.progress_at is not None
    name, run = next_stage(execution)
    sync = node.definition.sync_at(execution.entry)
    if run and run.outcome == "Running":
        timeout = next(stage.timeout_seconds for stage in execution.plan if stage.name == name)
        # Kubernetes rounds start times down to the second, which must not cut the stage short.
        started_at = min(max(run.started_at, watch.progress_at), run.started_at + 1)
        if turn.reached(started_at + timeout):
            stop(node, "Timeout", f"stage {name} timed out after {format_duration(timeout)}")
    elif run or not name:
        return
    elif (
        not node.definition.problem
        and (sync is None or sync.version != execution.definition)
        and (watch.obstacle or name == execution.plan[0].name)  # not a healthy pod between two stages
    ):
        stop(node, "Replaced", "")
    elif not (watch.obstacle and watch.obstacle.reason == "Quota"):
        timeout = turn.settings.start_timeout
        if turn.reached(watch.progress_at + timeout):
            cause = f": {watch.obstacle.message}" if watch.obstacle else ""
            stop(node, "StartTimeout", f"stage {name} did not start within {format_duration(timeout)}{cause}")


def absorb(node: Node, report: AttemptReport, turn: Turn) -> None:
    if report.id.uid != node.definition.uid or not _take_as_current(node, report, turn):
        return
    execution, watch = node.record.current_execution, node.watch
    assert execution and watch
    stages = execution.stages
    for run in report.stages:
        stages = _with_run(stages, replace(run, attempt=execution.attempt, error=clip(run.error)))
    progressed = stages != execution.stages
    node.record.current_execution = execution = replace(
        execution, stages=stages, job=report.job or execution.job
    )
    if progressed or watch.progress_at is None or (watch.obstacle and watch.obstacle.reason == "Quota"):
        watch.progress_at = turn.now
    watch.launching, watch.obstacle = False, report.obstacle
    if not execution.stopping:
        watch.inspect_at = turn.now + INSPECT_EVERY
    if report.ended:
        _conclude(node, report.interruption or "its pod ended early", turn)
    elif progressed:
        turn.note(node, "SyncProgressed", f"Sync {execution.number} is at {stages[-1].name}", execution)


def _take_as_current(node: Node, report: AttemptReport, turn: Turn) -> bool:
    record, mine = node.record, node.record.current_execution
    position = (report.id.execution, report.id.attempt)
    theirs = report.record.current_execution if report.record else None
    if theirs and (theirs.number, theirs.attempt) != position:
        theirs = None
    if mine and position == (mine.number, mine.attempt):
        if theirs and not mine.job:  # another leader may have created it, from other inputs
            record.current_execution = replace(
                mine, entry=theirs.entry, definition=theirs.definition, inputs=theirs.inputs, plan=theirs.plan
            )
        return True
    ahead = position > (mine.number, mine.attempt) if mine else position[0] > record.executions
    record.executions = max(record.executions, report.id.execution)
    if ahead and theirs:
        verification.waive(node, turn)
        record.current_execution, node.watch = theirs, Watch()
        return True
    if not report.ended and turn.now >= node.stop_stray_at:  # a stop is answered with a report
        node.stop_stray_at = turn.now + INSPECT_STOPPING_EVERY
        turn.actions.append(Stop(report.id))
    return False


def _with_run(stages: tuple[StageRun, ...], run: StageRun) -> tuple[StageRun, ...]:
    for index, old in enumerate(stages):
        if old.name == run.name:
            if old.attempt == run.attempt and old.outcome != "Running":
                return stages  # an ended stage never goes back
            attempts = old.attempts + (old.attempt != run.attempt)
            return (*stages[:index], replace(run, attempts=attempts), *stages[index + 1 :])
    return (*stages, run)


def refused(node: Node, message: str, turn: Turn) -> None:
    stop(node, "StartTimeout", f"it could not be started: {message}")
    _conclude(node, "", turn)


def _conclude(node: Node, interruption: str, turn: Turn) -> None:
    execution = node.record.current_execution
    assert execution
    name, run = next_stage(execution)
    stopping = execution.stopping
    if execution.plan and not name:
        nothing_left(node, turn)
        return
    interrupted = not stopping and not (run and run.outcome == "Failed")
    if stopping or interrupted:
        execution = _cut_short(execution, name, run, interruption, turn.now)
    error = execution.error
    counts = interrupted and interruption != ENGINE_STOPPED
    if interrupted:
        execution = replace(execution, interruptions=execution.interruptions + counts)
        turn.note(
            node, "SyncInterrupted", f"Sync {execution.number} was interrupted: {interruption}", execution
        )
    spent = execution.interruptions > turn.settings.max_interruptions
    resumes = stopping == "Replaced" or (interrupted and not spent)
    if execution.phase == "Running" and not resumes:
        if interrupted:
            error = f"it was interrupted {execution.interruptions} times, last because {interruption}"
        elif run and not stopping:
            error = f"stage {name} {run.error}"
        execution = replace(execution, phase="Compensating", error=clip(error))
    elif spent or stopping == "Cancelled":
        node.record.current_execution = execution
        nothing_left(node, turn)
        return
    node.record.current_execution = execution
    undo = compensations(execution, node.definition.sync_at(execution.entry))
    if execution.phase == "Compensating" and not undo and not node.definition.problem:
        nothing_left(node, turn)
        return
    node.record.current_execution = replace(
        execution, attempt=execution.attempt + 1, job="", plan=(), stopping=None
    )
    node.watch = Watch(retry_at=turn.now + RESUME_BACKOFF * (execution.interruptions - 1) * counts)
    turn.note(node, "SyncProgressed", f"Sync {execution.number} takes another attempt", execution)


def _cut_short(execution: Execution, name: str, run: StageRun | None, why: str, now: float) -> Execution:
    """Record the stage that was stopped or lost. How its process died is beside the point."""
    failed = execution.stopping in ("Timeout", "StartTimeout")
    if not name or (run is None and not failed):
        return execution
    if execution.stopping:
        why = {
            "Timeout": "timed out",
            "StartTimeout": "did not start",
            "Replaced": "replaced after an edit",
            "Cancelled": "cancelled",
        }[execution.stopping]
    run = run or StageRun(name, "Failed", now, attempt=execution.attempt, attempts=0)
    run = replace(
        run, outcome="Failed" if failed else "Interrupted", ended_at=run.ended_at or now, error=clip(why)
    )
    return replace(execution, stages=(*(each for each in execution.stages if each.name != name), run))


def nothing_left(node: Node, turn: Turn) -> None:
    """End an execution that has no more commands to run."""
    execution = node.record.current_execution
    assert execution
    if execution.phase == "Running" and execution.stages:
        execution = _retire(node, "Verifying", "", turn)
        turn.note(node, "SyncProgressed", f"Sync {execution.number} has run its stages", execution)
    elif execution.cancelled or execution.phase == "Running":
        execution = _retire(node, "Cancelled", execution.error or "its sync was removed from the spec", turn)
        if execution.stages:
            guardrails.owe(node, execution.entry)
        turn.note(node, "SyncCancelled", f"Sync {execution.number} was cancelled", execution)
    else:
        undone = [run for run in execution.stages if run.name.startswith("undo-")]
        troubles = [f"; {run.name} {run.error}" for run in undone if run.outcome != "Succeeded"]
        guardrails.count_failure(
            node, _retire(node, "Failed", execution.error + "".join(troubles), turn), turn
        )


def quarantine(node: Node, why: str, turn: Turn) -> None:
    execution = _retire(node, "Quarantined", why, turn)
    guardrails.owe(node, execution.entry)
    message = f"Sync {execution.number} cannot be resumed: {why}"
    turn.note(node, "SyncFailed", message, execution)
    guardrails.suspend(node, "Quarantined", message, turn, execution.id)


def _retire(node: Node, phase: Phase, error: str, turn: Turn) -> Execution:
    record = node.record
    assert record.current_execution
    ended_at = max(
        (run.ended_at for run in record.current_execution.stages if run.ended_at), default=turn.now
    )
    execution = replace(
        record.current_execution, phase=phase, error=clip(error), ended_at=ended_at, plan=(), stopping=None
    )
    record.recent_executions = (execution, *record.recent_executions[: MAX_RECENT - 1])
    record.current_execution = node.watch = None
    record.verifying = node.doubt = True
    return execution
