"""What differs between warehouses: connecting safely, reading only, and stopping a query."""

import importlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import Any

from sqlalchemy import URL, Engine, NullPool, Pool

from trueup.api.settings import Allowances
from trueup.checks.answers import Rows
from trueup.engine.ports import Unavailable
from trueup.engine.urls import scrub

# The driver's own connection.
Connection = Any
# Called just before a query is sent, with whatever `cancel` needs to stop it.
OnStart = Callable[[Any], None]


class MissingTable(Exception):
    pass


class Dialect(ABC):
    """One vetted URL. Every method may block, and none imports a driver before it is needed."""

    grammar: str  # sqlglot's name for it

    def __init__(self, url: str, allow: Allowances) -> None:
        self._url, self._allow = url, allow

    @abstractmethod
    def engine(self, **options: Any) -> Engine:
        """An Engine that may write. `options` are those of `create_engine`."""

    @contextmanager
    def writable(self) -> Iterator[Connection]:
        """A DB-API connection that may write, committed if the block ends without an error."""
        with closing(self.engine(poolclass=NullPool).raw_connection()) as connection:
            yield connection.driver_connection
            connection.commit()

    def pool(self, size: int, **options: Any) -> Pool:
        """The connections for `read`."""
        return self.engine(
            pool_size=size, pool_reset_on_return=None, pool_recycle=1800, pool_use_lifo=True, **options
        ).pool

    @abstractmethod
    def read(self, connection: Connection, sql: str, timeout: float, on_start: OnStart) -> Rows: ...

    def read_changed(self, connection: Connection, table: str, timeout: float, on_start: OnStart) -> Rows:
        """One row: when the table last changed, if that is recorded, and whether it has rows."""
        raise Unavailable(
            "this warehouse does not record when a table changed; set column to a timestamp column"
        )

    @abstractmethod
    def cancel(self, running: Any) -> None: ...

    @abstractmethod
    def is_missing_table(self, error: Exception) -> bool: ...

    def explain(self, error: BaseException) -> str:
        """One line that holds no secret."""
        return scrub(self._message(error).strip().partition("\n")[0] or type(error).__name__, self._url)

    def _message(self, error: BaseException) -> str:
        """Without the ids of sessions and queries, which would change the status at every poll."""
        return str(error)


def driver(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise Unavailable(
            f"the {extra} driver is not installed; run pip install '.[{extra}]' in a clone of trueup, "
            f"or build the image with --build-arg EXTRAS={extra}"
        ) from None


def options_of(url: URL) -> dict[str, str]:
    options = {name.lower(): value for name, value in url.query.items() if isinstance(value, str)}
    if len(options) < len(url.query):
        raise Unavailable("the URL gives an option twice")
    return options
