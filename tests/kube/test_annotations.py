import pytest

from trueup.kube.annotations import RECEIPTS, ours, removal, requests_in

SYNC = {"trueup.dev/sync": "true"}


def tokens(annotations):
    return {each.kind: each.token for each in requests_in(annotations)}


def test_only_known_annotations_of_ours_are_requests():
    annotations = {**SYNC, "trueup.dev/suspend": "", "trueup.dev/other": "x", "resume": "true"}
    assert [each[:2] for each in requests_in(annotations)] == [("suspend", ""), ("sync", "true")]
    assert "resume" not in ours(annotations)


def test_removal_takes_only_what_was_handled_and_counts_it():
    annotations = {**SYNC, RECEIPTS: "cancel=4,sync=1"}
    patch = removal({**annotations, "trueup.dev/resume": "true"}, tokens(annotations))
    assert patch == {"trueup.dev/sync": None, RECEIPTS: "cancel=4,sync=2"}


def test_the_same_request_made_again_is_a_new_one():
    again = {**removal(SYNC, tokens(SYNC)), **SYNC}
    assert tokens(again) != tokens(SYNC)
    assert removal(again, tokens(SYNC)) == {}


@pytest.mark.parametrize("now", [{}, {"trueup.dev/sync": "edited"}])
def test_a_request_that_is_gone_or_edited_is_left(now):
    assert removal(now, tokens(SYNC)) == {}


@pytest.mark.parametrize("receipts", ["resume=9", "", "sync=x,,="])
def test_other_or_damaged_receipts_leave_a_token_alone(receipts):
    assert tokens({**SYNC, RECEIPTS: receipts}) == tokens(SYNC)
