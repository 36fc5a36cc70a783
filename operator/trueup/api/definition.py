"""An Asset with its references followed, templates filled and defaults applied."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple


class Key(NamedTuple):
    namespace: str
    name: str

    def __str__(self) -> str:
        return f"{self.namespace}/{self.name}"


class SecretKey(NamedTuple):
    namespace: str
    name: str
    key: str


@dataclass(frozen=True, slots=True)
class Warehouse:
    """A Connection. Exactly one of `url` and `secret` is set."""

    key: Key
    url: str | None
    secret: SecretKey | None
    max_concurrency: int


@dataclass(frozen=True, slots=True)
class Command:
    argv: tuple[str, ...]
    timeout: float
    # Literal values, laid over the pod's own `env`.
    env: Mapping[str, str] = field(default_factory=dict)
    # The merged `pod` in its manifest shape, with this command's image and resources laid over it.
    pod: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Query:
    warehouse: Warehouse
    sql: str
    timeout: float


@dataclass(frozen=True, slots=True)
class Freshness:
    warehouse: Warehouse
    table: str
    column: str | None
    max_age: float
    timeout: float
    epoch_unit: str | None = None


@dataclass(frozen=True, slots=True)
class Condition:
    name: str  # unique within the Asset
    check: Command | Query | Freshness
    interval: float | None = None
    check_at: str | None = None
    time_zone: str = "UTC"
    cache_ttl: float = 0


@dataclass(frozen=True, slots=True)
class Stage:
    name: str  # pre, run or post
    command: Command
    compensate: Command | None = None


@dataclass(frozen=True, slots=True)
class Sync:
    stages: tuple[Stage, ...]
    version: str
    # Stages hand files on through an emptyDir, so a new pod must start again at the first.
    shares_scratch: bool = False


@dataclass(frozen=True, slots=True)
class Entry:
    conditions: tuple[Condition, ...]
    sync: Sync | None = None


@dataclass(frozen=True, slots=True)
class Limits:
    max_failures: int = 3
    cooldown_initial: float = 30
    cooldown_max: float = 1800


@dataclass(frozen=True, slots=True)
class Definition:
    key: Key
    uid: str
    generation: int = 1
    # A digest of what users wrote, never of defaults, so an upgrade or a new setting leaves it alone.
    version: str = ""
    upstreams: tuple[str, ...] = ()
    entries: tuple[Entry, ...] = ()
    auto_sync: bool = True
    suspend: bool = False
    limits: Limits = Limits()
    # Why the Asset cannot run, with the field and the fix. Then `entries` is empty.
    problem: str | None = None

    @property
    def conditions(self) -> list[Condition]:
        return [condition for entry in self.entries for condition in entry.conditions]

    def sync_at(self, entry: int) -> Sync | None:
        return self.entries[entry].sync if entry < len(self.entries) else None

    @property
    def first_sync_entry(self) -> int | None:
        return next((index for index, entry in enumerate(self.entries) if entry.sync), None)
