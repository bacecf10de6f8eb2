"""Frames, times and damage that the tests of several formats share."""

import numpy as np

# Smooth, so that lossy codecs keep it; each frame is 5 counts brighter than the last.
SMOOTH = (20 + np.add.outer(5 * np.arange(30), np.indices((40, 66)).sum(0) // 2)).astype(np.uint8)
STALL_MS = [0.0, 5, 10, 15, 120, 125, 130, 135, 140, 145, 150, 155]


def cut(path, share):
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
