"""A quick look: what the survey learned, and the events of the movie's middle block."""

import numpy as np
from matplotlib.figure import Figure

from iscat_bayes.common.errors import known
from iscat_bayes.config.model import Dataset
from iscat_bayes.experiments.landing.figures import PERCENT, show_instrument, show_limit
from iscat_bayes.experiments.landing.instrument import Instrument
from iscat_bayes.experiments.landing.pictures import instrument_group
from iscat_bayes.experiments.landing.scan import scan_block
from iscat_bayes.figures.canvas import panels
from iscat_bayes.figures.colours import BLUE, ORANGE, RED
from iscat_bayes.figures.images import show_pixels
from iscat_bayes.figures.scales import count_limits
from iscat_bayes.movies import Movie


def preview(figure: Figure, dataset: Dataset, movie: Movie, instrument: Instrument) -> str:
    blocks = instrument.blocks(range(*known(dataset.frames)))
    _, span = blocks[len(blocks) // 2]
    events = scan_block(dataset, movie, instrument, span, span).events
    group, window = instrument_group(dataset, instrument), instrument.view.window
    tall = float(np.clip(3 * window.shape[0] / window.shape[1], 1.2, 3))
    axes = panels(figure, "ab;cd;ee", 4.9 + tall, height_ratios=[2, tall, 1.5])
    show_instrument(axes, group)
    raw, places, histogram = axes[2:]
    counts = window.cut(instrument.correction.counts(movie.read([span[len(span) // 2]])[0]))
    show_pixels(raw, counts, *window.axes_nm(dataset.pixel), count_limits(counts))
    show_limit(places, 100 * group["detection_limit"], PERCENT)

    seen = events.get("snr", np.empty(0)) > instrument.least_snr
    if seen.any():
        x_um, y_um = events["x_nm"][seen] / 1e3, events["y_nm"][seen] / 1e3
        percent = 100 * events["contrast"][seen]
        edges = np.linspace(0, 1.2 * np.percentile(np.abs(percent), 99), 80).tolist()
        for name, own, colour in (("Dark", percent > 0, BLUE), ("Bright", percent < 0, ORANGE)):
            places.plot(x_um[own], y_um[own], ".", ms=2, color=colour)
            histogram.hist(np.abs(percent[own]), edges, histtype="step", color=colour, label=name)
    limit = 100 * float(group["detection_limit"].median())
    histogram.axvline(limit, color=RED, lw=0.7, ls="--", label="Limit")
    histogram.set(xlabel=PERCENT, ylabel="Events per bin", xlim=(0, None))
    histogram.legend()
    for ax, title in zip(axes[2:], ("(c) A raw frame", "(d) Events", "(e) Contrasts"), strict=True):
        ax.set_title(title)
    return f"{seen.sum()} events in frames {span.start} to {span.stop - 1}"
