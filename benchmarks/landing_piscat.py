"""PiSCAT's steps for landing events, as in its tutorials. landing.py runs this in its Python.

Arguments: the movie, its dark level, the window in frames, and the table to write.
"""

import sys
import time

import numpy as np
import pandas as pd
import tifffile
from piscat.BackgroundCorrection import DifferentialRollingAverage
from piscat.Localization import localization_filtering, particle_localization
from piscat.Preproccessing import normalization
from piscat.Trajectory import TemporalFilter
from piscat.Trajectory.particle_linking import Linking
from skimage.filters import difference_of_gaussians

# The best of four settings that were tried on this movie.
SIGMAS_PX = {"min_sigma": 1.6, "max_sigma": 1.8, "sigma_ratio": 1.1}
THRESHOLD_SD = 4.2  # in one frame; the filter on a track's length removes most of the noise

movie, dark, window, output = sys.argv[1], float(sys.argv[2]), int(sys.argv[3]), sys.argv[4]
start = time.perf_counter()
video, _ = normalization.Normalization(video=tifffile.imread(movie) - dark).power_normalized()
ratios, _ = DifferentialRollingAverage(
    video=video, batchSize=window, mode_FPN="mFPN"
).differential_rolling(FPN_flag=True, select_correction_axis=1, FFT_flag=False)
low, step = SIGMAS_PX["min_sigma"], SIGMAS_PX["sigma_ratio"]
blobs = [difference_of_gaussians(image, low, low * step) / (step - 1) for image in ratios[::50]]
threshold = THRESHOLD_SD * 1.4826 * np.median(np.abs(blobs))
spots = particle_localization.PSFsExtraction(video=ratios).psf_detection(
    function="dog", threshold=threshold, overlap=0, mode="BOTH", **SIGMAS_PX
)
spots = localization_filtering.SpatialFilter().dense_PSFs(spots, threshold=0)
linked = Linking().create_link(psf_position=spots, search_range=2, memory=3)
_, tracks, _ = TemporalFilter(video=ratios, batchSize=window).v_trajectory(
    df_PSFs=linked, threshold_min=window // 2, threshold_max=2 * window
)
# The peak of each track's V, which is PiSCAT's `t_contrast_peaks`.
tracks = tracks.reset_index(drop=True)
peaks = tracks.loc[tracks.center_intensity.abs().groupby(tracks.particle).idxmax()]
events = {"frame": peaks.frame + window, "x": peaks.x, "y": peaks.y, "peak": peaks.center_intensity}
pd.DataFrame(events).assign(seconds=time.perf_counter() - start).to_csv(output, index=False)
