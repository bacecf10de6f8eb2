"""From what people type to the config's classes, with a plain message for each key at fault."""

import re
from collections.abc import Mapping
from datetime import date
from types import UnionType
from typing import Annotated, Any, Literal, NamedTuple, Union, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo

from iscat_bayes.config.keys import nearest, plain_key
from iscat_bayes.config.words import accepted, meaning

NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)


class Problem(NamedTuple):
    key: str
    """Dotted where nested: `priors.z_nm`."""
    text: str
    """The cause and the fix."""


def parse_keys(model: type[BaseModel], raw: Mapping) -> tuple[dict[str, Any], list[Problem]]:
    """The usable keys of a section, tidied, and what is wrong with the others.

    A key without a value counts as absent. Absent keys are left to `missing_keys`.
    """
    fields = _fields(model)
    values: dict[str, Any] = {}
    problems = []
    for typed, value in raw.items():
        key = plain_key(typed)
        if key not in fields:
            problems.append(Problem(str(typed), _unknown(key, list(fields))))
        elif key in values:
            problems.append(Problem(key, "given twice. Remove one."))
        elif value is not None:
            options = _options(fields[key].annotation)
            if section := _section(options, value):
                values[key], inner = parse(section, value)
                problems += [Problem(f"{key}.{p.key}".rstrip("."), p.text) for p in inner]
            elif _is_misplaced(value, options):
                problems.append(Problem(key, _refusal(model, key, value)))
            else:
                values[key] = _tidy(value, options)
    values = {key: value for key, value in values.items() if value is not None}
    refused = _refusals(model, values)
    usable = {key: value for key, value in values.items() if key not in refused}
    return usable, problems + [Problem(key, text) for key, text in refused.items()]


def missing_keys(model: type[BaseModel], given: set[str]) -> list[Problem]:
    return [
        Problem(key, f"missing. Give {accepted(model, key)}. {meaning(model, key)}".strip())
        for key, field in _fields(model).items()
        if field.is_required() and key not in given
    ]


def parse[M: BaseModel](model: type[M], raw: Mapping) -> tuple[M | None, list[Problem]]:
    """A whole section, or None and its problems."""
    values, problems = parse_keys(model, raw)
    problems += missing_keys(model, {*values, *top_keys(problems)})
    return (None if problems else model.model_validate(values)), problems


def top_keys(problems: list[Problem]) -> set[str]:
    return {problem.key.partition(".")[0] for problem in problems}


def _fields(model: type[BaseModel]) -> dict[str, FieldInfo]:
    """By the key that the user writes."""
    return {field.alias or name: field for name, field in model.model_fields.items()}


def _unknown(key: str, keys: list[str]) -> str:
    if ":" in key:
        return "unknown key. Put a space after the colon."
    if match := nearest(key, keys):
        return f"unknown key. Did you mean `{match}`?"
    return f"unknown key. The keys here are {', '.join(keys)}."


def _options(annotation: Any) -> list[Any]:
    """The members of a union, without their constraints."""
    if get_origin(annotation) is Annotated:
        return _options(get_args(annotation)[0])
    if get_origin(annotation) in (Union, UnionType):
        return [option for member in get_args(annotation) for option in _options(member)]
    return [annotation]


def _section(options: list[Any], value: Any) -> type[BaseModel] | None:
    """The section that a mapping most resembles, so that only its faults are reported."""
    if not isinstance(value, Mapping):
        return None

    def likeness(model: type[BaseModel]) -> int:
        keys = list(_fields(model))
        return sum(nearest(plain_key(key), keys) is not None for key in value)

    sections = [o for o in options if isinstance(o, type) and issubclass(o, BaseModel)]
    return max(sections, key=likeness, default=None)


def _is_misplaced(value: Any, options: list[Any]) -> bool:
    """Pydantic would take `true` for 1, and blank text for a path."""
    if isinstance(value, bool):
        return bool not in options
    return isinstance(value, str) and not value.strip()


def _tidy(value: Any, options: list[Any]) -> Any:
    numeric = int in options or float in options
    if isinstance(value, str):
        text = value.strip()
        words = [word for o in options if get_origin(o) is Literal for word in get_args(o)]
        if numeric and NUMBER.fullmatch(number := text.replace("\N{MINUS SIGN}", "-")):
            return int(number) if number.isdecimal() else float(number)
        return next((word for word in words if str(word).lower() == text.lower()), text)
    if isinstance(value, list | tuple) and any(get_origin(o) is tuple for o in options):
        return [_tidy(item, [float]) for item in value]
    if isinstance(value, int | float | date) and str in options and not numeric:
        return str(value)
    return value


def _refusals(model: type[BaseModel], values: dict[str, Any]) -> dict[str, str]:
    """One message per key, in place of pydantic's one per member of a union."""
    refused = {}
    try:
        model.model_validate(values)
    except ValidationError as failure:
        for error in failure.errors():
            key = str(error["loc"][0]) if error["loc"] else ""
            if error["type"] == "value_error":
                refused[key] = error["msg"].removeprefix("Value error, ")
            elif key in values:
                refused[key] = _refusal(model, key, values[key])
    return refused


def _refusal(model: type[BaseModel], key: str, value: Any) -> str:
    hint = _hint(key, value) or meaning(model, key)
    return f"{value!r:.80} is not allowed. Give {accepted(model, key)}. {hint}".strip()


def _hint(key: str, value: Any) -> str | None:
    """The usual reasons for a number to be refused."""
    if isinstance(value, str) and re.fullmatch(r"[+-]?\d+,\d+", value):
        return "Write a decimal point, and no separator between thousands."
    if isinstance(value, str) and re.fullmatch(r"[+-]?[\d.]+\s*[^\d\s.]+", value):
        return "Write the number alone: the key's name gives the unit."
    if not isinstance(value, int | float) or isinstance(value, bool):
        return None
    if key == "temperature_k" and -70 < value < 200:
        return f"The unit is kelvin: {value:g} °C is {value + 273.15:g}."
    if key == "viscosity_mpa_s" and 0 < value < 0.1:
        return f"The unit is mPa s: {value:g} Pa s is {value * 1e3:g}."
    if key.endswith("_nm") and 0 < value < 100:
        unit, factor = ("m", 1e9) if value < 1e-4 else ("µm", 1e3)
        return f"The unit is nm: {value:g} {unit} is {value * factor:g}."
    if key == "pixel_nm" and value > 1000:
        return "Divide the camera's pixel pitch by the magnification."
    return None
