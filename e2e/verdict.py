"""Judges one wave of the diamond from the ledger that its commands wrote."""

from collections import Counter

from e2e.faults import STAGES, UPSTREAMS


def judge(rows, orphaned=()):
    """What was lost, doubled and overlapping, each as a list."""
    done = [row for row in rows if row["ok"] and row["execution"] not in orphaned]
    times = Counter((row["asset"], row["stage"]) for row in done)
    built = {row["asset"]: row for row in done if row["stage"] == "run"}
    missing = [(name, stage) for name, stages in STAGES.items() for stage in stages if not times[name, stage]]
    stale = [
        (name, upstream)
        for name, row in built.items()
        for upstream in UPSTREAMS[name]
        if row["inputs"].get(upstream) != built.get(upstream, {}).get("id")
    ]
    return {
        "lost": missing + stale,
        "doubled": [each for each, count in times.items() if count > 1],
        "overlapping": [(row["asset"], row["stage"]) for row in rows if row["overlapped"]],
    }
