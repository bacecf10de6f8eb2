"""What one job hands to the next, stored as data that cannot run.

Loading a pickle runs whatever it names, and a folder may come from anyone. A step file is a line
of JSON that describes the value, followed by the bytes of its arrays. Loading it fills in the
fields of this package's own records (data classes, named tuples and pydantic models) and calls
none of their constructors. A new record needs no entry here.
"""

import json
import math
from dataclasses import fields, is_dataclass
from enum import Enum
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from iscat_bayes.common.errors import InputError
from iscat_bayes.runtime.files import whole_file

PACKAGE = __name__.partition(".")[0]
COLLECTIONS: dict[str, Any] = {kind.__name__: kind for kind in (list, tuple, set, frozenset)}
# Built-in types that a few plain attributes describe, in their constructor's order.
SIMPLE: dict[str, tuple[Any, tuple[str, ...]]] = {
    "range": (range, ("start", "stop", "step")),
    "slice": (slice, ("start", "stop", "step")),
    "complex": (complex, ("real", "imag")),
}
ARRAY_KINDS = "biufcU"  # numbers and text: any other element could hold a pointer


def save_step(value: object, path: str | Path) -> None:
    arrays: dict[int, tuple[int, np.ndarray]] = {}
    tree = _encode(value, arrays)
    layouts = [(a.dtype.str, a.shape, "F" if a.flags.fnc else "C") for _, a in arrays.values()]
    with whole_file(path) as partial, partial.open("wb") as file:
        file.write(json.dumps([layouts, tree], separators=(",", ":")).encode() + b"\n")
        for _, array in arrays.values():
            file.write(array.tobytes("F" if array.flags.fnc else "C"))


def load_step(path: str | Path) -> Any:
    try:
        with Path(path).open("rb") as file:
            layouts, tree = json.loads(file.readline())
            arrays = []
            for code, shape, order in layouts:
                dtype = _plain(np.dtype(code))
                flat = np.frombuffer(file.read(math.prod(shape) * dtype.itemsize), dtype)
                arrays.append(flat.reshape(shape, order=order).copy(order))
        return _decode(tree, arrays)
    except (ValueError, TypeError, LookupError, AttributeError, ImportError):
        raise InputError(
            f"{path} is damaged, or was not written by this code. Delete it and run again."
        ) from None


def _encode(value: Any, arrays: dict[int, tuple[int, np.ndarray]]) -> Any:
    """JSON's own scalars stay as they are. All else becomes [kind, content]."""
    kind: Any = type(value)
    if value is None or kind in (bool, int, float, str):
        return value
    if kind is np.ndarray:
        _plain(value.dtype)
        # An array that many records share is stored once.
        return ["array", arrays.setdefault(id(value), (len(arrays), value))[0]]
    if isinstance(value, np.generic):
        return ["scalar", [_plain(value.dtype).str, _encode(value.item(), arrays)]]
    if isinstance(value, Path):
        return ["path", str(value)]
    if kind is dict:
        return ["dict", [[_encode(k, arrays), _encode(v, arrays)] for k, v in value.items()]]
    if kind in COLLECTIONS.values():
        return [kind.__name__, [_encode(item, arrays) for item in value]]
    if kind.__name__ in SIMPLE:
        return [kind.__name__, [getattr(value, name) for name in SIMPLE[kind.__name__][1]]]
    content = {name: _encode(getattr(value, name), arrays) for name in _fields(kind)}
    return [f"{kind.__module__}:{kind.__qualname__}", content]


def _decode(node: Any, arrays: list[np.ndarray]) -> Any:
    if not isinstance(node, list):
        return node
    kind, content = node
    if kind == "array":
        return arrays[content]
    if kind == "scalar":
        return _plain(np.dtype(content[0])).type(_decode(content[1], arrays))
    if kind == "path":
        return Path(content)
    if kind == "dict":
        return {_decode(k, arrays): _decode(v, arrays) for k, v in content}
    if kind in COLLECTIONS:
        return COLLECTIONS[kind](_decode(item, arrays) for item in content)
    if kind in SIMPLE:
        return SIMPLE[kind][0](*content)
    record = _own_class(kind)
    return _filled(record, {name: _decode(content[name], arrays) for name in _fields(record)})


def _plain(dtype: np.dtype) -> np.dtype:
    if dtype.kind not in ARRAY_KINDS:
        raise TypeError(f"A step cannot hold an array of {dtype}.")
    return dtype


@cache
def _own_class(name: str) -> Any:
    module, _, qualified = name.partition(":")
    if module.partition(".")[0] != PACKAGE:
        raise TypeError(name)
    return vars(import_module(module))[qualified]


@cache
def _fields(kind: Any) -> tuple[str, ...]:
    """What describes a record. Cached properties are left out, and computed again."""
    if isinstance(kind, type) and kind.__module__.partition(".")[0] == PACKAGE:
        if is_dataclass(kind):
            return tuple(field.name for field in fields(kind))
        if issubclass(kind, BaseModel):
            return (*kind.model_fields, "model_fields_set")
        if issubclass(kind, Enum):
            return ("name",)
        if issubclass(kind, tuple) and hasattr(kind, "_fields"):
            return kind._fields
    raise TypeError(f"A step cannot hold a {kind}: make it a data class of {PACKAGE}.")


def _filled(kind: Any, values: dict[str, Any]) -> Any:
    if issubclass(kind, BaseModel):
        return kind.model_construct(values.pop("model_fields_set"), **values)
    if issubclass(kind, Enum):
        return kind[values["name"]]
    if issubclass(kind, tuple):
        return tuple.__new__(kind, values.values())
    record = object.__new__(kind)
    for name, value in values.items():
        object.__setattr__(record, name, value)
    return record
