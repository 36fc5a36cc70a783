"""How often each Asset is evaluated and synced, as evaluations/syncs."""

from itertools import pairwise

from e2e.pipeline import asset
from tests.servers import eventually


def built(pipeline, *assets):
    pipeline.apply(*assets)
    pipeline.settle()
    return pipeline.counts()


def in_order(*rows):
    return all(earlier["ended"] < later["started"] for earlier, later in pairwise(rows))


def test_a_chain_is_built_in_order_and_again_when_its_root_drifts(pipeline):
    # The root comes last: an Asset that arrives under a settled upstream would evaluate first.
    assert built(pipeline, asset("c", "b"), asset("b", "a"), asset("a")) == {
        "a": "2/1",
        "b": "1/1",
        "c": "1/1",
    }
    pipeline.drift("a")
    pipeline.settle()
    assert pipeline.counts() == {"a": "2/1", "b": "1/1", "c": "1/1"}
    rows = pipeline.ledger()
    assert [row["asset"] for row in rows] == list("abcabc") and in_order(*rows)


def test_a_fan_out_syncs_side_by_side(pipeline):
    for name in "bcd":
        pipeline.trouble("hold", name)
    pipeline.apply(*(asset(name, "a") for name in "bcd"), asset("a"))
    eventually(lambda: {row["asset"] for row in pipeline.ledger(ended=None)} == set("bcd"))
    pipeline.sql("delete from trouble")
    pipeline.settle()
    assert pipeline.counts() == {"a": "2/1", "b": "1/1", "c": "1/1", "d": "1/1"}


def test_the_join_of_a_diamond_syncs_once_after_both_arms(pipeline):
    pipeline.trouble("hold", "c")
    pipeline.apply(asset("d", "bc"), asset("b", "a"), asset("c", "a"), asset("a"))
    pipeline.expect("b", "Ready")
    pipeline.expect("d", "Blocked", "upstream c")
    pipeline.mend("c")
    pipeline.settle()
    assert pipeline.counts() == {"a": "2/1", "b": "1/1", "c": "1/1", "d": "1/1"}
    assert in_order(*pipeline.ledger(asset="c"), *pipeline.ledger(asset="d"))


def test_changes_far_apart_each_give_a_sync_and_overlapping_ones_merge(pipeline):
    built(pipeline, asset("x", "abc"), asset("a"), asset("b"), asset("c"))
    for name in "abc":
        pipeline.drift(name)
        pipeline.settle()
    assert pipeline.counts() == {"a": "2/1", "b": "2/1", "c": "2/1", "x": "3/3"}
    pipeline.trouble("hold", "a")
    pipeline.drift("a", "b", "c")
    eventually(lambda: [len(pipeline.status(name)["recentExecutions"]) for name in "bc"] == [3, 3])
    pipeline.mend("a")
    pipeline.settle()
    assert pipeline.counts() == {"a": "2/1", "b": "2/1", "c": "2/1", "x": "1/1"}


def test_nothing_happens_below_an_asset_that_stays_drifted(pipeline):
    often = {"interval": "200ms"}
    pipeline.apply(
        asset("c", "b"), asset("b", "a", condition=often), asset("a", autoSync=False, condition=often)
    )
    eventually(lambda: pipeline.evaluations()["a"] >= 10)
    assert list(pipeline.counts()) == ["a"] and pipeline.ledger() == []
    pipeline.expect("a", "Drifted", "trueup.dev/sync=true")
    pipeline.request("a", "sync")
    pipeline.settle()
    assert [row["asset"] for row in pipeline.ledger()] == list("abc")


def test_a_restart_evaluates_only_what_was_drifted(pipeline, release):
    built(pipeline, asset("c", "b"), asset("b", "a"), asset("a"))
    pipeline.request("c", "suspend", "for the test")
    pipeline.expect("c", "Suspended", "for the test")
    pipeline.drift("c")
    eventually(lambda: pipeline.status("c")["results"][0]["verdict"] == "Drifted")
    with release.stopped():
        pipeline.request("c", "resume")
    pipeline.settle()
    assert pipeline.counts() == {"c": "2/1"}


def test_a_restart_recovers_the_root_whose_sync_died(pipeline, release):
    pipeline.trouble("hold", "b")
    pipeline.apply(asset("f", "ab"), asset("a"), asset("b"))
    pipeline.expect("a", "Ready")
    died = pipeline.running("b")
    pipeline.counts()
    with release.stopped():
        pipeline.kubectl("delete", "jobs", "-l", "trueup.dev/asset=b", "--cascade=foreground")
        pipeline.mend("b")
    pipeline.settle()
    assert pipeline.counts() == {"b": "1/1", "f": "1/1"}
    assert [row["execution"] for row in pipeline.ledger(asset="b")] == [died["execution"]] * 2


def test_a_running_job_is_adopted_after_a_restart(pipeline, release):
    pipeline.trouble("hold", "b")
    pipeline.apply(asset("c", "b"), asset("b", "a"), asset("a"), asset("other", condition={"interval": "1h"}))
    pipeline.running("b")
    pipeline.expect("other", "Ready")
    (job,) = pipeline.items("jobs", "trueup.dev/asset=b")
    pipeline.counts()
    release.restart()
    pipeline.mend("b")
    pipeline.settle()
    assert pipeline.counts() == {"b": "1/0", "c": "1/1"}
    assert [each["metadata"]["uid"] for each in pipeline.items("jobs", "trueup.dev/asset=b")] == [
        job["metadata"]["uid"]
    ]
