import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from trueup.api.duration import DURATION_PATTERN, format_duration, parse_duration


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("90s", 90),
        ("15min", 900),
        ("1h30m", 5400),
        ("1h 30m", 5400),
        ("2 hours", 7200),
        ("1.5h", 5400),
        ("7d", 604800),
        ("1 week", 604800),
        ("250ms", 0.25),
        ("0s", 0),
    ],
)
def test_the_parser_and_the_crd_accept(text, seconds):
    assert parse_duration(text) == seconds
    assert re.match(DURATION_PATTERN, text)


@pytest.mark.parametrize("number", [30, "30", " 30 ", 1.5])
def test_a_bare_number_is_refused_with_the_fix(number):
    with pytest.raises(ValueError, match=f"write {str(number).strip()}s for seconds"):
        parse_duration(number)


@pytest.mark.parametrize("text", ["", "h", "-5m", "5M", "1y", "1h30", "1h, 5m", "soon", None, True, ["5m"]])
def test_the_parser_and_the_crd_refuse(text):
    with pytest.raises(ValueError, match="write it like 90s"):
        parse_duration(text)
    assert not re.match(DURATION_PATTERN, str(text))


@pytest.mark.parametrize(("seconds", "text"), [(0.25, "250ms"), (90, "1m30s"), (90000, "1d1h")])
def test_format(seconds, text):
    assert format_duration(seconds) == text


@given(st.integers(0, 3650 * 86400))
def test_what_is_formatted_parses_back(seconds):
    assert parse_duration(format_duration(seconds)) == seconds
