"""From an Asset's spec to its Definition: follow references, fill templates, merge pods."""

import hashlib
import json
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

from trueup.api.asset import AssetSpec, ConditionSetSpec, ConditionSpec, EntrySpec, Overrides, SyncSpec
from trueup.api.definition import (
    Command,
    Condition,
    Definition,
    Entry,
    Freshness,
    Key,
    Limits,
    Query,
    Stage,
    Sync,
    Warehouse,
)
from trueup.api.fields import Model
from trueup.api.pod import overlay
from trueup.api.problems import Invalid, Path, Problem, parse
from trueup.api.record import MAX_CONDITIONS
from trueup.api.settings import Settings
from trueup.api.stores import ConnectionSpec

M = TypeVar("M", bound=Model)

MAX_FILLED = 131_072  # the longest argument Linux passes to a program
_TEMPLATE = re.compile(r"\{\{\s*((?:asset|sync)\.[^\s{}|]*)\s*\}\}")


class Shared(NamedTuple):
    """An object that Assets refer to."""

    spec: Model | None
    problems: Sequence[Problem]
    version: str


def version_of(*written: object) -> str:
    return hashlib.sha256(json.dumps(written, sort_keys=True, default=str).encode()).hexdigest()[:16]


class Resolver:
    """Resolves one Asset, and gathers every problem on the way."""

    def __init__(
        self,
        key: Key,
        raw: Any,
        settings: Settings,
        find: Callable[[str, str], Shared | None],
        *,
        needs_image: bool,
    ) -> None:
        self._key = key
        self._raw = raw
        self._settings = settings
        self._find = find
        self._needs_image = needs_image
        self._spec = parse(AssetSpec, raw, ("spec",))
        self._problems: dict[Problem, None] = {}
        self._versions: dict[str, str] = {}
        self._pod = overlay({}, self._spec.pod)
        self._names = {
            "asset.name": key.name,
            "asset.namespace": key.namespace,
            "asset.modelName": self._spec.model_name or key.name,
        }
        self._warehouse: Warehouse | None = None

    def resolve(self, uid: str, generation: int) -> Definition:
        """Raises Invalid."""
        spec, defaults = self._spec, self._settings.guardrails
        if spec.connection and (
            found := self._follow(ConnectionSpec, "Connection", spec.connection, ("spec", "connection"))
        ):
            key = Key(self._key.namespace, spec.connection)
            self._warehouse = Warehouse(key, found.url, found.secret(key.namespace), found.max_concurrency)
        entries = tuple(self._entry(index, entry) for index, entry in enumerate(spec.on_drift))
        names = Counter(condition.name for entry in entries for condition in entry.conditions)
        if repeated := [name for name, count in names.items() if count > 1]:
            self._complain(("spec", "onDrift"), f"two conditions are named {repeated[0]}; rename one")
        if len(names) > MAX_CONDITIONS:
            self._complain(("spec", "onDrift"), f"more than {MAX_CONDITIONS} conditions in all; combine some")
        if self._problems:
            raise Invalid(list(self._problems))
        own = spec.guardrails
        return Definition(
            self._key,
            uid,
            generation,
            version_of(self._raw, self._versions),
            tuple(dict.fromkeys(spec.upstreams)),
            entries,
            spec.auto_sync,
            spec.suspend,
            Limits(
                (own and own.max_consecutive_sync_failures) or defaults.max_consecutive_sync_failures,
                (own and own.cooldown_initial) or defaults.cooldown_initial,
                (own and own.cooldown_max) or defaults.cooldown_max,
            ),
        )

    def _complain(self, path: Path, text: str) -> None:
        self._problems[Problem(path, text)] = None

    def _follow(self, model: type[M], kind: str, name: str, path: Path) -> M | None:
        shared = self._find(kind, name)
        if shared is None:
            self._complain(path, f"there is no {kind} {name} in namespace {self._key.namespace}; create it")
        elif isinstance(shared.spec, model):
            self._versions[f"{kind}/{name}"] = shared.version
            return shared.spec
        else:
            self._complain(path, f"{kind} {name} is invalid ({shared.problems[0]})")
        return None

    def _fill(self, text: str, names: Mapping[str, str], path: Path) -> str:
        size = len(text)

        def value(match: re.Match[str]) -> str:
            nonlocal size
            if match[1] not in names:
                fix = (
                    "add it to this entry's with"
                    if match[1].startswith("sync.") and names is not self._names  # not within `with` itself
                    else f"use {', '.join(self._names)}"
                )
                self._complain(path, f"{match[0]} has no value; {fix}")
                return ""
            size += len(names[match[1]])
            if size > MAX_FILLED:
                self._complain(path, f"a text grows past {MAX_FILLED} characters once filled in; shorten it")
                return ""
            return names[match[1]]

        return _TEMPLATE.sub(value, text) if "{{" in text else text

    def _entry(self, index: int, entry: EntrySpec) -> Entry:
        path = ("spec", "onDrift", index)
        names = self._names | {
            f"sync.{key}": self._fill(text, self._names, (*path, "with", key))
            for key, text in (entry.values or {}).items()
        }
        conditions: list[Condition | None] = [
            self._condition(each, names, self._pod, (*path, "conditions", position))
            for position, each in enumerate(entry.conditions or ())
        ]
        if entry.conditions_ref:
            at = (*path, "conditionsRef")
            if shared := self._follow(ConditionSetSpec, "ConditionSet", entry.conditions_ref, at):
                pod = overlay(self._pod, shared.pod)
                conditions = [self._condition(each, names, pod, at) for each in shared.conditions]
        at, sync = (*path, "syncRef" if entry.sync_ref else "sync"), entry.sync
        if entry.sync_ref:
            sync = self._follow(SyncSpec, "SyncTemplate", entry.sync_ref, at)
        if sync is None:
            return Entry(tuple(filter(None, conditions)))
        raw = self._raw["onDrift"][index]
        written = raw.get("sync") or self._versions[f"SyncTemplate/{entry.sync_ref}"]
        version = version_of(written, raw.get("with"), self._raw.get("pod"), self._raw.get("modelName"))
        return Entry(tuple(filter(None, conditions)), self._sync(sync, version, names, at))

    def _condition(
        self, spec: ConditionSpec, names: Mapping[str, str], pod: Mapping[str, Any], path: Path
    ) -> Condition | None:
        check: Command | Query | Freshness
        timeout = spec.timeout or self._settings.default_timeout
        if spec.run:
            check = self._command(spec.run, spec, names, pod, path)
        elif self._warehouse is None:
            if not self._spec.connection:
                self._complain(("spec", "connection"), f"{spec.type} conditions need it; name a Connection")
            return None
        elif spec.max_age:
            table = self._spec.table or self._names["asset.modelName"]
            column = spec.column and self._fill(spec.column, names, path)
            check = Freshness(self._warehouse, table, column, spec.max_age, timeout, spec.epoch_unit)
        else:
            check = Query(self._warehouse, self._fill(spec.query or "", names, path), timeout)
        ttl = self._spec.evaluate_cache_ttl if spec.evaluate_cache_ttl is None else spec.evaluate_cache_ttl
        return Condition(spec.name, check, spec.interval, spec.check_at, spec.time_zone or "UTC", ttl)

    def _sync(self, spec: SyncSpec, version: str, names: Mapping[str, str], path: Path) -> Sync:
        pod = overlay(self._pod, spec.pod)
        stages = []
        for name, stage in (("pre", spec.pre), ("run", spec.run), ("post", spec.post)):
            if stage:
                at = (*path, name) if path[-1] == "sync" else path
                undo = self._command(stage.compensate, stage, names, pod, at) if stage.compensate else None
                stages.append(Stage(name, self._command(stage.args, stage, names, pod, at), undo))
        scratch = {
            each["name"] for each in pod.get("volumes", ()) if "emptyDir" in each or "ephemeral" in each
        }
        shared = len(stages) > 1 and any(
            str(each.get("name")) in scratch for each in pod.get("volumeMounts", ())
        )
        return Sync(tuple(stages), version, shared)

    def _command(
        self,
        argv: Sequence[str],
        own: Overrides,
        names: Mapping[str, str],
        pod: Mapping[str, Any],
        path: Path,
    ) -> Command:
        if own.image:
            pod = {**pod, "image": own.image}
        if own.resources:
            pod = {**pod, "resources": own.resources.model_dump(exclude_none=True)}
        if self._needs_image and "image" not in pod:
            self._complain(path, "there is no image to run in; set spec.pod.image")
        return Command(
            tuple(self._fill(each, names, path) for each in argv),
            own.timeout or self._settings.default_timeout,
            {name: self._fill(text, names, path) for name, text in (own.env or {}).items()},
            pod,
        )
