"""Requests from people, each carried out once."""

from collections.abc import Sequence

from trueup.core import attempts, evaluation, guardrails
from trueup.core.events import REQUEST_KINDS, Request
from trueup.core.node import Node
from trueup.core.turn import Turn


def absorb(node: Node, requests: Sequence[Request], turn: Turn) -> None:
    # Requests that arrive together have no order of their own; this one errs on the side of stopping.
    for request in sorted(requests, key=lambda each: REQUEST_KINDS.index(each.kind)):
        if node.record.handled_requests.get(request.kind) != request.token:
            _carry_out(node, request, turn)
    node.record.handled_requests = {request.kind: request.token for request in requests}


def _carry_out(node: Node, request: Request, turn: Turn) -> None:
    record, definition = node.record, node.definition

    def ignore(why: str) -> None:
        turn.note(node, "RequestIgnored", f"The {request.kind} request did nothing: {why}")

    if request.value.strip().lower() == "false":
        ignore("its value is false" + ("; use trueup.dev/resume=true" if request.kind == "suspend" else ""))
    elif request.kind == "suspend":
        reason = "" if request.value.strip().lower() in ("", "true") else f": {request.value}"
        guardrails.suspend(node, "Requested", f"Suspended on request{reason}", turn)
    elif request.kind == "resume":
        if record.suspension or record.cooldown_until:
            guardrails.resume(node, "Resumed on request", turn)
            if node.verdict != "Ready":  # whoever resumes it may have mended the data
                evaluation.drop(node, turn)
                node.doubt = True
        else:
            ignore("set spec.suspend to false" if definition.suspend else "the Asset is not suspended")
    elif request.kind == "evaluate":
        evaluation.drop(node, turn)
        record.evaluate_requested = True
    elif request.kind == "sync":
        if definition.first_sync_entry is None and not definition.problem:
            ignore("no entry of spec.onDrift has a sync")
        else:
            record.sync_requested = True
    elif execution := record.current_execution:
        record.sync_requested = False
        attempts.stop(node, "Cancelled", "it was cancelled on request")
        guardrails.suspend(node, "Cancelled", f"Sync {execution.number} was cancelled", turn, execution.id)
    elif record.sync_requested:
        record.sync_requested = False
    else:
        ignore("no sync is running")
