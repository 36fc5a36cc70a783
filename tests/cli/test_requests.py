from subprocess import PIPE

import pytest

from tests.embedded.project import Project, asset, stage
from tests.servers import eventually


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    """One engine, and a namespace for each test."""
    undone = {"pre": stage("pre", compensate=stage("undo")["args"]), "run": stage("run")}
    namespaces = {
        "default": [asset("up"), asset("down", ["up"]), asset("manual", autoSync=False)],
        "halt": [asset("busy"), asset("idle"), asset("audited")],
        "follow": [asset("noisy", sync=undone)],
        "cancel": [asset("slow", sync=undone)],
    }
    for namespace, assets in namespaces.items():
        for each in assets:
            each["metadata"]["namespace"] = namespace
    with Project(tmp_path_factory.mktemp("live")) as made:
        made.write(*(each for assets in namespaces.values() for each in assets))
        made.touch("manual.good")
        made.start()
        eventually(lambda: made("status", "-A").out.count(" True ") == 8)
        yield made


def test_waiting_tells_the_outcome(project):
    before = len(project.stages())
    assert project("sync", "up+", "--wait").code == 0
    assert project.stages()[before:] == ["up.run", "down.run"]
    project.remove("manual.good")
    drifted = project("evaluate", "manual", "--wait")
    assert drifted.code == 1 and "manual: Drifted" in drifted.out
    assert project("sync", "manual", "--wait").code == project("evaluate", "manual", "--wait").code == 0

    project.touch("up.run.fail")
    failed = project("sync", "up", "--wait")
    assert failed.code == 1 and "exited with code 7" in failed.out
    project.expect("down", "Blocked")
    assert "To retry now: trueup sync up" in project("why", "down").out
    project("suspend", "up")
    project.expect("up", "Suspended")
    blocked = project("sync", "down", "--wait")
    assert blocked.code == 1 and "while it is Blocked" in blocked.err
    project.remove("up.run.fail")
    project("resume", "up")
    project.expect("down", "Ready")


def test_halt_drains_and_leaves_a_persons_suspension_alone(project):
    def reasons():
        items = project.json("status", "-nhalt")["items"]
        return {
            each["metadata"]["name"]: each["status"]
            .get("suspension", {})
            .get("message", "")
            .rpartition(" ")[2]
            for each in items
        }

    project.hold("busy.run")
    project("sync", "busy", "-nhalt")
    project.running("busy.run", 2)
    project("suspend", "audited", "-nhalt", "--reason", "audit")
    early = project("halt", "-nhalt", "--wait", "--timeout", "1s")
    assert early.code == 1 and "timed out" in early.err and "busy" in early.err
    assert "audited: already suspended" in early.out
    assert project("halt", "-nhalt", "--reason=again", "--wait", "--timeout=1s").code == 1
    project.release("busy.run")
    assert project("halt", "-nhalt", "--wait").code == 0 and project.stages("end").count("busy.run") == 2
    assert reasons() == {"audited": "audit", "busy": "halted", "idle": "halted"}
    project("resume", "--all", "-nhalt", "--reason", "halted")
    eventually(lambda: reasons() == {"audited": "audit", "busy": "", "idle": ""})


def test_following_logs_misses_nothing_when_a_stage_fails_and_is_undone(project):
    project.hold("noisy.run")
    project.touch("noisy.run.fail")
    project("sync", "noisy", "-nfollow")
    follower = project.spawn("logs", "-f", "noisy", "-nfollow", stdout=PIPE, stderr=PIPE, bufsize=0)
    assert [follower.stdout.readline() for _ in range(3)][-1] == b"out of noisy.run\n"
    project.release("noisy.run")
    out, err = follower.communicate(timeout=60)
    assert (follower.returncode, out) == (0, b"last of noisy.run\nout of noisy.undo\nlast of noisy.undo\n")
    assert b"==> undo-pre\nerr of noisy.undo" in err


def test_cancel_stops_undoes_and_suspends(project):
    assert "no sync is running" in project("cancel", "slow", "-ncancel", "--wait").err
    project.hold("slow.run")
    project("sync", "slow", "-ncancel")
    project.running("slow.run", 2)
    done = project("cancel", "slow", "-ncancel", "--wait")
    assert done.code == 0 and "slow: Suspended. Sync 2 was cancelled" in done.out
    assert [each for each in project.stages("end") if "slow" in each][2:] == ["slow.pre", "slow.undo"]
