import pytest

from tests.embedded.project import Project, asset, manifest, stage


@pytest.fixture(autouse=True)
def no_cluster(tmp_path, monkeypatch):
    """kubectl would otherwise try its default address."""
    cluster = "clusters: [{name: c, cluster: {server: 'http://127.0.0.1:1'}}]"
    config = f"{cluster}\ncontexts: [{{name: c, context: {{cluster: c}}}}]\ncurrent-context: c\n"
    (tmp_path / "kubeconfig").write_text(config)
    monkeypatch.setenv("KUBECONFIG", str(tmp_path / "kubeconfig"))
    monkeypatch.delenv("TRUEUP_STATE_DIR", raising=False)


@pytest.fixture(scope="session")
def shop(tmp_path_factory):
    """What an engine left: raw → stg → fct → report, side → fct, and broken → mid → leaf."""
    with Project(tmp_path_factory.mktemp("shop")) as project:
        sync = {"pre": stage("pre", compensate=stage("undo")["args"]), "run": stage("run")}
        project.write(
            asset("raw", stages=("pre", "run"), metadata={"labels": {"tier": "raw", "team": "a"}}),
            asset("side", metadata={"labels": {"tier": "raw"}}),
            asset("stg", ["raw"], modelName="stg_orders", metadata={"labels": {"team": "a"}}),
            asset("fct", ["stg", "side"]),
            manifest("Asset", "report", {"upstreams": ["fct"]}),
            asset("broken", sync=sync, guardrails={"maxConsecutiveSyncFailures": 1}),
            asset("mid", ["broken"]),
            asset("leaf", ["mid"]),
            asset("lost", ["nowhere"], metadata={"namespace": "other"}),
        )
        project.touch("broken.run.fail")
        assert project.run() == 1
        yield project
