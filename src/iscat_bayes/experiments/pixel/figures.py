"""The particle's shift on the camera against the stage's."""

import numpy as np
from matplotlib.figure import Figure

from iscat_bayes.figures import marks, stored
from iscat_bayes.figures.canvas import legend, panels, titles
from iscat_bayes.figures.quantities import stated
from iscat_bayes.figures.stored import NothingToShow
from iscat_bayes.results.stored import Results


def stage(figure: Figure, results: Results) -> str:
    rows, pixel = stored.good_rows(results, 2), stored.estimate(results, "pixel_nm")
    if pixel is None:
        raise NothingToShow("The pixel size could not be measured.")
    stage_nm, shift, sd = rows[["stage_nm", "shift_px", "shift_px_sd"]].to_numpy().T
    line = np.copysign(1 / pixel.mean, np.cov(stage_nm, shift)[0, 1]) * stage_nm
    line += np.average(shift - line, weights=sd**-2 if np.all(sd > 0) else None)
    axes = panels(figure, "a;b", 3.8, sharex=True, height_ratios=[2, 1])
    titles(axes, f"Pixel size: {stated(pixel, 'nm')}", "Residuals")
    marks.points(axes[0], stage_nm / 1e3, shift, sd, "Fit per frame")
    axes[0].plot(stage_nm / 1e3, line, color="black", lw=0.7, label="Straight line", zorder=1)
    axes[0].set_ylabel("Shift (pixels)")
    legend(axes[0], room=0.1)
    marks.points(axes[1], stage_nm / 1e3, shift - line, sd)
    axes[1].axhline(0, color="black", lw=0.7)
    axes[1].set(xlabel="Stage position (µm)", ylabel="Residual (pixels)")
    figure.align_ylabels()
    return ""
