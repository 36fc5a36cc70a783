"""Joins the cluster's objects to the engine. A standby keeps the same picture, and acts on none of it."""

import asyncio
import time
from collections.abc import Callable, Iterable, Iterator
from functools import partial

from trueup.api.catalog import Catalog
from trueup.api.definition import Definition, Key, SecretKey
from trueup.api.settings import Settings
from trueup.core.events import Defined, Found, Removed, Requested
from trueup.engine.engine import Engine
from trueup.engine.metrics import Metrics
from trueup.engine.ports import Queries, Unavailable
from trueup.engine.recovery import read_record
from trueup.engine.status import conditions
from trueup.engine.tasks import Tasks
from trueup.kube.annotations import requests_in
from trueup.kube.board import KubeBoard, Observed, write_status
from trueup.kube.client import ASSETS, SHARED, STORAGES, Client, Object, Resource
from trueup.kube.events import Events
from trueup.kube.mirror import Mirror
from trueup.kube.runner import JobRunner
from trueup.kube.workloads import Workloads
from trueup.storage.state.stores import StateStores

REPORT_EVERY = 1.0


class Controller:
    def __init__(
        self,
        settings: Settings,
        client: Client,
        stores: StateStores,
        queries: Queries,
        metrics: Metrics,
        tasks: Tasks,
        *,
        identity: str,
        leading: Callable[[], bool],
    ) -> None:
        self._client = client
        self._stores = stores
        self._tasks = tasks
        self._catalog = Catalog(settings)
        self._assets: dict[str, dict[str, Observed]] = {}
        self._shared: dict[tuple[Resource, Key], Observed] = {}
        self._unreported: dict[tuple[Resource, Key], None] = {}
        self._state_sources: dict[str, tuple[str | None, SecretKey | None]] = {}
        self._opening: dict[str, asyncio.Task[None]] = {}
        self._leads = False
        self._events = Events(client, identity)
        workloads = Workloads(client)
        assets = Mirror(ASSETS, self._asset_changed, self._asset_gone)
        self._shared_mirrors = {
            each: Mirror(each, partial(self._shared_changed, each), partial(self._shared_gone, each))
            for each in SHARED
        }
        # Listed in this order: references before Assets, and a Job's pods after it.
        self.mirrors = [*self._shared_mirrors.values(), assets, workloads.jobs, workloads.pods]
        self._runner: JobRunner = JobRunner(
            client,
            workloads,
            settings,
            tasks,
            lambda report: self.engine.tell(report),
            lambda key: self.engine.scheduler.attempt(key),
        )
        self.engine: Engine = Engine(
            settings,
            runner=self._runner,
            queries=queries,
            board=KubeBoard(client, assets, self._observed, self._events),
            clock=time.time,
            leading=leading,
            metrics=metrics,
            tasks=tasks,
        )

    async def lead(self) -> None:
        """Rehydrate every namespace, each at its own pace."""
        self._leads = True
        self._tasks.spawn(self._events.run())
        self._tasks.spawn(self._report_shared())
        for namespace in (*self._assets, *(key.namespace for kind, key in self._shared if kind is STORAGES)):
            self._open(namespace)
        await asyncio.gather(*self._opening.values())

    def _observed(self, key: Key) -> Observed | None:
        return self._assets.get(key.namespace, {}).get(key.name)

    def _asset_changed(self, key: Key, obj: Object) -> None:
        if "deletionTimestamp" in obj["metadata"]:
            self._asset_gone(key)
            return
        old, new = self._observed(key), Observed.of(obj)
        self._assets.setdefault(key.namespace, {})[key.name] = new
        if old is None or old.generation != new.generation:
            self._define(self._catalog.put(obj | {"kind": ASSETS.kind}))
        # This also has status compared again, in case someone else changed it.
        self.engine.tell(Requested(key, requests_in(new.annotations)))
        self._open(key.namespace)

    def _asset_gone(self, key: Key) -> None:
        if self._assets.get(key.namespace, {}).pop(key.name, None):
            self._catalog.remove(ASSETS.kind, key)
            self.engine.tell(Removed(key))

    def _shared_changed(self, resource: Resource, key: Key, obj: Object) -> None:
        old, new = self._shared.get((resource, key)), Observed.of(obj)
        self._shared[resource, key] = new
        self._unreported[resource, key] = None
        if old is None or old.generation != new.generation:
            self._define(self._catalog.put(obj | {"kind": resource.kind}))
            if resource is STORAGES:
                self._open(key.namespace)
                self._choose_store(key.namespace)

    def _shared_gone(self, resource: Resource, key: Key) -> None:
        del self._shared[resource, key]
        self._define(self._catalog.remove(resource.kind, key))
        if resource is STORAGES:
            self._choose_store(key.namespace)

    def _define(self, definitions: Iterable[Definition]) -> None:
        for definition in definitions:
            self.engine.tell(Defined(definition))

    def _open(self, namespace: str) -> None:
        if self._leads and namespace not in self._opening:
            self._opening[namespace] = self._tasks.spawn(self._rehydrate(namespace))
            self._choose_store(namespace)

    def _choose_store(self, namespace: str) -> None:
        keeper, storage = self.engine.keepers.get(namespace), self._catalog.storage(namespace)
        if namespace not in self._opening or (keeper and storage is None):
            return  # an invalid Storage changes nothing
        state = storage.state if storage else None
        source = (state.url, state.secret(namespace)) if state else (None, None)
        unchanged = keeper and self._state_sources[namespace] == source
        store = keeper.store if keeper and unchanged else self._stores.open(namespace, *source)
        if keeper and not unchanged:
            self._tasks.spawn(keeper.store.close())
        self._state_sources[namespace] = source
        self.engine.use_store(namespace, store, storage.checkpoint_policy if storage else "warn")

    async def _rehydrate(self, namespace: str) -> None:
        await self.engine.rehydrate(namespace, partial(self._survey, namespace))
        self._runner.resume(namespace)

    def _survey(self, namespace: str) -> Iterator[Found]:
        for name, observed in self._assets.get(namespace, {}).items():
            key = Key(namespace, name)
            definition = self._catalog.definition(key)
            written = '"format":' in observed.status_json
            published, damage = read_record(observed.status_json if written else None)
            attempts = self._runner.reports(key, observed.uid)
            yield Found(definition, None, published, damage, attempts, requests_in(observed.annotations))

    async def _report_shared(self) -> None:
        while True:
            pending = [*self._unreported, *(each for each in self._shared if each[0] is STORAGES)]
            self._unreported.clear()
            for resource, key in pending:
                try:
                    await self._report(resource, key)
                except Unavailable:
                    self._unreported[resource, key] = None
            await asyncio.sleep(REPORT_EVERY)

    async def _report(self, resource: Resource, key: Key) -> None:
        observed = self._shared.get((resource, key))
        if observed is None:
            return
        problem = "; ".join(map(str, self._catalog.problems(resource.kind, key)))
        ready = (False, "InvalidSpec", problem) if problem else (True, "Valid", "The spec is valid.")
        if resource is STORAGES and not problem:
            if not self.engine.is_open(key.namespace):
                return
            fault = self.engine.keepers[key.namespace].fault
            ready = (True, "Reachable", "Every store is reachable.")
            if fault:
                ready = (False, "Unreachable", f"state: {fault}. Retrying.")
        facts = {"Ready": ready, "Stalled": (bool(problem), ready[1], problem)}
        previous = observed.status
        status = {
            "observedGeneration": observed.generation,
            "conditions": conditions(facts, observed.generation, previous, time.time()),
        }
        if status != previous:
            self._shared_mirrors[resource].apply(
                await write_status(self._client, resource, key, observed.uid, status)
            )
