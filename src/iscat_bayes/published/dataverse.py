"""Fetch files from a Dataverse record, through its native and data access APIs."""

import hashlib
import os
import time
from collections.abc import Callable, Sequence
from http import HTTPStatus
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import requests
from requests.exceptions import ChunkedEncodingError

from iscat_bayes.common.errors import InputError
from iscat_bayes.config.model import Dataverse
from iscat_bayes.runtime.files import digest
from iscat_bayes.runtime.progress import log

# Harvard's installation refuses clients that do not name themselves.
HEADERS = {"User-Agent": f"iscat-bayes/{version('iscat-bayes')}"}
TIMEOUT_S = 60
WAITS_S = (1, 4, 15, 40)  # before each further attempt
PASSING_STATUSES = (408, 429, 500, 502, 503, 504)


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
        record = _retried(lambda: _record(dataverse))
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
    """The files of the latest version, by name."""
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
    listed = matches[0]
    path.parent.mkdir(parents=True, exist_ok=True)
    # It outlives a failure, for the next run to carry on. Its name ties it to one version.
    part = path.with_name(f".partial-{digest(listed.checksum)[:8]}-{path.name}")
    _retried(lambda: _complete(listed, part), lambda: _size(part))
    if os.path.lexists(path):  # one put there by hand in the meantime wins
        part.unlink()
    else:
        part.rename(path)


def _complete(listed: Listed, part: Path) -> None:
    """Add what `part` lacks, and check the whole."""
    held = _size(part)
    # A range counts the bytes as they are sent, so they must not be compressed.
    headers = HEADERS | {"Accept-Encoding": "identity"}
    headers |= {"Range": f"bytes={held}-"} if held else {}
    with requests.get(listed.url, headers=headers, timeout=TIMEOUT_S, stream=True) as response:
        status = response.status_code
        if not (held and status == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE):  # none is lacking
            response.raise_for_status()
            # A server that knows no ranges sends the whole file.
            with part.open("ab" if status == HTTPStatus.PARTIAL_CONTENT else "wb") as file:
                file.writelines(response.iter_content(2**16))
    with part.open("rb") as file:
        found = hashlib.file_digest(file, listed.algorithm).hexdigest()
    if found != listed.checksum:
        part.unlink()
        if held:  # the fault may lie in what was kept
            return _complete(listed, part)
        raise InputError(
            f"its {listed.algorithm} checksum is {found}, but the record has {listed.checksum}"
        )


def _size(part: Path) -> int:
    return part.stat().st_size if part.exists() else 0


def _retried[T](attempt: Callable[[], T], progress: Callable[[], int] = lambda: 0) -> T:
    """Try again after a fault that may pass. An attempt that got further starts the count anew."""
    failures, furthest = 0, progress()
    while True:
        try:
            return attempt()
        except requests.RequestException as error:
            if progress() > furthest:
                failures, furthest = 0, progress()
            if failures == len(WAITS_S) or not _may_pass(error):
                raise
            log.info("%s; trying again in %g s", _reason(error), WAITS_S[failures])
            time.sleep(WAITS_S[failures])
            failures += 1


def _may_pass(error: requests.RequestException) -> bool:
    if isinstance(error, requests.HTTPError) and error.response is not None:
        return error.response.status_code in PASSING_STATUSES
    return isinstance(error, requests.ConnectionError | requests.Timeout | ChunkedEncodingError)


def _reason(error: Exception) -> str:
    match error:
        case requests.HTTPError(response=response) if response is not None:
            return f"the server answered {response.status_code} {response.reason}"
        case requests.exceptions.SSLError():
            return "no secure connection could be made"
        case requests.ConnectionError() | requests.Timeout():
            return "the server cannot be reached, or stopped answering"
        case ChunkedEncodingError():
            return "the transfer broke off"
        case _:
            return str(error)


def _failure(dataverse: Dataverse, lines: Sequence[str], paths: Sequence[Path]) -> InputError:
    folders = ", ".join(dict.fromkeys(str(path.parent.absolute()) for path in paths))
    page = f"https://doi.org/{dataverse.doi.removeprefix('doi:')}"
    fix = f"Run again, or download these files from {page} and put them in {folders}."
    return InputError("\n".join([f"Could not fetch from {dataverse.server}.", *lines, fix]))
