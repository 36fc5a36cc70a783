"""A bad manifest never raises, and its problem names the field and the fix."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.api.manifests import manifest, resolve


@pytest.mark.parametrize(
    ("spec", "problem"),
    [
        ("upstream: [a]", "spec.upstream: unknown field; did you mean upstreams?"),
        ("guardrails: {zzz: 1}", "spec.guardrails.zzz: unknown field; use one of maxConsecutiveSyncFailures"),
        ("upstreams: a", "spec.upstreams: must be a list"),
        ("upstreams: [Fct_Orders]", "spec.upstreams[0]: must be the name of an object"),
        ("modelName: 5", "spec.modelName: must be text; put it in quotes"),
        ("evaluateCacheTtl: 30", "spec.evaluateCacheTtl: 30 has no unit: write 30s"),
        ("evaluateCacheTtl: 4000d", "spec.evaluateCacheTtl: must be at most 3650d"),
        ("pod: {labels: {trueup.dev/asset: x}}", "spec.pod: labels holds trueup.dev/asset, which trueup"),
        ("pod: {volumes: [{emptyDir: {}}]}", "spec.pod: each of volumes needs a name"),
        ("pod: {resources: {limits: {cpu: [1]}}}", "spec.pod.resources.limits.cpu: must be a quantity"),
        ("onDrift: [{}]", "spec.onDrift[0]: an entry needs conditions"),
        ("onDrift: [{sync: {}}]", "spec.onDrift[0].sync.run: is required; add it"),
        ("onDrift: [{sync: {run: {args: [a]}}}]", "spec.onDrift[0].sync.run: there is no image to run in"),
        ("onDrift: [{sync: {run: {args: [a]}}, syncRef: a}]", "spec.onDrift[0]: set sync or syncRef"),
        ("onDrift: [{conditions: [{name: a, type: SQL, query: q}]}]", "spec.connection: SQL conditions need"),
        ("[1]", "spec: must be a mapping of fields"),
    ],
)
def test_of_an_asset(spec, problem):
    assert resolve(spec).problem.startswith(problem)


@pytest.mark.parametrize(
    ("fields", "problem"),
    [
        ("type: Freshness, maxAge: 1h", ": a Freshness condition needs interval"),
        ("type: SQL, query: q, run: [a]", ": run is only for Command conditions; remove it"),
        ("type: Command, run: [a], intervall: 1h", ".intervall: unknown field; did you mean interval?"),
        ("type: Command, run: [a], interval: 0s", ".interval: must be at least 100ms"),
        ("type: Command, run: [a], checkAt: '@daily'", ".checkAt: write five cron fields"),
        ("type: Command, run: [a], checkAt: '0 25 * * *'", ".checkAt: bad hour; write five cron fields"),
        ("type: Command, run: [a], timeZone: Europe", ".timeZone: Europe is not a time zone; use an IANA"),
        ("type: Command, run: [a], env: {'A=B': c}", ".env: 'A=B' cannot name a variable"),
        ('type: Command, run: ["a\\0"]', ".run[0]: must not hold a NUL character"),
    ],
)
def test_of_a_condition(fields, problem):
    found = resolve(f"onDrift: [{{conditions: [{{name: a, {fields}}}]}}]").problem
    assert found.startswith(f"spec.onDrift[0].conditions[0]{problem}")


def test_condition_names_are_unique_across_entries():
    entry = {"conditions": [{"name": "a", "type": "Command", "run": ["a"]}]}
    assert "two conditions are named a" in resolve({"pod": {"image": "i"}, "onDrift": [entry] * 2}).problem


def test_many_problems_are_counted():
    assert resolve({"upstreams": [1] * 10}).problem.endswith("; and 7 more")


@pytest.mark.parametrize(
    ("spec", "problem"),
    [
        ({"url": "postgresql://u:hunter2@127.0.0.1/d"}, "put the URL in a Secret"),
        ({"url": "postgresql://u:hunter2/x@127.0.0.1/d"}, "put the URL in a Secret"),
        ({"url": "postgresql://u@127.0.0.1/d?Password=hunter2"}, "put the URL in a Secret"),
        ({"url": ["postgresql://u:hunter2@127.0.0.1/d"]}, "spec.url: must be text"),
        ({"urlFrom": "postgresql://u:hunter2@127.0.0.1/d"}, "spec.urlFrom: must be a mapping"),
        ({"url": "postgresql://u@127.0.0.1/d", "password": "hunter2"}, "spec.password: unknown field"),
    ],
)
def test_a_password_is_refused_and_never_echoed(spec, problem):
    definition = resolve("connection: db", manifest("Connection", "db", spec))
    assert problem in definition.problem
    assert "hunter2" not in repr(definition)


FIELDS = st.sampled_from(["upstreams", "onDrift", "pod", "sync", "run", "args", "env", "with", "zzz", 1])
JUNK = st.recursive(
    st.none() | st.integers() | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(FIELDS, inner, max_size=3),
)


@given(st.dictionaries(FIELDS, JUNK, max_size=3))
def test_any_junk_becomes_a_problem(junk):
    assert resolve({**junk, "bogus": 1}).problem.startswith("spec")
