"""What differs between warehouses: connecting safely, reading only, and stopping a query."""

from collections.abc import Callable
from typing import Any

from sqlalchemy import Engine, create_engine, make_url

from trueup.api.settings import Allowances
from trueup.checks.answers import Rows
from trueup.engine.ports import Unavailable
from trueup.engine.urls import postgres_arguments, scheme_of

# The driver's own connection.
Connection = Any


class Postgres:
    grammar = "postgres"

    def engine(self, url: str, allow: Allowances, size: int) -> Engine:
        return create_engine(
            make_url(url).set(drivername="postgresql+psycopg"),
            connect_args={**postgres_arguments(url, allow), "prepare_threshold": None},  # for PgBouncer
            isolation_level="AUTOCOMMIT",
            pool_size=size,
            pool_reset_on_return=None,
            pool_recycle=1800,
            pool_use_lifo=True,
        )

    def read(self, connection: Connection, sql: str, timeout: float, on_start: Callable[[], None]) -> Rows:
        connection.execute(
            f"begin read only; set local statement_timeout = {min(int(timeout * 1000), 2**31 - 1)}"
        )
        on_start()
        try:
            # Binary results need the extended protocol, in which the server refuses a second statement.
            rows: Rows = connection.execute(sql, binary=True).fetchall()
            return rows
        finally:
            if not connection.broken:
                connection.execute("rollback")

    def cancel(self, engine: Engine, connection: Connection) -> None:
        connection.cancel_safe(timeout=5)

    def is_missing_table(self, error: Exception) -> bool:
        return getattr(error, "sqlstate", None) in ("42P01", "3F000") and "does not exist" in str(error)


def dialect_of(url: str) -> Postgres:
    if scheme_of(url) != "postgresql":
        raise Unavailable(f"{scheme_of(url)} is not a warehouse trueup can query; use postgresql://")
    return Postgres()
