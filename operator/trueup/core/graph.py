"""Edges, components and cycles, kept current at a cost that follows the part of the graph that changed."""

from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator
from itertools import count

import networkx as nx

from trueup.api.definition import Key


def _walk(start: Key, neighbours: Callable[[Key], Iterable[Key]]) -> Iterator[Key]:
    """The far end of every edge reachable from `start`, one at a time, so that two walks can race."""
    seen, queue = {start}, deque([start])
    while queue:
        for key in neighbours(queue.popleft()):
            yield key
            if key not in seen:
                seen.add(key)
                queue.append(key)


class Graph:
    """Edges run downstream. An upstream that does not exist yet is a node like any other."""

    def __init__(self) -> None:
        self._edges: nx.DiGraph[Key] = nx.DiGraph()
        self._ids = count()
        self._component: dict[Key, int] = {}
        self._members: dict[int, dict[Key, None]] = {}
        self._tangle: dict[Key, list[Key]] = {}
        self._cycle: dict[Key, tuple[str, ...]] = {}

    def downstream(self, key: Key) -> Iterable[Key]:
        return self._edges.successors(key) if key in self._component else ()

    def component(self, key: Key) -> int:
        return self._component[key]

    def cycle(self, key: Key) -> tuple[str, ...]:
        return self._cycle.get(key, ())

    def link(self, key: Key, upstreams: Collection[Key]) -> list[Key]:
        """Set the upstreams of `key`, and return the nodes that are now in another component."""
        moved: list[Key] = []
        for each in (key, *upstreams):
            if each not in self._component:
                self._edges.add_node(each)
                self._move([each], next(self._ids))
        old = dict.fromkeys(self._edges.predecessors(key))
        for upstream in upstreams:
            if upstream in old:
                del old[upstream]
            else:
                self._edges.add_edge(upstream, key)
                moved += self._merge(upstream, key)
        for upstream in old:
            self._edges.remove_edge(upstream, key)
            moved += self._split(upstream, key)
        return moved

    def drop_if_alone(self, key: Key) -> None:
        if key in self._component and not self._edges.degree(key):
            self._edges.remove_node(key)
            del self._members[self._component.pop(key)]

    def recheck(self, key: Key) -> list[Key]:
        """After `link`, bring cycles up to date and return the nodes whose cycle may have changed."""
        suspects = dict.fromkeys(self._tangle.get(key, ()))
        down, up = _walk(key, self._edges.successors), _walk(key, self._edges.predecessors)
        if any(key in pair for pair in zip(down, up, strict=False)):
            suspects.update(dict.fromkeys(_walk(key, self._edges.successors)))
        if suspects:
            self.find_cycles(suspects)
        return list(suspects)

    def find_cycles(self, keys: Collection[Key]) -> None:
        part: nx.DiGraph[Key] = nx.DiGraph()
        for key in keys:
            self._tangle.pop(key, None)
            self._cycle.pop(key, None)
            part.add_edges_from((key, below) for below in self._edges.successors(key) if below in keys)
        for members in nx.strongly_connected_components(part):
            first = min(members)
            if len(members) > 1 or part.has_edge(first, first):
                last = min(members.intersection(part.predecessors(first)))
                names = tuple(key.name for key in (*nx.shortest_path(part, first, last), first))
                self._tangle.update(dict.fromkeys(members, sorted(members)))
                self._cycle.update(dict.fromkeys(members, names))

    def _merge(self, one: Key, other: Key) -> list[Key]:
        small, large = sorted(
            (self._component[one], self._component[other]), key=lambda each: len(self._members[each])
        )
        return [] if small == large else self._move(list(self._members[small]), large)

    def _split(self, one: Key, other: Key) -> list[Key]:
        if one == other:
            return []
        sides = [(_walk(key, self._neighbours), {key: None}) for key in (one, other)]
        while True:
            for (walk, seen), (_, far_side) in (sides, sides[::-1]):
                key = next(walk, None)
                if key is None:
                    return self._move(list(seen), next(self._ids))
                if key in far_side:
                    return []
                seen[key] = None

    def _neighbours(self, key: Key) -> Iterator[Key]:
        yield from self._edges.predecessors(key)
        yield from self._edges.successors(key)

    def _move(self, keys: list[Key], component: int) -> list[Key]:
        for key in keys:
            if (old := self._component.get(key)) is not None:
                del self._members[old][key]
                if not self._members[old]:
                    del self._members[old]
            self._component[key] = component
            self._members.setdefault(component, {})[key] = None
        return keys
