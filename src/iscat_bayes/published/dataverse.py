"""Fetch files from a Dataverse record, through its native and data access APIs."""

import os
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import pooch
import requests

from iscat_bayes.config.model import Dataverse
from iscat_bayes.errors import InputError
from iscat_bayes.progress import log

# Harvard's installation refuses clients that do not name themselves.
HEADERS = {"User-Agent": f"iscat-bayes/{version('iscat-bayes')}"}
TIMEOUT_S = 60


class Listed(NamedTuple):
    url: str
    algorithm: str
    checksum: str


def fetch(dataverse: Dataverse, files: Sequence[str]) -> None:
    """Download those of `files` that are absent. One that fails does not hold up the others."""
    paths = [Path(file) for file in files if not os.path.lexists(file)]
    if not paths:
        return
    try:
        record = _record(dataverse)
    except (OSError, InputError) as error:
        cause = f"The record's list of files could not be read: {_reason(error)}."
        raise _failure(dataverse, [cause, *(f"  - {path.name}" for path in paths)], paths) from None
    faults = {}
    for number, path in enumerate(paths, 1):
        log.info("%s, file %d of %d", path.name, number, len(paths))
        try:
            _download(record.get(path.name, []), path)
        except (OSError, InputError) as error:
            faults[path] = f"  - {path.name}: {_reason(error)}."
    if faults:
        raise _failure(dataverse, list(faults.values()), list(faults))


def _record(dataverse: Dataverse) -> dict[str, list[Listed]]:
    """The files of the latest version, by name.

    pooch's own listing finds the server through doi.org, and knows no checksum but MD5.
    """
    api = f"{dataverse.server.rstrip('/')}/api"
    response = requests.get(
        f"{api}/datasets/:persistentId/",
        params={"persistentId": f"doi:{dataverse.doi.removeprefix('doi:')}"},
        headers=HEADERS,
        timeout=TIMEOUT_S,
    )
    response.raise_for_status()
    record: dict[str, list[Listed]] = {}
    try:
        for entry in response.json()["data"]["latestVersion"]["files"]:
            file = entry["dataFile"]
            checksum = file.get("checksum") or {"type": "MD5", "value": file["md5"]}
            algorithm = checksum["type"].lower().replace("-", "")
            url = f"{api}/access/datafile/{file['id']}"
            listed = Listed(url, algorithm, checksum["value"].lower())
            record.setdefault(file["filename"], []).append(listed)
    except (ValueError, KeyError, TypeError):
        raise InputError("the answer is not that of a Dataverse server") from None
    return record


def _download(matches: Sequence[Listed], path: Path) -> None:
    if not matches:
        raise InputError("the record has no file of this name")
    if len({listed.checksum for listed in matches}) > 1:
        raise InputError("the record has different files of this name")
    url, algorithm, checksum = matches[0]
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".partial-{path.name}")
    download = pooch.HTTPDownloader(headers=HEADERS, timeout=TIMEOUT_S, chunk_size=2**20)
    try:
        download(url, str(partial), None)
        if (found := pooch.file_hash(str(partial), algorithm)) != checksum:
            raise InputError(f"its {algorithm} checksum is {found}, but the record has {checksum}")
        if not os.path.lexists(path):  # one put there by hand in the meantime wins
            partial.rename(path)
    finally:
        partial.unlink(missing_ok=True)


def _reason(error: Exception) -> str:
    match error:
        case requests.HTTPError(response=response) if response is not None:
            return f"the server answered {response.status_code} {response.reason}"
        case requests.exceptions.SSLError():
            return "no secure connection could be made"
        case requests.ConnectionError() | requests.Timeout():
            return "the server cannot be reached, or stopped answering"
        case requests.exceptions.ChunkedEncodingError():
            return "the transfer broke off"
        case _:
            return str(error)


def _failure(dataverse: Dataverse, lines: Sequence[str], paths: Sequence[Path]) -> InputError:
    folders = ", ".join(dict.fromkeys(str(path.parent.absolute()) for path in paths))
    page = f"https://doi.org/{dataverse.doi.removeprefix('doi:')}"
    fix = f"Run again, or download these files from {page} and put them in {folders}."
    return InputError("\n".join([f"Could not fetch from {dataverse.server}.", *lines, fix]))
