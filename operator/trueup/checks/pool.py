"""One Connection's queries, on threads of its own, so that a warehouse that hangs holds up no other."""

import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from sqlalchemy.exc import DBAPIError

from trueup.api.definition import Freshness, Query
from trueup.api.settings import Allowances
from trueup.checks import statements
from trueup.checks.answers import Rows
from trueup.checks.dialects import Connection, dialect_of
from trueup.engine.ports import Unavailable
from trueup.engine.urls import scrub


class MissingTable(Exception):
    pass


class _Call:
    """Lets the loop stop a query that a thread is running, and never the next one on that connection."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.connection: Connection | None = None
        self.started = self.abandoned = False
        self.ended = threading.Event()


class Pool:
    def __init__(self, url: str, size: int, allow: Allowances) -> None:
        self._url = url
        self._dialect = dialect_of(url)
        try:
            self._engine = self._dialect.engine(url, allow, size)
        except Unavailable:
            raise
        except Exception as error:  # its text may quote the URL in ways that cannot be scrubbed
            raise Unavailable(f"the URL cannot be used ({type(error).__name__})") from None
        self._threads = ThreadPoolExecutor(size, thread_name_prefix="warehouse")

    async def read(self, check: Query | Freshness) -> Rows:
        """Raises MissingTable or Unavailable."""
        call = _Call()
        try:
            return await asyncio.get_running_loop().run_in_executor(self._threads, self._read, check, call)
        except asyncio.CancelledError:
            call.abandoned = True
            if call.connection is not None:
                threading.Thread(target=self._cancel, args=(call,), daemon=True).start()
            raise

    def close(self) -> None:
        self._threads.submit(self._engine.dispose)
        self._threads.shutdown(wait=False)

    def _cancel(self, call: _Call) -> None:
        # The server ignores a cancel that overtakes its query. If all are lost, its own timeout remains.
        for pause in (0.1, 0.5, 2, 10):
            with call.lock, suppress(Exception):
                if call.connection is not None:
                    self._dialect.cancel(self._engine, call.connection)
            if call.ended.wait(pause):
                return

    def _read(self, check: Query | Freshness, call: _Call) -> Rows:
        grammar = self._dialect.grammar
        if isinstance(check, Query):
            sql = statements.bounded_query(check.sql, grammar)
        elif check.column:
            sql = statements.newest_query(check.table, check.column, grammar)
        else:
            raise Unavailable(
                "this warehouse does not record when a table changed; set column to a timestamp column"
            )
        try:
            try:
                return self._run(sql, check.timeout, call)
            except _Stale:
                self._engine.dispose()
                return self._run(sql, check.timeout, call)
        except Exception as error:  # drivers share no base class
            cause = (
                error.orig if isinstance(error, DBAPIError) and isinstance(error.orig, Exception) else error
            )
            kind = MissingTable if self._dialect.is_missing_table(cause) else Unavailable
            raise kind(
                scrub(str(cause).strip().partition("\n")[0] or type(cause).__name__, self._url)
            ) from None

    def _run(self, sql: str, timeout: float, call: _Call) -> Rows:
        pooled = self._engine.raw_connection()

        def on_start() -> None:
            call.started, call.connection = True, pooled.driver_connection
            if call.abandoned:  # only now, since until this point the loop had no connection to cancel
                raise Unavailable("the evaluation was dropped")

        try:
            return self._dialect.read(pooled.driver_connection, sql, timeout, on_start)
        except Exception as error:
            if not self._dialect.is_missing_table(error):
                pooled.invalidate()
            if not call.started:
                raise _Stale(str(error)) from None
            raise
        finally:
            with call.lock:
                call.connection = None
            if call.started:
                call.ended.set()
            pooled.close()


class _Stale(Exception):
    """A pooled connection had died before the query was sent, as after a restart of the server."""
