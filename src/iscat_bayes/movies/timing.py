"""When a movie's frames were taken, as far as its files say."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cached_property
from itertools import pairwise
from math import isclose, prod

import numpy as np

from iscat_bayes.movies.coarse_clock import CoarseClock, coarse_clocks

MS_PER_UNIT = {
    name: factor
    for factor, names in {
        1e-6: "ns nsec nanosecond nanoseconds",
        1e-3: "us µs \N{GREEK SMALL LETTER MU}s \\u00b5s usec microsecond microseconds",
        1.0: "ms msec millisecond milliseconds",
        1e3: "s sec secs second seconds",
        6e4: "min minute minutes",
        3.6e6: "h hour hours",
    }.items()
    for name in names.split()
}
MS_PER_STATED_UNIT = (
    MS_PER_UNIT
    | {f"{name}s": MS_PER_UNIT[name] for name in ("nsec", "usec", "msec", "min")}
    | {"ps": 1e-9, "cs": 10.0, "ds": 100.0, "das": 1e4, "hs": 1e5, "ks": 1e6}
    | dict.fromkeys(("hr", "hrs"), 3.6e6)
    | dict.fromkeys(("d", "day", "days"), 8.64e7)
)
"""For a field that holds only a unit. Within a name, the further ones may mean anything."""
USUAL_UNITS_MS = (1e3, 1, 1e-3, 1e-6)
TIME_NAME = re.compile(r"(frame|elapsed|relative|acquisition)?time(stamp)?s?")
TIME_HINT = re.compile(
    r".*(time|elapsed|stamp).*|ts|frames?|(frame|image)s?(id|number|num|no|nr|index|idx|counter)s?"
    r"|t(vec(tor)?|frames?|axis|list|arr(ay)?)|(milli|m)?sec(ond)?s"
)
DURATION = re.compile(
    r"expos|\b(life|delay|lag|integration|int|exp|dwell|dead|live|count|decay|rise|settling|wait)"
    r" ?times?\b|\btime ?(delay|lag|constant|of flight)"
)
"""Among a name's words: those of how long something takes, and not of when it happens."""
NO_PLAIN_UNIT = re.compile(
    r"(?<![^\W_])\d[\d.]*[\s_]*[^\W\d_]{0,5}s(ecs?|econds?)?\b"  # a multiple, or a title's value
    r"|[?\ufffd'\N{RIGHT SINGLE QUOTATION MARK}]s"  # a µ that was lost, or a possessive
    r"|(\bx|[*\N{MULTIPLICATION SIGN}])\s*\d"  # a factor
    r"|[:=]\s*\.?\d"  # a setting with its value
    r"|([)\]]|(?<![^\W_])([mun]?s(ecs?|econds?)?|min))[\s,;]+\.?\d[\d.,]*\s*$"  # or after its unit
    r"|\b(exposure|interval)( time)?\s+(in\s|[(\[])"  # a setting without it
    r"|(?<![^\W_])[mun]?s(ecs?|econds?)?\s*[/^]\s*-?\d"  # a divisor, or a power
    r"|(?<![^\W_])\d[\d.]*\s*(min(utes?)?|h(ours?)?)\b"  # a duration
    r"|(frames?|images?)\s*(/|per)"  # a rate
    r"|(?<![^\W_])([mun]|(text|up)?mu)[\s_.$}-]+s(ecs?|econds?)?\b"  # perhaps a prefix
    r"|(deci|centi|pico|kilo)[\W_]*s|ths? of",  # another fraction or multiple
    re.IGNORECASE,
)
PREFIXED = re.compile(
    r"(milli|micro|nano|[µ\N{GREEK SMALL LETTER MU}])[\W_]*s(ec(ond)?s?)?(?![^\W\d_])",
    re.IGNORECASE,
)
BRACKETED = re.compile(r"[(\[{<]([^)\]}>]*)")
SINCE = ("since", "from", "after", "elapsed")
PREFIXES = {"milli": "m", "nano": "n"}  # the others that are matched mean micro
EVEN = 0.02
"""Stamps that stay within this share of an interval of an even grid are on it."""
LONG = 1.5
"""In intervals: a step this long has room for a lost frame."""
SAME = 0.01
"""Two statements of one quantity agree if they differ by less than this share."""
SAME_RATE = 1e-3


@dataclass(frozen=True)
class Stamps:
    """A time for each frame. Frame counters, and times of unknown unit, give only the spacing."""

    values: np.ndarray
    in_ms: bool = True
    restarted: bool = False
    """Whether they were pieced together from files that each have their own clock."""
    origin: float | None = None
    """The moment that the values count from, if it is known. Adding it would cost digits."""
    unit: str = ""
    """Its name, if they are not `in_ms`."""
    nominal: float | None = None
    """The interval that is stated elsewhere. It tells a coarse clock from regularly lost frames."""

    @property
    def usable(self) -> bool:
        """A coarse clock may repeat a value, but none runs backwards or stands still."""
        steps = np.diff(self.values)
        return bool(np.isfinite(steps).all() and (steps >= 0).all() and steps.any())

    @property
    def step(self) -> float:
        """The usual step from frame to frame, without stalls and lost frames."""
        steps = np.diff(self.values)
        if self.even:
            return self._slope if self.clock else float(steps.mean())
        if self.clock:
            return self.clock.step
        if self.overruled:
            return self.overruled.shorter
        if not steps.all():
            return float(steps.mean())
        middle = np.quantile(steps, 0.5, method="lower")
        apart = np.abs(steps - middle)
        jitter = 8 * np.median(apart) + 1.2 * self._last_digit(middle) + SAME_RATE * middle
        return float(steps[apart <= min(jitter, 0.99 * (LONG - 1) * middle)].mean())

    @property
    def even(self) -> bool:
        """Whether the frames are evenly spaced, but for the rounding of their stamps."""
        if self.clock and self.clock.is_straight and not self.clock.n_gaps:
            return True
        step = self._slope
        spread = np.ptp(self.values - self.values[0] - step * np.arange(len(self.values)))
        rounding = 0 if self.overruled else self._last_digit(step)
        return bool(spread <= max(EVEN * step, 1.2 * rounding))

    @cached_property
    def clock(self) -> CoarseClock | None:
        """The coarse clock that they were read from, if their steps show one."""
        for clock in () if self.overruled else self._clocks:
            if not self.in_ms and isclose(clock.tick, 1) and clock.count < 2:  # they count frames
                continue
            if (clock.like_losses and self._is_nominal(clock.step)) or clock.is_credible:
                return clock
        return None

    @cached_property
    def overruled(self) -> CoarseClock | None:
        """A clock that their steps suggest, but whose shorter step is the nominal interval."""
        for clock in self._clocks:
            is_closer = self._from_nominal(clock.shorter) < self._from_nominal(clock.step)
            fits = self._is_nominal(clock.shorter) and (is_closer or clock.count == 1)
            # Without a unit they give only the spacing, which must then keep the longer steps.
            if fits and (clock.may_be_delays or not self.in_ms):
                return clock
        return None

    @property
    def ambiguous(self) -> bool:
        """Whether what is taken for a coarse clock may as well be regular losses or stalls."""
        if not (clock := self.clock) or self._is_nominal(self.step):
            return False
        return clock.like_losses or (clock.like_stalls and clock.tick > EVEN * self.step)

    def unit_ms_for(self, interval_ms: float) -> float | None:
        """Among the usual units, that in which they give this interval within a factor of 3."""
        ratio = self.step / interval_ms
        return next((unit for unit in USUAL_UNITS_MS if 1 / 3 < unit * ratio < 3), None)

    def judged_by(self, *intervals: float | None) -> "Stamps":
        """With the first of these as their nominal interval that their steps bear out."""
        options = (replace(self, nominal=interval) for interval in intervals if interval)
        return next((each for each in options if each._is_nominal(each.step)), self)

    @cached_property
    def _clocks(self) -> list[CoarseClock]:
        return coarse_clocks(np.diff(self.values)) if self.usable else []

    def _is_nominal(self, step: float) -> bool:
        return self._from_nominal(step) <= SAME

    def _from_nominal(self, step: float) -> float:
        """As a share of it, in the likeliest unit if theirs is unknown."""
        if not self.nominal:
            return np.inf
        units_ms = (1,) if self.in_ms else USUAL_UNITS_MS
        return min(abs(unit * step / self.nominal - 1) for unit in units_ms)

    @property
    def _slope(self) -> float:
        """A clock that ticks less often than frames come is right only just after a tick."""
        frames, steps = np.arange(len(self.values)), np.diff(self.values)
        if self.clock and not self.clock.count:
            frames = frames[1:][steps != 0]
        return float(np.polyfit(frames, self.values[frames] - self.values[0], 1)[0])

    def _last_digit(self, step: float) -> float:
        """Its worth, if that can be told from a lost frame. A few stamps suffice to show it."""
        units = [unit for unit in (1, 0.1, 0.01) if self.in_ms and 1.9 * unit < step]
        return next((u for u in units if _are_whole((self.values - self.values[0]) / u)), 0)


def _are_whole(values: np.ndarray) -> bool:
    return bool(np.abs(values - np.round(values)).max() < 1e-3)


def unless_one_date(stamps: Stamps) -> Stamps | None:
    """A writer may give every frame the same date, in whole seconds. That times none of them."""
    first, *rest = stamps.values
    is_date = stamps.in_ms and first > 1e11 and first % 1e3 == 0
    return None if is_date and rest and not np.ptp(stamps.values) else stamps


def interval_ms(stamps: Stamps | None, nominal_ms: float | None) -> float | None:
    """The nominal interval is what was asked of the camera, which may not have kept up."""
    if stamps is None or not (stamps.in_ms and stamps.usable):
        return nominal_ms
    stamps = stamps.judged_by(nominal_ms)
    # Even frames are timed by the interval alone; for others it is only the unit.
    tolerance = SAME_RATE if stamps.even else SAME
    rounding = min(stamps.clock.tick, 2 * stamps.step) if stamps.clock and stamps.even else 0
    slack = rounding / len(stamps.values)
    agrees = nominal_ms and isclose(nominal_ms, stamps.step, rel_tol=tolerance, abs_tol=slack)
    return nominal_ms if agrees else stamps.step


def stamps_in(values: np.ndarray, unit: str | None) -> Stamps:
    """From numbers in a named unit, which may be unknown, or from a clock's readings."""
    values = np.ravel(values)
    if values.dtype.kind in "SUO":
        return Stamps(np.array([_reading_ms(text) for text in values]))
    if (kind := values.dtype.kind) in "mM":
        values, unit = values.astype(f"{kind}8[us]").astype(np.int64), "us"
    factor = MS_PER_STATED_UNIT.get(unit := (unit or "").strip().lower())
    # A count of nanoseconds since 1970 has more digits than a float.
    values = values.astype(np.int64) if values.dtype.kind in "iu" else values.astype(float)
    origin = values[0] if values.dtype.kind == "i" and np.abs(values[0]) > 2**53 else 0
    scale = factor or 1.0
    stamps = Stamps((values - origin) * scale, origin=origin * scale or None)
    return stamps if factor else replace(stamps, in_ms=False, unit=unit)


def _reading_ms(text: object) -> float:
    try:
        return clock_ms((text.decode() if isinstance(text, bytes) else str(text)).strip())
    except ValueError:
        return np.nan


def hints_time(name: str) -> bool:
    """Also true for `camera_timestamps` or `frame_id`, which may be those of other things."""
    return names_time(name) or (mentions_time(name) and not names_duration(name))


def mentions_time(name: str) -> bool:
    """Also true for a duration's name, such as `exp_time`, which may yet hold stamps."""
    plain = "".join(_words(name)).lower()
    is_exposure = bool(re.search("exposuretime(?!stamp)", plain))  # it rises in a series of them
    return names_time(name) or (bool(TIME_HINT.fullmatch(plain)) and not is_exposure)


def names_duration(name: str) -> bool:
    """True for `lifetime`, `integration_time` or `Time delay (ps)`."""
    return bool(DURATION.search(" ".join(_words(name)).lower()))


def names_time(name: str) -> bool:
    """True for `t`, `time_ms` or `Time stamp (s)`, but not for `exposure_time` or `T`."""
    words = [w for w in _words(name) if w.lower() not in (*MS_PER_UNIT, "in")]
    return words == ["t"] or bool(TIME_NAME.fullmatch("".join(words).lower()))


def unit_in(name: str) -> str | None:
    """The unit in a name such as `time_ms`, `Time (s)` or `ElapsedTime-ms`."""
    if NO_PLAIN_UNIT.search(name):
        return None
    words = [word.lower() for word in _words(name)]
    units = [word for word in words if word in MS_PER_UNIT]
    is_label = units == ["h"] and len(words) > 1 and not hints_time(name)  # as in `sample_H`
    if len({MS_PER_UNIT[u] for u in units}) != 1 or is_label:
        return None
    return units[-1] if _stands_as_unit(name, words, words.index(units[-1])) else None


def _stands_as_unit(name: str, words: list[str], index: int) -> bool:
    """In a title or a comment, `second`, `min` or `us` may be a word like any other."""
    before, unit, after = ["", *words][index], words[index], [*words, ""][index + 1]
    if any(unit in map(str.lower, _words(part)[-1:]) for part in BRACKETED.findall(name)):
        return True
    if unit == "second" and after and after not in SINCE:
        return False
    if not re.search(r"\w\s+\w", name.strip()) or before in ("in", "unit", "units"):
        return True
    if not after and re.search(r"[_,/]\s*\w+\W*$", name):
        return True
    is_short = len(words) == 2 and _words(name)[-1] == unit != "second"  # as in `Zeit ms`
    return is_short or after in SINCE or any(map(hints_time, (before, after)))


def _words(name: str) -> list[str]:
    """Those of `timeMs` too, but a unit such as `mS` or `milli-seconds` stays whole."""
    name = PREFIXED.sub(lambda match: f" {PREFIXES.get(match[1].lower(), 'u')}s", name)
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name))


def times_among(shapes: Mapping[str, tuple[int, ...]], n_frames: int) -> str | None:
    """Among the arrays beside a movie, the one that has a time's name and a value per frame."""
    names = [
        name
        for name, sizes in shapes.items()
        if names_time(name) and prod(sizes) == max(sizes, default=1) == n_frames
    ]
    return names[0] if len(names) == 1 else None


def clock_ms(text: str) -> float:
    """A time of day, or an ISO date and time, in ms. Raises ValueError."""
    if match := re.fullmatch(r"(\d+):(\d\d):(\d\d(?:[.,]\d+)?)", text):
        hours, minutes, seconds = (float(part.replace(",", ".")) for part in match.groups())
        return 1e3 * (3600 * hours + 60 * minutes + seconds)
    if re.match(r"\d{9}|\d{4}-\d\d-\d{3}", text):  # Python would take a digit for the separator
        raise ValueError(text)
    moment = datetime.fromisoformat(text)
    return 1e3 * moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def counted(numbers: Sequence[int], by_ones: bool) -> list[int] | None:
    """Each number's place from 0, if they count frames or files and some are left out.

    Unless they are known to count `by_ones`, their step is the smallest one.
    """
    steps = Counter(after - before for before, after in pairwise(numbers))
    if by_ones and min(steps, default=0) > 0 and max(steps) > 1:
        return [n - numbers[0] for n in numbers]
    step = min(steps, default=0)
    counts = step > 0 and 2 * steps[step] >= steps.total() and not any(s % step for s in steps)
    return [(n - numbers[0]) // step for n in numbers] if counts and len(steps) > 1 else None
