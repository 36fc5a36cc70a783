"""Checks the promises from what was launched and what it did to the tables, not from the engine's records."""

from collections import Counter, defaultdict

from tests.simulation.cluster import EPOCH, now


def has_sync(definition):
    return definition.first_sync_entry is not None


class Judge:
    def __init__(self):
        self.cluster = None
        self.broken, self.log = [], []
        self.tally = Counter()
        # How often each table has changed, and what each was last built from.
        self._changes, self._built_from, self._reading = Counter(), {}, {}
        # Whether something has happened that calls for a sync, and syncs that people asked or paid for.
        self._called_for, self._credit = set(), Counter()
        self._executions, self._finished = set(), defaultdict(set)
        self._failures, self._suspended, self._late = Counter(), set(), set()

    def trace(self, *words):
        self.log.append(f"{now() - EPOCH:9.3f} {' '.join(map(str, words))}")

    def _breach(self, promise, text):
        self.trace("BROKEN", promise, text)
        self.broken.append(f"{promise}: {text}")

    def _definitions(self):
        return {name: asset.definition for name, asset in self.cluster.assets.items()}

    def _sources(self, name, definitions):
        """The tables it reads. An Asset with no sync is a view, which shows its upstreams through."""
        for upstream in definitions[name].upstreams if name in definitions else ():
            yield upstream
            if upstream in definitions and not has_sync(definitions[upstream]):
                yield from self._sources(upstream, definitions)

    def _ancestors(self, name, definitions):
        found, left = {}, [name]
        while left:
            for upstream in definitions[each].upstreams if (each := left.pop()) in definitions else ():
                if upstream not in found:
                    found[upstream] = None
                    left.append(upstream)
        return found

    def _behind(self, name, definitions, unread=None):
        read = self._built_from.get(name, {})
        return [
            each
            for each in self._sources(name, definitions)
            if read.get(each, unread) not in (self._changes[each], "any")
        ]

    def table_changed(self, name):
        self._changes[name] += 1
        self.cluster.good.add(name)
        self._call_for_readers(name)

    def _call_for_readers(self, name):
        definitions = self._definitions()
        self._called_for.update(each for each in definitions if name in self._sources(each, definitions))

    def table_drifted(self, name):
        self.cluster.good.discard(name)
        self._called_for.add(name)

    def edited(self, name):
        definitions = self._definitions()
        for each in definitions:
            if each == name or name in self._ancestors(each, definitions):
                self._credit[each] += 1

    def recreated(self, name):
        self._suspended.discard(name)
        self.forgiven(name)

    def sync_requested(self, name):
        self._credit[name] += 1

    def suspended(self, name):
        self._suspended.add(name)

    def resumed(self, name):
        self._suspended.discard(name)
        self.forgiven(name)

    def forgiven(self, name):
        self._failures[name] = min(self._failures[name], 0) - 3

    def evidence_lost(self, job):
        """Stages that ended unseen in a Job that is deleted are run again."""
        self._finished[job.execution_id] -= set(job.stages)
        current = self.cluster.assets[job.name].status.get("currentExecution", {})
        if current.get("id") == job.execution_id:  # as a new sync, if that one is cancelled
            self._called_for.add(job.name)
            self._failures[job.name] -= any(run.outcome == "Failed" for run in job.report.stages)

    def late_create(self, attempt):
        """A create that had passed the Lease check when its process froze. Only a taken name stops it."""
        if attempt not in self.cluster.jobs:
            self.tally["late creates on a free name"] += 1
            self._late.add(attempt)

    def launching(self, launch, definitions):
        name = launch.id.key.name
        self.trace("launch", name, launch.id.execution, launch.id.attempt, *launch.commands)
        if launch.id in self.cluster.jobs or next(iter(launch.commands)).startswith("undo"):
            return
        if name in self._suspended and self.cluster.assets[name].definition.uid == launch.id.uid:
            self._breach("P4", f"{name} was synced while suspended")
        for ancestor in self._ancestors(name, definitions):
            definition = definitions.get(ancestor)
            if definition is None:
                self._breach("P3", f"{name} started though {ancestor} does not exist")
            elif any(
                job.live and job.report.id.uid == definition.uid and job.report.id not in self._late
                for job in self.cluster.jobs.values()
            ):
                self._breach("P3", f"{name} started while {ancestor} was syncing")
            elif (
                has_sync(definition)
                and not self._late
                and (behind := self._behind(ancestor, definitions, "any"))
            ):
                self._breach("P3", f"{name} started while {ancestor} was behind {behind}")

    def created(self, job):
        name, attempt = job.name, job.report.id
        self.tally["Jobs"] += 1
        if job.execution_id in self._executions:
            return
        self._executions.add(job.execution_id)
        if name in self._called_for or name not in self.cluster.good or attempt in self._late:
            self._called_for.discard(name)
        elif self._credit[name]:
            self._credit[name] -= 1
        else:
            self._breach(
                "P4", f"{name} was synced again (sync {attempt.execution}) with nothing to call for it"
            )
        if self._failures[name] >= 3:
            self._breach("P5", f"{name} was synced after {self._failures[name]} failures in a row")

    def stage_started(self, job, stage):
        self.trace("start", job.name, job.report.job, stage)
        late = job.report.id in self._late
        for other in self.cluster.jobs.values():
            if (
                other is not job
                and other.live
                and other.name == job.name
                and not (late or other.report.id in self._late)
            ):
                self._breach("P2", f"{job.name} has two live syncs")
        if stage in self._finished[job.execution_id] and not late:
            self._breach("P4", f"{job.name} ran its finished stage {stage} again")
        if stage == "run":
            self._reading[job] = self._changes.copy()

    def stage_succeeded(self, job, stage):
        if not job.deleted:
            self._finished[job.execution_id].add(stage)
        owner = self.cluster.assets.get(job.name)
        if stage == "run" and owner and owner.definition.uid == job.report.id.uid:
            reading = self._reading.pop(job)
            self._built_from[job.name] = {
                each: reading[each] for each in self._sources(job.name, self._definitions())
            }
            self.table_changed(job.name)

    def ended(self, job):
        outcomes = [run.outcome for run in job.report.stages]
        self.trace("end", job.name, job.report.job, *outcomes, job.report.interruption)
        if job.stages[0].startswith("undo"):
            return
        if outcomes == ["Succeeded"] * len(job.stages):
            self._failures[job.name] = min(self._failures[job.name], 0)
            self._call_for_readers(job.name)
        else:
            self._called_for.add(job.name)
            self._failures[job.name] += "Failed" in outcomes and not job.deleted and not job.stopped

    def at_rest(self):
        definitions = self._definitions()
        for name, asset in self.cluster.assets.items():
            if asset.status.get("state") != "Ready" or name not in self.cluster.good:
                self._breach("P1", f"{name} never became Ready: {asset.status.get('conditions', [{}])[0]}")
            elif has_sync(asset.definition) and (behind := self._behind(name, definitions)):
                self._breach("P1", f"{name} was not rebuilt from {behind}")

    def restless(self, writes):
        self._breach("P7", f"{writes} writes at rest")
