"""One Asset in memory: its definition, its record, and what follows from them."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field

from trueup.api.definition import Definition, Key
from trueup.api.record import Record, Result, Verdict
from trueup.api.stores import Notice
from trueup.core.events import AttemptId, Obstacle


def digest(text: str, length: int) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:length]


def digest_revisions(revisions: Mapping[str, str]) -> str:
    return digest(repr(sorted(revisions.items())), 12) if revisions else ""


@dataclass(frozen=True, slots=True)
class Evaluation:
    ticket: int
    started_at: float
    # What it began from. Its results are worthless once either changes.
    spec: str
    inputs: str
    reused: tuple[Result, ...]
    needs_job: bool


@dataclass(slots=True)
class Watch:
    """What this process has seen of the current attempt."""

    launching: bool = False
    # Launches held back in a row, and when to try again.
    holds: int = 0
    retry_at: float = 0
    obstacle: Obstacle | None = None
    # When the wait for the next stage began; None until the attempt has been reported on.
    progress_at: float | None = None
    inspect_at: float = 0

    @property
    def live(self) -> bool:
        return self.launching or self.progress_at is not None


@dataclass(slots=True, eq=False)
class Node:
    definition: Definition
    record: Record
    saved: Record | None = None

    # Upstreams by name: the settled ones with their revisions, the rest, and those that do not exist.
    inputs: dict[str, str] = field(default_factory=dict)
    waiting_for: dict[str, None] = field(default_factory=dict)
    missing: dict[str, None] = field(default_factory=dict)
    inputs_digest: str | None = None
    cycle: tuple[str, ...] = ()
    # The revision that downstreams have been given; None while unsettled.
    offered: str | None = None
    # A revision of this Asset that a downstream remembers, and its own restored record may not.
    floor: str = ""

    # None when there are no results for the present spec.
    verdict: Verdict | None = None
    drifted_entry: int | None = None
    # The results are not to be acted on until it has been evaluated again.
    doubt: bool = False
    evaluation: Evaluation | None = None
    unknowns: int = 0
    due: float | None = None

    watch: Watch | None = None
    stop_stray_at: float = 0
    queued: bool = False
    wake_at: float | None = None
    told_problem: str | None = None
    standing: Notice | None = None

    @property
    def key(self) -> Key:
        return self.definition.key

    @property
    def problem(self) -> str | None:
        if self.cycle:
            return f"spec.upstreams: there is a cycle, {' → '.join(self.cycle)}; remove one of these links"
        if self.missing:
            return (
                f"spec.upstreams: there is no Asset {', '.join(sorted(self.missing))} in namespace "
                f"{self.key.namespace}; create it, or remove it from the list"
            )
        return self.definition.problem

    @property
    def runnable(self) -> bool:
        return not (self.waiting_for or self.cycle or self.definition.problem)

    @property
    def suspended(self) -> bool:
        return self.definition.suspend or self.record.suspension is not None

    @property
    def inputs_version(self) -> str:
        if self.inputs_digest is None:
            self.inputs_digest = digest_revisions(self.inputs)
        return self.inputs_digest

    @property
    def changed_upstreams(self) -> list[str]:
        consumed = self.record.consumed
        return [name for name, revision in self.inputs.items() if consumed.get(name) != revision]

    @property
    def results_outdated(self) -> bool:
        return self.doubt or self.verdict is None or self.record.evaluated_inputs != self.inputs_version

    @property
    def repair_entry(self) -> int | None:
        """The first Drifted entry, if it has a sync."""
        entry = self.drifted_entry
        return entry if entry is not None and self.definition.sync_at(entry) else None

    @property
    def settled(self) -> bool:
        record = self.record
        if not self.runnable or self.verdict != "Ready" or self.results_outdated:
            return False
        if record.current_execution or record.verifying or (record.sync_requested and not self.suspended):
            return False
        return not (self.definition.auto_sync and (record.failed_entries or self.changed_upstreams))

    @property
    def attempt(self) -> AttemptId | None:
        execution = self.record.current_execution
        if execution is None:
            return None
        return AttemptId(self.key, self.definition.uid, execution.number, execution.attempt)

    def set_input(self, upstream: str, revision: str | None) -> None:
        self.inputs_digest = None
        if revision is None:
            self.inputs.pop(upstream, None)
            self.waiting_for[upstream] = None
        else:
            self.inputs[upstream] = revision
            self.waiting_for.pop(upstream, None)
