"""A line now and then from a long loop."""

import logging
import time
from collections.abc import Iterator, Sequence

log = logging.getLogger(__name__)
EVERY_S = 15


def progress[T](items: Sequence[T], noun: str) -> Iterator[T]:
    start = last = time.monotonic()
    for done, item in enumerate(items):
        now = time.monotonic()
        if now - last > EVERY_S:
            last, left_s = now, (now - start) * (len(items) / done - 1)
            log.info("%s %d of %d, about %.0f s left", noun, done, len(items), left_s)
        yield item
