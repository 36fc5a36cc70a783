"""One seeded run: a random graph, a storm of edits and faults, then calm."""

import asyncio
import copy
import itertools
import random
from dataclasses import dataclass

from tests.core.world import WAREHOUSE, sync
from tests.simulation.clock import VirtualLoop
from tests.simulation.cluster import Cluster
from tests.simulation.judge import Judge, has_sync
from tests.simulation.replica import NAMESPACE, Replica
from trueup.api.definition import Condition, Definition, Entry, Key, Limits, Query
from trueup.api.settings import Settings
from trueup.engine.metrics import Metrics
from trueup.engine.tasks import Tasks
from trueup.storage.state.memory import MemoryState

STEPS = 30
LEASE = 15


@dataclass
class Faults:
    """Chances on each leg of each call."""

    crash: float = 0
    freeze: float = 0
    loss: float = 0


class Simulation:
    def __init__(self, seed):
        self.chance = chance = random.Random(seed)
        self.judge = Judge()
        self.cluster = self.judge.cluster = Cluster(chance, self.judge)
        self.settings = Settings.model_validate(
            {
                "maxSyncConcurrency": chance.choice([None, None, 1, 2]),
                "maxEvaluateConcurrency": chance.choice([None, None, 1]),
                "maxJobs": chance.choice([2, 100]),
                "keepJobs": chance.choice([1, 3]),
            }
        )
        self.policy = chance.choice(["warn", "warn", "abort", "swallow"])
        self.faults = Faults(
            chance.choice([0, 0.002, 0.01]), chance.choice([0, 0.002]), chance.choice([0, 0.03])
        )
        self.store, self.store_down, self._backups = MemoryState(), False, []
        self.metrics, self.tasks = Metrics(), Tasks()
        self.names = [f"a{index}" for index in range(chance.randint(2, 7))]
        self._views = {name for name in self.names if chance.random() < 0.2}
        self._serial = itertools.count()
        self._replicas = []
        self.leader = None

    async def run(self):
        for name in self.chance.sample(self.names, len(self.names)):
            self._define(name)
        self.cluster.good.update(self._views)
        self._start_leader()
        moves = [getattr(self, name) for name in sorted(vars(Simulation)) if name.startswith("move_")]
        moves += [self.move_drift] * 4
        for _ in range(STEPS):
            await asyncio.sleep(self.chance.choice([0.01, 0.2, 2, 10, 25]))
            move, name = self.chance.choice(moves), self.chance.choice(self.names)
            self.judge.trace("--", move.__name__, name)
            move(name)
        await self._calm_down()
        self.judge.at_rest()
        writes = self.cluster.writes
        self.move_restart(None)
        await asyncio.sleep(150)
        if self.cluster.writes != writes:
            self.judge.restless(self.cluster.writes - writes)
        for tasks in (self.tasks, *(each.engine.tasks for each in self._replicas)):
            if tasks.failed.done():
                tasks.failed.result()

    async def _calm_down(self):
        """Mend what a person would have to, and nothing else."""
        self.faults, self.store_down = Faults(), False
        self.cluster.failing.clear()
        self.cluster.unreachable.clear()
        calm = 0
        for _ in range(150):
            await asyncio.sleep(20)
            for name, asset in self.cluster.assets.items():
                self.move_repair(name)
                if "suspension" in asset.status:
                    self.move_resume(name)
            ready = all(each.status.get("state") == "Ready" for each in self.cluster.assets.values())
            busy = any(job.live for job in self.cluster.jobs.values()) or any(
                not each.awake.is_set() for each in self._replicas
            )
            calm = (
                calm + 1 if ready and not busy and self.leader and self.cluster.good >= set(self.names) else 0
            )
            if calm == 4:
                return

    def _define(self, name, upstreams=None):
        chance, old = self.chance, self.cluster.assets.get(name)
        above = self.names[: self.names.index(name)]
        if upstreams is None:
            upstreams = tuple(chance.sample(above, min(len(above), chance.choice([0, 1, 1, 2, 3]))))
        stages = (
            [run.name for run in old.definition.entries[0].sync.stages]
            if old and has_sync(old.definition)
            else None
        )
        stages = stages or chance.choice([["run"], ["pre", "run"], ["pre", "run", "post"]])
        version = str(next(self._serial))
        repair = None if name in self._views else sync(*stages, version=version, timeout=40, undo=["pre"])
        condition = Condition(
            "good", Query(WAREHOUSE, name, 60), interval=60, cache_ttl=chance.choice([0, 100])
        )
        self.cluster.apply(
            Definition(
                Key(NAMESPACE, name),
                old.definition.uid if old else f"{name}-{version}",
                generation=old.definition.generation + 1 if old else 1,
                version=version,
                upstreams=upstreams,
                entries=(Entry((condition,), repair),),
                limits=Limits(3, 5, 20),
            )
        )

    def _later(self, seconds, work):
        asyncio.get_running_loop().call_later(seconds, work)

    def _start_leader(self):
        self.judge.trace("new leader")
        self.leader = Replica(self)
        self._replicas.append(self.leader)

    def crash(self, replica):
        self.judge.trace("crash")
        self.judge.tally["crashes"] += 1
        replica.die()
        if replica is self.leader:
            self.leader = None
            if self.chance.random() < 0.3:
                self.chance.choice([self.move_empty_store, self.move_roll_back_store])(None)
            self._later(self.chance.choice([0.5, 3, LEASE]), self._start_leader)

    def freeze(self, replica):
        """SIGSTOP past the Lease. What it had already sent arrives when it wakes."""
        if replica is self.leader:
            self.judge.trace("freeze")
            self.judge.tally["frozen leaders"] += 1
            self.leader = None
            replica.awake.clear()
            self._later(LEASE - 3, replica.lose_lease)
            self._later(LEASE, self._start_leader)
            wake = LEASE + self.chance.choice([0, 0.1, 2, 20])
            self._later(wake, replica.awake.set)
            self._later(wake + 30, replica.die)

    def move_drift(self, name):
        self.judge.table_drifted(name)
        self.cluster.annotate(name, "evaluate")

    def move_repair(self, name):
        # Drift that is mended before it has been recorded anywhere is not a change anyone can know of.
        status = self.cluster.assets[name].status
        recorded = status.get("state") == "Drifted" and [
            each["verdict"] for each in status.get("results", ())
        ] == ["Drifted"]
        if name in self._views and name not in self.cluster.good and recorded:
            self.judge.table_changed(name)
            self.cluster.annotate(name, "evaluate")

    def move_request_sync(self, name):
        if self.cluster.annotate(name, "sync"):
            self.judge.sync_requested(name)

    def move_suspend(self, name):
        self.cluster.annotate(name, self.chance.choice(["suspend", "cancel"]))

    def move_note_suspension(self, _):
        for name, asset in self.cluster.assets.items():
            by_a_person = asset.status.get("suspension", {}).get("reason") in ("Requested", "Cancelled")
            if by_a_person and "trueup.dev/resume" not in asset.annotations:
                self.judge.suspended(name)

    def move_resume(self, name):
        if self.cluster.annotate(name, "resume"):
            self.judge.resumed(name)

    def move_toggle_failure(self, name):
        key = name, self.chance.choice(["pre", "run", "run", "post", "undo-pre"])
        if not self.cluster.failing.pop(key, None):
            self.cluster.failing[key] = self.chance.choice(["fail", "fail", "hang"])

    def move_toggle_warehouse(self, name):
        self.cluster.unreachable.add(name)
        self._later(self.chance.choice([5, 40]), lambda: self.cluster.unreachable.discard(name))

    def move_edit(self, name):
        self._define(name, self.cluster.assets[name].definition.upstreams)

    def move_rewire(self, name):
        self._define(name)
        self.judge.edited(name)

    def move_recreate(self, name):
        self.judge.edited(name)
        self.cluster.delete(name)
        self._define(name)
        self.judge.recreated(name)
        self.judge.edited(name)
        if name not in self._views:
            self.judge.table_drifted(name)

    def move_evict(self, _):
        if live := [job for job in self.cluster.jobs.values() if job.live]:
            self.cluster.stop_job(self.chance.choice(live), "its pod was evicted")

    def move_delete_job(self, _):
        # With its Job gone, a sync that status does not know of yet can vanish without trace.
        jobs = [
            job
            for attempt, job in self.cluster.jobs.items()
            if self.cluster.assets[job.name].status.get("executions", 0) >= attempt.execution
        ]
        if jobs:
            job = self.chance.choice([job for job in jobs if job.live] or jobs)
            self.judge.evidence_lost(job)
            self.cluster.delete_job(job)

    def move_crash(self, _):
        if self.leader:
            self.crash(self.leader)

    def move_restart(self, _):
        async def restart(replica):
            await replica.engine.shut_down()
            replica.die()
            self._start_leader()

        if self.leader:
            self.tasks.spawn(restart(self.leader))
            self.leader = None

    def move_empty_store(self, _):
        self.judge.tally["lost stores"] += 1
        self.store = MemoryState()

    def move_back_up_store(self, _):
        self._backups.append(copy.deepcopy(self.store))

    def move_roll_back_store(self, _):
        if self._backups:
            self.judge.tally["lost stores"] += 1
            self.store = copy.deepcopy(self.chance.choice(self._backups))

    def move_store_outage(self, _):
        self.store_down = True
        self._later(self.chance.choice([2, 30]), lambda: setattr(self, "store_down", False))


def simulate(seed):
    async def main():
        simulation = Simulation(seed)
        await simulation.run()
        return simulation.judge

    with asyncio.Runner(loop_factory=VirtualLoop) as runner:
        return runner.run(main())
