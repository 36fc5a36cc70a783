"""Times: seconds since the epoch in memory, RFC 3339 wherever they are stored or shown."""

from datetime import UTC, datetime
from typing import Annotated

from pydantic import BeforeValidator, Field, PlainSerializer, WithJsonSchema


def format_instant(at: float, timespec: str = "seconds") -> str:
    return datetime.fromtimestamp(at, UTC).isoformat(timespec=timespec).replace("+00:00", "Z")


def parse_instant(text: str) -> float:
    return datetime.fromisoformat(text).timestamp()


Instant = Annotated[
    float,
    Field(gt=-6e10, lt=2.5e11),  # what a date can hold, in any time zone
    BeforeValidator(lambda value: parse_instant(value) if isinstance(value, str) else value),
    PlainSerializer(lambda at: format_instant(at, "milliseconds"), when_used="json"),
    WithJsonSchema({"type": "string", "format": "date-time"}),
]
