"""What the numbers in the names of a movie's files say about its frames."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from math import prod
from pathlib import Path
from statistics import median_low

from iscat_bayes.movies.andor import counting_stem
from iscat_bayes.movies.timing import LONG

NUMBER = re.compile(r"([0-9]+)")
LENGTH = r"[\d.,p]*_?[nuµm]m(?![a-z])"
# A hyphen is a sign where it has nothing to separate, or stands before a length or after `z`.
NEGATIVE = re.compile(
    r"(?:(?<![^\W_])(?<![)\]])(?!(?<= )-0\d)-"  # but not in `a(1)-3` or `a -003`
    rf"|-(?=\d{LENGTH})|(?<=(?<![a-z])z)-(?!0\d)|\N{{MINUS SIGN}})\d+(?:[.,p]\d+)?",
    re.IGNORECASE,
)
MOST_CHANNELS = 8
LABELS = {
    "channel": r"(?:c|w|cam|camera|(?:ch|chan|channel)[-_ ]?)",
    "position": r"(?:xy|pos|position|site|well|tile|fov)[-_ ]?",
}
STACK_LABEL = r"(?<!time[-_ ])(?:series|scene)[-_ ]?"
"""Stacks of these names are positions, but single images are frames."""
LARGEST_SETTING = 9999


def file_numbers(files: list[Path]) -> list[int]:
    """The number in each name that counts the files, if that is clear."""
    counters = counters_in(files)
    if not counters and len(rest := counters_in(files[1:])) == 1 and rest[0][0] in (1, 2):
        return [rest[0][0] - 1, *rest[0]]  # `a.tif`, continued by `a_1.tif` or `a_2.tif`
    if len(counters) > 1:  # the others may be times or stage positions
        steps = [[after - before for before, after in pairwise(each)] for each in counters]
        counters = [c for c, s in zip(counters, steps, strict=True) if min(s) == median_low(s) == 1]
    return counters[0] if counters else []


def grid_notes(files: list[Path]) -> list[str]:
    """A note if the numbers in the names fill most of a grid, as channels and times do."""
    values = [sorted(set(counter)) for counter in counters_in(files)]
    has_decimals = re.search(r"\d[.,]\d+\D*$", files[0].stem)
    if values and has_decimals and fill_a_second(values[-1]):
        values.pop()
    counts = list(map(len, values))
    note = (
        f"The files {files[0]} to {files[-1].name} seem to be numbered along several axes, such "
        "as channel and time, but are read as one movie. If they are several, give a glob for one."
    )
    return [note] if len(counts) > 1 and 2 * prod(counts) < 3 * len(files) else []


def fill_a_second(values: list[int]) -> bool:
    """Whether they go round as milliseconds do, such as 0, 250, 500 and 750."""
    steps = {after - before for before, after in pairwise([*values, values[0] + 1000])}
    return len(steps) == 1


def counters_in(files: list[Path]) -> list[list[int]]:
    """The values of each number that changes from one name to another."""
    return [list(map(int, column)) for column in _changing(files)]


def _changing(files: list[Path]) -> list[tuple[str, ...]]:
    columns = zip(*map(NUMBER.findall, _names(files)), strict=False)
    return [column for column in columns if len(set(map(int, column))) > 1]


def _names(files: list[Path]) -> list[str]:
    return [str(file.parent / counting_stem(file)) for file in files]  # folders count too


def has_signs(files: list[Path]) -> bool:
    """Whether a number that changes is negative, so that its digits may run backwards."""
    return len({tuple(NEGATIVE.findall(name)) for name in _names(files)}) > 1


def split_notes(files: list[Path], most_frames: int) -> Iterator[str]:
    """A note if a number that changes is called a channel or a position."""
    names = _names(files)
    for what, label in LABELS.items():
        if what == "position" and most_frames > 1:
            label = f"(?:{label}|{STACK_LABEL})"
        pattern = re.compile(rf"(?<![a-z]){label}(\d+)(?!\d|{LENGTH})", re.IGNORECASE)
        count = len({tuple(pattern.findall(name)) for name in names})
        if count > 1 and (what == "position" or count <= MOST_CHANNELS):
            yield (
                f"The files {files[0]} to {files[-1].name} are named as {count} {what}s, but are "
                "joined in time as one movie. If they are several, name one, or a glob for one."
            )


def pause_notes(files: list[Path], counts: Sequence[int]) -> list[str]:
    """Where several numbers change, a note if one of them, or a clock that they spell, leaps.

    Each file has its number of frames in `counts`.
    """
    columns = _changing(files)
    counted = bool(file_numbers(files))
    for readings in _quantities(columns) if len(columns) > 1 else ():
        if all(_leaps(values, counts, counted) for values in readings):
            return [
                f"The numbers in the names of {files[0]} to {files[-1].name} are uneven, as if "
                "frames were missing or the recording stalled, but are not taken for times. If "
                "it did, give `frame_times`."
            ]
    return []


def _quantities(columns: list[tuple[str, ...]]) -> list[list[list[int]]]:
    """For each thing that rises through the names, the ways in which it may be read."""
    found: list[list[list[int]]] = []
    for column in columns:
        own = [list(map(int, column)), *_as_clock(column)]
        if _rises(own[0]):
            found.append(list(filter(_rises, own)))
        elif found:  # it starts again, as the milliseconds after the seconds do
            joined = [
                [high * base + low for high, low in zip(before, own[-1], strict=True)]
                for before in found[-1]
                for base in _bases(own[-1], max(map(len, column)))
            ]
            # Beside a number that tells all files apart, it may also be something else.
            alone = [before for before in found[-1] if len(set(before)) == len(before)]
            found[-1] = [*alone, *filter(_rises, joined)][:64] or found[-1]
    return found


def _rises(values: list[int]) -> bool:
    return values == sorted(values)


def _bases(values: list[int], digits: int) -> set[int]:
    """After how many a number starts again: as on a clock, or as a count in each block."""
    distinct = set(values)
    span = max(distinct) - min(distinct) + 1
    bases = {base for base in (24, 60, 86400, 10**digits) if base > max(distinct)}
    return bases | {span} if span == len(distinct) else bases


def _as_clock(column: tuple[str, ...]) -> Iterator[list[int]]:
    """Digits such as 140359125, perhaps after a date, go from 59 seconds to the next minute."""
    for date in (0, 6, 8):
        pattern = re.compile(rf"\d{{{date}}}([0-2]\d)([0-5]\d)([0-5]\d)(\d*)")
        fields = [match.groups() for text in column if (match := pattern.fullmatch(text))]
        if len(fields) == len(column):
            yield [int(f"{3600 * int(h) + 60 * int(m) + int(s)}{rest}") for h, m, s, rest in fields]


def _leaps(values: list[int], counts: Sequence[int], counted: bool) -> bool:
    """Beside a number that has `counted` the files, only a stall is of interest, and no jitter."""
    steps = [after - before for before, after in pairwise(values)]
    if counted and not median_low(steps) and values[-1] <= LARGEST_SETTING:
        return False  # a setting that changed on the way
    # A stack may be named by its start or by its end.
    for lengths in (counts[:-1], counts[1:]):
        scaled = [step * max(counts) / n for step, n in zip(steps, lengths, strict=True)]
        usual = median_low(scaled) if counted else min(scaled)
        rounding = 0 if usual == 1 and not counted else 1
        if max(scaled) < LONG * usual or max(scaled) <= usual + rounding:
            return False
    return True
