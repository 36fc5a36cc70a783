"""What the core asks for."""

from collections.abc import Mapping
from dataclasses import dataclass

from trueup.api.definition import Command, Condition, Key
from trueup.api.record import Record
from trueup.core.events import AttemptId
from trueup.core.journal import JournalEntry


@dataclass(frozen=True, slots=True)
class Evaluate:
    """Answer with `Evaluated`."""

    key: Key
    uid: str
    ticket: int
    conditions: tuple[Condition, ...]


@dataclass(frozen=True, slots=True)
class DropEvaluation:
    key: Key


@dataclass(frozen=True, slots=True)
class Launch:
    """Save the record, then start the attempt. Answer with `AttemptReport` or `LaunchHeld`."""

    id: AttemptId
    execution_id: str
    commands: Mapping[str, Command]  # by stage, in order


@dataclass(frozen=True, slots=True)
class Inspect:
    """Answer with `AttemptReport`."""

    id: AttemptId


@dataclass(frozen=True, slots=True)
class Stop:
    """Ask the attempt to stop, then inspect it."""

    id: AttemptId


@dataclass(frozen=True, slots=True)
class Save:
    key: Key
    record: Record


@dataclass(frozen=True, slots=True)
class Forget:
    key: Key


@dataclass(frozen=True, slots=True)
class Publish:
    """The Asset's status may have changed."""

    key: Key


Action = Evaluate | DropEvaluation | Launch | Inspect | Stop | Save | Forget | Publish | JournalEntry
