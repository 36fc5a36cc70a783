"""Durations as people write them: `90s`, `15min`, `1h30m`, `2 hours`, `7d`."""

import re

_UNITS = {
    name: seconds
    for seconds, names in {
        0.001: "ms",
        1: "s sec secs second seconds",
        60: "m min mins minute minutes",
        3600: "h hr hrs hour hours",
        86400: "d day days",
        604800: "w week weeks",
    }.items()
    for name in names.split()
}
_PART = re.compile(r"([0-9]+(?:\.[0-9]+)?) ?([a-z]+) ?")
DURATION_PATTERN = "^([0-9]+([.][0-9]+)? ?(ms|[smhdw]|(sec(ond)?|min(ute)?|hr|hour|day|week)s?) ?)+$"


def parse_duration(text: object) -> float:
    if re.fullmatch(r"\s*[0-9]+(\.[0-9]+)?\s*", str(text)):
        raise ValueError(f"{text} has no unit: write {str(text).strip()}s for seconds, or use m, h or d")
    parts = _PART.findall(text) if isinstance(text, str) and not _PART.sub("", text) else []
    if not parts or any(unit not in _UNITS for _, unit in parts):
        raise ValueError(f"{text!r} is not a duration: write it like 90s, 15min, 1h30m or 7d")
    return sum(float(amount) * _UNITS[unit] for amount, unit in parts)


def format_duration(seconds: float) -> str:
    if seconds < 1:
        return f"{round(seconds * 1000)}ms"
    left, text = round(seconds), ""
    for unit in "dhms":
        amount, left = divmod(left, int(_UNITS[unit]))
        text += f"{amount}{unit}" if amount else ""
    return text
