"""Versions are stored. If the pinned ones move, an upgrade takes every Asset for edited."""

import pytest
import yaml

from tests.api.manifests import manifest, resolve
from trueup.api.settings import Settings

ASSET = """
connection: db
modelName: fct_orders
pod: {image: "dbt:1"}
onDrift:
  - conditions: [{name: rows, type: SQL, query: select true, interval: 1h}]
    sync: {run: {args: [load, "{{ sync.mode }}"], timeout: 2h}}
    with: {mode: größer}
  - {conditionsRef: tests, syncRef: dbt}
"""
SHARED = [
    ("Connection", "db", "url: postgresql://u@127.0.0.1/shop"),
    ("ConditionSet", "tests", "conditions: [{name: tests, type: Command, run: [dbt, check]}]"),
    ("SyncTemplate", "dbt", "run: {args: [dbt, build]}"),
]
PINNED = ("c204f9d7daa92af0", "e38edb64bfb7d445", "98ed891fbd4018c9")


def versions(spec=ASSET, shared=SHARED, settings=None):
    definition = resolve(spec, *(manifest(*each) for each in shared), settings=settings)
    return definition.version, *(entry.sync.version for entry in definition.entries)


def test_versions_are_pinned():
    assert versions() == PINNED


def test_settings_and_the_order_of_fields_do_not_count():
    assert versions(settings=Settings(defaultTimeout="1m", guardrails={"cooldownMax": "1m"})) == PINNED
    assert versions(dict(reversed(yaml.safe_load(ASSET).items()))) == PINNED


@pytest.mark.parametrize(
    ("old", "new", "moved"),
    [
        ("select true", "select false", [True, False, False]),
        ("/shop", "/other", [True, False, False]),
        ("check", "verify", [True, False, False]),
        ("load", "reload", [True, True, False]),
        ("größer", "kleiner", [True, True, False]),
        ("build", "seed", [True, False, True]),
        ("dbt:1", "dbt:2", [True, True, True]),
        ("fct_orders", "fct_sales", [True, True, True]),
    ],
)
def test_an_edit_moves_only_the_versions_it_concerns(old, new, moved):
    edited = versions(ASSET.replace(old, new), [(*each, spec.replace(old, new)) for *each, spec in SHARED])
    assert [after != before for after, before in zip(edited, PINNED, strict=True)] == moved
