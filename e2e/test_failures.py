"""Whatever goes wrong, status names the cause and the other Assets carry on."""

import json

from e2e.kubectl import TOOLS, manifest
from e2e.pipeline import POD, asset, connection, stage
from e2e.servers import PASSWORD
from tests.servers import eventually


def test_a_failing_sync_cools_down_suspends_and_resumes(pipeline, release):
    pipeline.trouble("fail", "a")
    pipeline.apply(asset("b", "a"), asset("a", guardrails={"cooldownInitial": "2s"}))
    pipeline.expect("a", "Cooldown", "stage run exited with code 1")
    pipeline.expect("a", "Suspended", "3 syncs failed in a row")
    release.restart()
    eventually(lambda: pipeline.evaluations()["a"])
    assert pipeline.status("a")["suspension"]["executionId"] == pipeline.ledger()[-1]["execution"]
    assert len(pipeline.ledger()) == 3

    pipeline.request("a", "resume")
    eventually(lambda: len(pipeline.ledger()) == 6)
    pipeline.expect("a", "Suspended", "trueup.dev/resume=true")
    pipeline.mend("a")
    pipeline.request("a", "resume")
    pipeline.settle()
    assert [row["asset"] for row in pipeline.ledger()] == list("aaaaaaab")
    eventually(lambda: len(pipeline.items("jobs", "trueup.dev/asset=a")) == 3)


def test_each_cause_is_named_while_other_assets_carry_on(pipeline, release):
    hungry = {"args": ["python3", "-c", "b'x' * 2**29"], "resources": {"limits": {"memory": "32Mi"}}}
    causes = {
        "localhost/absent:1 cannot be pulled": asset("image", pod={"image": "localhost/absent:1"}),
        'secret "absent" not found': asset(
            "secret", pod={**POD, "envFrom": [{"secretRef": {"name": "absent"}}]}
        ),
        'serviceaccount "absent" not found': asset("account", pod={**POD, "serviceAccountName": "absent"}),
        "OOMKilled": asset("memory", sync={"run": hungry}),
        "stage run timed out after 2s": asset("slow", sync={"run": stage("run", seconds=600, timeout="2s")}),
        "no-such-program": asset("program", sync={"run": {"args": ["no-such-program"]}}),
        "egg → hen → egg": asset("egg", ["hen"]),
        "there is a cycle": asset("hen", ["egg"]),
        "selfish → selfish": asset("selfish", ["selfish"]),
        "there is no Asset absent": asset("orphan", ["absent"]),
        "Connection refused": asset("unreachable", connection="closed"),
        "there is no Secret absent": asset("no-url", connection="no-url"),
        "must be read-only": asset("writer", condition={"query": "delete from data returning true"}),
    }
    no_url = manifest("Connection", "no-url", {"urlFrom": {"secretKeyRef": {"name": "absent", "key": "url"}}})
    pipeline.apply(
        no_url, *connection("closed", f"postgresql://test:{PASSWORD}@127.0.0.1:1/x"), *causes.values()
    )
    for cause, each in causes.items():
        pipeline.expect(each["metadata"]["name"], saying=cause)
    pipeline.apply(asset("below", ["healthy"]), asset("healthy"))
    pipeline.expect("below", "Ready")
    shown = pipeline.kubectl("get", "assets,connections,events,jobs", "-ojson") + json.dumps(release.log())
    assert PASSWORD not in shown

    pipeline.apply(asset("image"), asset("hen"), asset("absent"))
    for name in ("image", "egg", "orphan"):
        assert "consecutiveFailures" not in pipeline.expect(name, "Ready")


def test_command_conditions_are_ready_drifted_or_unknown(pipeline):
    commands = {
        "Holds": ["true"],
        "fails": ["false"],
        "absent": ["no-such-program"],
        "hangs": ["sleep", "600"],
    }
    conditions = [
        {"name": name, "type": "Command", "run": argv, "timeout": "4s"} for name, argv in commands.items()
    ]
    pipeline.apply(manifest("Asset", "a", {"pod": POD, "onDrift": [{"conditions": conditions}]}))
    results = pipeline.expect("a", "Drifted", "fails: exited with code 1")["results"]
    assert [each["verdict"] for each in results] == ["Ready", "Drifted", "Unknown", "Unknown"]


def test_a_long_name_and_awkward_arguments_arrive_unchanged(pipeline):
    name = ".".join(["n" * 63] * 4)[:253]
    texts = [
        "$$",
        "$(HOME)",
        "$$(url)",
        "a 'b' \"c\" \\",
        "größe 日本語 🙂",
        "{{ ref('x') }}",
        "",
        "{{ asset.name }}",
    ]
    script = (
        "import json, os, sys; print(json.dumps([*sys.argv[1:], *map(os.getenv, ['V', 'TRUEUP_ASSET'])]))"
    )
    run = {"args": ["python3", "-c", script, *texts], "env": {"V": "$(url) $$"}}
    check = {"name": "Größe?", "type": "Command", "run": ["test", "$$(x)", "!=", "$(x)"]}
    entry = {"conditions": [check], "sync": {"run": run}}
    pipeline.apply(manifest("Asset", name, {"pod": {"image": TOOLS}, "onDrift": [entry]}))
    pipeline.settle()
    pipeline.request(name, "sync")
    job = eventually(lambda: pipeline.status(name).get("recentExecutions"))[0]["job"]
    assert json.loads(pipeline.kubectl("logs", f"job/{job}")) == [*texts[:-1], name, "$(url) $$", name]
    pipeline.settle()
    assert eventually(
        lambda: [each for each in pipeline.items("events") if each["involvedObject"]["name"] == name]
    )


def test_finished_stages_are_compensated_in_reverse(pipeline):
    sync = {name: stage(name, compensate=stage(f"undo-{name}")["args"]) for name in ("pre", "run")}
    pipeline.trouble("fail", "a", "post")
    pipeline.apply(asset("a", sync={**sync, "post": stage("post")}))
    stages = pipeline.expect("a", "Cooldown", "stage post")["recentExecutions"][0]["stages"]
    assert [row["stage"] for row in pipeline.ledger()] == ["pre", "run", "post", "undo-run", "undo-pre"]
    assert [each["outcome"] for each in stages] == [
        "Succeeded",
        "Succeeded",
        "Failed",
        "Succeeded",
        "Succeeded",
    ]


def test_a_cancelled_sync_stops_and_does_not_come_back(pipeline):
    pipeline.trouble("hold", "a")
    pipeline.apply(asset("a"))
    pipeline.running("a")
    pipeline.request("a", "cancel")
    assert pipeline.expect("a", "Suspended", "cancelled")["recentExecutions"][0]["phase"] == "Cancelled"
    assert pipeline.kubectl("get", "pods", "--field-selector=status.phase=Running", "-oname") == ""
    assert len(pipeline.ledger()) == 1


def test_kept_jobs_give_way_under_a_quota_of_jobs(pipeline):
    pipeline.kubectl("create", "quota", "q", "--hard=count/jobs.batch=2")
    eventually(lambda: pipeline.get("quota", "q")["status"])
    pipeline.apply(asset("d", "c"), asset("c", "b"), asset("b", "a"), asset("a"))
    pipeline.settle()
    assert [row["asset"] for row in pipeline.ledger()] == list("abcd")


def test_a_job_that_is_suspended_is_replaced(pipeline):
    pipeline.trouble("hold", "a")
    pipeline.apply(asset("a"))
    pipeline.running("a")
    (job,) = pipeline.items("jobs")
    pipeline.kubectl("patch", "job", job["metadata"]["name"], "-p", '{"spec": {"suspend": true}}')
    eventually(lambda: len(pipeline.ledger()) == 2)
    pipeline.mend("a")
    assert pipeline.expect("a", "Ready")["executions"] == 1


def test_quota_means_waiting(pipeline):
    quota = {
        "apiVersion": "v1",
        "kind": "ResourceQuota",
        "metadata": {"name": "q"},
        "spec": {"hard": {"pods": "0"}},
    }
    pipeline.apply(quota)
    eventually(lambda: pipeline.get("quota", "q")["status"])
    pipeline.apply(asset("a"))
    assert pipeline.expect("a", "Syncing", "exceeded quota")["reason"] == "Quota"
    pipeline.kubectl("delete", "quota", "q")
    assert pipeline.expect("a", "Ready")["executions"] == 1
