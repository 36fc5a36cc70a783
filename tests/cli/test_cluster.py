"""What needs no cluster. The rest is in e2e/test_cli.py."""

import json
import shlex

import pytest

from tests.embedded.project import trueup


@pytest.fixture
def calls(shop, tmp_path, monkeypatch):
    """A kubectl for someone who may use Assets and nothing else."""
    script = f"""#!/bin/sh
        echo "$*" >>{tmp_path}/calls
        case "$*" in
          *config*) printf default ;;
          *--raw*) echo {shlex.quote(json.dumps(shop.json("status")))} ;;
          *pods*) echo 'Error from server (Forbidden): pods is forbidden' >&2; exit 1 ;;
        esac"""
    (tmp_path / "kubectl").write_text(script)
    (tmp_path / "kubectl").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    return lambda: (tmp_path / "calls").read_text().splitlines()


def test_with_no_cluster_the_error_names_the_other_way(tmp_path, monkeypatch):
    refused = trueup("status")
    monkeypatch.setenv("PATH", str(tmp_path))
    missing = trueup("status")
    assert "not on PATH" in missing.err
    assert all(each.code == 1 and "pass --state-dir" in each.err for each in (refused, missing))


def test_requests_go_upstream_first_in_the_given_context(calls):
    assert trueup("--context", "prod", "sync", "raw+").code == 0
    assert calls()[-1].startswith("--context prod patch assets.trueup.dev raw stg fct -n=default")
    assert "trueup resume broken -n default --context prod" in trueup("why", "leaf", "--context=prod").out


def test_without_rights_history_comes_from_status_with_a_notice(calls):
    done = trueup("history", "raw")
    assert done.code == 0 and done.out.startswith("Sync 1   Succeeded") and "before" not in done.out
    assert "only what status holds" in done.err and "Role trueup-history" in done.err
    assert "Role trueup-history" in trueup("logs", "raw").err
