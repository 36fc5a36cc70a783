"""Thousands of syncs due at once in one namespace and a few hundred in another, under a Job cap and 429s."""

from collections import Counter

from benchmarks.api import has_ended
from benchmarks.figure import Figure
from e2e.kubectl import TOOLS, Namespace, as_list, kubectl, manifest
from tests.servers import eventually

SIZES = {"wave-large": 2000, "wave-small": 200}
CAP = 10
WATCHED = 150
_FLOW = "flowcontrol.apiserver.k8s.io/v1"
_OPERATOR = {"kind": "ServiceAccount", "serviceAccount": {"name": "trueup", "namespace": "trueup"}}
_WRITES = {
    "verbs": ["create", "patch"],
    "apiGroups": ["batch", "trueup.dev"],
    "resources": ["*"],
    "namespaces": ["*"],
}
# About one write at a time, and a 429 for any beside it.
_THROTTLE = as_list(
    {"apiVersion": _FLOW, "kind": kind, "metadata": {"name": "throttle"}, "spec": spec}
    for kind, spec in {
        "PriorityLevelConfiguration": {
            "type": "Limited",
            "limited": {
                "nominalConcurrencyShares": 1,
                "borrowingLimitPercent": 0,
                "limitResponse": {"type": "Reject"},
            },
        },
        "FlowSchema": {
            "priorityLevelConfiguration": {"name": "throttle"},
            "matchingPrecedence": 500,
            "rules": [{"subjects": [_OPERATOR], "resourceRules": [_WRITES]}],
        },
    }.items()
)


def run(api, release):
    release.install({"settings": {"maxJobs": CAP}})
    spec = {"pod": {"image": TOOLS}, "onDrift": [{"sync": {"run": {"args": ["true"]}}}]}
    started, live, peak = [], set(), 0

    def pod_seen(_, kind, pod):
        nonlocal peak
        if pod["metadata"]["namespace"] in SIZES:
            if kind == "ADDED":
                started.append((pod["metadata"]["namespace"], pod["metadata"]["labels"]["trueup.dev/asset"]))
                live.add(pod["metadata"]["uid"])
            elif has_ended(pod):
                live.discard(pod["metadata"]["uid"])
            peak = max(peak, len(live))

    with release.stopped():
        for name, size in SIZES.items():
            api.create_assets(
                Namespace(name).create().name, (manifest("Asset", f"a{i}", spec) for i in range(size))
            )
        kubectl("apply", "-f-", stdin=_THROTTLE)
        stop, before = api.watch("/api/v1/pods", pod_seen), api.writes()
    eventually(lambda: len(started) >= WATCHED, 600, 1)
    stop()
    throttled = (api.writes() - before)["throttled"]
    kubectl("delete", "-f-", stdin=_THROTTLE)
    with release.stopped():
        for name in SIZES:
            Namespace(name).delete()
    assert throttled and len(set(started)) == len(started)
    shares = Counter(namespace for namespace, _ in started[:WATCHED])
    yield Figure(
        "Live Jobs in a wave of 2,200",
        peak,
        CAP,
        "",
        f"the first {WATCHED} Jobs; {throttled} writes got a 429",
    )
    yield Figure(
        "The busier namespace's share of them",
        100 * max(shares.values()) / WATCHED,
        60,
        "%",
        "2,000 Assets beside 200",
    )
