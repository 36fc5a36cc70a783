"""Faults to throw at a wave. Each has been undone, where it can be, by the time it returns."""

import itertools

from e2e.kubectl import manifest, node, secret
from e2e.pipeline import asset
from e2e.release import OPERATOR
from tests.servers import eventually

UPSTREAMS = {"d": "bc", "c": "a", "b": "a", "a": ""}
STAGES = {"a": ("run",), "b": ("pre", "run"), "c": ("run",), "d": ("run", "post")}


def diamond(name):
    return asset(name, UPSTREAMS[name], stages=STAGES[name], seconds=0.5)


class Faults:
    """`outage` waits for as long as something is to stay down."""

    def __init__(self, pipeline, history, bucket, other_redis, outage):
        self.pipeline, self.release = pipeline, pipeline.release
        self._history, self._bucket, self._redis, self._outage = history, bucket, other_redis, outage
        self._serial = itertools.count(1)
        # Syncs of an Asset that was deleted under them.
        self.orphaned = set()

    def operator_killed(self):
        self.release.signal(self.release.leader(), "KILL")

    def operator_frozen_past_its_lease(self):
        frozen = self.release.leader()
        self.release.signal(frozen, "STOP")
        eventually(lambda: self.release.get("lease", "trueup")["spec"]["holderIdentity"] != frozen, 60, 0.3)
        self.release.signal(frozen, "CONT")

    def operator_upgraded(self):
        self.release.install({**self.release.values, "podAnnotations": {"upgrade": str(next(self._serial))}})

    def operator_loses_the_api_server(self):
        node("restart", "kube-apiserver")

    def store_redis_emptied(self):
        assert self.release.redis("flushall") == self._redis.call("flushall") == "OK"

    def store_redis_down(self):
        self.release.kubectl("scale", "statefulset/trueup-redis", "--replicas=0")
        self._redis.down()
        self._redis.call("client", "kill", "type", "normal")
        self._outage()
        self._redis.up()
        self.release.kubectl("scale", "statefulset/trueup-redis", "--replicas=1")
        eventually(lambda: self.release.redis("ping") == "PONG", 90, 0.5)

    def store_history_and_bucket_down(self):
        self._history.down()
        self._bucket.down()
        self._outage()
        self._history.up()
        self._bucket.up()

    def store_storage_moved(self):
        """Now and then back to a Redis that holds old state."""
        name = f"redis-{next(self._serial) % 3}"
        state = {"urlFrom": {"secretKeyRef": {"name": name, "key": "url"}}}
        url = secret(name, url=f"{self._redis.url}/{name[-1]}")
        self.pipeline.apply(url, manifest("Storage", "default", {"state": state}))

    def sync_pod_evicted(self):
        self._while_b_runs(lambda _: self.pipeline.evict("b"))

    def sync_job_deleted(self):
        self._while_b_runs(lambda execution: self.pipeline.kubectl("delete", "job", execution["job"]))

    def sync_asset_recreated(self):
        def recreate(execution):
            self.orphaned.add(execution["id"])
            self.pipeline.kubectl("delete", "asset", "b", "--ignore-not-found")
            self.pipeline.sql("update data set good = false where asset = 'b'")  # a new Asset evaluates first
            self.pipeline.apply(diamond("b"))

        self._while_b_runs(recreate)

    def _while_b_runs(self, strike):
        """The wave holds b in its run stage for this. A command killed as it ends would rightly run again."""

        def past_pre():
            execution = self.pipeline.status("b").get("currentExecution", {})
            return len(execution.get("stages", ())) == 2 and execution

        execution = eventually(past_pre, 180, 0.3)
        row = eventually(lambda: self.pipeline.ledger(execution=execution["id"], stage="run"))[-1]
        strike(execution)
        eventually(lambda: self.pipeline.ledger(asset="b", stage="run")[-1]["id"] != row["id"], 180, 0.3)
        self.pipeline.mend("b")

    def replace_restarted_pods(self):
        """Or the kubelet's back-off would grow to minutes."""
        for pod in self.release.items("pods", OPERATOR):
            if any(each["restartCount"] for each in pod["status"].get("containerStatuses", ())):
                self.release.kubectl("delete", "pod", pod["metadata"]["name"], "--ignore-not-found")
        self.release.kubectl("rollout", "status", "deployment/trueup", "--timeout=180s")
