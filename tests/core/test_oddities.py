import json

import pytest

from tests.core.world import World, asset, condition, sync
from trueup.api.definition import Entry
from trueup.api.record import dump_record
from trueup.core.actions import Stop
from trueup.core.events import AttemptId, AttemptReport, Obstacle
from trueup.engine.recovery import read_record

REBUILD_AND_GRANT = (Entry((condition("built"),), sync("run")), Entry((condition("granted"),), sync("post")))


def test_an_asset_may_name_itself_and_be_mended():
    world = World()
    world.apply(asset("a", "a")).run(5)
    assert "a → a" in world.message("a")
    world.apply(asset("a")).run()
    assert world.state("a") == "Ready"


def test_a_requested_sync_pays_an_upstream_debt_with_the_entry_that_rebuilds():
    world = World()
    world.data["b"] = "Ready"
    world.apply(asset("b", "a", entries=REBUILD_AND_GRANT, auto_sync=False), asset("a")).run()
    world.data["b", "granted"] = "Drifted"
    world.request("b", "evaluate").run()
    world.request("b", "sync").run()
    assert world.stages("b") == ["run"]


def test_another_entrys_sync_does_not_take_in_an_upstream_change():
    world = World()
    world.converge(asset("b", "a", entries=REBUILD_AND_GRANT), asset("a"))
    world.data["b", "granted"] = "Drifted"
    world.never_starts["b"] = Obstacle("CannotStart", "no node")
    world.request("b", "evaluate").run(1.5)
    del world.never_starts["b"]
    world.request("a", "sync")
    (job,) = (each for each in world.jobs.values() if not each.ended and each.id.key.name == "b")
    world._report(job.id, (), ended=True, interruption="its pod was evicted")
    world.data["b", "granted"] = "Ready"
    world.run()
    assert world.stages("b")[-1] == "run" and world.state("b") == "Ready"


def test_a_stray_attempt_is_not_told_to_stop_over_and_over():
    world = World()
    world.converge(asset("a"))
    stray = AttemptReport(AttemptId(world.definitions["a"].key, world.record("a").uid, 1, 1), "job")
    stops = [world.core.handle(stray, world.now + after).count(Stop(stray.id)) for after in (0, 0, 1, 6)]
    assert stops == [1, 0, 0, 1]


@pytest.mark.parametrize("damage", [{"failedEntries": [-9]}, {"evaluatedAt": 1e300}, {"version": 2**70}])
def test_a_record_with_impossible_values_counts_as_damaged(damage):
    world = World()
    world.converge(asset("a"))
    record, why = read_record(json.dumps(dump_record(world.record("a")) | damage))
    assert record is None and why.startswith(next(iter(damage)))
