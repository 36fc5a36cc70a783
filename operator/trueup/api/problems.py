"""What is wrong with a manifest: the field, and the fix. Values are left out, as they may be secret."""

import difflib
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from trueup.api.fields import Model
from trueup.api.schema import structural

Path = tuple[str | int, ...]
M = TypeVar("M", bound=Model)

_FIXES = {
    "missing": "is required; add it",
    "string_type": "must be text; put it in quotes",
    "list_type": "must be a list, like [a, b]",
    "model_type": "must be a mapping of fields",
    "dict_type": "must be a mapping",
}


class Problem(NamedTuple):
    path: Path
    text: str

    def __str__(self) -> str:
        where = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in self.path)
        return f"{where.lstrip('.')}: {self.text}" if where else self.text


class Invalid(Exception):
    def __init__(self, problems: Sequence[Problem]) -> None:
        more = f"; and {len(problems) - 3} more" if len(problems) > 3 else ""
        super().__init__("; ".join(map(str, problems[:3])) + more)
        self.problems = problems


def parse(model: type[M], raw: object, at: Path = ()) -> M:
    """Raises Invalid."""
    try:
        return model.model_validate({} if raw is None else raw)
    except ValidationError as error:
        raise Invalid(list(dict.fromkeys(_problem(model, each, at) for each in error.errors()))) from None


def _problem(model: type[Model], error: ErrorDetails, at: Path) -> Problem:
    path = (*at, *error["loc"])
    if path[-4:-2] in (("resources", "requests"), ("resources", "limits")):
        # A quantity fails once for each type it may have, and the type ends the path.
        return Problem(path[:-1], "must be a quantity, like 500m or 1Gi")
    return Problem(path, _explain(model, error))


def _explain(model: type[Model], error: ErrorDetails) -> str:
    if error["type"] == "extra_forbidden":
        schema = structural(model)
        for step in error["loc"][:-1]:
            schema = schema["items"] if isinstance(step, int) else schema["properties"][step]
        known = list(schema["properties"])
        close = difflib.get_close_matches(str(error["loc"][-1]), known, n=1)
        return "unknown field; " + (
            f"did you mean {close[0]}?" if close else f"use one of {', '.join(known)}"
        )
    if error["type"] == "string_pattern_mismatch" and "[-a-z0-9]" in error["msg"]:
        return "must be the name of an object: lower-case letters, digits, '-' and '.'"
    return _FIXES.get(error["type"]) or error["msg"].removeprefix("Value error, ")
