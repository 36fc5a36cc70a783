"""What a Job is on a cluster: evidence of an Asset's latest attempt that outlives the engine.

Each stage runs under a shell that appends its process id and exit code to the file, and whose
processes hold a lock on it. So a later engine can tell a stage that still runs from one that
ended, and from one that was killed.
"""

import fcntl
import os
import re
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from trueup.api.definition import Key
from trueup.api.record import StageRun
from trueup.core.events import AttemptId
from trueup.local.processes import Process, create, survives
from trueup.local.state_folder import is_locked

_FORMAT = "attempt/1"
# The subshell keeps a builtin from standing in for the program. The trap lets this outlast a stop.
_WRAPPER = 'exec 9<&0 </dev/null; trap : TERM; echo pid $$ >&9; (exec "$@"); c=$?; echo exit $c >&9; exit $c'
_STAGE = re.compile(r"^stage (\S+) ([\d.]+)\n(?:pid (\d+)\n)?(?:exit (\d+)\n)?", re.MULTILINE)


def ended_run(run: StageRun, code: int, at: float) -> StageRun:
    error = f"exited with code {code}" + {126: " (not executable)", 127: " (program not found)"}.get(code, "")
    outcome = replace(run, outcome="Failed", error=error) if code else replace(run, outcome="Succeeded")
    return replace(outcome, ended_at=max(at, run.started_at), exit_code=code)


@dataclass(frozen=True)
class Trace:
    attempt: AttemptId
    runs: tuple[StageRun, ...]
    # Something of the last stage still runs, in this process group.
    alive: bool
    pid: int | None


class AttemptFile:
    def __init__(self, path: str, key: Key) -> None:
        self._path = path
        self._key = key

    def read(self) -> Trace | None:
        try:
            locked = is_locked(self._path)  # first: an exit code is written before the lock goes
            with Path(self._path).open(errors="replace") as file:
                text, changed_at = file.read(), os.fstat(file.fileno()).st_mtime
        except FileNotFoundError:
            return None
        header = re.match(rf"{_FORMAT} (\S+) (\d+) (\d+)\n", text)
        if header is None:
            return None
        stages = _STAGE.findall(text)
        ends = [*(float(each[1]) for each in stages[1:]), changed_at]
        runs = []
        for (name, began, _, code), ended_at in zip(stages, ends, strict=False):
            run = StageRun(name, "Running", float(began))
            runs.append(ended_run(run, int(code), ended_at) if code else run)
        attempt = AttemptId(self._key, header[1], int(header[2]), int(header[3]))
        pid = int(stages[-1][2]) if stages and stages[-1][2] else None
        unfinished = bool(runs) and runs[-1].outcome == "Running"
        # With the shell killed, a program that closes its descriptors, as ssh does, holds no lock.
        alive = unfinished and (locked or self.survives(pid))
        return Trace(attempt, tuple(runs), alive, pid if locked or alive else None)

    def survives(self, pid: int | None) -> bool:
        return pid is not None and survives(pid, f"TRUEUP_ASSET={self._key.name}")

    def begin(self, attempt: AttemptId) -> None:
        Path(self._path).unlink(missing_ok=True)  # a new file, in case a daemon kept the old one's lock
        file = create(self._path, os.O_WRONLY)
        try:
            os.write(file, f"{_FORMAT} {attempt.uid} {attempt.execution} {attempt.attempt}\n".encode())
        finally:
            os.close(file)

    def start(
        self, run: StageRun, argv: Sequence[str], env: Mapping[str, str], folder: str, outputs: Sequence[str]
    ) -> Process:
        # A shell drops the variables whose names it could not use itself.
        odd = [
            f"{name}={value}" for name, value in env.items() if not (name.isascii() and name.isidentifier())
        ]
        file = os.open(self._path, os.O_RDWR | os.O_APPEND)
        try:
            fcntl.flock(file, fcntl.LOCK_SH)
            os.write(file, f"stage {run.name} {run.started_at!r}\n".encode())
            wrapped = ["/bin/sh", "-c", _WRAPPER, "trueup", *(["env", "--", *odd] if odd else ()), *argv]
            return Process(wrapped, env, folder, outputs, stdin=file)
        finally:
            os.close(file)


def now() -> float:
    """To the millisecond, as records keep it, so that a log's name is the same whoever works it out."""
    return int(time.time() * 1000) / 1000
