from tests.core.world import World, asset, condition


def test_ready_assets_rest_and_a_drifted_one_is_looked_at_again():
    world = World().converge(asset("a"), asset("b", "a"), asset("c", "b"))
    world.request("c", "suspend").drift("c").run()
    world.saved["c"].suspension = None
    world.reset_counts()
    assert world.restart().run().counts() == {"a": "0/0", "b": "0/0", "c": "2/1"}


def test_a_join_waits_for_the_root_whose_sync_died():
    world = World()
    world.seconds["died"] = 100
    world.apply(asset("ready"), asset("died"), asset("f", "ready", "died")).run(50).reset_counts()
    world.jobs.clear()
    assert world.restart().run(50).state("f") == "Blocked"
    assert world.run().counts() == {"ready": "0/0", "died": "1/0", "f": "1/1"}
    assert world.record("died").recent_executions[0].attempt == 2


def test_a_running_job_is_adopted_even_when_it_is_the_only_record():
    world = World().apply(asset("a")).run(5)
    assert world.restart(records={}).run().counts() == {"a": "2/1"}


def test_a_job_that_ended_meanwhile_is_recorded_and_its_downstream_not_rebuilt():
    world = World().converge(asset("a"), asset("b", "a"))
    old = dict(world.saved)
    world.drift("a").run().reset_counts()
    assert not world.restart(records=old).run().syncs
    assert (world.state("a"), world.state("b")) == ("Ready", "Ready")


def test_a_forgotten_repair_rebuilds_nothing_and_the_next_one_is_not_mistaken_for_it():
    world = World()
    world.data["a"] = "Ready"
    world.converge(asset("a", repair=None), asset("b", "a"))

    def repair_from_outside():
        world.drift("a").run().data["a"] = "Ready"
        world.request("a", "evaluate").run()

    old = world.saved["a"]
    repair_from_outside()
    assert world.restart(records={**world.saved, "a": old}).run().syncs == {"b": 1}
    repair_from_outside()
    assert world.syncs == {"b": 2}


def test_overdue_timers_are_spread_out():
    names = [f"n{index}" for index in range(50)]
    world = World().converge(*(asset(name, conditions=[condition(interval=60)]) for name in names))
    world.now += 3600
    start = world.now
    world.restart().run(61)
    assert {name for name, _, _ in world.checked} == set(names)
    assert sum(at < start + 6 for _, _, at in world.checked) < 15


def test_a_timer_runs_on_from_the_last_evaluation():
    world = World().converge(asset("a", conditions=[condition(interval=1000)]))
    last = world.record("a").evaluated_at
    assert [at - last for _, _, at in world.restart().run(600).checked] == [1000]
