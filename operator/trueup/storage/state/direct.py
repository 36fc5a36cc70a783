"""SQLite state on the caller's own thread.

Every launch waits for a save. The save takes less than a hop to a thread and back, and much less than
SQLAlchemy adds to it, so plain text statements go straight to the driver.
"""

import sqlite3
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

from sqlalchemy import Connection, Executable, TextClause

from trueup.engine.ports import Unavailable
from trueup.storage.database import Database, Values

T = TypeVar("T")


class _Driver:
    """As much of SQLAlchemy's Connection as `SqlState` uses."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self.connection = connection

    def execute(self, statement: TextClause, values: Values | Sequence[Values]) -> sqlite3.Cursor:
        if isinstance(values, Sequence):
            return self.connection.executemany(statement.text, values)
        return self.connection.execute(statement.text, values)

    def scalar(self, statement: TextClause, values: Values) -> Any:
        return next((row[0] for row in self.execute(statement, values).fetchall()), None)


class DirectSqlite(Database):
    _driver: _Driver | None = None

    async def run(self, work: Callable[[Connection], T], *, writes: bool = True) -> T:
        if self._driver is None:
            await super().run(lambda _: None)  # which migrates it
        try:
            if self._driver is None:
                self._pooled = self._engine.raw_connection()
                self._driver = _Driver(cast(sqlite3.Connection, self._pooled.driver_connection))
            with self._driver.connection as connection:
                connection.execute("begin immediate" if writes else "begin")
                return work(cast(Connection, self._driver))
        except (sqlite3.Error, UnicodeError) as error:
            self._driver, self._migrated = None, False
            raise Unavailable(str(error)) from None

    async def rows(self, query: Executable, values: Values | None = None) -> Sequence[Any]:
        return await self.run(lambda connection: connection.execute(query, values).fetchall(), writes=False)

    async def close(self) -> None:
        if self._driver:
            self._driver = None
            self._pooled.close()
        await super().close()
