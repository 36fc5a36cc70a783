"""The core's front door: apply an event, then decide again for every Asset it touched."""

import heapq
from collections import Counter, OrderedDict
from collections.abc import Container, Iterable, Iterator, Mapping
from copy import copy

from trueup.api.definition import Definition, Key
from trueup.api.record import Record
from trueup.api.settings import Settings
from trueup.core import (
    attempts,
    evaluation,
    launching,
    outlook,
    requests,
    restore,
    revisions,
    standing,
    summary,
    verdicts,
)
from trueup.core.actions import Action, Forget, Publish, Save
from trueup.core.events import (
    AssetEvent,
    AttemptId,
    AttemptReport,
    CheckpointMissed,
    Defined,
    Drain,
    Evaluated,
    Event,
    Found,
    LaunchHeld,
    Removed,
    Requested,
    Restored,
    StoreLost,
    Tick,
)
from trueup.core.graph import Graph
from trueup.core.node import Node
from trueup.core.slots import Slots
from trueup.core.turn import Turn

# From this many Assets on, their polls are spread out.
CROWD = 500


class Scheduler:
    def __init__(self, settings: Settings, ask: summary.Ask = summary.ask_by_annotation) -> None:
        self._ask = ask
        self._nodes: dict[Key, Node] = {}
        self._namespaces: Counter[str] = Counter()
        self._graph = Graph()
        self._slots = Slots(self._touch)
        self._turn = Turn(settings, self._graph, self._slots)
        self._timers: list[tuple[float, Key]] = []
        self._undecided: OrderedDict[Key, None] = OrderedDict()
        self._decided: dict[Key, None] = {}
        self._followed: set[str] = set()

    def handle(self, event: Event, now: float) -> list[Action]:
        turn = self._turn
        turn.now, turn.actions = now, []
        match event:
            case Defined(definition):
                self._define(definition)
            case Removed(key):
                self._remove(key)
            case Restored(assets, spread):
                self._restore(assets, spread)
            case StoreLost(namespace):
                for node in self._nodes.values():
                    if node.key.namespace == namespace and node.saved:
                        turn.actions.append(Save(node.key, node.saved))
                        restore.recall_history(node, turn)
            case Tick():
                while self._timers and self._timers[0][0] <= now:
                    at, key = heapq.heappop(self._timers)
                    if key in self._nodes and self._nodes[key].wake_at == at:
                        self._nodes[key].wake_at = None
                        self._touch(key)
            case Drain():
                turn.draining = True
                self._undecided.update((key, None) for key, node in self._nodes.items() if node.evaluation)
            case _:
                self._tell(event)
        self._decide_touched()
        return self._finish()

    @property
    def next_timer(self) -> float | None:
        return self._timers[0][0] if self._timers else None

    @property
    def queued(self) -> int:
        return self._slots.waiting()

    @property
    def nodes(self) -> Mapping[Key, Node]:
        """To read only."""
        return self._nodes

    def follow_standing(self, namespace: str, wanted: bool) -> None:
        """Whether to note Standing entries there, for changes from now on."""
        if not wanted:
            self._followed.discard(namespace)
        elif namespace not in self._followed:
            self._followed.add(namespace)
            for node in self._nodes.values():
                if node.key.namespace == namespace:
                    standing.assume(node, self._turn)

    def view(self, key: Key) -> summary.View | None:
        return summary.view(self._nodes[key], self._ask) if key in self._nodes else None

    def attempt(self, key: Key) -> AttemptId | None:
        return self._nodes[key].attempt if key in self._nodes else None

    def syncing(self) -> bool:
        """Whether any attempt is running, or about to."""
        return any(node.watch and node.watch.live for node in self._nodes.values())

    def moving(self, since: float) -> bool:
        """Whether anything more will happen without a person, polls after the first `since` aside."""
        return any(outlook.moving(node, since) for node in reversed(self._nodes.values()))

    def cleared_for_launch(self, attempt: AttemptId) -> Record | None:
        """The record to launch with, unless something has come up since the launch was decided."""
        node = self._nodes.get(attempt.key)
        if node is None or node.attempt != attempt or not launching.permitted(node, self._turn):
            return None
        execution = node.record.current_execution
        return node.saved if execution and not execution.job else None

    def _tell(self, event: AssetEvent) -> None:
        node = self._nodes.get(event.id.key if isinstance(event, AttemptReport | LaunchHeld) else event.key)
        if node is None:
            return
        self._touch(node.key)
        match event:
            case Requested():
                requests.absorb(node, event.requests, self._turn)
            case Evaluated():
                evaluation.absorb(node, event.ticket, event.results, self._turn)
            case AttemptReport():
                attempts.absorb(node, event, self._turn)
            case LaunchHeld():
                launching.held(node, event, self._turn)
            case CheckpointMissed():
                self._turn.note(node, "CheckpointFailed", event.message)

    def _define(self, definition: Definition) -> None:
        key = definition.key
        node = self._nodes.get(key)
        if node and node.definition.uid != definition.uid:
            self._remove(key)
            node = None
        old, new = (node.definition.upstreams, False) if node else ((), True)
        node = node or self._add(Node(definition, Record(uid=definition.uid)))
        node.definition = definition
        verdicts.judge(node)
        if node.due is None:
            restore.set_timer(node, self._turn)
        self._touch(key)
        if new or old != definition.upstreams:
            self._relink(key, old, definition.upstreams)
            self._read_upstreams(node)
        if new:
            self._first_sight(node)
            for below in self._below(key):
                below.missing.pop(key.name, None)  # it may be its own upstream
        self._offer(node, None if not node.settled else node.offered)

    def _add(self, node: Node) -> Node:
        self._nodes[node.key] = node
        self._count(node.key.namespace, 1)
        return node

    def _count(self, namespace: str, change: int) -> None:
        self._namespaces[namespace] += change
        if not self._namespaces[namespace]:
            del self._namespaces[namespace]
        self._turn.crowded = len(self._nodes) >= CROWD
        limit = self._turn.job_limit
        self._slots.reserve(limit, limit.size // 10 if len(self._namespaces) > 1 else 0)

    def _first_sight(self, node: Node) -> None:
        if node.waiting_for:
            node.record.adopting = self._turn.settings.first_seen == "Evaluate"
        else:
            node.record.consumed = dict(node.inputs)

    def _remove(self, key: Key) -> None:
        if node := self._nodes.pop(key, None):
            evaluation.drop(node, self._turn)
            self._offer(node, None)
            for below in self._below(key):
                below.missing[key.name] = None
            self._slots.claim(key, ())
            self._count(key.namespace, -1)
            self._relink(key, node.definition.upstreams, ())
            self._turn.actions.append(Forget(key))

    def _relink(self, key: Key, old: Iterable[str], new: Iterable[str]) -> None:
        moved = self._graph.link(key, [Key(key.namespace, name) for name in new])
        settings = self._turn.settings
        if settings.max_sync_concurrency or settings.max_evaluate_concurrency:
            # Those with work in hand are counted in their new component before others can start there.
            for each in moved:
                if node := self._nodes.get(each):
                    self._touch(each)
                    if not node.queued:
                        self._undecided.move_to_end(each, last=False)
        for each in self._graph.recheck(key):
            if node := self._nodes.get(each):
                node.cycle = self._graph.cycle(each)
                self._touch(each)
        for each in (key, *(Key(key.namespace, name) for name in old)):
            if each not in self._nodes:
                self._graph.drop_if_alone(each)

    def _read_upstreams(self, node: Node) -> None:
        node.inputs, node.waiting_for, node.missing, node.inputs_digest = {}, {}, {}, None
        for name in node.definition.upstreams:
            upstream = self._nodes.get(Key(node.key.namespace, name))
            node.set_input(name, upstream.offered if upstream else None)
            if upstream is None:
                node.missing[name] = None

    def _restore(self, assets: Iterable[Found], spread: bool) -> None:
        turn = self._turn
        nodes: list[tuple[Node, Found, bool]] = []
        for found in assets:
            definition = found.definition
            restored = restore.restore(found, turn)
            node = self._add(restored or Node(definition, Record(uid=definition.uid)))
            self._graph.link(node.key, [Key(node.key.namespace, name) for name in definition.upstreams])
            nodes.append((node, found, restored is None))
        self._graph.find_cycles({node.key: None for node, _, _ in nodes})
        for node, found, new in nodes:
            node.cycle = self._graph.cycle(node.key)
            self._read_upstreams(node)
            node.told_problem = None if new else node.problem
            if not found.damage:
                standing.assume(node, turn)
            restore.set_timer(node, turn, spread=spread)
            for report in sorted(found.attempts, key=lambda report: report.id):
                attempts.absorb(node, report, turn)
            requests.absorb(node, found.requests, turn)
            self._recall_revisions(node)
            if node.watch and node.watch.progress_at is not None:
                turn.claim(node, "sync", running=True)
        # Whether a new Asset arrives under settled upstreams is known once the others are decided.
        newcomers = {node.key: node for node, _, new in nodes if new}
        self._undecided.update((node.key, None) for node, _, new in nodes if not new)
        self._decide_touched(skip=newcomers)
        for node in newcomers.values():
            self._first_sight(node)
            self._touch(node.key)

    def _recall_revisions(self, node: Node) -> None:
        record = node.record
        executions = filter(None, (record.current_execution, *record.recent_executions[:1]))
        for seen in (record.consumed, *(execution.inputs for execution in executions)):
            for name, revision in seen.items():
                if upstream := self._nodes.get(Key(node.key.namespace, name)):
                    revisions.raise_floor(upstream, revision)

    def _touch(self, key: Key) -> None:
        self._undecided[key] = None

    def _below(self, key: Key) -> Iterator[Node]:
        for each in self._graph.downstream(key):
            if node := self._nodes.get(each):
                self._touch(each)
                yield node

    def _offer(self, node: Node, revision: str | None) -> None:
        """Tell the downstreams. Unsettling reaches the bottom at once, before anything there is decided."""
        changed = [node]
        while changed:
            node = changed.pop()
            if node.offered != revision:
                node.offered = revision
                for below in self._below(node.key):
                    below.set_input(node.key.name, revision)
                    if revision is None:
                        changed.append(below)

    def _decide_touched(self, skip: Container[Key] = ()) -> None:
        turn = self._turn
        while self._undecided:
            key, _ = self._undecided.popitem(last=False)
            node = self._nodes.get(key)
            if node is None or key in skip:
                continue
            self._decided[key] = None
            turn.claimed, turn.wake, node.queued = False, None, False
            while self._decide(node):
                turn.claimed = False
            if not turn.claimed:
                self._slots.claim(key, ())
            if turn.wake != node.wake_at:
                node.wake_at = turn.wake
                if turn.wake is not None:
                    heapq.heappush(self._timers, (turn.wake, key))
            if settled := node.settled:
                revisions.catch_up(node)
            self._offer(node, node.record.revision if settled else None)

    def _decide(self, node: Node) -> bool:
        """Take the Asset's next step. True if another may follow at once."""
        turn, record = self._turn, node.record
        if (problem := node.problem) != node.told_problem:
            node.told_problem = problem
            if problem:
                turn.note(node, "Invalid", problem)
        if record.adopting and not node.waiting_for:
            record.consumed, record.adopting = dict(node.inputs), False
        if (execution := record.current_execution) and node.watch:
            if execution.job or execution.stopping or node.watch.launching:
                evaluation.drop(node, turn)
                attempts.follow(node, turn)
                return False
            if launching.permitted(node, turn):
                evaluation.drop(node, turn)
                launching.launch(node, turn)
                return record.current_execution is None
        if not node.runnable or turn.draining:
            evaluation.drop(node, turn)
            return False
        if not execution and (choice := launching.choose(node, turn)):
            evaluation.drop(node, turn)
            if turn.claim(node, "sync"):
                launching.begin(node, *choice, turn)
            return not node.queued
        return evaluation.drive(node, turn)

    def _finish(self) -> list[Action]:
        turn = self._turn
        for key in self._decided:
            node = self._nodes[key]
            if key.namespace in self._followed:
                standing.review(node, turn, self._ask)
            if node.record != node.saved:
                # Time keeps versions rising even when every copy of the last one was lost.
                node.record.version = max(node.record.version + 1, int(turn.now * 1000))
                node.saved = copy(node.record)
                turn.actions.append(Save(key, node.saved))
            turn.actions.append(Publish(key))
        self._decided.clear()
        return turn.actions
