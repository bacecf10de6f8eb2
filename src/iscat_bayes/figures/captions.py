"""Every caption, once: for the HTML page and, as workflow/report/*.rst, for `snakemake --report`.

After a change, run `python -m iscat_bayes.figures.captions workflow/report`.
"""

import sys
import textwrap
from pathlib import Path

CAPTIONS = {
    "population": """All particles. (a) A corrected frame, with each particle's number and, if it
        moves, its trajectory. (b) The distribution of their sizes, or of their amplitudes where
        there is no size. Then each particle's size; or, for tracks, D against amplitude and the
        Stokes-Einstein diameters; or, for ejections, each median curve and its duration against
        its half time. Bars are 95 % credible intervals.""",
    "fit": """(a) The corrected image, (b) the model at the posterior mean and (c) their difference,
        on one grey scale, with y downwards. The box is the fitted region, and masked pixels are
        green. (d) The row through the particle, between the white marks in (a). The frame is the
        stored one of median signal, or for an ejection the strongest; a stuck particle that is
        faint in single frames is shown in their mean.""",
    "pairs": """The posterior of one frame, without the parameters that were fixed. The diagonal
        shows each parameter alone. Below it, dots are draws, and contours enclose 67 % and 95 % of
        a kernel density estimate.""",
    "beam": """(a) A raw frame, less the dark level, and (b) the Gaussian beam fitted to the raw
        frames. (c, d) Profiles through the brightest part of the beam. The width is the radius at
        which the field falls to 1/e, with its 95 % credible interval.""",
    "quality": """(a-d) Position and amplitude in each frame, with 95 % credible intervals (up to
        500 frames). The line and band are the value for the whole movie and its interval. (e) The
        signal-to-noise ratio of the whole pattern. (f) The misfit, a reduced chi-squared that is
        near 1 when the rings have the model's shape. Red marks are frames that were left out.""",
    "sweep": """A stuck particle through a sweep of the focus. (a) Its distance z from the focal
        plane against the stage's travel; the slope is 1 when z follows the stage. (b) The sum of
        the two, which should be constant. (c) The amplitude against z, which should be too. Bars
        (up to 500 frames), bands and brackets are 95 % credible intervals.""",
    "sections": """x-z sections of (a) the data and (b) the best fits: the row of pixels through the
        particle, frame by frame, on one grey scale. The cone of fringes closes where the focal
        plane reaches the particle. Green marks masked pixels and frames that were left out.""",
    "stage": """Pixel calibration. (a) A stuck particle's shift in the image against the stage's
        position, with the straight line that gives the pixel size. (b) The residuals. Bars and
        brackets are 95 % credible intervals.""",
    "trajectory": """(a) The fitted positions in three dimensions, on one scale and coloured by
        time. Grey dots are their projections, and z is the distance from the focal plane. A track
        of more than 2,000 frames is thinned. (b-d) Histograms of each coordinate.""",
    "diffusion": """The Gaussian random walk fitted to the track. (a) The most credible path along
        x, over paths drawn from the posterior. (b) The same for the first frames, with the most
        credible path subtracted so that the draws can be told apart. (c) The joint posterior of
        the lateral and axial diffusion coefficients; contours enclose 67 % and 95 %.""",
    "msd": """Mean squared displacement (MSD) per axis, (a) laterally and (b) axially, as a check on
        the random walk, which was not fitted to these points. Its prediction includes the error of
        localisation and, with the refined method, motion blur. The band and brackets are the 95 %
        credible interval of D. The dotted lines bound the chance scatter of a track of this length,
        approximately; neighbouring points share steps, and so stray together.""",
    "ejection": """(a) The scattering amplitude and (b) the fraction of DNA left in the capsid.
        Points are single frames, with 95 % credible intervals (up to 500 frames). The line is the
        median of the fitted kinetics, with 67 % and 95 % bands. The duration runs from 10 % to
        90 % ejected, and brackets are 95 % intervals. (c) The same amplitudes beside the best sum
        over a central disc, scaled to match. With no ejection, only the amplitude is shown.""",
    "ipsf": """Computed from the model. (a) The interferometric point spread function of a particle
        300 nm from the focal plane, at a phase of π/2. (b) Its x-z section as the focal plane
        approaches a particle at 3000 nm, where the cone of fringes closes.""",
    "misalignment": """Computed from the model. The pattern of a particle 300 nm from the focal
        plane with (a) an aligned and (b) a tilted reference beam, and (c) their profiles. The tilt
        is exaggerated: the paper measures about 6°.""",
    "gaussian_beam": """Computed from the model. The pattern under a tilted beam that is (a) uniform
        and (b) Gaussian and centred on the particle, and (c) their profiles. The reference weakens
        away from the centre, which strengthens the outer rings.""",
    "preview": """Frames as recorded and as corrected, with the particles found in them and the
        regions that will be fitted.""",
    "frames": """A row per particle and frame: its status, each parameter's posterior mean and
        standard deviation, then the sampler and its diagnostics. Only rows whose status is ok
        enter the summary.""",
    "summary": """A row per particle and quantity that is measured once per movie: the posterior
        mean, the standard deviation and the 95 % credible interval.""",
    "truth": """The values that went into the simulated movies, beside those measured from them.""",
    "paper": """The published values beside ours, by the published and the refined method. The
        column "data" says whether ours come from recorded or from simulated movies.""",
    "validation": """Simulation-based calibration of the published and the refined method: how far
        the estimates fall from the truth, and how often their 95 % intervals hold it.""",
    "page": """All datasets on one page that opens offline: headline numbers, warnings, figures, a
        slider over frames, and provenance.""",
    "workflow": """Position and scattering amplitude of nanoparticles in interferometric scattering
        (iSCAT) movies, by Bayesian inference with a model of the interferometric point spread
        function. Results from simulated movies are labelled as such.""",
}


def caption(name: str) -> str:
    return " ".join(CAPTIONS[name].split())


def as_rst(name: str) -> str:
    # Unescaped, a leading "(a)" would start a list.
    text = textwrap.fill(caption(name), 99, break_on_hyphens=False)
    return ("\\" if text.startswith("(") else "") + text + "\n"


if __name__ == "__main__":
    for each in CAPTIONS:
        Path(sys.argv[1], f"{each}.rst").write_text(as_rst(each), encoding="utf-8")
