"""record-format-1.json stands for what is already stored: add to it, but change nothing in it."""

import json
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from trueup.api.record import MAX_TEXT, Record, Result, clip, dump_record, load_record

PINNED = Path(__file__).with_name("record-format-1.json").read_text()


def test_format_1_loads_and_is_written_back_the_same():
    record = load_record(PINNED)
    assert record.evaluated_at == 1_700_000_000.25
    assert record.current_execution.stages[0].exit_code == 143
    assert dump_record(record) == json.loads(PINNED)


def test_defaults_are_left_out_and_so_are_part_of_the_format():
    record = load_record({"format": 1})
    assert dump_record(Record()) == {"format": 1}
    assert (record.drifted, record.version, record.revision, record.suspension) == (True, 0, "", None)


def test_a_status_loads_as_its_record():
    assert load_record({**json.loads(PINNED), "state": "Ready", "conditions": []}) == load_record(PINNED)


@given(st.text(), st.integers(0, 4_000_000_000))
def test_any_clipped_text_survives_a_round_trip(text, at):
    record = Record(results=(Result("a", "Unknown", at + 0.5, clip(text)),))
    assert load_record(json.dumps(dump_record(record))) == record


@pytest.mark.parametrize(
    ("body", "field"),
    [
        ({"format": 2}, "format"),
        (PINNED[:200], "Invalid JSON"),
        ({"evaluatedAt": "yesterday"}, "evaluatedAt"),
        ({"currentExecution": {"id": "e"}}, "currentExecution.number"),
    ],
    ids=["newer", "cut", "time", "partial"],
)
def test_anything_else_is_refused(body, field):
    with pytest.raises(ValueError, match=field):
        load_record(body)


@pytest.mark.parametrize(
    ("text", "line"),
    [("a\n\0 b ", "a b"), ("a\ud800", "a?"), ("x" * 999, "x" * (MAX_TEXT - 1) + "…")],
    ids=["lines", "surrogate", "long"],
)
def test_clip(text, line):
    assert clip(text) == line
