"""The example, as a new user runs it."""

from e2e.kubectl import ROOT, TOOLS, Namespace
from tests.servers import eventually


def test_the_shop_converges_and_a_stale_source_rebuilds_what_is_below_it(release):
    shop = Namespace("shop").create()
    text = "".join(path.read_text() for path in sorted((ROOT / "examples/shop").glob("*.yaml")))
    shop.kubectl("apply", "-f-", stdin=text.replace("postgres:17", TOOLS))

    def sql(query):
        return shop.kubectl("exec", "deploy/warehouse", "--", "psql", "-Atc", query).split()

    def tables():
        """A table that is rebuilt gets a new oid."""
        return dict(row.split("|") for row in sql("select relname, relid from pg_stat_user_tables"))

    def syncs():
        return {each["spec"]["modelName"]: each["status"].get("executions") for each in shop.items("assets")}

    shop.kubectl("wait", "assets", "--all", "--for=condition=Ready", "--timeout=240s")
    assert sql("table revenue_by_country") == ["DE|23.50", "FR|40.00"]
    assert sql("select id from fct_orders order by id") == ["1", "2", "3", "5"]
    assert set(syncs().values()) == {1}
    header, *rows = shop.kubectl("get", "assets").splitlines()
    assert header.split() == ["NAME", "READY", "STATE", "LAST", "SYNC", "MESSAGE", "AGE"]
    assert [row.split()[1:3] for row in rows] == [["True", "Ready"]] * 7

    before = tables()
    sql("update raw_orders set loaded_at = now() - interval '2 days'")
    eventually(lambda: syncs()["revenue_by_country"] == 2, 120, 0.5)
    shop.kubectl("wait", "assets", "--all", "--for=condition=Ready", "--timeout=120s")
    below = {"raw_orders", "stg_orders", "fct_orders", "revenue_by_country"}
    assert {name for name, oid in tables().items() if before[name] != oid} == below
    assert syncs() == {name: 2 if name in below else 1 for name in before}
    assert sql("table revenue_by_country") == ["DE|23.50", "FR|40.00"]
    reasons = shop.kubectl(
        "get", "events", "--field-selector=involvedObject.name=raw-orders", "-ojsonpath={..reason}"
    )
    assert {"SyncStarted", "SyncSucceeded"} <= set(reasons.split())
    assert 'trueup_assets{namespace="shop",state="Ready"} 7.0' in release.fetch("/metrics")
    shop.delete()
