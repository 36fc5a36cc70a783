"""The dbt example, imported and applied as a user would. The tools image holds dbt and the project."""

import subprocess
import sys
from pathlib import Path
from urllib.parse import urlsplit

from e2e.kubectl import ROOT, TOOLS, secret
from tests.servers import eventually

TABLES = {"products", "price_history", "orders", "order_totals", "order__totals"}


def test_dbt_builds_an_empty_warehouse_and_restores_a_dropped_table(pipeline, tmp_path):
    def tables():
        """A table that is rebuilt gets a new oid."""
        rows = pipeline.sql("select relname, oid from pg_class where relnamespace = 'bakery'::regnamespace")
        return dict(row.split("|") for row in rows.split())

    def syncs():
        counts = {
            each["spec"]["modelName"]: each["status"].get("executions") for each in pipeline.items("assets")
        }
        return {name: count for name, count in counts.items() if count}

    url = urlsplit(pipeline.url)
    pipeline.sql((ROOT / "examples/dbt/load.sql").read_text())
    pipeline.apply(
        secret(
            "dbt", PGHOST=url.hostname, PGUSER=url.username, PGPASSWORD=url.password, PGDATABASE=pipeline.name
        ),
        secret("bakery-warehouse", url=pipeline.url),
    )
    eventually(lambda: pipeline.get("serviceaccount", "default"))
    parse = "dbt parse >/tmp/log 2>&1 && cat target/manifest.json || cat /tmp/log"
    pipeline.kubectl(
        "run", "parse", f"--image={TOOLS}", "--restart=Never", "--command", "--", "sh", "-c", parse
    )
    pipeline.kubectl("wait", "pod/parse", "--for=jsonpath={.status.phase}=Succeeded", "--timeout=120s")
    (manifest := tmp_path / "manifest.json").write_text(text := pipeline.kubectl("logs", "parse"))
    assert text.startswith("{"), text
    trueup = Path(sys.executable).with_name("trueup")
    printed = subprocess.check_output(
        [trueup, "import", "dbt", manifest, "--image", TOOLS], cwd=tmp_path, text=True
    )
    pipeline.kubectl("apply", "-f-", stdin=printed)

    assert len(pipeline.settle(400)) == 7
    before = tables()
    assert set(before) == TABLES and syncs() == dict.fromkeys(TABLES, 1)
    tagged = {each["spec"]["modelName"] for each in pipeline.items("assets", "tag.trueup.dev/finance")}
    assert tagged == {"order_totals", "order__totals"}

    pipeline.sql("drop table bakery.order_totals cascade")
    pipeline.kubectl("annotate", "assets", "-l", "tag.trueup.dev/finance", "trueup.dev/evaluate=true")
    eventually(lambda: syncs()["order__totals"] == 2, 240, 0.5)
    pipeline.settle()
    assert {name for name, oid in tables().items() if before[name] != oid} == tagged
    assert syncs() == {name: 2 if name in tagged else 1 for name in TABLES}
    assert pipeline.sql("table bakery.order__totals") == "2820"
