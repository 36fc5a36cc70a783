"""An embedded engine, reached through its state folder whether or not it is running."""

import asyncio
import json
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from sqlalchemy import text

from trueup.api.definition import Key
from trueup.api.instant import parse_instant
from trueup.api.record import StageRun
from trueup.api.settings import Allowances
from trueup.engine.ports import Unavailable
from trueup.local.attempt_file import AttemptFile
from trueup.local.board import object_name, request_item
from trueup.local.state_folder import StateFolder
from trueup.storage.database import Database
from trueup.storage.history.reader import read_past
from trueup.storage.history.writer import History
from trueup.storage.log_names import STREAMS, log_name
from trueup.storage.state.sql import SqlState
from trueup.targets.assets import key_of
from trueup.targets.target import Object, Output

FOLLOW_EVERY = 0.1
_SHELVES = text(
    "select namespace, shelf, name, body from trueup_state where shelf in ('objects', 'requests')"
    " and namespace like :namespace and (shelf = 'requests' or name like :name) order by shelf"
)


class EmbeddedTarget:
    def __init__(self, folder: Path) -> None:
        self.folder = StateFolder(folder.absolute())
        if not self.folder.database.is_file():
            inner = folder / ".trueup"
            fix = (
                f"did you mean {inner}?"
                if inner.is_dir()
                else "`trueup run` makes .trueup in the project's folder"
            )
            raise Unavailable(f"{folder} holds no trueup state; {fix}")
        own, allow = self.folder.stores(), Allowances(operatorFiles=True)
        self._state, self.history = Database(own.state_url, allow), Database(own.history_url, allow)

    def namespace(self) -> str:
        """The only one there is, or else default."""
        rows = asyncio.run(
            self._state.rows(text("select distinct namespace from trueup_state where shelf = 'objects'"))
        )
        return str(rows[0][0]) if len(rows) == 1 else "default"

    def objects(self, namespace: str | None, kinds: Sequence[str] = ("Asset",)) -> list[Object]:
        return [each for each in self._read(namespace or "%", "%") if each["kind"] in kinds]

    def asset(self, key: Key) -> Object | None:
        return next(iter(self._read(key.namespace, object_name("Asset", key.name))), None)

    def request(self, keys: Sequence[Key], kind: str, value: str) -> None:
        for namespace in {key.namespace for key in keys}:
            items = [request_item(key.name, kind, value) for key in keys if key.namespace == namespace]
            asyncio.run(SqlState(self._state, namespace).save(items))

    def absence(self) -> str | None:
        return None if self.folder.in_use() else "no engine is running"

    def past(self, asset: Object, limit: int) -> Object:
        namespace, name = key_of(asset)
        return asyncio.run(read_past(History(self.history, namespace), name, limit))

    def outputs(self, asset: Object, sync: Object, stage: Object) -> list[Output]:
        run = StageRun(stage["stage"], "Running", parse_instant(stage["startedAt"]))
        return list(self._read_on(key_of(asset), run, Counter()))

    def follow(self, asset: Object, stage: str | None) -> Iterator[Output]:
        key, offsets = key_of(asset), Counter[Path]()
        file, execution = AttemptFile(self.folder.attempt_file(key), key), asset["status"]["currentExecution"]
        position, ended = (execution["number"], execution.get("attempt", 1)), False
        while (trace := file.read()) and trace.attempt[2:] == position:
            for run in trace.runs:
                if stage in (None, run.name):
                    yield from self._read_on(key, run, offsets)
            if ended:
                return
            time.sleep(FOLLOW_EVERY)
            current = (self.asset(key) or {}).get("status", {}).get("currentExecution", {})
            ended = current.get("id") != execution["id"] or (not trace.alive and bool(self.absence()))

    def command(self, verb: str, key: Key) -> str:
        return (
            f"trueup validate {self.folder.path.parent}" if verb == "edit" else self.folder.command(key, verb)
        )

    def close(self) -> None:
        """Each call is a transaction of its own, so nothing is left open."""

    def _read(self, namespace: str, name: str) -> list[Object]:
        found: dict[tuple[str, str], Object] = {}
        for row in asyncio.run(self._state.rows(_SHELVES, {"namespace": namespace, "name": name})):
            if row.shelf == "objects":
                found[row.namespace, row.name] = {"spec": {}, **json.loads(row.body)}
            elif asset := found.get((row.namespace, object_name("Asset", row.name.partition("/")[0]))):
                request = {f"trueup.dev/{row.name.partition('/')[2]}": row.body}
                asset["metadata"]["annotations"] = (asset["metadata"].get("annotations") or {}) | request
        return list(found.values())

    def _read_on(self, key: Key, run: StageRun, offsets: Counter[Path]) -> Iterator[Output]:
        for stream in STREAMS:
            path = Path(f"{self.folder.of_namespace(key.namespace)}/{log_name(key.name, run)}.{stream}")
            with suppress(FileNotFoundError), path.open("rb") as file:
                file.seek(offsets[path])
                data = file.read()
                offsets[path] += len(data)
                yield Output(run.name, stream, data)
