"""SQLite and DuckDB files are shared with the syncs that write them."""

import asyncio
import subprocess
import sys

import pytest

from tests.checks.asking import age, ask, said, write
from trueup.api.settings import Allowances
from trueup.checks.dialects import dialect_of, files

HOLD = {
    "duckdb": "import duckdb; c = duckdb.connect('a b.db'); c.begin()",
    "sqlite": "import sqlite3; c = sqlite3.connect('a b.db', timeout=0); c.execute('begin exclusive')",
}
FINISH = "print(flush=True); input(); c.execute('insert into t values (1)'); c.commit()"


@pytest.fixture
def allow():
    return Allowances(operatorFiles=True)


@pytest.fixture(params=HOLD)
def kind(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return request.param


@pytest.fixture
def secrets(secrets_for, kind):
    return secrets_for(f"{kind}:///a%20b.db")


async def test_a_missing_file_is_drift_and_is_not_created(warehouses, tmp_path):
    said(await age(warehouses), "Drifted", "a b.db does not exist")
    assert not list(tmp_path.iterdir())


async def test_a_writer_gets_the_file_and_is_waited_for(warehouses, secrets, allow, kind, monkeypatch):
    write(dialect_of(secrets["db"], allow), "create table t (n integer)")
    said(await ask(warehouses, "select count(*) from t"), "Drifted")
    command = [sys.executable, "-c", f"{HOLD[kind]}; {FINISH}"]
    writer = await asyncio.create_subprocess_exec(*command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    assert await writer.stdout.readline() == b"\n"
    monkeypatch.setattr(files, "LOCK_WAIT", 0.1)
    said(await ask(warehouses, "select count(*) from t"), "Unknown", "is locked")
    monkeypatch.setattr(files, "LOCK_WAIT", 20)
    waiting = asyncio.create_task(ask(warehouses, "select count(*) from t"))
    assert not (await asyncio.wait([waiting], timeout=0.2))[0]
    await writer.communicate(b"\n")
    said(await waiting, "Ready")


async def test_queries_run_side_by_side(warehouses, secrets, allow):
    write(dialect_of(secrets["db"], allow), "create table t as select 1 as n")
    results = await asyncio.gather(*(ask(warehouses, "select n from t", size=8) for _ in range(60)))
    assert {result.detail for result in results} == {"the query returned 1"}


async def test_a_failed_write_is_rolled_back(warehouses, secrets, allow):
    dialect = dialect_of(secrets["db"], allow)
    write(dialect, "create table t (n integer)")
    with pytest.raises(Exception, match="nope"):
        write(dialect, "insert into t values (1)", "select * from nope")
    said(await ask(warehouses, "select count(*) = 0 from t"), "Ready")


@pytest.mark.parametrize("allow", [Allowances(operatorIdentity=True)])
async def test_a_file_needs_the_allowance(warehouses):
    said(await ask(warehouses), "Unknown", "needs settings.allow.operatorFiles")


@pytest.mark.parametrize("rest", ["", "/:memory:", "folder/a.db", "/a.db?mode=rwc"])
async def test_a_url_that_is_not_a_plain_path_is_explained(warehouses, secrets, kind, rest):
    secrets["db"] = f"{kind}://{rest}"
    said(await ask(warehouses), "Unknown", f"write {kind}:///relative/path")
