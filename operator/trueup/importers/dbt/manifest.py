"""The parts of dbt's manifest.json that trueup reads."""

import json
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, Field, ValidationError

_REMAKE = "run `dbt parse` (dbt 1.5 or later) and name the target/manifest.json that it writes"
_SECONDS = {"minute": 60, "hour": 3600, "day": 86400}


class BadManifest(ValueError):
    """Says what is wrong and how to mend it, without the file's name."""


class Age(BaseModel):
    count: int | None = None
    period: Literal["minute", "hour", "day"] | None = None

    @property
    def seconds(self) -> int:
        return (self.count or 0) * _SECONDS[self.period] if self.period else 0


class Thresholds(BaseModel):
    warn_after: Age | None = None
    error_after: Age | None = None
    filter: str | None = None


class Config(BaseModel):
    enabled: bool = True
    materialized: str | None = None


class DependsOn(BaseModel):
    nodes: list[str] = []


class Item(BaseModel):
    resource_type: str
    package_name: str
    name: str
    fqn: Annotated[list[str], Field(min_length=1)]
    version: str | int | float | None = None
    config: Config = Config()
    depends_on: DependsOn = DependsOn()
    tags: list[str] = []
    relation_name: str | None = None
    database: str | None = None
    schema_name: str | None = Field(None, alias="schema")
    alias: str | None = None
    # Sources only.
    source_name: str | None = None
    identifier: str | None = None
    freshness: Thresholds | None = None
    loaded_at_field: str | None = None
    loaded_at_query: str | None = None


class Metadata(BaseModel):
    adapter_type: str
    project_name: str | None = None


class Manifest(BaseModel):
    metadata: Metadata
    nodes: dict[str, Item]
    sources: dict[str, Item]
    functions: dict[str, Item] = {}


def read_manifest(path: Path) -> Manifest:
    """Raises BadManifest."""
    try:
        raw = json.loads(path.read_bytes())  # given bytes, json detects UTF-16 and byte-order marks
    except OSError as error:
        raise BadManifest(f"cannot be read ({error.strerror}); {_REMAKE}") from None
    except json.JSONDecodeError as error:
        raise BadManifest(f"is not JSON (line {error.lineno}: {error.msg}); {_REMAKE}") from None
    except UnicodeDecodeError:
        raise BadManifest(f"is not UTF-8 or UTF-16 text; {_REMAKE}") from None
    except (ValueError, RecursionError):
        raise BadManifest(f"is not a dbt manifest; {_REMAKE}") from None
    try:
        return Manifest.model_validate(raw)
    except ValidationError as error:
        first = error.errors()[0]
        field = ".".join(map(str, first["loc"]))
        detail = f" ({field}: {first['msg'].lower()})" if field else ""
        raise BadManifest(f"is not a dbt manifest{detail}; {_REMAKE}") from None
