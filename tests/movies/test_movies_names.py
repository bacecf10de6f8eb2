"""What the names of a movie's files say of its order, its gaps and its channels."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from reading import notes, read_all
from test_movies_stated import NOISE

pytestmark = pytest.mark.usefixtures("in_folder")

EVEN = range(12)
STALLED = [*range(7), *range(22, 27)]


def folder(names, parts=NOISE):
    for name, part in zip(names, parts, strict=False):
        (path := Path("run", f"{name}.tif")).parent.mkdir(exist_ok=True, parents=True)
        tifffile.imwrite(path, part)
    return "run/*/*.tif" if "/" in names[0] else "run"


@pytest.mark.parametrize("form", ["z_{}", "{}", "z{}", "focus{}00nm", "z_{}.5um", "at {}/f"])
def test_names_that_are_all_negative(form):
    assert "order in doubt" in notes(folder([form.format(n) for n in range(-9, 0)]))


@pytest.mark.parametrize(
    "form",
    ["img-{:03}", "img-{}", "img - {}", "z-{:03}", "T_-20C_{}", "cam_{}", "ch1_{}", "abc{}"],
)
def test_ordinary_names(form):
    assert not notes(folder([form.format(n) for n in EVEN]))


def clock(n, form):
    minutes, ms = divmod(58_600 + 200 * n, 60_000)
    return form.format(m=minutes, s=ms // 1000, ms=ms % 1000)


TWO_NUMBERS = {
    "fields": lambda i, n: clock(n, "img_12-{m:02}-{s:02}-{ms:03}"),
    "decimals": lambda i, n: f"img_{10 + n / 5:.3f}s",
    "by twos": lambda i, n: f"img_{100 + 2 * n}_{1_700_000_000_000 + 10 * n}",
    "count and clock": lambda i, n: f"img_{i:03}_" + clock(n, "12{m:02}{s:02}{ms:03}"),
    "stamp and count": lambda i, n: f"cam_20240501_{120_000_123 + 5 * n}_{i}",
    "count and seconds": lambda i, n: f"img_{i}_{1_700_000_000 + n // 4}",
}


@pytest.mark.parametrize("kind", TWO_NUMBERS)
@pytest.mark.parametrize("places", [EVEN, STALLED], ids=["even", "stalled"])
def test_a_stall_in_names_with_several_numbers(kind, places):
    found = notes(folder([TWO_NUMBERS[kind](i, n) for i, n in enumerate(places)]))
    assert "uneven" in found if places is STALLED else not found


def test_most_frames_dropped_beside_a_stamp():
    kept = [0, 2, 4, 5, 8, 10, 12, 14, 16]
    assert "uneven" in notes(folder([f"cam_{120_000_123 + 5 * n}_{n}" for n in kept]))


def test_other_numbers_beside_a_count():
    wander = [512, 509, 515, 511, 511, 508, 514, 510]
    assert not notes(folder([f"f{i}_x{x}_{10 + 10 * (i > 4)}mW" for i, x in enumerate(wander)]))


def test_stacks_named_by_their_first_and_last_frames():
    assert not notes(folder(["f10-14", "f15-19", "f20-21"], np.split(NOISE[:12], [5, 10])))


def test_seconds_and_milliseconds_are_no_grid():
    names = [f"t{9 + n // 4}_{250 * (n % 4)}" for n in EVEN]
    assert_array_equal(read_all(folder(names)), NOISE[:12])


@pytest.mark.parametrize(
    "form", ["C{}-run", "run_Pos{}", "img_channel00{}_time000", "run_w{}", "Pos{}/a", "a_xy{}"]
)
def test_files_split_by_channel_or_position(form):
    assert "joined in time" in notes(folder([form.format(n) for n in (1, 2)], [NOISE, NOISE]))
