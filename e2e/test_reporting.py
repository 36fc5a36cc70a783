"""Export and notifications on the cluster."""

import json
import sys

from e2e.kubectl import manifest, run
from e2e.pipeline import asset
from tests.servers import eventually


def test_history_is_exported_and_a_dead_webhook_delays_nothing(pipeline, release):
    def export(*flags):
        command = ("export", "-n", pipeline.name, "--operator-namespace", release.name, "-o", "json", *flags)
        return json.loads(run(sys.executable, "-m", "trueup", *command).stdout)["rows"][pipeline.name]

    def succeeded():
        return pipeline.sql("select count(*) from trueup_logs.sync_logs where outcome = 'Succeeded'")

    def storage(interval):
        notify = {"webhook": {"url": f"http://hook.{pipeline.name}/t0ken"}}
        spec = {"export": {"connection": "warehouse", "interval": interval}, "notify": notify}
        return manifest("Storage", "default", spec)

    spec = {"selector": {"app": "nothing"}, "ports": [{"port": 80}]}
    pipeline.apply({"apiVersion": "v1", "kind": "Service", "metadata": {"name": "hook"}, "spec": spec})
    pipeline.apply(storage("1d"))
    pipeline.expect("default", kind="storage", saying="Every store is reachable")
    assert not any(export().values())

    pipeline.apply(asset("stuck", autoSync=False))
    assert "t0ken" not in pipeline.expect("default", kind="storage", saying="webhook: it ")["message"]
    pipeline.apply(asset("a"), asset("b", ["a"]))
    pipeline.expect("b", "Ready")
    eventually(lambda: export("--dry-run")["sync_logs"] == 4)
    assert succeeded() == "0"
    eventually(lambda: export() and succeeded() == "4")

    release.restart()
    assert export("--dry-run")["sync_logs"] == 0
    pipeline.apply(storage("2s"))
    pipeline.drift("a")
    eventually(lambda: succeeded() == "8", 120, 0.5)
    assert pipeline.sql("select count(*) from trueup_logs.sync_logs") == "8"
    metrics = release.fetch("/metrics")
    assert f'trueup_notices_waiting{{namespace="{pipeline.name}",receiver="webhook"}} 1.0' in metrics
    assert f'trueup_asset_drift_seconds{{asset="stuck",namespace="{pipeline.name}"}}' in metrics
