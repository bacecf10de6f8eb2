"""A phage that ejects its DNA: whether it does, when, and how fast."""

from iscat_bayes.experiments.experiment import Experiment, PaperPriors

EXPERIMENT = Experiment(
    __name__,
    "DNA ejection",
    figures=("ejection",),
    needs=("frame_interval_ms",),
    background="end",
    subtract_px=1.5,
    paper_priors=PaperPriors((0.03, 0.01), (0.01, 0.01), xy_sd_nm=150, z_sd_nm=50, z_nm=70.0),
    takes_standard=False,
    at_rest=True,
    fades=True,
)
