"""A SQLite or PostgreSQL database of trueup's own, on threads of its own and always at the latest schema."""

import asyncio
import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

from sqlalchemy import Connection, Engine, Executable, create_engine, event, inspect, make_url, text
from sqlalchemy.exc import DataError, DBAPIError, IntegrityError, SQLAlchemyError

from trueup.api.settings import Allowances
from trueup.engine.ports import Unavailable
from trueup.engine.urls import postgres_arguments, scheme_of, scrub

T = TypeVar("T")
Values = Mapping[str, Any]

# The latest revision in migrations/versions. Knowing it spares most starts the import of Alembic.
SCHEMA = "1"
TIMEOUT = 20.0
_MIGRATING = threading.Lock()  # Alembic's context is global
_COUNT_UP = text(
    "insert into trueup_counters values (:namespace, :name, :by) on conflict (namespace, name)"
    " do update set value = trueup_counters.value + :by returning value"
)


class Refused(Unavailable):
    """The database works, but will not take this data."""


def count_up(connection: Connection, namespace: str, name: str, by: int = 1) -> int:
    """The row stays locked until the transaction ends, so numbers are committed in their order."""
    return int(connection.scalar(_COUNT_UP, {"namespace": namespace, "name": name, "by": by}))


class Database:
    def __init__(self, url: str, allow: Allowances) -> None:
        self._url = url
        self._migrated = False
        self._sqlite = scheme_of(url) == "sqlite"
        if self._sqlite and not allow.operator_files:
            raise Unavailable("SQLite is a file of the operator's, and needs settings.allow.operatorFiles")
        if self._sqlite:
            self._engine = _engine(url, "sqlite", {"timeout": 10, "isolation_level": None})
            event.listen(self._engine, "connect", _prepare_sqlite)
        elif scheme_of(url) == "postgresql":
            arguments = {**postgres_arguments(url, allow), "prepare_threshold": None}
            self._engine = _engine(url, "postgresql+psycopg", arguments)
        else:
            raise Unavailable(
                f"{scheme_of(url)} cannot be used here; use postgresql://, or redis:// for state"
            )
        self._threads = ThreadPoolExecutor(1 if self._sqlite else 4, thread_name_prefix="database")

    async def run(self, work: Callable[[Connection], T], *, writes: bool = True) -> T:
        """In one transaction. Raises Unavailable."""
        try:
            async with asyncio.timeout(TIMEOUT):
                return await asyncio.get_running_loop().run_in_executor(
                    self._threads, self._run, work, writes
                )
        except TimeoutError:
            raise Unavailable(f"the database did not answer within {TIMEOUT:.0f}s") from None

    async def rows(self, query: Executable, values: Values | None = None) -> Sequence[Any]:
        return await self.run(lambda connection: connection.execute(query, values).all(), writes=False)

    async def change(self, statement: Executable, values: Values | Sequence[Values] | None = None) -> int:
        return await self.run(lambda connection: connection.execute(statement, values).rowcount)

    async def close(self) -> None:
        """It can still be used, by a call that was already on its way. The threads end when it is dropped."""
        self._threads.submit(self._engine.dispose)

    def _run(self, work: Callable[[Connection], T], writes: bool) -> T:
        try:
            with self._engine.begin() as connection:
                if self._sqlite:
                    connection.exec_driver_sql("begin immediate" if writes or not self._migrated else "begin")
                else:
                    connection.exec_driver_sql(f"set local statement_timeout = {int(TIMEOUT * 1000)}")
                if not self._migrated:
                    _migrate(connection)
                result = work(connection)
        except (SQLAlchemyError, UnicodeError) as error:
            self._migrated = False  # it may have been emptied
            cause = error.orig if isinstance(error, DBAPIError) else error
            kind = Refused if isinstance(error, DataError | IntegrityError) else Unavailable
            raise kind(scrub(str(cause).strip().partition("\n")[0], self._url)) from None
        self._migrated = True
        return result


def _engine(url: str, driver: str, arguments: dict[str, Any]) -> Engine:
    try:
        address = make_url(url).set(drivername=driver)
        return create_engine(address, connect_args=arguments, pool_pre_ping=driver != "sqlite")
    except (SQLAlchemyError, ValueError):  # its text may quote the password
        raise Unavailable("the database URL is malformed") from None


def _prepare_sqlite(connection: Any, _: object) -> None:
    connection.execute("pragma journal_mode = wal")
    connection.execute("pragma synchronous = normal")


def _migrate(connection: Connection) -> None:
    if inspect(connection).has_table("trueup_version") and (
        connection.scalar(text("select version_num from trueup_version")) == SCHEMA
    ):
        return
    from alembic import command, config, util

    if connection.dialect.name == "postgresql":
        connection.exec_driver_sql("select pg_advisory_xact_lock(hashtext('trueup_version'))")
    settings = config.Config(attributes={"connection": connection})
    settings.set_main_option(
        "script_location", str(Path(__file__).with_name("migrations")).replace("%", "%%")
    )
    try:
        with _MIGRATING:
            command.upgrade(settings, "head")
    except util.CommandError:
        raise Unavailable(
            "a later release of trueup has changed this database's schema; upgrade trueup"
        ) from None
