"""Timeouts, outages and the pool."""

import asyncio
import socket
import threading

import pytest

from tests.checks.asking import ask
from tests.servers import eventually, free_port
from trueup.checks.dialects.postgres import Postgres

SLOW = "select pg_sleep(300) is null"
OTHERS = """from pg_stat_activity where datname = current_database()
            and backend_type = 'client backend' and pid <> pg_backend_pid()"""


async def until(db, count, where="true"):
    """Wait until the server has `count` sessions of that kind besides the test's own."""

    def probe():
        assert db.execute(f"select count(*) {OTHERS} and {where}").fetchone() == (count,)
        return True

    await asyncio.to_thread(eventually, probe, 20)


async def sleeping(db, count):
    await until(db, count, "wait_event = 'PgSleep'")


async def test_a_timeout_stops_the_query_on_the_server(warehouses, db):
    check = asyncio.create_task(ask(warehouses, SLOW, size=1, timeout=2))
    await sleeping(db, 1)
    result = await check
    assert (result.verdict, result.detail) == ("Unknown", "timed out after 2s (Connection db)")
    await sleeping(db, 0)
    assert (await ask(warehouses, size=1)).verdict == "Ready"


async def test_the_server_has_the_timeout_too(warehouses):
    result = await ask(warehouses, "select current_setting('statement_timeout') = '45s'", timeout=45)
    assert result.verdict == "Ready"


async def test_a_dropped_evaluation_stops_its_query(warehouses, db):
    check = asyncio.create_task(ask(warehouses, SLOW, size=1, timeout=300))
    await sleeping(db, 1)
    check.cancel()
    await sleeping(db, 0)
    assert (await ask(warehouses, size=1)).verdict == "Ready"


@pytest.mark.parametrize("moment", ["before the transaction", "before the query"])
async def test_an_evaluation_dropped_just_before_its_query_frees_the_pool(warehouses, monkeypatch, moment):
    reached, missed, read, cancel = threading.Event(), threading.Event(), Postgres.read, Postgres.cancel

    def pause(_):
        reached.set()
        missed.wait(20)

    def late_read(self, connection, sql, timeout, on_start):
        steps = (pause, on_start) if moment == "before the transaction" else (on_start, pause)
        return read(self, connection, sql, timeout, lambda running: [step(running) for step in steps])

    monkeypatch.setattr(Postgres, "read", late_read)
    monkeypatch.setattr(Postgres, "cancel", lambda *arguments: (cancel(*arguments), missed.set()))
    check = asyncio.create_task(ask(warehouses, SLOW, size=1, timeout=15))
    await asyncio.to_thread(reached.wait, 20)
    check.cancel()
    await asyncio.wait([check])
    if moment == "before the transaction":
        missed.set()
    assert (await ask(warehouses, size=1, timeout=8)).verdict == "Ready"


async def test_max_concurrency_bounds_the_connections(warehouses, db):
    results = await asyncio.gather(*(ask(warehouses, size=2) for _ in range(20)))
    assert {result.verdict for result in results} == {"Ready"}
    assert db.execute(f"select count(*) {OTHERS}").fetchone()[0] in (1, 2)
    warehouses.close()
    await until(db, 0)


async def test_a_busy_or_silent_warehouse_delays_no_other(warehouses, secrets, db):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        secrets["silent"] = f"postgresql://u:pw@127.0.0.1:{silent.getsockname()[1]}/d"
        secrets["busy"] = secrets["db"]
        stuck = [asyncio.create_task(ask(warehouses, SLOW, on=name)) for name in ["busy", "silent"] * 40]
        await sleeping(db, 2)
        assert (await ask(warehouses)).verdict == "Ready"
        assert not any(each.done() for each in stuck[::2])
        for each in stuck:
            each.cancel()
        await sleeping(db, 0)


async def test_idle_connections_that_the_server_ended_are_replaced_unnoticed(warehouses, db):
    await asyncio.gather(*(ask(warehouses) for _ in range(6)))
    db.execute(f"select pg_terminate_backend(pid) {OTHERS}")
    await until(db, 0)
    assert [(await ask(warehouses)).verdict for _ in range(3)] == ["Ready"] * 3


async def test_a_connection_ended_during_a_query_is_unknown_once(warehouses, db):
    check = asyncio.create_task(ask(warehouses, SLOW))
    await sleeping(db, 1)
    db.execute(f"select pg_terminate_backend(pid) {OTHERS}")
    assert (await check).verdict == "Unknown"
    assert (await ask(warehouses)).verdict == "Ready"


async def test_a_closed_port_is_unknown(warehouses, secrets):
    secrets["db"] = f"postgresql://u:hunter2@127.0.0.1:{free_port()}/d"
    result = await ask(warehouses)
    assert result.verdict == "Unknown"
    assert "Connection refused" in result.detail
    assert "hunter2" not in result.detail


@pytest.mark.parametrize(
    ("old", "new", "detail"),
    [
        ("s3cret-pw", "s3cret-old", "password authentication failed"),
        ("/test_", "/s3cret-pw_", 'database "***_'),
        ("postgresql", "oracle", "oracle is not a warehouse"),
        ("postgresql://", "", "the URL is malformed"),
    ],
)
async def test_a_bad_url_is_unknown_until_the_secret_is_mended(warehouses, secrets, old, new, detail):
    good = secrets["db"]
    secrets["db"] = good.replace(old, new)
    result = await ask(warehouses)
    assert result.verdict == "Unknown"
    assert detail in result.detail
    assert "s3cret" not in result.detail
    secrets["db"] = good
    assert (await ask(warehouses)).verdict == "Ready"


async def test_a_missing_secret_is_unknown(warehouses):
    result = await ask(warehouses, on="other")
    assert (result.verdict, result.detail) == ("Unknown", "there is no Secret other (Connection other)")
