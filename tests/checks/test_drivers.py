import subprocess
import sys

import pytest

from tests.checks.asking import ask, said
from trueup.api.settings import Allowances


@pytest.mark.parametrize("allow", [Allowances(operatorFiles=True)])
@pytest.mark.parametrize(
    ("module", "url"),
    [
        ("duckdb", "duckdb:///nope.db"),
        ("pymysql", "mysql://u@127.0.0.1:1/d"),
        ("sqlalchemy_bigquery", "bigquery://p/d?credentials_base64=e30"),
        ("snowflake.sqlalchemy", "snowflake://u:pw@127.0.0.1:1/d"),
    ],
)
async def test_a_missing_driver_names_its_install_command(warehouses, secrets, monkeypatch, module, url):
    monkeypatch.setitem(sys.modules, module, None)
    secrets["db"], extra = url, url.partition(":")[0]
    result = await ask(warehouses)
    said(result, "Unknown", f"pip install '.[{extra}]'")
    assert f"--build-arg EXTRAS={extra}" in result.detail


def test_no_driver_is_imported_before_it_is_used():
    code = "import sys, trueup.checks.pool; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"duckdb", "pymysql", "google.auth", "snowflake", "psycopg"} & set(loaded)
