"""One Nagi project under `trueup run`, under `nagi serve`, and as a bare loop of its commands."""

import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import yaml

from benchmarks.figure import ratio
from e2e.kubectl import ROOT
from tests.servers import eventually

NAGI = ROOT / ".build/nagi"
CHECK = "date +%s.%N >> checks; test -f out/{{ asset.name }}"
SYNC = "touch out/{{ asset.name }}; date +%s.%N >> syncs"
# Upstreams by name, sources first, and how many rounds to take the median of.
SHAPES = {
    "chain of 200": ({f"a{i}": [f"a{i - 1}"][: bool(i)] for i in range(200)}, 5),
    "200 chains of 5": ({f"a{i}": [f"a{i - 1}"][: bool(i % 5)] for i in range(1000)}, 3),
    "10 layers of 500": (
        {
            f"a{i}": [f"a{i // 500 * 500 - 500 + (i + step) % 500}" for step in (0, 1, 7) if i >= 500]
            for i in range(5000)
        },
        1,
    ),
}


def run():
    if not (NAGI / "bin/nagi").exists():
        uv = Path(sys.executable).with_name("uv")
        subprocess.run([uv, "venv", "--quiet", "--clear", "--python", sys.executable, NAGI], check=True)
        subprocess.run([uv, "pip", "install", "--quiet", "--python", NAGI, "nagi-cli==0.0.2"], check=True)
    for name, (graph, rounds) in SHAPES.items():
        times = [[measure(graph, tool) for tool in (trueup, nagi, bare_loop)] for _ in range(rounds)]
        ours, theirs, bare = map(statistics.median, zip(*times, strict=True))
        yield ratio(f"Embedded {name}, against Nagi", ours, theirs, 0.75)
        yield ratio(f"Embedded {name}, against a bare loop", ours, bare, 1.6)


def measure(graph, tool):
    """From the first check until every Asset has been synced."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_project(folder, graph)
        tool(folder, graph)
        built = [each.stat().st_mtime for each in (folder / "out").iterdir()]
        assert len(built) == len(graph)
        return max(built) - min(map(float, (folder / "checks").read_text().split()))


def write_project(folder, graph):
    def document(kind, name, spec):
        return {"apiVersion": "nagi.io/v1alpha1", "kind": kind, "metadata": {"name": name}, "spec": spec}

    documents = [
        document("Conditions", "built", [{"name": "built", "type": "Command", "run": ["sh", "-c", CHECK]}]),
        document("Sync", "build", {"run": {"type": "Command", "args": ["sh", "-c", SYNC]}}),
        *(
            document(
                "Asset", name, {"upstreams": upstreams, "onDrift": [{"conditions": "built", "sync": "build"}]}
            )
            for name, upstreams in graph.items()
        ),
    ]
    for each in ("out", "resources", ".nagi"):
        (folder / each).mkdir()
    (folder / "nagi.yaml").write_text(yaml.safe_dump({"stateDir": str(folder / ".nagi")}))
    (folder / "resources/all.yaml").write_text(yaml.safe_dump_all(documents))


def trueup(folder, graph):
    subprocess.run(
        [sys.executable, "-m", "trueup", "run", folder, "--until-ready"],
        check=True,
        capture_output=True,
    )
    assert len((folder / "syncs").read_text().split()) == len(graph)


def nagi(folder, graph):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(
        [NAGI / "bin/nagi", "serve"], cwd=folder, env={**os.environ, "HOME": str(folder)}, **quiet
    ) as server:
        try:
            eventually(
                lambda: server.poll() is not None or sum(1 for _ in os.scandir(folder / "out")) == len(graph),
                900,
                0.1,
            )
        finally:
            server.kill()


def bare_loop(folder, graph):
    for name, upstreams in graph.items():
        for command in (CHECK, SYNC, CHECK)[bool(upstreams) :]:
            subprocess.run(["sh", "-c", command.replace("{{ asset.name }}", name)], cwd=folder, check=False)
