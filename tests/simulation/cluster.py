"""A simulated cluster and warehouse: Assets with status and annotations, and Jobs that change tables."""

import asyncio
from dataclasses import dataclass, field, replace

from trueup.api.definition import Definition
from trueup.api.record import StageRun
from trueup.core.events import AttemptReport
from trueup.kube import annotations

EPOCH = 1_800_000_000.0


def now():
    return EPOCH + asyncio.get_running_loop().time()


@dataclass
class AssetObject:
    definition: Definition
    status: dict = field(default_factory=dict)
    annotations: dict = field(default_factory=dict)


@dataclass(eq=False)
class Job:
    report: AttemptReport
    execution_id: str
    stages: list
    deleted: bool = False
    # The operator has given up on it, so how it ends is beside the point.
    stopped: bool = False
    task: asyncio.Task | None = None
    # Counts changes, as a resourceVersion does.
    version: int = 0

    @property
    def name(self):
        return self.report.id.key.name

    @property
    def live(self):
        return not self.report.ended


class Cluster:
    def __init__(self, chance, judge):
        self.chance, self.judge = chance, judge
        self.assets, self.jobs = {}, {}
        self.watchers = []
        self.good, self.failing, self.unreachable = set(), {}, set()
        self.writes = self.version = 0

    def apply(self, definition):
        name = definition.key.name
        self.assets.setdefault(name, AssetObject(definition)).definition = definition
        self.asset_changed(name)

    def delete(self, name):
        del self.assets[name]
        self.asset_changed(name)
        for job in list(self.jobs.values()):
            if job.name == name:
                self.delete_job(job)

    def annotate(self, name, kind):
        """False where kubectl would refuse, as the annotation is still there."""
        asset = self.assets[name]
        if annotations.PREFIX + kind in asset.annotations:
            return False
        asset.annotations = {**asset.annotations, annotations.PREFIX + kind: "true"}
        self.asset_changed(name)
        return True

    def asset_changed(self, name):
        for watcher in self.watchers:
            watcher.asset_changed(name)

    def create_job(self, launch, record):
        if launch.id not in self.jobs:
            self.writes += 1
            report = AttemptReport(launch.id, f"job-{launch.id.execution}-{launch.id.attempt}", record=record)
            self.jobs[launch.id] = job = Job(report, launch.execution_id, list(launch.commands))
            self.judge.created(job)
            job.task = asyncio.create_task(self._run(job))
            self._update(job)
            owner = self.assets.get(job.name)
            if owner is None or owner.definition.uid != launch.id.uid:
                self.delete_job(job)
        return self.jobs[launch.id]

    def stop_job(self, job, why):
        """A process takes a while to die, and may yet finish meanwhile."""
        asyncio.get_running_loop().call_later(self.chance.uniform(0, 3), self._kill, job, why)

    def delete_job(self, job):
        job.deleted = True
        if job.live:
            self.stop_job(job, "its Job was deleted")
        else:
            self._update(job)

    def _kill(self, job, why):
        if job.live:
            job.task.cancel()
            self._update(job, ended=True, interruption=why)

    async def _run(self, job):
        for stage in job.stages:
            await asyncio.sleep(self.chance.uniform(0.2, 1))
            done, run = job.report.stages, StageRun(stage, "Running", now())
            self.judge.stage_started(job, stage)
            self._update(job, stages=(*done, run))
            trouble = self.failing.get((job.name, stage))
            await asyncio.sleep(1e6 if trouble == "hang" else self.chance.choice([0.01, 0.3, 2, 8]))
            if trouble:
                run = replace(run, outcome="Failed", ended_at=now(), exit_code=1, error="exited with code 1")
                return self._update(job, stages=(*done, run), ended=True)
            self.judge.stage_succeeded(job, stage)
            run = replace(run, outcome="Succeeded", ended_at=now(), exit_code=0)
            self._update(job, stages=(*done, run), ended=stage == job.stages[-1])
        return None

    def _update(self, job, **changes):
        self.version += 1
        job.version, was_live = self.version, job.live
        job.report = replace(job.report, **changes)
        if was_live and not job.live:
            self.judge.ended(job)
        if job.deleted and not job.live and self.jobs.get(job.report.id) is job:
            del self.jobs[job.report.id]
        for watcher in self.watchers:
            watcher.job_changed(job.report, job.version)
