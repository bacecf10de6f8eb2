"""When a picture was taken, by the EXIF tags that JPEG, PNG and TIFF share."""

import re
from typing import Any

import numpy as np

from iscat_bayes.movies.timing import clock_ms

ORIENTATION, DETAILS, TAKEN, TAKEN_FRACTION = 274, 34665, 36867, 37521
TAKEN_ZONE, CHANGED = 36881, 306


def taken_ms(taken: Any, fraction: Any, zone: Any) -> float:
    """Whole seconds are too coarse, so this is NaN unless the time has its fraction."""
    offset = match[0] if (match := re.match(r"[-+][01]\d:[0-5]\d", str(zone))) else ""
    try:
        whole, digits = (text.strip("\0 ") for text in (taken, fraction))
        return clock_ms(f"{whole.replace(':', '-', 2)}.{digits}{offset}") if digits else np.nan
    except (AttributeError, TypeError, ValueError):
        return np.nan
