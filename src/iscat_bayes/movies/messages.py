"""The warnings and errors that several readers share."""

from math import isclose
from pathlib import Path

from iscat_bayes.common.errors import InputError
from iscat_bayes.movies.metadata import NM

COPY_AGAIN = "Copy or export the file again."
SQUARE = 0.002
"""Pixels whose sides differ by less move a particle by at most 20 nm in a field of 10 µm."""


def lossy(path: Path, method: str) -> str:
    return (
        f"{path} is compressed with {method}, which is lossy unless set otherwise. That alters "
        "faint rings and the noise, so amplitudes and errors may be off. Save movies without loss."
    )


def curved(path: Path) -> str:
    return (
        f"{path} says that its values follow a gamma curve or a colour profile, but they are "
        "taken as counts. Some programs say so of every picture. If the camera applied one, "
        "amplitudes are wrong."
    )


def not_applied(path: Path, what: str) -> str:
    return (
        f"{path} states {what}, which is not applied. Give any levels in the config as stored "
        "values. If no light gives a stored value other than 0, give that as `dark`."
    )


def not_light(path: Path, colours: object) -> str:
    return (
        f"{path} holds colours of type {colours}, but its values are taken as counts. Save it as "
        "a grey image."
    )


def raised_black(path: Path) -> str:
    return (
        f"{path} says that black is above 0, as in video's range of 16 to 235, but it is read as "
        "stored. If black is that high, amplitudes read low unless `dark` has it."
    )


def only_opacity(path: Path, channel: int) -> str:
    return (
        f"{path} holds opacity (alpha) as channel {channel}, so its colours are read instead. If "
        "that channel is light, save it as a grey image."
    )


def not_time(path: Path, name: str) -> str:
    return (
        f"{path} is read with its axis `{name}` as time, though it does not call it so. Set "
        "`layout.axes`, with T for that axis if it is time, or else C or P."
    )


def oblong(path: Path, width: float | None, height: float | None) -> list[str]:
    """A note if the sides of a pixel, in any one unit, differ."""
    if not (width and height) or isclose(width, height, rel_tol=SQUARE):
        return []
    return [
        f"{path} says that its pixels are oblong, {height / width:.4g} times as tall as wide, but "
        "they are taken to be square, of `pixel_nm`. If the file is right, x or y is off by that "
        "factor, and z by up to its square. Resample the movie to square pixels."
    ]


def oblong_in(path: Path, width: tuple[float, str], height: tuple[float, str]) -> list[str]:
    """The same for sides that each have a unit. Unknown units compare only with themselves."""
    (x, x_unit), (y, y_unit) = width, height
    if x_unit == y_unit:
        return oblong(path, x, y)
    return oblong(path, x * NM.get(x_unit.lower(), 0), y * NM.get(y_unit.lower(), 0))


def turned(path: Path) -> str:
    return (
        f"{path} asks to be shown turned or mirrored. It is read as stored, so x, y and `phi_deg` "
        "may differ from what a viewer shows."
    )


def swapped(path: Path) -> str:
    return (
        f"{path} calls its rows X and its columns Y, but is read as stored, with x along a row. "
        "To swap them, set `layout.transpose`."
    )


def stopped_early(path: Path, present: int, planned: int) -> str:
    return (
        f"{path} holds {present} of the {planned} frames that were planned. That is right if the "
        "recording was stopped early; otherwise files that belong to it are missing."
    )


def left_out(path: Path, present: int, described: int) -> str:
    return (
        f"{path} holds {present} images, but its metadata describe only {described}, and the rest "
        "are not read. If they are frames, export the whole movie again."
    )


def passed_over(path: Path, taken: str, other: str) -> str:
    return (
        f"{path} is read from `{taken}`, but also holds `{other}`. If the movie is there, name it "
        "in `layout.array`, or save it as a plain numeric array."
    )


def cut_short(path: Path, present: int, expected: int) -> InputError:
    return InputError(
        f"{path} is cut short: it holds {present} of its {expected} frames, "
        f"so {expected - present} are missing. {COPY_AGAIN}"
    )


def lacking(path: Path, present: int, expected: int) -> InputError:
    return InputError(
        f"{path} lacks {expected - present} of its {expected} frames. "
        "Copy it again, together with any files that continue it."
    )
