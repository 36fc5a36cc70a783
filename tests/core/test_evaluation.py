from datetime import UTC, datetime
from itertools import pairwise

from tests.core.world import START, World, asset, condition, sync
from trueup.api.definition import Entry
from trueup.engine.status import essence, render


def healthy(*definitions):
    world = World()
    world.data.update({each.key.name: "Ready" for each in definitions})
    return world.apply(*definitions)


def test_an_asset_with_no_interval_is_never_polled():
    assert healthy(asset("a")).run(86400).counts() == {"a": "1/0"}


def test_polling_changes_no_status_and_unsettles_nothing():
    world = World().converge(asset("a", conditions=[condition(interval=60)]), asset("b", "a"))
    before = [essence(render(world.view(name), {}, START)) for name in "ab"]
    for _ in range(1200):
        world.run(0.5)
        assert [essence(render(world.view(name), {}, START)) for name in "ab"] == before
    assert world.counts() == {"a": "10/0", "b": "0/0"}


def test_check_at_follows_its_time_zone():
    world = healthy(asset("a", conditions=[condition(check_at="0 6 * * *", time_zone="Europe/Berlin")]))
    world.run(2 * 86400)
    assert [datetime.fromtimestamp(at, UTC).strftime("%H:%M") for _, _, at in world.checked[1:]] == [
        "05:00"
    ] * 2


def test_an_expiring_result_is_checked_at_that_instant_whatever_the_cache_says():
    world = World()
    world.data["a"], world.expires["a"] = "Ready", START + 100
    world.apply(asset("a", conditions=[condition(interval=3600, cache_ttl=3600)], repair=None)).run()
    assert [at - START for _, _, at in world.checked] == [0, 100]
    assert world.state("a") == "Drifted"


def test_a_cached_result_is_reused_except_on_request():
    world = healthy(
        asset("a", conditions=[condition("cheap", interval=60), condition("dear", cache_ttl=250)])
    )
    assert [at - START for _, name, at in world.run(590).checked if name == "dear"] == [0, 300]
    assert world.request("a", "evaluate").run(2).checked[-1][1] == "dear"


def test_polling_goes_on_when_every_result_is_cached():
    world = healthy(asset("a", conditions=[condition(interval=60, cache_ttl=150)])).run(400)
    assert [at - START for _, _, at in world.checked] == [0, 180, 360]


def test_a_result_from_before_a_spec_change_is_discarded():
    world = World().apply(asset("a"))
    world.data["a"] = "Ready"
    assert world.apply(asset("a", conditions=[condition("other")])).run().counts() == {"a": "1/0"}


def test_a_result_from_before_a_sync_is_discarded():
    world = World().converge(asset("a"))
    world.seconds["a"] = 0.1
    assert world.drift("a").request("a", "sync").run().counts() == {"a": "1/1"}


def test_unknown_blocks_backs_off_and_is_not_a_change():
    world = World().converge(asset("a"), asset("b", "a"))
    world.data["a"] = "Unknown"
    world.request("a", "evaluate").run(3000)
    assert (world.state("a"), world.state("b")) == ("Unknown", "Blocked")
    times = [at for _, _, at in world.checked]
    assert [b - a - 1 for a, b in pairwise(times[:10])] == [
        2,
        4,
        8,
        16,
        32,
        64,
        128,
        256,
        300,
    ]
    world.data["a"] = "Ready"
    assert not world.run().syncs
    assert world.state("b") == "Ready"
    assert [kind for kind in world.kinds("a") if kind != "Evaluated"] == ["EvaluateFailed", "Recovered"]


def test_a_debt_waits_while_the_asset_is_unknown():
    world = World().converge(asset("a"), asset("b", "a"))
    world.data["b"] = "Unknown"
    world.request("b", "evaluate").run(5)
    assert world.drift("a").run().syncs == {"a": 1}
    world.data["b"] = "Ready"
    assert world.run().syncs == {"a": 1, "b": 1}


def test_a_timer_missed_while_blocked_fires_once():
    world = World().converge(asset("a"), asset("b", "a", conditions=[condition(interval=100)]))
    world.data["a"] = "Unknown"
    assert world.request("a", "evaluate").run(1000).evaluations["b"] == 0
    world.data["a"] = "Ready"
    assert world.request("a", "evaluate").run(50).evaluations["b"] == 1


def test_the_first_drifted_entry_picks_the_sync():
    entries = (Entry((condition("one"),), sync("run")), Entry((condition("two"),), sync("pre", "run")))
    world = World()
    world.data["a", "one"] = "Ready"
    assert world.apply(asset("a", entries=entries)).run().stages("a") == ["pre", "run"]


def test_a_drifted_entry_is_repaired_though_a_later_one_cannot_be_checked_yet():
    entries = (Entry((condition("exists"),), sync()), Entry((condition("later"),), None))
    world = World()
    world.data["a"], world.data["a", "exists"] = "Unknown", "Drifted"
    world.effects["a"] = lambda: {"a": "Ready", ("a", "exists"): "Ready"}
    assert world.apply(asset("a", entries=entries)).run().counts() == {"a": "2/1"}
