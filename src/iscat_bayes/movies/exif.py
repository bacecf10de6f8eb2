"""When a picture was taken, by the EXIF tags that JPEG, PNG and TIFF share."""

import re
from contextlib import suppress
from email.utils import parsedate_to_datetime
from typing import Any

import numpy as np

from iscat_bayes.movies.timing import clock_ms

ORIENTATION, DETAILS, TAKEN, TAKEN_FRACTION = 274, 34665, 36867, 37521
TAKEN_ZONE, CHANGED = 36881, 306


def date_ms(text: Any) -> float:
    """Of a date as EXIF, ISO 8601 or an e-mail spells it; otherwise NaN."""
    text = re.sub(r"^(\d{4}):(\d\d):", r"\1-\2-", str(text).strip("\0 "))
    with suppress(ValueError):
        return clock_ms(text)
    with suppress(ValueError, OverflowError):
        return clock_ms(parsedate_to_datetime(text).isoformat())
    return np.nan


def taken_ms(taken: Any, fraction: Any, zone: Any) -> float:
    """Whole seconds are too coarse, so this is NaN unless the time has its fraction."""
    offset = match[0] if (match := re.match(r"[-+][01]\d:[0-5]\d", str(zone))) else ""
    try:
        whole, digits = (text.strip("\0 ") for text in (taken, fraction))
        return date_ms(f"{whole}.{digits}{offset}") if digits else np.nan
    except (AttributeError, TypeError):
        return np.nan
