"""References coming and going, and which Definitions change with them."""

import pytest

from tests.api.manifests import KEY, asset, manifest, resolve
from trueup.api.catalog import Catalog
from trueup.api.definition import Freshness, Key, Limits, SecretKey, Warehouse
from trueup.api.settings import Settings

SHARED = {
    "Connection": "urlFrom: {secretKeyRef: {name: db, key: url}}",
    "ConditionSet": "conditions: [{name: fresh, type: Freshness, column: at, maxAge: 1h, interval: 5m}]",
    "SyncTemplate": "{run: {args: [load]}, pod: {image: loader}}",
}
USER = "{connection: x, upstreams: [raw], onDrift: [{conditionsRef: x, syncRef: x}]}"


@pytest.fixture
def catalog():
    catalog = Catalog(Settings())
    for kind, spec in SHARED.items():
        catalog.put(manifest(kind, "x", spec))
    catalog.put(manifest("Asset", "bystander", {}))
    catalog.put(asset(USER))
    return catalog


def test_references_are_followed_and_defaults_applied(catalog):
    (entry,) = catalog.definition(KEY).entries
    warehouse = Warehouse(Key("shop", "x"), None, SecretKey("shop", "db", "url"), 8)
    assert entry.conditions[0].check == Freshness(warehouse, "orders", "at", 3600, 3600)
    assert entry.sync.stages[0].command.argv == ("load",)


@pytest.mark.parametrize("kind", SHARED)
def test_a_reference_vanishes_and_returns(catalog, kind):
    whole = catalog.definition(KEY)
    (broken,) = catalog.remove(kind, Key("shop", "x"))
    assert f"there is no {kind} x in namespace shop; create it" in broken.problem
    assert (broken.entries, broken.upstreams) == ((), ("raw",))
    assert catalog.put(manifest(kind, "x", SHARED[kind], namespace="other")) == []
    assert catalog.put(manifest(kind, "x", SHARED[kind])) == [whole]


@pytest.mark.parametrize("kind", SHARED)
def test_an_invalid_reference_is_named(catalog, kind):
    (broken,) = catalog.put(manifest(kind, "x", SHARED[kind].replace("{", "{bogus: 1, ", 1)))
    assert f"{kind} x is invalid" in broken.problem
    assert "bogus: unknown field" in str(catalog.problems(kind, Key("shop", "x"))[0])


def test_putting_the_same_again_changes_nothing(catalog):
    assert catalog.put(asset(USER)) == []
    assert catalog.put(manifest("SyncTemplate", "x", SHARED["SyncTemplate"])) == []


@pytest.mark.parametrize("leave", [lambda c: c.remove("Asset", KEY), lambda c: c.put(asset({}))])
def test_a_former_user_is_left_alone(catalog, leave):
    leave(catalog)
    assert catalog.remove("Connection", Key("shop", "x")) == []


def test_storage_is_empty_then_given_then_invalid(catalog):
    assert catalog.storage("shop").checkpoint_policy == "warn"
    catalog.put(manifest("Storage", "default", "checkpointPolicy: abort"))
    catalog.put(manifest("Storage", "second", "checkpointPolicy: swallow"))
    assert catalog.storage("shop").checkpoint_policy == "abort"
    assert "must be named default" in str(catalog.problems("Storage", Key("shop", "second"))[0])
    catalog.put(manifest("Storage", "default", "checkpointPolicy: maybe"))
    assert catalog.storage("shop") is None


def test_an_assets_own_values_beat_the_defaults():
    definition = resolve(
        """
        pod: {image: i}
        evaluateCacheTtl: 5m
        guardrails: {cooldownMax: 1m}
        onDrift:
          - conditions:
              - {name: a, type: Command, run: [a]}
              - {name: b, type: Command, run: [b], evaluateCacheTtl: 0s, timeout: 5s}
        """,
        settings=Settings(defaultTimeout="2m", guardrails={"cooldownInitial": "7s", "cooldownMax": "9m"}),
    )
    assert definition.limits == Limits(3, 7, 60)
    assert [(each.cache_ttl, each.check.timeout) for each in definition.conditions] == [(300, 120), (0, 5)]
