"""Controller state that lasts as long as the process."""

from collections.abc import Sequence

from trueup.engine.ports import Stored


class MemoryState:
    def __init__(self) -> None:
        self._records: dict[str, Stored] = {}
        self._journal: list[str] = []
        self._saves = 0

    async def save(self, records: Sequence[Stored], journal: Sequence[str] = ()) -> int:
        for record in records:
            if record.version >= self._records.get(record.name, record).version:
                self._records[record.name] = record
        self._journal += journal
        self._saves += 1
        return self._saves

    async def saves(self) -> int:
        return self._saves

    async def list(self) -> Sequence[Stored]:
        return tuple(self._records.values())

    async def delete(self, names: Sequence[str]) -> None:
        for name in names:
            self._records.pop(name, None)

    async def close(self) -> None:
        pass
