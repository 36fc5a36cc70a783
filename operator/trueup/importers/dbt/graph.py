"""A dbt project's tables, their lineage, and the tests that belong to each."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import networkx as nx

from trueup.importers.dbt.manifest import BadManifest, Item, read_manifest

# The dbt command that builds each kind.
COMMANDS = {"seed": "seed", "snapshot": "snapshot", "model": "run"}
_PART = r'"(?:[^"]|"")+"|`[^`]+`|[^.]+'


class Test(NamedTuple):
    name: str
    selector: str
    reads: tuple[str, ...]  # ids of nodes


class Freshness(NamedTuple):
    max_age: int
    warns_only: bool
    # None if only dbt can check it: an expression, a filter, a query, or the warehouse's metadata.
    column: str | None


@dataclass(frozen=True)
class Node:
    id: str
    # source, seed, snapshot or model; or test, for one that no single table can answer for.
    kind: str
    # As dbt users write it (orders, orders.v2, raw.orders), qualified only where it would not be unique.
    name: str
    # For `--select`. It picks this node alone.
    selector: str
    upstreams: tuple[str, ...]  # ids
    tags: tuple[str, ...]
    # Ready for SQL and for an Asset's `table`. Empty for a test.
    relation: str
    # Database, schema and identifier, as dbt's adapters take them.
    location: tuple[str | None, str | None, str | None]
    tests: tuple[Test, ...]
    freshness: Freshness | None


class Graph(NamedTuple):
    project: str
    adapter: str
    nodes: Mapping[str, Node]  # by id, upstreams first
    notices: tuple[str, ...]


def read_graph(manifest_json: Path) -> Graph:
    """Raises BadManifest."""
    manifest = read_manifest(manifest_json)
    adapter = manifest.metadata.adapter_type
    everything = manifest.nodes | manifest.sources | manifest.functions
    items = {key: item for key, item in sorted(everything.items()) if item.config.enabled}
    tables = {key: item for key, item in items.items() if _is_table(item)}
    lineage = _lineage(items, tables)

    def nearest_tables(keys: Iterable[str]) -> tuple[str, ...]:
        found, seen, todo = set(), set(), list(keys)
        while todo:
            if (key := todo.pop()) in tables:
                found.add(key)
            elif key not in seen:
                seen.add(key)
                todo += lineage.predecessors(key)
        return tuple(sorted(found))

    tests: dict[str, list[Test]] = defaultdict(list)
    upstreams = {
        key: nearest_tables(lineage.predecessors(key))
        for key in nx.lexicographical_topological_sort(lineage)
        if key in tables
    }
    for selector, keys in _tests_by_selector(items).items():
        parents = {parent for key in keys for parent in lineage.predecessors(key)}
        test = Test(items[keys[0]].name, selector, nearest_tables(parents))
        owner = _last_built(parents, lineage)
        if owner is None or owner not in tables:
            owner = keys[0]
            upstreams[owner] = test.reads
        tests[owner].append(test)

    names = _names({key: items[key] for key in upstreams})
    nodes = {}
    for key, above in upstreams.items():
        item = items[key]
        nodes[key] = Node(
            key,
            item.resource_type,
            names[key],
            _selector(item),
            above,
            tuple(dict.fromkeys(item.tags)),
            _relation(key, item, adapter) if key in tables else "",
            (item.database, item.schema_name, item.identifier or item.alias or item.name),
            tuple(tests[key]),
            _freshness(item, adapter),
        )
    notices = tuple(
        f"function {item.name} gets no Asset; create it with `dbt build --select resource_type:function`"
        for item in manifest.functions.values()
    )
    return Graph(manifest.metadata.project_name or "dbt", adapter, nodes, notices)


def _is_table(item: Item) -> bool:
    return item.resource_type in ("source", *COMMANDS) and item.config.materialized != "ephemeral"


def _lineage(items: Mapping[str, Item], tables: Mapping[str, Item]) -> "nx.DiGraph[str]":
    lineage: nx.DiGraph[str] = nx.DiGraph()
    lineage.add_nodes_from(items)
    lineage.add_edges_from(
        (parent, key) for key, item in items.items() for parent in item.depends_on.nodes if parent in items
    )
    if not nx.is_directed_acyclic_graph(lineage):
        cycle = ", ".join(edge[0] for edge in nx.find_cycle(lineage))
        raise BadManifest(f"these nodes form a cycle: {cycle}; remove one of their refs")
    # A source may name a table that the project itself builds, often a seed. dbt does not see that link.
    built = {item.relation_name: key for key, item in tables.items() if item.resource_type != "source"}
    for key, item in tables.items():
        builder = built.get(item.relation_name)
        if builder and item.resource_type == "source" and not nx.has_path(lineage, key, builder):
            lineage.add_edge(builder, key)
    return lineage


def _tests_by_selector(items: Mapping[str, Item]) -> dict[str, list[str]]:
    """dbt lets two tests have one name, and then cannot select them apart."""
    found = defaultdict(list)
    for key, item in items.items():
        if item.resource_type == "test":
            found[_selector(item)].append(key)
    return found


def _last_built(keys: set[str], lineage: "nx.DiGraph[str]") -> str | None:
    """The one that is below all the others, so that they are built whenever it is evaluated."""
    return next((key for key in keys if all(nx.has_path(lineage, other, key) for other in keys)), None)


def _names(items: Mapping[str, Item]) -> dict[str, str]:
    names = {}
    for key, item in items.items():
        version = None if item.version is None else f"v{item.version}"
        names[key] = ".".join(filter(None, (item.source_name, item.name, version)))
    for qualified in ({key: f"{items[key].package_name}.{name}" for key, name in names.items()}, {}):
        uses = Counter(names.values())
        names = {key: name if uses[name] == 1 else qualified.get(key, key) for key, name in names.items()}
    return names


def _selector(item: Item) -> str:
    def plain(*parts: str) -> str:
        return re.sub(r"[^\w.-]", "?", ".".join(parts))  # spaces and commas are operators

    if item.source_name:
        return f"source:{plain(item.package_name, item.source_name, item.name)}"
    # A plain fqn also selects all in a folder of that name. One with a wildcard must match to its end.
    exact = re.sub(r"(\w)$", r"[\1]", plain(*item.fqn))
    return f"package:{item.package_name},resource_type:{item.resource_type},fqn:{exact}"


def _stored(part: str, adapter: str) -> str:
    """dbt leaves an unquoted name for the warehouse to fold, while trueup takes names as written."""
    if part[0] in '"`':
        return part
    return part.upper() if adapter == "snowflake" else part.lower() if adapter == "postgres" else part


def _relation(key: str, item: Item, adapter: str) -> str:
    parts = re.findall(_PART, item.relation_name or "")
    if not parts:
        raise BadManifest(f"{key} has no relation_name; run `dbt parse` with dbt 1.5 or later")
    # PostgreSQL reaches only the database of its connection, whatever that was called at `dbt parse`.
    return ".".join(_stored(part, adapter) for part in (parts[-2:] if adapter == "postgres" else parts))


def _freshness(item: Item, adapter: str) -> Freshness | None:
    if (limits := item.freshness) is None:
        return None
    error, warn = (age.seconds if age else 0 for age in (limits.error_after, limits.warn_after))
    field = (item.loaded_at_field or "").strip()
    simple = re.fullmatch(r'[^\W\d]\w*|"[^"]+"|`[^`]+`', field) and not (
        limits.filter or item.loaded_at_query
    )
    column = _stored(field, adapter) if simple else None
    return Freshness(error or warn, not error, column) if error or warn else None
