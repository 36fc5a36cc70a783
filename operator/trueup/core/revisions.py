"""Revision tokens: `OWNER-SYNC.REPAIR-INPUTS`.

They are derived, not drawn at random. When a record is lost and its last steps are replayed, the
same token comes out again, and the Assets that were already built from it are left alone.
"""

import re

from trueup.core.node import Node, digest, digest_revisions

_TOKEN = re.compile(r"([0-9a-f]+)-(\d+)\.(\d+)-([0-9a-f]+)")


def _owner(node: Node) -> str:
    return digest(node.definition.uid, 8)


def _position(node: Node, revision: str) -> tuple[int, int]:
    match = _TOKEN.fullmatch(revision)
    return (int(match[2]), int(match[3])) if match and match[1] == _owner(node) else (0, 0)


def mint(node: Node, execution: int | None = None) -> None:
    """A new revision: for a verified sync, or else for a change that came from outside or from upstream."""
    sync, repair = _position(node, node.record.revision)
    position = (execution, 0) if execution else (sync, repair + 1)
    inputs = digest_revisions(node.record.consumed)[:8] or "0"
    if (floor := _position(node, node.floor)) > position:
        position = floor if node.floor.endswith(f"-{inputs}") else (floor[0], floor[1] + 1)
    node.record.revision = f"{_owner(node)}-{position[0]}.{position[1]}-{inputs}"
    node.floor = ""


def raise_floor(node: Node, revision: str) -> None:
    """Note a revision of this Asset that a downstream was built from."""
    if revision == node.record.revision:
        return
    position = _position(node, revision)
    if position > max(_position(node, node.floor), _position(node, node.record.revision)):
        node.floor = revision
        node.record.executions = max(node.record.executions, position[0])


def catch_up(node: Node) -> None:
    """With nothing left to replay, take over the later revision that a downstream remembers."""
    if node.floor:
        node.record.revision, node.floor = node.floor, ""
