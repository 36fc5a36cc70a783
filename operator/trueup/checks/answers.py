"""From a warehouse's rows to a verdict. No detail holds an age, which would change at every poll."""

from collections.abc import Sequence
from datetime import UTC, date, datetime, time
from decimal import Decimal
from typing import Any

from trueup.api.definition import Freshness
from trueup.api.duration import format_duration
from trueup.api.instant import format_instant
from trueup.api.record import Result, Verdict, clip

Rows = Sequence[Sequence[Any]]


def truth(name: str, rows: Rows, now: float) -> Result:
    def result(verdict: Verdict, detail: str) -> Result:
        return Result(name, verdict, now, f"the query returned {detail}")

    fix = "it must return one true or false"
    if not rows:
        return result("Drifted", "no row")
    if not rows[0]:
        return result("Unknown", f"no column; {fix}")
    if len(rows) > 1 or len(rows[0]) != 1:
        return result("Unknown", f"several {'rows' if len(rows) > 1 else 'columns'}; {fix}")
    value = rows[0][0]
    if value is None:
        return result("Drifted", "NULL")
    if not isinstance(value, int | float | Decimal):  # not shown, as it is the user's data
        return result("Unknown", f"a value of type {type(value).__name__}; {fix}")
    if value in (0, 1):
        return result("Ready" if value else "Drifted", str(value).lower())
    return result("Unknown", f"a number other than 0 and 1; {fix}, so compare it with something")


def freshness(name: str, check: Freshness, rows: Rows, now: float) -> Result:
    value, has_rows = rows[0]
    if value is None:
        return Result(
            name, "Drifted", now, clip(f"{check.column} is NULL in every row" if has_rows else "no rows")
        )
    try:
        newest = _instant(value)
    except ValueError as error:
        return Result(name, "Unknown", now, clip(f"{check.column} {error}"))
    found = f"newest {check.column} is {format_instant(newest)}"
    limit = format_duration(check.max_age)
    if now - newest >= check.max_age:
        return Result(name, "Drifted", now, clip(f"{found}, older than {limit}"), data_time=newest)
    # Time zones and clock skew put data a little ahead. Far ahead, one bad row would hide staleness for good.
    if newest - now > 86400:
        return Result(name, "Unknown", now, clip(f"{found}, over a day in the future; mend that row"))
    return Result(name, "Ready", now, clip(f"{found}, within {limit}"), newest + check.max_age, newest)


def _instant(value: object) -> float:
    if isinstance(value, str):
        try:
            value = datetime.fromisoformat(value.strip())
        except ValueError:
            raise ValueError("holds text that is not an ISO 8601 time") from None
    if isinstance(value, datetime):
        at = (value if value.tzinfo else value.replace(tzinfo=UTC)).timestamp()
    elif isinstance(value, date):
        at = datetime.combine(value, time(), UTC).timestamp()
    else:
        raise ValueError(f"holds values of type {type(value).__name__}; name a date or timestamp column")
    if not -6e10 < at < 2.5e11:
        raise ValueError("holds a time outside the calendar")
    return at
