"""A project folder whose stages keep a ledger, and the `trueup` command to use on it."""

import io
import json
import os
import shutil
import signal
import subprocess
import sys
from collections import namedtuple
from contextlib import redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from unittest.mock import patch

from tests.servers import eventually
from trueup.cli.main import main

BIN = Path(sys.executable).parent
Done = namedtuple("Done", "code out err")
Entry = namedtuple("Entry", "event stage pid wrapper execution")


def trueup(*arguments):
    """In this process, which spares the imports."""
    streams = [io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2)]
    with (
        patch("sys.argv", ["trueup", *map(str, arguments)]),
        redirect_stdout(streams[0]),
        redirect_stderr(streams[1]),
    ):
        try:
            main()
        except SystemExit as stop:
            code = stop.code
    out, err = (each.buffer.getvalue().decode() for each in streams)
    return Done(1, out, err + code) if isinstance(code, str) else Done(code, out, err)


def manifest(kind, name, spec, **metadata):
    return {
        "apiVersion": "trueup.dev/v1alpha1",
        "kind": kind,
        "metadata": {"name": name, **metadata},
        "spec": spec,
    }


def stage(name, **fields):
    return {"args": ["sh", "stage.sh", name], **fields}


def asset(name, upstreams=(), *, stages=("run",), sync=None, condition=None, metadata=None, **spec):
    good = {"name": "good", "type": "Command", "run": ["test", "-e", f"{name}.good"], **(condition or {})}
    entry = {"conditions": [good], "sync": sync or {each: stage(each) for each in stages}}
    return manifest(
        "Asset", name, {"upstreams": [*upstreams], "onDrift": [entry], **spec}, **(metadata or {})
    )


def alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def kill(*pids):
    for pid in pids:
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)
    eventually(lambda: not any(map(alive, pids)))


class Project:
    def __init__(self, folder):
        self.folder, self.state = folder, folder / ".trueup"
        self.engine, self._processes = None, []
        folder.mkdir(exist_ok=True)
        shutil.copy(Path(__file__).with_name("stage.sh"), folder)
        self.touch("ledger")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self._processes:
            process.kill()
            process.wait()
        for entry in self.ledger():
            with suppress(OSError):
                if Path(f"/proc/{entry.pid}/cwd").resolve() == self.folder.resolve():
                    os.killpg(os.getpgid(entry.pid), signal.SIGKILL)
        print(self.output() if self.engine else "")  # shown when a test fails
        assert not self.stages("overlap")

    def write(self, *objects):
        (self.folder / ".new").write_text("\n---\n".join(map(json.dumps, objects)))
        (self.folder / ".new").rename(self.folder / "assets.yaml")

    def touch(self, *names):
        for name in names:
            (self.folder / name).touch()

    def remove(self, *names):
        for name in names:
            (self.folder / name).unlink()

    def hold(self, *stages):
        for each in stages:
            os.mkfifo(self.folder / f"{each}.gate")

    def release(self, stage):
        """Let the stage that waits at the gate go on, and take the gate away."""
        path = self.folder / f"{stage}.gate"

        def opened():
            with suppress(OSError):
                return os.open(path, os.O_WRONLY | os.O_NONBLOCK)

        gate = eventually(opened)
        path.unlink()
        os.close(gate)

    def ledger(self):
        rows = map(str.split, (self.folder / "ledger").read_text().splitlines())
        return [Entry(event, name, int(pid), int(wrapper), id_) for event, name, pid, wrapper, id_ in rows]

    def stages(self, event="start"):
        return [each.stage for each in self.ledger() if each.event == event]

    def running(self, stage, times=1):
        return eventually(
            lambda: [each for each in self.ledger() if each[:2] == ("start", stage)][times - 1 :]
        )[0]

    def spawn(self, *arguments, env=None, **options):
        argv = [BIN / "trueup", *arguments, "--state-dir", self.state]
        self._processes.append(subprocess.Popen(argv, env={**os.environ, **(env or {})}, **options))
        return self._processes[-1]

    def start(self, *arguments, **options):
        with (self.folder / "output").open("w") as output:
            self.engine = self.spawn("run", self.folder, *arguments, stdout=output, stderr=output, **options)
        return self.engine

    def run(self, *arguments, **options):
        return self.start("--until-ready", *arguments, **options).wait(180)

    def crash(self):
        self.engine.kill()
        self.engine.wait()

    def output(self):
        return (self.folder / "output").read_text()

    def says(self, text):
        eventually(lambda: text in self.output())

    def __call__(self, *arguments):
        return trueup(*arguments, "--state-dir", self.state)

    def json(self, *arguments):
        done = self(*arguments, "-ojson")
        assert done.code == 0, done.err
        return json.loads(done.out)

    def status(self, name):
        status = self.json("status", name)["items"][0]["status"]
        return {"state": None, "message": "", **status, **status.get("conditions", [{}])[0]}

    def expect(self, name, state, saying=""):
        def probe():
            status = self.status(name)
            assert status["state"] == state and saying in status["message"], status
            return status

        return eventually(probe, 90, 0.2)
