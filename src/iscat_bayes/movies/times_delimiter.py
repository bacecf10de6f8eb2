"""What separates the columns of a list of times, where a comma may also mark decimals."""

import re

import numpy as np

from iscat_bayes.movies.timing import MS_PER_UNIT, names_time, unit_in

COUNTER_NAME = re.compile(
    r"(frame|image|index|n|no|nr|number|id)?[\W_]*(no|nr|num|number|index|idx|id|count|counter)?\.?"
)
DECIMAL = re.compile(r"-?\d+(,\d+)?(e[+-]?\d+)?", re.IGNORECASE)
CLOCK = re.compile(r"((?:\d{4}-\d\d-\d\d[T ])?\d+:\d\d:\d\d),(\d+)(?:Z|[+-]\d\d:?\d\d)?")
ENCLOSED = re.compile(r'"[^"]*"|\([^)]*\)|\[[^\]]*\]')


def delimiter_of(lines: list[str]) -> str:
    """With one column, the result occurs in no row."""
    sample = _sample(lines)
    for delimiter in "\t;|":
        if sample and all(delimiter in line for line in sample):
            return delimiter
    if any(re.search(r"(?<!\d),|,(?!\d)", line) for line in sample):
        return ","
    if sample and all(re.search(r"\S\s+[+-]?[\d.,e+-]+$", line) for line in sample):
        return " "
    header = _header(lines)
    if sample and all(map(CLOCK.fullmatch, sample)):
        return "\t" if _is_one_name(header) and _end_in_fractions(lines) else ","
    if not all(map(DECIMAL.fullmatch, sample)):
        return ","
    pairs = [match.groups() for line in lines if (match := re.fullmatch(r"(\d+),(\d+)", line))]
    if header:
        return "\t" if _is_one_name(header) or len(pairs) < len(sample) else ","
    counts = len(pairs) == len(lines) and (np.diff([int(a) for a, _ in pairs]) == 1).all()
    return "," if counts and not any(re.match(r"0\d", b) for _, b in pairs) else "\t"


def may_be_one_column(lines: list[str]) -> bool:
    """For lines that commas seem to split: `2,5` under `Zeit, ms` may as well be one number."""
    first, comma, rest = _header(lines).lower().partition(",")
    name = rest.strip()
    if not comma or names_time(name) or any(map(COUNTER_NAME.fullmatch, (first, name))):
        return False
    as_in_prose = rest.startswith(" ") or name in MS_PER_UNIT
    return as_in_prose and all(DECIMAL.fullmatch(x) or CLOCK.fullmatch(x) for x in _sample(lines))


def _sample(lines: list[str]) -> list[str]:
    sample = [re.sub(r'"[^"]*"', "quoted", line) for line in lines if re.search(r"\d", line)]
    return sample[len(sample) // 2 :]  # well past any title


def _header(lines: list[str]) -> str:
    return next((line for line in reversed(lines) if not re.match(r"[\d+-]", line)), "")


def _is_one_name(header: str) -> bool:
    """Its commas lie within quotes or brackets, or set off the unit, as in `Time, s`."""
    if "," not in ENCLOSED.sub("", header):
        return True
    name, _, unit = header.partition(", ")
    is_unit = unit.lower().removeprefix("in ") in MS_PER_UNIT
    return is_unit and "," not in name and names_time(name) and not unit_in(name)


def _end_in_fractions(lines: list[str]) -> bool:
    """A second's fraction has a fixed width and, unlike a frame's number, starts again."""
    clocks, ends = zip(*(m.groups() for m in map(CLOCK.fullmatch, lines) if m), strict=True)
    counts = len(set(clocks)) > 1 and (np.diff([int(end) for end in ends]) == 1).all()
    return len(set(map(len, ends))) == 1 and not counts
