from trueup.api.record import Result, StageRun
from trueup.api.settings import Settings
from trueup.api.stores import LogsSpec
from trueup.core.journal import JournalEntry
from trueup.storage.history.reader import read_past
from trueup.storage.leftovers import prune_leftovers
from trueup.storage.log_names import log_name
from trueup.storage.stores import OwnStores, Stores


async def test_only_watched_namespaces_that_are_out_of_use_are_pruned(tmp_path):
    own = OwnStores("", f"sqlite:///{tmp_path}/history.db", LogsSpec(type="local", path=str(tmp_path)))
    settings, log = (
        Settings(namespaces=("gone", "used")),
        log_name("a", StageRun("run", "Succeeded", 1)) + ".stdout",
    )
    stores = {name: Stores(name, own, settings, None) for name in ("gone", "used", "unwatched")}
    for name, each in stores.items():
        old = JournalEntry("1", "Evaluated", 1, name, "a", "u", results=(Result("c", "Ready", 1),))
        await (await each.history()).record([old])
        await (await each.logs()).put(log, b"old")
    await prune_leftovers(own, settings, None, lambda name: name == "used")
    for name, each in stores.items():
        past = await read_past(await each.history(), "a", 1)
        assert bool(past["evaluations"]) == await (await each.logs()).has(log) == (name != "gone")
