"""The figure of a learned objective: its pupil, and measured patterns against the model's."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from iscat_bayes.common.arrays import Array, spread_over
from iscat_bayes.figures import marks, stored
from iscat_bayes.figures.canvas import legend, notice, panels, titles
from iscat_bayes.figures.colours import BLUE, SKY
from iscat_bayes.figures.quantities import number, stated
from iscat_bayes.figures.scales import pitch
from iscat_bayes.figures.stored import NothingToShow
from iscat_bayes.results.stored import Results

PATTERNS = 3
RINGS = 4  # wavelengths out to which a pattern in focus is shown


def objective(figure: Figure, results: Results) -> str:
    particle, aperture = stored.first_particle(results), stored.estimate(results, "aperture")
    if aperture is None:
        raise NothingToShow("The objective is reported only with a particle that it fits well.")
    axes = panels(figure, "aaabbb;ccddee", 4.8)
    draws = stored.group(results, "summary").sel(particle=particle).squeeze("chain")
    _pupil(axes[0], axes[1], draws, results.dataset.medium_index)
    shown = _sightings(results)
    for ax, row in zip(axes[2:], shown, strict=False):
        _pattern(ax, stored.examples(results).sel(frame=row["frame"]), row, results)
    for ax in axes[2 + len(shown) :]:
        notice(ax, "")
    if shown:
        axes[2].set_ylabel("Contrast, mean round the ring")
        legend(axes[2], 2)
    names = [
        f"Particle {row['particle']}, frame {row['frame']}\n"
        f"{number(row['height_nm'], 0)} nm from the focus"
        for row in shown
    ]
    titles(axes, f"Pupil: aperture {stated(aperture)}", "Its aberration", *names)
    return ""


def _pupil(size_ax: Axes, phase_ax: Axes, draws: xr.Dataset, medium_index: float) -> None:
    """Bands hold 95 % of the draws."""

    def column(name: str, otherwise: float = np.nan) -> Array:
        return np.asarray(draws.get(name, otherwise)).reshape(-1, 1)

    q = np.linspace(0, 1.06 * np.percentile(column("aperture"), 97.5), 400)
    r = q / column("aperture")
    masked = np.where(r < column("mask_radius", 0), column("mask_transmission", 1), 1)
    size = np.maximum(masked, 0) * np.exp(-column("falloff") * np.minimum(r, 1) ** 2) * (r < 1)
    open_ = q <= np.median(column("aperture"))
    phase = (column("spherical_rad") * r**4)[:, open_]
    for ax, x, values in ((size_ax, q, size), (phase_ax, q[open_], phase)):
        low, middle, high = np.percentile(values, [2.5, 50, 97.5], axis=0)
        ax.plot(x, middle, color=BLUE, label="Learned")
        ax.fill_between(x, low, high, color=SKY, alpha=0.4, lw=0, label="95 % interval")
        if q[-1] > medium_index:
            ax.axvline(medium_index, color="black", lw=0.7, ls=":", label="Critical angle")
        ax.set(xlabel="n sin θ", xlim=(0, q[-1]))
    size_ax.set_ylabel("Field passed")
    phase_ax.set_ylabel("Spherical aberration (rad)")
    legend(size_ax)


def _sightings(results: Results) -> list[pd.Series]:
    """Of those whose image is stored: one particle over its range of heights, or else the
    strongest, a typical and the faintest particle."""
    rows = results.frames.query("status == 'ok'")
    rows = rows[rows["frame"].isin(stored.examples(results)["frame"].values)]
    if rows["particle"].nunique() > 1:
        rows = rows.drop_duplicates("particle").sort_values("snr", ascending=False)
    else:
        rows = rows.sort_values("height_nm")
    return [rows.iloc[i] for i in spread_over(range(len(rows)), PATTERNS)]


def _pattern(ax: Axes, view: xr.Dataset, row: pd.Series, results: Results) -> None:
    """Data and fit are averaged alike, about the centre to which the tilt moves the rings."""
    theta, phi = np.radians([row["theta_deg"], row["phi_deg"]])
    lean_nm = row["height_nm"] * np.sin(theta)
    dx = view["x_nm"].values - row["x_nm"] - lean_nm * np.cos(phi)
    dy = view["y_nm"].values - row["y_nm"] - lean_nm * np.sin(phi)
    radius_nm, step_nm = np.hypot(dx, dy[:, None]), pitch(view["x_nm"]) / 1.5
    reach_nm = RINGS * results.dataset.wavelength_nm / results.dataset.medium_index + row["z_nm"]
    pixels = pd.DataFrame({name: view[name].values.ravel() for name in ("contrast", "fit")})
    pixels["radius_nm"] = radius_nm.ravel()
    pixels = pixels[pixels["radius_nm"] < reach_nm].dropna()
    rings = pixels.groupby(pixels["radius_nm"] // step_nm)
    mean, scatter = rings.mean(), (pixels["contrast"] - pixels["fit"]).std()
    radius_um = mean["radius_nm"] / 1e3
    ax.plot(radius_um, mean["fit"], color=BLUE, label="Model", zorder=1)
    marks.points(ax, radius_um, mean["contrast"], scatter / rings.size() ** 0.5, "Data", "black")
    ax.set_xlabel("Radius (µm)")
