"""How netCDF's CF conventions mark a time, and the date that it counts from."""

import re
from datetime import UTC, datetime

import h5py

from iscat_bayes.movies.hdf5_metadata import text_of, unit_of

SINCE = re.compile(r"\s+since\s+", re.IGNORECASE)
DATE = re.compile(  # looser than ISO's, as in `1992-10-8 15:15:42.5 -6:00`
    r"(\d{1,4})-(\d\d?)-(\d\d?)(?:[T\s]+(\d\d?)(?::(\d\d?)(?::(\d\d?(?:\.\d*)?))?)?)?"
    r"\s*(?:Z|UTC|GMT)?\s*(?:([-+]?)(\d\d?):?(\d\d)?)?"
)


def is_cf_time(array: h5py.Dataset) -> bool:
    axis, name = (text_of(array.attrs.get(key)) for key in ("axis", "standard_name"))
    return axis.upper() == "T" or name == "time" or bool(SINCE.search(unit_of(array)))


def unit_and_epoch(array: h5py.Dataset) -> tuple[str, float | None]:
    """From `seconds since <date>`. The date is in ms since 1970, and None if there is none."""
    unit, date, *_ = *SINCE.split(unit_of(array)), ""
    if not (match := DATE.fullmatch(date.strip())):
        return unit, None
    year, month, day, hours, minutes, seconds, sign, zone_hours, zone_minutes = match.groups("0")
    try:
        midnight = datetime(int(year), int(month), int(day), tzinfo=UTC).timestamp()
    except ValueError:  # of another calendar
        return unit, None
    ahead = (60 * int(zone_hours) + int(zone_minutes)) * (-1 if sign == "-" else 1)
    return unit, 1e3 * (midnight + 60 * (60 * int(hours) + int(minutes) - ahead) + float(seconds))
