"""Decode a config file, however it was saved."""

import json
import re
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import yaml

from iscat_bayes.common.errors import InputError
from iscat_bayes.config.keys import plain_key


def read_config(path: str | Path) -> dict[str, Any]:
    """The settings in a YAML or JSON file, not yet checked."""
    try:
        text = _decode(Path(path).read_bytes(), path)
    except OSError as error:
        raise InputError(f"Cannot read the config {path}: {error.strerror}.") from None
    try:
        settings = _parse(text)
    except yaml.MarkedYAMLError as error:
        raise InputError(_syntax_message(error, text, path)) from None
    except yaml.YAMLError:
        raise InputError(f"{path} is not a text file. Give a YAML config.") from None
    if not isinstance(settings, dict) or not settings:
        raise InputError(f"{path} holds no settings. It should start with `datasets:`.")
    return settings


def _decode(data: bytes, path: str | Path) -> str:
    # JSON's rule suits YAML too: UTF-8, unless a byte order mark or zero bytes show otherwise.
    text = data.decode(json.detect_encoding(data), errors="replace")
    text = re.sub(r"\r\n?", "\n", text).rstrip("\x1a")
    # The code page is unknowable, which matters in a name or path but not in a comment.
    for number, line in enumerate(text.split("\n"), 1):
        if "\ufffd" in re.sub(r"(^|\s)#[^\"']*$|^\s*#.*", "", line):
            raise InputError(
                f"{path}, line {number}: the text is not UTF-8 ({line.strip()[:60]!r}). "
                "Save the config with the UTF-8 encoding."
            )
    return text


def _parse(text: str) -> Any:
    # Web pages and word processors indent with no-break spaces.
    text = re.sub(r"(?m)^[ \xa0-]+|:\xa0+", lambda m: m[0].replace("\xa0", " "), text)
    try:
        return yaml.load(text, _Loader)
    except yaml.scanner.ScannerError:
        indents = re.findall(r"(?m)^[ \t]*(?=[^\s#])", text)
        if " " in "".join(indents) and "\t" in "".join(indents):
            raise  # the nesting would depend on the editor's tab width
        return yaml.load(text.replace("\t", "  "), _Loader)


def _syntax_message(error: yaml.MarkedYAMLError, text: str, path: str | Path) -> str:
    number = error.problem_mark.line if error.problem_mark else 0
    line = [*text.split("\n"), ""][number]
    if isinstance(error, yaml.constructor.ConstructorError):
        cause = error.problem
    elif "\t" in line:
        cause = "YAML does not allow tabs here. Indent with spaces."
    elif "\\" in line:
        cause = "a backslash between double quotes is an escape. Write paths with /."
    else:
        cause = (
            f"not valid YAML ({error.problem}). Check the indentation here and just above, put a "
            "space after each colon, and quote text that holds any of * [ ] : #."
        )
    return f"{path}, line {number + 1}: {cause}\n    {line.strip()[:100]}"


class _Loader(yaml.SafeLoader):
    """Refuses repeated keys, and keeps as typed what YAML would alter: 010, 1.10, no, dates."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Hashable, Any]:
        lines: dict[str, int] = {}
        for key, _ in node.value:
            name = plain_key(key.value)
            if name in lines:
                problem = (
                    f"`{name}` is already given on line {lines[name]}. "
                    "Remove one, or start a new list entry with `- `."
                )
                raise yaml.constructor.ConstructorError(None, None, problem, key.start_mark)
            lines[name] = key.start_mark.line + 1
        return super().construct_mapping(node, deep)

    def construct_as_typed(self, node: yaml.ScalarNode) -> Any:
        if re.fullmatch(r"0|-?[1-9]\d*", node.value):
            return int(node.value)
        if re.fullmatch(r"-?\d+\.\d+", node.value) and str(float(node.value)) == node.value:
            return float(node.value)
        return node.value


for _tag in ("bool", "int", "float", "timestamp", "value"):
    _Loader.add_constructor(f"tag:yaml.org,2002:{_tag}", _Loader.construct_as_typed)
