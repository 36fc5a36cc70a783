"""A model's JSON Schema in the structural form that Kubernetes wants."""

from functools import cache
from typing import Any

from pydantic import TypeAdapter

Schema = dict[str, Any]

# Defaults stay out: the server would write them into objects, and so change their digests.
_DROPPED = ("title", "default", "$defs")


@cache
def structural(model: type) -> Schema:
    schema = TypeAdapter(model).json_schema()
    return _convert(schema, schema.get("$defs", {}))


def _convert(node: Schema, definitions: Schema) -> Schema:
    node = {name: value for name, value in node.items() if name not in _DROPPED}
    if choices := node.pop("anyOf", None):
        (only,) = (choice for choice in choices if choice.get("type") != "null")
        return _convert(only | node, definitions)
    if reference := node.pop("$ref", None):
        return _convert(definitions[reference.rpartition("/")[2]] | node, definitions)
    if "const" in node:
        del node["const"]  # a format number: a later release must be able to write its own
    if "items" in node:
        node["items"] = _convert(node["items"], definitions)
    if "properties" in node:
        node["properties"] = {name: _convert(each, definitions) for name, each in node["properties"].items()}
    values = node.pop("additionalProperties", False)
    if values is True:
        node["x-kubernetes-preserve-unknown-fields"] = True
    elif values:
        node["additionalProperties"] = _convert(values, definitions)
    return node
