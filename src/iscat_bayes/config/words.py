"""What a key accepts, in plain words, for the messages and the reference alike."""

from collections.abc import Mapping
from functools import cache
from typing import Any

from pydantic import BaseModel

NOUNS = {
    "number": "a number",
    "integer": "a whole number",
    "string": "text",
    "boolean": "`true` or `false`",
    "object": "keys with values",
}
BOUNDS = {
    "minimum": "of at least",
    "exclusiveMinimum": "above",
    "maximum": "of at most",
    "exclusiveMaximum": "below",
}


def accepted(model: type[BaseModel], key: str) -> str:
    """For example "a number from 0.5 to 2, `fit` or `{from}`"."""
    schema = _schema(model)
    return either(_forms(schema["properties"][key], schema.get("$defs", {})))


def meaning(model: type[BaseModel], key: str) -> str:
    """The key's description, on one line."""
    return " ".join(_schema(model)["properties"][key].get("description", "").split())


def either(options: list[str]) -> str:
    *others, last = options
    return f"{', '.join(others)} or {last}" if others else last


@cache
def _schema(model: type[BaseModel]) -> dict[str, Any]:
    return model.model_json_schema()


def _forms(schema: Mapping[str, Any], definitions: Mapping[str, Any]) -> list[str]:
    if "$ref" in schema:
        return _forms(definitions[schema["$ref"].rpartition("/")[2]], definitions)
    if "anyOf" in schema:
        options = [option for option in schema["anyOf"] if option.get("type") != "null"]
        return [form for option in options for form in _forms(option, definitions)]
    if "enum" in schema or "const" in schema:
        return [f"`{word}`" for word in schema.get("enum") or [schema["const"]]]
    if "properties" in schema:
        keys = list(schema["properties"])
        return ["`{" + ", ".join(keys if len(keys) < 5 else [*keys[:3], "..."]) + "}`"]
    if items := schema.get("prefixItems"):
        whole = "whole " if items[0].get("type") == "integer" else ""
        lowest = f" from {items[0]['minimum']:g} up" if "minimum" in items[0] else ""
        return [f"a list of {len(items)} {whole}numbers{lowest}"]
    if schema.get("type") == "array":
        return ["a list"]
    noun = NOUNS.get(schema.get("type", ""), "a value")
    if "minimum" in schema and "maximum" in schema:
        return [f"{noun} from {schema['minimum']:g} to {schema['maximum']:g}"]
    limits = " and ".join(f"{BOUNDS[b]} {schema[b]:g}" for b in BOUNDS if b in schema)
    return [f"{noun} {limits}".strip()]
