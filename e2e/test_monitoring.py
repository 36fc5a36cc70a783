"""The chart's optional monitoring objects, as Helm renders them."""

import json

import yaml

from e2e.kubectl import ROOT, run

CHART = ROOT / "charts/trueup"
ON = {
    name: {"enabled": True, "labels": {"release": "prom"}}
    for name in ("serviceMonitor", "rules", "dashboard")
}


def render(monitoring, check=True):
    return run(
        "helm", "template", "trueup", CHART, "-f-", stdin=json.dumps({"monitoring": monitoring}), check=check
    )


def objects(monitoring):
    found = filter(None, yaml.safe_load_all(render(monitoring).stdout))
    return {(each["kind"], each["metadata"]["name"]): each for each in found}


def test_they_are_optional_and_hold_the_files_unchanged():
    found, plain = objects(ON), objects({})
    monitor, rules, dashboard = added = [
        found[key] for key in sorted(found.keys() - plain.keys(), reverse=True)
    ]
    assert all(each["metadata"]["labels"]["release"] == "prom" for each in added)
    assert rules["spec"] == yaml.safe_load((CHART / "files/rules.yaml").read_text())
    assert dashboard["data"]["trueup.json"] == (CHART / "files/dashboard.json").read_text()
    assert dashboard["metadata"]["labels"]["grafana_dashboard"] == "1"
    service, (endpoint,) = found["Service", "trueup-metrics"], monitor["spec"]["endpoints"]
    assert monitor["spec"]["selector"]["matchLabels"].items() <= service["metadata"]["labels"].items()
    assert endpoint["honorLabels"] and endpoint["port"] == service["spec"]["ports"][0]["name"]


def test_a_misspelt_value_is_refused():
    assert "enable" in render({"rules": {"enable": True}}, check=False).stderr
