"""Create the state and history tables."""

from typing import Any

from alembic import op
from sqlalchemy import BigInteger, Column, DateTime, Integer, Text

revision = "1"
down_revision = None


def _table(name: str, key: dict[str, Any], **rest: Any) -> None:
    columns: list[Column[Any]] = [Column("namespace", Text, primary_key=True)]
    columns += [Column(each, kind, primary_key=True) for each, kind in key.items()]
    columns += [Column(each, kind, nullable=not name.startswith("trueup_")) for each, kind in rest.items()]
    op.create_table(name, *columns)


def upgrade() -> None:
    time = DateTime(timezone=True)
    _table("trueup_state", {"shelf": Text, "name": Text}, version=BigInteger, body=Text)
    _table("trueup_journal", {"position": BigInteger}, body=Text)
    _table("trueup_counters", {"name": Text}, value=BigInteger)
    result = {"asset": Text, "verdict": Text, "detail": Text, "checked_at": time, "tick": BigInteger}
    _table("evaluate_logs", {"evaluation_id": Text, "condition_name": Text}, **result)
    _table("sync_evaluations", {"execution_id": Text, "moment": Text, "condition_name": Text}, **result)
    _table(
        "sync_logs",
        {"execution_id": Text, "stage": Text, "attempt": Integer},
        asset=Text,
        sync_number=Integer,
        cause=Text,
        outcome=Text,
        started_at=time,
        ended_at=time,
        exit_code=Integer,
        error=Text,
        log=Text,
        tick=BigInteger,
    )
    for table, at in (
        ("evaluate_logs", "checked_at"),
        ("sync_evaluations", "checked_at"),
        ("sync_logs", "started_at"),
    ):
        op.create_index(f"{table}_by_time", table, ["namespace", at])
        op.create_index(f"{table}_by_tick", table, ["namespace", "tick"])
    for table, at in (("evaluate_logs", "checked_at"), ("sync_logs", "started_at")):
        op.create_index(f"{table}_by_asset", table, ["namespace", "asset", at])
