"""The conversion, on manifests that hold only what it reads."""

import json

import pytest
import yaml
from typer.testing import CliRunner

from trueup.api.catalog import Catalog
from trueup.api.settings import Settings
from trueup.cli.imports import app
from trueup.importers.dbt import convert
from trueup.importers.dbt.graph import read_graph


def node(key, *parents, **fields):
    kind, package, *_, name = key.split(".")
    plain = {"resource_type": kind, "package_name": package, "name": name, "fqn": [package, name]}
    source = {"source_name": "raw"} if kind == "source" else {}
    relation = f'"db"."{package}"."{name}"'
    return key, {**plain, **source, "relation_name": relation, "depends_on": {"nodes": parents}, **fields}


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("DBT_PROFILES_DIR", str(tmp_path))

    def write(*nodes, adapter="postgres", encoding="utf-8"):
        manifest = {
            "metadata": {"adapter_type": adapter, "project_name": "my_shop"},
            "nodes": {key: each for key, each in nodes if "source_name" not in each},
            "sources": {key: each for key, each in nodes if "source_name" in each},
        }
        (path := tmp_path / "manifest.json").write_text(json.dumps(manifest), encoding)
        return path

    return write


def lineage(path):
    nodes = read_graph(path).nodes
    return {each.name: [nodes[key].name for key in each.upstreams] for each in nodes.values()}


def assets(project):
    return {
        each.body["spec"]["modelName"]: each.body
        for each in project.documents[2:]
        if each.body["kind"] == "Asset"
    }


def test_ephemeral_models_are_bridged_and_disabled_ones_left_out(write):
    ephemeral = {"config": {"materialized": "ephemeral"}, "relation_name": None}
    path = write(
        node("model.p.a", "model.p.e2", "seed.p.s"),
        node("model.p.e2", "model.p.e1", **ephemeral),
        node("model.p.e1", "seed.p.s", "source.p.raw.t", **ephemeral),
        node("model.p.off", config={"enabled": False}),
        node("analysis.p.report", "model.p.a"),
        node("seed.p.s"),
        node("source.p.raw.t"),
    )
    assert list(lineage(path).items()) == [("s", []), ("raw.t", []), ("a", ["s", "raw.t"])]


def test_names_are_qualified_only_where_they_clash(write):
    path = write(
        node("model.p.a"),
        node("model.q.a"),
        node("model.p.b.v1", name="b", version=1),
        node("model.p.b.v2", name="b", version="2"),
        node("test.p.a"),
    )
    assert set(lineage(path)) == {"model.p.a", "q.a", "b.v1", "b.v2", "test.p.a"}


def test_a_source_that_names_a_seeds_table_waits_for_the_seed(write):
    assert lineage(write(node("source.p.raw.t"), node("seed.p.t"))) == {"t": [], "raw.t": ["t"]}
    loop = write(node("source.p.raw.t"), node("model.p.t", "source.p.raw.t"))
    assert lineage(loop) == {"raw.t": [], "t": ["raw.t"]}


def test_a_test_runs_only_where_all_it_reads_is_built(write):
    path = write(
        node("model.p.a"),
        node("model.p.b", "model.p.a"),
        node("model.p.c"),
        node("model.p.e", "model.p.a", config={"materialized": "ephemeral"}),
        node("test.p.own", "model.p.a"),
        node("test.p.down", "model.p.a", "model.p.b"),
        node("test.p.across", "model.p.b", "model.p.c"),
        node("test.p.inline", "model.p.e"),
        node("test.p.1.twin", "model.p.a"),
        node("test.p.2.twin", "model.p.c"),
    )
    tests = {each.name: [test.name for test in each.tests] for each in read_graph(path).nodes.values()}
    alone = {"across": ["b", "c"], "inline": ["a"], "twin": ["a", "c"]}
    assert tests == {"a": ["own"], "b": ["down"], "c": [], **{name: [name] for name in alone}}
    assert alone.items() <= lineage(path).items()


@pytest.mark.parametrize(
    ("adapter", "fields", "table", "expected"),
    [
        ("postgres", {}, "raw.t", {"type": "Freshness", "column": "loaded", "maxAge": "2h"}),
        ("snowflake", {}, "DB.RAW.T", {"column": "LOADED"}),
        ("postgres", {"loaded_at_field": '"At"'}, "raw.t", {"column": '"At"'}),
        ("postgres", {"loaded_at_field": "at::timestamp"}, "raw.t", {"type": "Command"}),
        ("bigquery", {"loaded_at_field": None}, "Db.Raw.T", {"type": "Command"}),
        ("trino", {}, "Db.Raw.T", {"type": "Command"}),
    ],
)
def test_source_freshness(write, adapter, fields, table, expected):
    limits = {"warn_after": {"count": 1, "period": "hour"}, "error_after": {"count": 2, "period": "hour"}}
    fields = {"relation_name": "Db.Raw.T", "loaded_at_field": "Loaded", "freshness": limits, **fields}
    project = convert(write(node("source.p.raw.t", **fields), adapter=adapter), image="dbt")
    spec = assets(project)["raw.t"]["spec"]
    assert spec["table"] == table and expected.items() <= spec["onDrift"][1]["conditions"][0].items()


@pytest.mark.parametrize("adapter", ["postgres", "trino"])
def test_the_output_resolves_in_the_order_it_is_printed(write, adapter):
    path = write(
        node("model.p.A_b", "model.p.a_b", tags=["daily", "two words"]),
        node("model.p.a_b", raw_code='{{ env_var("REGION") }}'),
        node("test.p.t", "model.p.A_b"),
        adapter=adapter,
        encoding="utf-16",
    )
    done = CliRunner().invoke(app, ["dbt", str(path), "--image", "dbt:1", "--target", "prod", "--env", "X"])
    assert done.exit_code == 0 and "tag.trueup.dev/two-words" in done.stderr
    catalog, definitions = Catalog(Settings()), []
    for body in yaml.safe_load_all(done.stdout):
        assert "namespace" not in body["metadata"]
        definitions += catalog.put({**body, "metadata": {**body["metadata"], "namespace": "n", "uid": "u"}})
    first, second = definitions
    assert not first.problem and not second.problem and second.upstreams == (first.key.name,)
    assert first.key != second.key and body["spec"]["modelName"] == "A_b"
    assert body["metadata"]["labels"]["tag.trueup.dev/daily"] == "true"
    assert [each.name for each in second.conditions] == ["inputs-exist", "exists", "tests"]
    command = second.entries[1].sync.stages[0].command
    assert command.argv[-2:] == ("--target", "prod") and command.pod["image"] == "dbt:1"
    assert {"REGION", "X"} <= {each["name"] for each in command.pod["env"]}


@pytest.mark.parametrize(
    ("text", "saying"),
    [
        (None, "cannot be read"),
        (b'{\n"nodes": ', "is not JSON (line 2"),
        (b'{"a": "\xe9"}', "is not UTF-8"),
        (b"[" * 100_000, "is not a dbt manifest"),
        (b'{"metadata": {}, "results": []}', "metadata.adapter_type: field required"),
        (b'{"metadata": {"adapter_type": "x"}, "nodes": {}, "sources": {}}', "has no source"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_named_with_the_fix(tmp_path, text, saying):
    path = tmp_path / "manifest.json"
    if text:
        path.write_bytes(text)
    done = CliRunner().invoke(app, ["dbt", str(path), "--image", "dbt"])
    assert (done.exit_code, done.stdout) == (1, "")
    assert done.stderr.startswith(f"{path}: error: ") and saying in done.stderr and "dbt parse" in done.stderr


def test_cycles_and_limits_are_errors(write):
    cycle = write(node("model.p.a", "model.p.b"), node("model.p.b", "model.p.a"))
    assert "cycle: model.p.a, model.p.b" in convert(cycle, image="dbt").errors[0].text
    seeds = dict(node(f"seed.p.s{n}") for n in range(257))
    (error,) = convert(write(*seeds.items(), node("model.p.wide", *seeds)), image="dbt").errors
    assert "Asset wide" in error.text and "spec.upstreams" in error.text


@pytest.mark.parametrize("option", [("--interval", "5"), ("--secret", "My_Secret"), ("--env", "A=hunter2")])
def test_bad_options_are_refused(write, option):
    done = CliRunner().invoke(app, ["dbt", str(write(node("model.p.a"))), "--image", "dbt", *option])
    assert done.exit_code == 2 and "Invalid value" in done.stderr and "hunter2" not in done.output
