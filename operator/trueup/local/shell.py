"""The shell that a stage runs under. It is started ahead of need, and then told what to run."""

import fcntl
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from shlex import join, quote

from trueup.engine.ports import Unavailable
from trueup.local.processes import Process, create, make_folder

# Names that a shell cannot export, or keeps for itself, are set through `env`.
_EXPORTABLE = re.compile(r"(?!(OPTIND|LINENO|E?UID|PPID|SHELLOPTS|BASH\w*)$)[A-Za-z_][A-Za-z0-9_]*")


class Shell:
    def __init__(self, scratch: str) -> None:
        """It locks a new file at `scratch`, as will all it starts. Raises Unavailable or OSError."""
        self._scratch = Path(scratch)
        self._scratch.unlink(missing_ok=True)
        self._file = create(scratch, os.O_WRONLY | os.O_APPEND)
        reading, self._script = os.pipe()
        try:
            fcntl.flock(self._file, fcntl.LOCK_SH)
            self.process = Process(["/bin/sh"], {}, "/", self._file, stdin=reading)
        except Unavailable:
            self.close()
            raise
        finally:
            os.close(reading)

    def file_as(self, path: str, text: str) -> None:
        """Put the locked file in its place. The shell appends the exit code to it."""
        os.write(self._file, text.encode())
        try:
            self._scratch.replace(path)
        except FileNotFoundError:
            make_folder(path.rpartition("/")[0])
            self._scratch.replace(path)

    def run(self, argv: Sequence[str], env: Mapping[str, str], folder: str, outputs: Sequence[str]) -> None:
        pairs = {name: f"{name}={value}" for name, value in env.items()}
        odd = [pairs.pop(name) for name in env if not _EXPORTABLE.fullmatch(name)]
        program = join([*(["env", "--", *odd] if odd else ()), *argv])
        # In braces, so that half a script does nothing. `exec` keeps a builtin from standing in for the
        # program, and the trap lets the shell outlast a stop.
        script = (
            f"{{ exec 9>&1 </dev/null >{quote(outputs[0])} 2>{quote(outputs[1])}; trap : TERM\n"
            f"(cd {quote(folder)} && unset OLDPWD && export {join(pairs.values())} && exec {program})\n"
            "code=$?; echo exit $code >&9; exit $code; }\n"
        )
        with open(self._script, "wb", closefd=False) as pipe:
            pipe.write(os.fsencode(script))

    def close(self) -> None:
        """One that has not been told what to run ends."""
        os.close(self._script)
        os.close(self._file)
