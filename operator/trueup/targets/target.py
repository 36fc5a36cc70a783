"""What can be asked of a cluster and of an embedded engine alike."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Protocol

from trueup.api.definition import Key

# As `kubectl get -o json` gives it.
Object = dict[str, Any]


class Output(NamedTuple):
    stage: str
    stream: str
    data: bytes


class Target(Protocol):
    """Every method raises Unavailable, with the fix."""

    def namespace(self) -> str:
        """The one meant when none is given."""

    def objects(self, namespace: str | None, kinds: Sequence[str] = ("Asset",)) -> list[Object]:
        """None is every namespace. A request that has yet to be handled shows as its annotation."""

    def asset(self, key: Key) -> Object | None: ...

    def request(self, keys: Sequence[Key], kind: str, value: str) -> None: ...

    def absence(self) -> str | None:
        """Why requests will not be handled for now, where that is known."""

    def past(self, asset: Object, limit: int) -> Object:
        """`syncs` and `evaluations`, newest first; see `trueup.storage.history.reader`."""

    def outputs(self, asset: Object, sync: Object, stage: Object) -> list[Output]:
        """What one stage of a sync in `past` has printed; empty if that is gone."""

    def follow(self, asset: Object, stage: str | None) -> Iterator[Output]:
        """What the current attempt prints, until it ends."""

    def command(self, verb: str, key: Key) -> str:
        """A command line that applies a trueup verb to that Asset here."""

    def close(self) -> None: ...
