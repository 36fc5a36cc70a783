"""What the rules may use while one event is handled, and where they leave their actions."""

from typing import Literal

from trueup.api.record import Execution, Result, clip
from trueup.api.settings import Settings
from trueup.api.stores import Notice
from trueup.core.actions import Action
from trueup.core.graph import Graph
from trueup.core.journal import JournalEntry, Kind
from trueup.core.node import Node
from trueup.core.slots import Limit, Slots


class Turn:
    def __init__(self, settings: Settings, graph: Graph, slots: Slots) -> None:
        self.settings = settings
        self.job_limit = Limit("jobs", 0, settings.max_jobs)
        self.now = 0.0
        self.draining = self.crowded = False
        self.actions: list[Action] = []
        # Of the node being decided: whether it wants any slot, and when to look at it next.
        self.claimed = False
        self.wake: float | None = None
        self._graph = graph
        self._slots = slots
        self._serial = 0

    def serial(self) -> int:
        self._serial += 1
        return self._serial

    def reached(self, at: float) -> bool:
        """Whether that time has come. If not, the node is looked at again when it does."""
        if at <= self.now:
            return True
        self.wake = at if self.wake is None else min(at, self.wake)
        return False

    def claim(
        self, node: Node, work: Literal["evaluate", "sync"], *, job: bool = True, running: bool = False
    ) -> bool:
        size = (
            self.settings.max_sync_concurrency if work == "sync" else self.settings.max_evaluate_concurrency
        )
        limits = [Limit(work, self._graph.component(node.key), size)] if size else []
        if job:
            limits.append(self.job_limit)
        self.claimed = True
        node.queued = not self._slots.claim(node.key, limits, running=running)
        return not node.queued

    def note(
        self,
        node: Node,
        kind: Kind,
        message: str,
        execution: Execution | None = None,
        results: tuple[Result, ...] = (),
        *,
        unattended: bool = False,
        notice: Notice | None = None,
    ) -> None:
        uid = node.definition.uid
        self.actions.append(
            JournalEntry(
                id=f"{uid}.{int(self.now * 1000)}.{self.serial()}",
                kind=kind,
                at=self.now,
                namespace=node.key.namespace,
                asset=node.key.name,
                uid=uid,
                message=clip(message, 1000),
                execution=execution,
                results=results,
                unattended=unattended,
                notice=notice,
            )
        )
