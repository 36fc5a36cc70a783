"""From the end of one leader until the next has rehydrated."""

import time

from benchmarks.figure import Figure
from e2e.pipeline import Pipeline, asset
from e2e.release import OPERATOR
from e2e.servers import Bucket, Postgres
from tests.servers import eventually
from trueup.api.instant import parse_instant

ROUNDS = 3
# A killed container is restarted and takes its own Lease back; a frozen one stands for a dead node.
ENDS = {"TERM": ("a clean stop", 3), "KILL": ("a kill", 20), "STOP": ("a node that goes silent", 20)}


def run(release, warehouse):
    release.install(release.replicated(Postgres("history").start(), Bucket("bucket").start()))
    pipeline = Pipeline("takeover", warehouse, release)
    pipeline.apply(asset("b", "a"), asset("a"))
    pipeline.settle()
    for signal, (end, target) in ENDS.items():
        seconds = [_once(release, signal) for _ in range(ROUNDS)]
        yield Figure(f"Takeover after {end}", max(seconds), target, " s", f"the worst of {ROUNDS}")
    pipeline.delete()


def _once(release, signal):
    release.kubectl("rollout", "status", "deployment/trueup", "--timeout=180s")
    old, began = release.leader(), time.time()
    release.signal(old, signal)

    def rehydrated():
        pods = [each["metadata"]["name"] for each in release.items("pods", OPERATOR)]
        times = [
            parse_instant(line["time"])
            for pod in pods
            for line in release.log(pod)
            if line["message"] == "Rehydrated"
        ]
        return next((at for at in times if at > began), None)

    seconds = eventually(rehydrated, 120, 1) - began
    release.kubectl("delete", "pod", old, "--grace-period=1")
    return seconds
