"""A mass photometer's movie: molecules landing on rough glass that drifts and wanders.

The glass and the molecules on it are kept as Fourier transforms of a field larger than the
camera's, so that both drift exactly and patterns run off the edges. The glass is random scatterers
seen through the same objective, which gives its speckle the signal's own spectrum.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import fft

from iscat_bayes.common.arrays import Array
from iscat_bayes.common.errors import known
from iscat_bayes.config.model import Angles
from iscat_bayes.config.simulation import Simulation
from iscat_bayes.simulation.lens import image_field

MARGIN_NM = 2000  # around the camera's field, for the rings
SLIDE_NM, SLIDE_STEPS = 150, 10


def landings(s: Simulation) -> pd.DataFrame:
    """A row per event. `frame` is its moment, with frame n exposed from n to n + 1."""
    keys, rng = known(s.landings), np.random.default_rng([s.seed, 0])
    n = rng.poisson(keys.rate_per_s * s.n_frames * s.frame_interval_ms / 1e3)
    shares = np.array(keys.shares or np.ones(len(keys.masses_kda)))
    y_nm, x_nm = (rng.uniform(-0.5, size - 0.5, n) * s.pixel_nm for size in s.shape)
    mass_kda = rng.choice(keys.masses_kda, n, p=shares / shares.sum())
    leaves, fate = rng.random(n) < keys.leaving, rng.random(n)
    fates = [leaves, fate < keys.transient, fate > 1 - keys.sliding]
    events = pd.DataFrame({"frame": rng.uniform(0, s.n_frames, n), "x_nm": x_nm, "y_nm": y_nm})
    events = events.assign(
        mass_kda=mass_kda,
        contrast=mass_kda * abs(keys.contrast_per_kda),
        kind=np.where(leaves, "leaving", "landing"),
        fate=np.select(fates, ["stays", "left again", "moved"], "stays"),
    )
    gone = events[events.fate == "left again"].assign(kind="leaving")
    dwell_ms = rng.exponential(keys.dwell_ms, len(gone))
    gone["frame"] += dwell_ms / s.frame_interval_ms
    gone[["x_nm", "y_nm"]] += np.outer(dwell_ms / 1e3, s.stage_drift_nm_s)
    events = pd.concat([events, gone[gone.frame < s.n_frames]])
    return events.sort_values("frame", ignore_index=True)


def pattern(s: Simulation, shape: tuple[int, int]) -> Array:
    """One molecule at pixel `shape // 2`, with an extreme of -1."""
    level = s.model_copy(update={"shape": shape, "misalignment": Angles(theta_deg=0, phi_deg=0)})
    y0, x0 = (size // 2 * s.pixel_nm for size in shape)
    field = image_field(level, x0, y0, 0, known(s.objective).focus_nm)
    image = (field / field[shape[0] // 2, shape[1] // 2] * np.exp(1j * s.phase_rad)).real
    return -image / image.flat[np.abs(image).argmax()]


def record_landings(s: Simulation, events: pd.DataFrame, n_frames: int) -> Iterator[Array]:
    """The frames, as uint16."""
    keys, rng = known(s.landings), np.random.default_rng([s.seed, 1, n_frames])
    rows, columns = (fft.next_fast_len(n + int(MARGIN_NM / s.pixel_nm), True) for n in s.shape)
    spot = fft.rfft2(fft.ifftshift(pattern(s, (rows, columns))))
    k_y = 2 * np.pi * fft.fftfreq(rows, s.pixel_nm)[:, None]
    k_x = 2 * np.pi * fft.rfftfreq(columns, s.pixel_nm)
    passed = np.abs(spot) > 1e-3 * np.abs(spot).max()
    grain = spot[passed] / np.sqrt(2 * np.mean(fft.irfft2(spot, (rows, columns)) ** 2))

    def shifted(x_nm: float, y_nm: float) -> Array:
        return (np.exp(-1j * k_y * y_nm) * np.exp(-1j * k_x * x_nm))[passed]

    def speckle(generator: np.random.Generator) -> Array:
        return grain * generator.standard_normal(2 * len(grain)).view(complex)

    y_nm, x_nm = np.indices(s.shape) * s.pixel_nm
    beam = _beam(s, x_nm, y_nm)
    static = s.static_speckle * speckle(np.random.default_rng([s.seed, 2]))
    wander, bound = speckle(rng), np.zeros(len(grain), complex)
    steps, layers = _steps(s, events), np.zeros((2, *spot.shape), np.complex64)
    duty = s.exposure_ms / s.frame_interval_ms or 1  # the share of a frame that is exposed
    for frame in range(n_frames):
        drift_nm = np.array(s.stage_drift_nm_s) * frame * s.frame_interval_ms / 1e3
        shown = bound.copy()
        while steps and steps[-1][0] < frame + 1:
            moment, x0, y0, contrast = steps.pop()
            change = contrast * _beam(s, x0, y0) * spot[passed] * shifted(*(x0, y0) - drift_nm)
            bound += change
            shown += change * np.clip((frame + duty - moment) / duty, 0, 1)
        wander = s.speckle_memory * wander + np.sqrt(1 - s.speckle_memory**2) * speckle(rng)
        moved = shifted(*drift_nm + keys.jitter_nm * rng.standard_normal(2))
        layers[:, passed] = (static + s.speckle * wander) * moved, shown * moved
        glass, molecules = fft.irfft2(layers, (rows, columns))[:, : s.shape[0], : s.shape[1]]
        light = beam**2 * np.exp(glass) + beam * molecules * np.exp((1 - keys.coupling) * glass)
        light *= 1 + keys.stripes[0] * rng.standard_normal((s.shape[0], 1))
        light *= 1 + keys.stripes[1] * rng.standard_normal(s.shape[1])
        electrons = np.maximum(light * s.counts * (1 + s.flicker * rng.normal()), 0)
        # With so many electrons, the shot noise is Gaussian.
        sd = np.sqrt(electrons / keys.electrons_per_count**2 + s.read_noise**2)
        counts = electrons / keys.electrons_per_count + s.dark + sd * rng.standard_normal(s.shape)
        yield np.clip(np.round(counts), 0, 65535).astype(np.uint16)


def _steps(s: Simulation, events: pd.DataFrame) -> list[tuple[float, ...]]:
    """Moment, x, y and signed contrast of each change, the earliest last. A slide is many hops."""
    keys, rng, steps = known(s.landings), np.random.default_rng([s.seed, 3]), []
    for event in events.to_dict("records"):
        sign = np.sign(keys.contrast_per_kda) * (1 if event["kind"] == "landing" else -1)
        moment, contrast = event["frame"], sign * event["contrast"]
        place = np.array([event["x_nm"], event["y_nm"]])
        steps.append((moment, *place, contrast))
        if event["fate"] == "moved":
            angle = rng.uniform(0, 2 * np.pi)
            hop_nm = SLIDE_NM / SLIDE_STEPS * np.array([np.cos(angle), np.sin(angle)])
            for _ in range(SLIDE_STEPS):
                moment += keys.dwell_ms / s.frame_interval_ms / SLIDE_STEPS
                steps += [(moment, *place, -contrast), (moment, *place + hop_nm, contrast)]
                place = place + hop_nm
    return sorted(steps, reverse=True)


def _beam(s: Simulation, x_nm: Array | float, y_nm: Array | float) -> Array:
    """Its field. Here the stray light is a pedestal of the beam, and lights molecules too."""
    if s.beam is None:
        return np.ones_like(x_nm)
    r2 = (x_nm - s.beam.x_nm) ** 2 + (y_nm - s.beam.y_nm) ** 2
    return np.sqrt(np.exp(-2 * r2 / s.beam.width_nm**2) + s.beam.stray)
