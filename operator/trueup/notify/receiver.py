"""What every kind of receiver offers. No error holds a URL, a token or any part of a reply."""

from typing import Protocol

from trueup.core.journal import JournalEntry
from trueup.engine.ports import Unavailable


class Refused(Unavailable):
    """It answered, and will answer the same until a person changes something."""


class Busy(Unavailable):
    def __init__(self, seconds: float) -> None:
        super().__init__("it asks for fewer messages")
        self.seconds = seconds


class Receiver(Protocol):
    async def check(self) -> None:
        """Find what can be found wrong without sending. Raises Unavailable."""

    async def send(self, entry: JournalEntry, thread: str) -> str:
        """Takes and returns the Asset's thread, where there are threads. Raises Unavailable."""
