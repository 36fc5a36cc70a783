import pytest

from tests.checks.asking import warehouse
from trueup.api.definition import Freshness

DAY = 86400


async def check(warehouses, table="t", column="at"):
    return await warehouses.check("c", Freshness(warehouse(), table, column, 2 * DAY, 30))


@pytest.mark.parametrize(
    ("rows", "verdict", "detail"),
    [
        ("now()", "Ready", "within 2d"),
        ("unnest(array[now() - interval '9d', now(), null])", "Ready", "within 2d"),
        ("current_date", "Ready", "T00:00:00Z, within 2d"),
        ("to_json(now()) #>> '{}'", "Ready", "within 2d"),
        ("now() + interval '1h'", "Ready", "within 2d"),
        ("timestamptz '2020-01-01 12:00+02'", "Drifted", "newest at is 2020-01-01T10:00:00Z, older than 2d"),
        ("timestamp '2020-01-01 12:00'", "Drifted", "2020-01-01T12:00:00Z"),
        ("null::date", "Drifted", "at is NULL in every row"),
        ("unnest(array[]::date[])", "Drifted", "no rows"),
        ("now() + interval '2d'", "Unknown", "over a day in the future"),
        ("timestamptz 'infinity'", "Unknown", "too large"),
        ("date '0001-01-01'", "Unknown", "outside the calendar"),
        ("'soon'", "Unknown", "not an ISO 8601 time"),
        ("1700000000", "Unknown", "set epochUnit"),
    ],
)
async def test_verdict(warehouses, db, rows, verdict, detail):
    db.execute(f"alter database {db.info.dbname} set timezone = 'Asia/Tokyo'")
    db.execute(f"create table t as select {rows} as at")
    result = await check(warehouses)
    assert result.verdict == verdict
    assert detail in result.detail
    assert (result.expires_at is not None) == (verdict == "Ready")


async def test_a_result_expires_max_age_after_the_newest_row(warehouses, db):
    db.execute("create table t as select now() - interval '1h' as at")
    newest = db.execute("select at from t").fetchone()[0].timestamp()
    result = await check(warehouses)
    assert (result.data_time, result.expires_at) == (newest, newest + 2 * DAY)


@pytest.mark.parametrize(
    ("table", "created"),
    [
        ("fct-orders", '"fct-orders"'),
        ("s.Orders", 's."Orders"'),
        ('s."a.b""c"', 's."a.b""c"'),
        ("100%; select", '"100%; select"'),
    ],
)
async def test_names_are_taken_as_written(warehouses, db, table, created):
    db.execute(f'create schema s; create table {created} as select now() as "Loaded At"')
    assert (await check(warehouses, table, "Loaded At")).verdict == "Ready"


@pytest.mark.parametrize(
    ("table", "column", "verdict", "detail"),
    [
        ("nope", "at", "Drifted", "does not exist"),
        ("no.pe", "at", "Drifted", "does not exist"),
        ("t", "nope", "Unknown", "does not exist"),
        ("t", None, "Unknown", "set column"),
        ("a..b", "at", "Unknown", "is not a name"),
        ("t", "t.at", "Unknown", "is not the name of a column"),
    ],
)
async def test_what_is_not_there(warehouses, db, table, column, verdict, detail):
    db.execute("create table t as select now() as at")
    result = await check(warehouses, table, column)
    assert result.verdict == verdict
    assert detail in result.detail
