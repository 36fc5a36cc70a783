"""Readings of the target that all tabs share. Nothing is read unless a page asks."""

import threading
import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from trueup.engine.ports import Unavailable

T = TypeVar("T")

FRESH_FOR = 1.5
PATIENCE = 10
KEPT = 64


@dataclass
class _Reading(Generic[T]):
    outcome: T | Unavailable
    stale_at: float = float("-inf")
    lock: threading.Lock = field(default_factory=threading.Lock)


class Readings(Generic[T]):
    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._readings: dict[Hashable, _Reading[T]] = {}
        self._lock = threading.Lock()

    def get(self, name: Hashable, read: Callable[[], T]) -> T:
        """Failures are shared too, so a target in trouble is not asked more often."""
        with self._lock:
            reading = self._readings.pop(name, None) or _Reading(Unavailable("not read yet"))
            self._readings[name] = reading
            if len(self._readings) > KEPT:
                del self._readings[next(iter(self._readings))]
        if not reading.lock.acquire(timeout=PATIENCE):
            raise Unavailable(f"there was no answer in {PATIENCE} s")
        try:
            if (began := self._clock()) >= reading.stale_at:
                try:
                    reading.outcome = read()
                except Unavailable as error:
                    reading.outcome = error
                ended = self._clock()
                reading.stale_at = ended + max(FRESH_FOR, 2 * (ended - began))  # a slow target gets a rest
            if isinstance(reading.outcome, Unavailable):
                raise Unavailable(str(reading.outcome))
            return reading.outcome
        finally:
            reading.lock.release()
