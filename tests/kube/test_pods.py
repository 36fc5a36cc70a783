import pytest

from trueup.api.record import StageRun
from trueup.kube.pods import read_pod

START, END = "1970-01-01T00:01:00Z", "1970-01-01T00:02:00Z"
RUNNING = {"running": {"startedAt": START}}
PREEMPTED = {"conditions": [{"type": "DisruptionTarget", "status": "True", "reason": "Preemption"}]}


def ended(code, **more):
    return {"terminated": {"exitCode": code, "startedAt": START, "finishedAt": END, **more}}


def waiting(reason="PodInitializing", message=""):
    return {"waiting": {"reason": reason, "message": message}}


def read(pre, run=None, *, status=(), metadata=(), in_order=True):
    statuses = {
        "initContainerStatuses": [{"name": "pre", "image": "i:1", "state": pre}],
        "containerStatuses": [
            {"name": "proxy", "state": RUNNING},
            {"name": "run", "state": run or waiting()},
        ],
    }
    pod = {"metadata": {"uid": "p", **dict(metadata)}, "status": {**statuses, **dict(status)}}
    return read_pod(pod, ["pre", "run"], in_order=in_order)


@pytest.mark.parametrize(
    ("pre", "run", "in_order", "outcomes", "over"),
    [
        (waiting(), waiting(), True, [], False),
        (ended(0), RUNNING, True, ["Succeeded", "Running"], False),
        (ended(0), ended(0), True, ["Succeeded", "Succeeded"], True),
        (ended(1), waiting(), True, ["Failed"], True),
        (ended(1), RUNNING, False, ["Failed", "Running"], False),
        (ended(1), ended(137, finishedAt=None), True, ["Failed"], True),
    ],
)
def test_progress_is_read_from_our_containers_while_a_sidecar_runs_on(pre, run, in_order, outcomes, over):
    facts = read(pre, run, in_order=in_order)
    assert ([each.outcome for each in facts.runs], facts.ended, facts.obstacle) == (outcomes, over, "")


@pytest.mark.parametrize(
    ("state", "status", "outcome", "error"),
    [
        (ended(3), {}, "Failed", "exited with code 3"),
        (ended(137, reason="OOMKilled"), PREEMPTED, "Failed", "raise resources.limits.memory"),
        (ended(143), PREEMPTED, "Interrupted", "taken away (Preemption"),
        (ended(137), {"phase": "Failed", "reason": "Evicted"}, "Interrupted", "taken away (Evicted"),
        (ended(137), {"phase": "Failed", "reason": "DeadlineExceeded"}, "Failed", "timed out"),
        (ended(0), PREEMPTED, "Succeeded", ""),
    ],
)
def test_how_a_stage_ended(state, status, outcome, error):
    (run,) = read(state, status=status).runs
    assert (run.outcome, run.started_at, run.ended_at) == (outcome, 60, 120)
    assert error in run.error


def test_a_program_that_cannot_be_run_has_no_exit_code():
    message = "runc failed: unable to start container process: no such file"
    facts = read(ended(128, reason="StartError", message=message, startedAt="1970-01-01T00:00:00Z"))
    assert facts.runs == (StageRun("pre", "Failed", 120, 120, None, "could not be run: no such file"),)


@pytest.mark.parametrize(("state", "over"), [(RUNNING, False), (ended(143), True)])
def test_a_deleted_pod_has_not_ended_until_it_has_stopped(state, over):
    facts = read(state, metadata={"deletionTimestamp": END})
    assert (facts.disruption, facts.deleted_at, facts.ended) == ("its pod was deleted", 120, over)


@pytest.mark.parametrize(
    ("reason", "message", "obstacle"),
    [
        ("ErrImagePull", "failed to pull: not found", "image i:1 cannot be pulled (not found)"),
        (
            "ImagePullBackOff",
            'Back-off pulling image "i:1": ErrImagePull: failed to pull: not found',
            "image i:1 cannot be pulled (not found)",
        ),
        ("ImagePullBackOff", 'Back-off pulling image "i:1"', "image i:1 cannot be pulled"),
        ("CreateContainerConfigError", "no secret", "no secret (CreateContainerConfigError)"),
    ],
)
def test_why_a_stage_does_not_start(reason, message, obstacle):
    assert read(waiting(reason, message)).obstacle == obstacle


def test_an_unschedulable_pod():
    condition = {"type": "PodScheduled", "status": "False", "message": "0/1 nodes"}
    facts = read_pod(
        {"metadata": {"uid": "p"}, "status": {"conditions": [condition]}}, ["run"], in_order=True
    )
    assert (facts.unschedulable, facts.ended) == (True, False)
    assert facts.obstacle == "the pod cannot be scheduled: 0/1 nodes"
