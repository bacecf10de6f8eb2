"""A file that lists each frame's time, as a spreadsheet, a script or a camera program saves it."""

import codecs
import csv
import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

import numpy as np

from iscat_bayes.common.errors import InputError
from iscat_bayes.movies.movie import reading
from iscat_bayes.movies.times_delimiter import COUNTER_NAME, delimiter_of, may_be_one_column
from iscat_bayes.movies.timing import MS_PER_UNIT, Stamps, clock_ms, names_time, unit_in

NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)
ZERO = re.compile(r"[-+]?[0.]+")  # but `0,000` shows that the comma marks decimals
THOUSANDS = re.compile(r"[1-9]\d{0,2},\d{3}")
EXAMPLE = "Save it as text or CSV, with a header such as `time_ms` and a line per frame."


class Row(NamedTuple):
    line: int
    cells: list[str]


def read_times(path: Path, column: str | None = None, unit: str | None = None) -> Stamps:
    """The times in a text, CSV or .npy file. They are not `in_ms` if nothing states their unit."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name the file that lists the times.")
    with reading(path):
        data = path.read_bytes()
        is_npy = data.startswith(b"\x93NUMPY")
        text = "\n".join(map(str, np.load(path).ravel())) if is_npy else _decoded(path, data)
    names, rows = _table(path, text, column)
    index = _time_column(path, names, rows, column)
    values = np.array([_value(path, row, index) for row in rows])
    if (late := np.flatnonzero(np.diff(values) <= 0)).size:
        before, row = rows[late[0]], rows[late[0] + 1]
        raise InputError(
            f"{path}, line {row.line}: {row.cells[index]} is not later than "
            f"{before.cells[index]}. List each frame's own time, in order and with enough digits."
        )
    if not _are_bare(path, rows, index):
        return Stamps(values)  # a clock's readings, or numbers with their unit
    if not (stated := unit or unit_in(names[index])):
        return Stamps(values, in_ms=False)
    rows = [row for row in rows if not ZERO.fullmatch(row.cells[index])] or rows
    grouped = all(THOUSANDS.fullmatch(row.cells[index]) for row in rows)
    # Semicolons go with decimal commas, and frames are not thousands of seconds apart.
    if grouped and MS_PER_UNIT[stated] <= 1 and ";" not in text:
        raise InputError(
            f"{path}, line {rows[0].line}: the comma in {rows[0].cells[index]} may mark decimals "
            "or thousands. Save the times with a decimal point and no other mark."
        )
    return Stamps(values * MS_PER_UNIT[stated])


def _are_bare(path: Path, rows: list[Row], index: int) -> bool:
    """Whether the times are numbers without a unit. Zero needs none either way."""
    rows = [row for row in rows if _parsed(row.cells[index])] or rows
    bare = [bool(NUMBER.fullmatch(_plain(row.cells[index]))) for row in rows]
    if len(set(bare)) > 1:
        row = rows[bare.index(not bare[0])]
        raise InputError(
            f"{path}, line {row.line}: {row.cells[index]} is written otherwise than "
            f"{rows[0].cells[index]}. Write every time in the same way."
        )
    return bare[0]


def _decoded(path: Path, data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        text = data.decode("utf-32", "replace")
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16", "replace")
    elif b"\0" in data[:2]:
        text = data.decode("utf-16-be" if data[0] == 0 else "utf-16-le", "replace")
    else:
        try:
            text = data.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = data.decode("latin-1")  # digits, and the µ of µs, are alike in most code pages
    if "\0" in text:
        raise InputError(f"{path} is not a text file. {EXAMPLE}")
    text = unicodedata.normalize("NFKC", text)
    return text.rstrip("\x1a").replace("\ufeff", "").replace("\N{MINUS SIGN}", "-")


def _table(path: Path, text: str, column: str | None) -> tuple[list[str], list[Row]]:
    """The names of the columns, and the rows. Titles, comments and empty rows are left out."""
    lines = [(n, line.strip(" ")) for n, line in enumerate(text.splitlines(), 1)]
    lines = [(n, line) for n, line in lines if line.strip("\t,;\"' ")]
    body = [(n, line) for n, line in lines if line[0] not in "#%"]
    texts = [line for _, line in body]
    delimiter = delimiter_of(texts)
    if delimiter == "," and column is None and may_be_one_column(texts):
        raise InputError(
            f"{path}, line {body[-1][0]}: the comma in {texts[-1]} may mark decimals or separate "
            "two columns. For decimals, take the comma out of the header. For columns, set "
            "`frame_times.column`."
        )
    rows = [Row(n, _cells(line, delimiter)) for n, line in body]
    # A title may hold a number or a date too, but not in as many cells as the rows below it.
    filled = [sum(_parsed(cell) is not None for cell in row.cells) for row in rows]
    if not any(filled):
        raise InputError(f"{path} holds no times. {EXAMPLE}")
    usual = np.quantile([count for count in filled if count], 0.5, method="lower")
    start = next(i for i, count in enumerate(filled) if count >= usual)
    while start and filled[start - 1] and len(rows[start - 1].cells) == len(rows[start].cells):
        start -= 1  # a row with a faulty cell, which is to be reported if it is a time
    rows = rows[start:]
    header = _header([line for n, line in lines if n < rows[0].line])
    if len(rows) == 1:  # all on one line, as LabVIEW saves an array
        rows = [Row(rows[0].line, [cell]) for cell in rows[0].cells if cell]
    width = len(rows[0].cells)
    names = [header] if width == 1 else _names(header, delimiter, rows[0].cells)
    return (names + [""] * width)[:width], rows


def _header(above: list[str]) -> str:
    """The last line above the numbers, unless it is a remark below one that names time and unit."""
    last = above[-1].lstrip("#% ") if above else ""
    for line in reversed(above):
        cells = re.split(r"[,;\t]", text := line.lstrip("#% "))
        times = [cell for cell in (text, *cells) if names_time(cell)]
        if any(map(unit_in, times)) and (line[0] not in "#%" or not unit_in(last)):
            return text
        # A line that is neither a comment nor a setting is the header, whatever it names.
        if times or (line[0] not in "#%" and _parsed(cells[-1]) is None):
            break
    return last


def _names(header: str, delimiter: str, cells: list[str]) -> list[str]:
    """Empty unless they line up with the cells, lest frame numbers pass for times."""
    filled = max(i + 1 for i, cell in enumerate(cells) if cell)
    for separator in (delimiter, *",;\t"):  # a script may use another in its header
        names = _cells(header, separator)
        if len(names) == 2 and _parsed(names[1]) is not None and not names_time(names[0]):
            return []  # a setting with its value
        # Spaces may also lie within a name.
        if len(names) == filled or (len(names) > filled and separator == delimiter != " "):
            return names
    return []


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return re.split(r"\s+(?![(\[\s])", line)  # `Time (s)` is one name
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip().strip("'") for cell in cells]


def _time_column(path: Path, names: list[str], rows: list[Row], wanted: str | None) -> int:
    numeric = [i for i in range(len(names)) if _parsed(_cell(rows[-1], i)) is not None]
    if wanted is not None:
        found = [i for i, name in enumerate(names) if wanted.lower() in (name.lower(), str(i))]
    else:
        named = [i for i, name in enumerate(names) if names_time(name)]
        # Frame numbers would pass for evenly spaced times.
        found = named or [i for i in numeric if names == [""] or not _counts(names[i], rows, i)]
    if len(found) != 1:
        choices = ", ".join(f"`{names[i] or i}`" for i in range(len(names)))
        cause = f"has no column `{wanted}`" if wanted else "has no single column of times"
        raise InputError(f"{path} {cause}. Set `frame_times.column` to one of {choices}.")
    return found[0]


def _counts(name: str, rows: list[Row], index: int) -> bool:
    if name:
        return bool(COUNTER_NAME.fullmatch(name.lower()))
    values = np.array([_parsed(_cell(row, index)) for row in rows], float)
    return bool((np.diff(values) == 1).all())


def _cell(row: Row, index: int) -> str:
    return row.cells[index] if index < len(row.cells) else ""


def _value(path: Path, row: Row, index: int) -> float:
    cell = _cell(row, index)
    if (value := _parsed(cell)) is None:
        raise InputError(
            f"{path}, line {row.line}: {cell[:40]!r} is not a time. Give a number, a clock's "
            "reading such as 14:03:27.125, or an ISO date and time, or remove the line."
        )
    return value


def _parsed(cell: str) -> float | None:
    """A number as it stands; a clock's reading, or a number with its unit, in ms."""
    plain = _plain(cell)
    if number := NUMBER.match(plain):
        unit = plain[number.end() :].lower()
        if not unit or unit in MS_PER_UNIT:
            return float(number[0]) * MS_PER_UNIT.get(unit, 1)
    try:
        return clock_ms(cell) if ":" in cell else None
    except ValueError:
        return None


def _plain(cell: str) -> str:
    """Without separators of thousands, and with a point for the decimal mark."""
    cell = re.sub(r"[\s'\N{RIGHT SINGLE QUOTATION MARK}]", "", cell)
    if "," in cell and "." in cell:
        cell = cell.replace(min(",.", key=cell.rindex), "")
    return cell.replace(",", ".")
