"""A real embedded engine, with `trueup ui` beside it."""

import json
import subprocess
import sys
from http.client import HTTPConnection

TRUEUP = [sys.executable, "-m", "trueup"]
HOSTILE = "<img src=x onerror=alert(1)></pre><script>alert(2)</script>"
SECRET = "hunter2"


def asset(name, *upstreams, labels=None, namespace="default", **spec):
    metadata = {"name": name, "namespace": namespace, "labels": labels or {}}
    return {"kind": "Asset", "metadata": metadata, "spec": {"upstreams": upstreams, **spec}}


def built(script=None):
    """Ready when a file of its name exists."""
    entry = {"conditions": [{"name": "exists", "type": "Command", "run": ["test", "-e", "{{ asset.name }}"]}]}
    if script:
        entry["sync"] = {"run": {"args": ["sh", "-c", script], "env": {"TOKEN": SECRET, "TEXT": HOSTILE}}}
    return {"onDrift": [entry], "guardrails": {"maxConsecutiveSyncFailures": 1}}


def shop():
    """`stg` fails until there is a file `mended`."""
    fails = 'seq 200; echo "$TEXT" >&2; test -e mended && touch stg'
    annotated = asset("raw", labels={"layer": "raw"}, **built("echo loaded; touch raw"))
    annotated["metadata"]["annotations"] = {"note": SECRET}
    return [
        {"kind": "Connection", "metadata": {"name": "db"}, "spec": {"url": f"sqlite:///{SECRET}.db"}},
        annotated,
        asset("stg", "raw", **built(fails)),
        asset("fct", "stg", labels={"layer": "marts"}),
        asset("report", "fct", "raw", labels={"layer": "marts"}),
        asset("other", namespace="team"),
    ]


class Rig:
    def __init__(self, folder):
        self.folder = folder
        self.state = ["--state-dir", str(folder / ".trueup")]
        self.processes = []

    def settle(self, documents):
        lines = (json.dumps({"apiVersion": "trueup.dev/v1alpha1", **each}) for each in documents)
        (self.folder / "assets.yaml").write_text("\n---\n".join(lines))
        assert not self.command("run", self.folder, "--until-ready").stderr.count("nothing was started")
        return self

    def command(self, *arguments):
        return subprocess.run([*TRUEUP, *arguments, *self.state], capture_output=True, text=True)

    def start(self, *arguments, **options):
        self.processes.append(subprocess.Popen([*TRUEUP, *arguments, *self.state], text=True, **options))
        return self.processes[-1]

    def serve(self, *options):
        self.ui = self.start("ui", "--no-open", *options, stdout=subprocess.PIPE)
        self.url = self.ui.stdout.readline().split()[1]
        self.address = self.url.split("/")[2]
        return self

    def get(self, path, method="GET", **headers):
        connection = HTTPConnection(self.address)
        connection.request(method, path, headers={k.replace("_", "-"): v for k, v in headers.items()})
        response = connection.getresponse()
        response.text = response.read().decode()
        connection.close()
        return response

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self.processes:
            process.terminate()
            process.communicate()
