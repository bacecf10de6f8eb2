"""When a picture was taken, by the EXIF tags that JPEG, PNG and TIFF share."""

from typing import Any

import numpy as np

from iscat_bayes.movies.timing import clock_ms

ORIENTATION, DETAILS, TAKEN, TAKEN_FRACTION = 274, 34665, 36867, 37521


def taken_ms(taken: Any, fraction: Any) -> float:
    """Whole seconds are too coarse, so this is NaN unless the time has its fraction."""
    try:
        whole, digits = (text.strip("\0 ") for text in (taken, fraction))
        return clock_ms(f"{whole.replace(':', '-', 2)}.{digits}") if digits else np.nan
    except (AttributeError, TypeError, ValueError):
        return np.nan
