import pytest

from tests.api.manifests import manifest, resolve


def filled(text, values=None):
    entry = {"sync": {"run": {"args": [text], "env": {"V": text}}}, "with": values}
    return resolve({"modelName": "fct", "pod": {"image": "i"}, "onDrift": [entry]})


@pytest.mark.parametrize(
    ("text", "values", "expected"),
    [
        ("{{ asset.namespace }}/{{asset.name}}:{{  asset.modelName }}", None, "shop/orders:fct"),
        ("{{ sync.s }}", {"s": "+{{ asset.modelName }}"}, "+fct"),
        ("{{ sync.s }}", {"s": r"\1 $(X) \g<0>"}, r"\1 $(X) \g<0>"),
        ("{{ sync.a }}{{ sync.b }}", {"a": "{{ asset", "b": ".name }}"}, "{{ asset.name }}"),
        ("{{ ref('x') }} {% if y %}{{ this.name }}", None, "{{ ref('x') }} {% if y %}{{ this.name }}"),
        ("{{ asset.name | upper }}", None, "{{ asset.name | upper }}"),
        ('{"a": {"b": "{{ asset.name }}"}}', None, '{"a": {"b": "orders"}}'),
    ],
)
def test_substitution_is_plain_and_one_pass(text, values, expected):
    command = filled(text, values).entries[0].sync.stages[0].command
    assert (command.argv, command.env) == ((expected,), {"V": expected})


@pytest.mark.parametrize(
    ("text", "values", "problem"),
    [
        ("{{ asset.nam }}", None, "sync.run: {{ asset.nam }} has no value; use asset.name, "),
        ("{{ sync.s }}", None, "sync.run: {{ sync.s }} has no value; add it to this entry's with"),
        ("x", {"a": "1", "b": "{{ sync.a }}"}, "with.b: {{ sync.a }} has no value; use asset.name, "),
        ("{{ sync.s }}" * 3, {"s": "x" * 60_000}, "sync.run: a text grows past 131072 characters"),
    ],
    ids=["asset", "sync", "nested", "huge"],
)
def test_a_text_that_cannot_be_filled_is_a_problem(text, values, problem):
    assert filled(text, values).problem.startswith(f"spec.onDrift[0].{problem}")


def test_shared_conditions_are_filled_from_the_entry_that_uses_them():
    conditions = """
        conditions:
          - {name: a, type: SQL, query: "select {{ sync.n }} from {{ asset.modelName }}"}
          - {name: b, type: Freshness, column: "c{{ sync.n }}", maxAge: 1h, interval: 1h}
    """
    query, freshness = resolve(
        "{connection: db, onDrift: [{conditionsRef: set, with: {n: '1'}}]}",
        manifest("Connection", "db", "url: postgresql://u@127.0.0.1/d"),
        manifest("ConditionSet", "set", conditions),
    ).conditions
    assert (query.check.sql, freshness.check.column) == ("select 1 from orders", "c1")
