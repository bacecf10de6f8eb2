"""Raw movies as a camera would record them.

The fields are added and squared here without the fitting code, so that a mistake in either shows.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import ndimage

from iscat_bayes.common.arrays import Array
from iscat_bayes.common.errors import known
from iscat_bayes.config.simulation import SimulatedParticle, Simulation
from iscat_bayes.config.sources import EMPTY_FRAMES
from iscat_bayes.simulation.lens import image_field

SUBSTEPS = 12  # per exposure
WALL_NM, GLASS_NM = 300.0, 20.0  # where a particle reflects, without and with an objective


@dataclass(frozen=True)
class Scatterer:
    """A particle's state at each (frame, moment of the exposure)."""

    position_nm: Array  # with an objective, z is the height above the glass
    phase_rad: Array
    amplitude: Array
    focus_nm: Array | None = None  # an objective's travel
    focal_plane_nm: Array | None = None  # its paraxial height above the glass


def scatterers(simulation: Simulation) -> list[Scatterer]:
    particles = (simulation, *simulation.others)
    return [_moved(simulation, particle, i) for i, particle in enumerate(particles)]


def _moved(s: Simulation, particle: SimulatedParticle, number: int) -> Scatterer:
    moments = SUBSTEPS if s.exposure_ms and particle.d_um2_s else 1
    frame = np.arange(s.n_frames)[:, None] + np.zeros(moments)
    within_ms = ((np.arange(moments) + 0.5) / moments - 0.5) * s.exposure_ms
    time_s = (frame * s.frame_interval_ms + within_ms) / 1e3
    steps = np.random.default_rng([s.seed, 0, number]).standard_normal((time_s.size, 3))
    waits_s = np.diff(time_s.ravel(), prepend=time_s[0, 0])
    d_z_um2_s = particle.d_um2_s if particle.d_z_um2_s is None else particle.d_z_um2_s
    steps *= np.sqrt(2e6 * np.outer(waits_s, [particle.d_um2_s, particle.d_um2_s, d_z_um2_s]))
    position = particle.position_nm + steps.cumsum(axis=0).reshape(*time_s.shape, 3)
    position += time_s[..., None] * particle.drift_nm_s
    if d_z_um2_s:
        wall_nm = GLASS_NM if s.objective else WALL_NM
        position[..., 2] = wall_nm + np.abs(position[..., 2] - wall_nm)
    times, shares = zip(*particle.amplitude_curve or [(0, 1)], strict=True)
    amplitude = particle.amplitude * np.interp(time_s, times, shares)
    travel = frame * s.focus_step_nm
    if s.objective:
        focus = s.objective.focus_nm + travel
        plane = focus * s.medium_index / s.objective.immersion_index
        phase = np.full_like(time_s, particle.phase_rad)
        return Scatterer(position, phase, amplitude, focus, plane)
    position[..., 2] = np.abs(position[..., 2] - travel)
    # Moving the focus changes the reference's path as well (the paper's Eq. 8).
    phase = particle.phase_rad + 2 * _wavenumber(s) * travel
    return Scatterer(position, phase, amplitude)


def truth(particles: list[Scatterer]) -> pd.DataFrame:
    """Each particle's mean over each exposure."""
    tables = []
    for i, particle in enumerate(particles):
        x, y, z = particle.position_nm.mean(axis=1).T
        phase = np.angle(np.exp(1j * particle.phase_rad.mean(axis=1)))
        columns = {"particle": i, "frame": np.arange(len(x)), "x_nm": x, "y_nm": y, "z_nm": z}
        if particle.focus_nm is not None:
            height = z - known(particle.focal_plane_nm).mean(axis=1)
            columns |= {"z_nm": np.abs(height), "height_nm": height, "above_glass_nm": z}
            columns["focus_nm"] = particle.focus_nm.mean(axis=1)
        amplitude = particle.amplitude.mean(axis=1)
        tables.append(pd.DataFrame(columns | {"phase_rad": phase, "amplitude": amplitude}))
    return pd.concat(tables, ignore_index=True)


def record(s: Simulation, particles: list[Scatterer]) -> Iterator[Array]:
    """The frames, as uint16. With no particles, a short movie of the same empty field."""
    fixed = 1 + s.static_speckle * _speckle(s, np.random.default_rng([s.seed, 1]))
    rng = np.random.default_rng([s.seed, 2, bool(particles)])
    changing = _speckle(s, rng)
    for frame in range(s.n_frames if particles else EMPTY_FRAMES):
        changing = s.speckle_memory * changing + np.sqrt(1 - s.speckle_memory**2) * _speckle(s, rng)
        light = intensity(s, particles, frame) * _slid(s, fixed, frame) * (1 + s.speckle * changing)
        counts = rng.poisson(np.maximum(light * s.counts * (1 + s.flicker * rng.normal()), 0))
        counts = counts + s.dark + s.read_noise * rng.standard_normal(s.shape)
        yield np.clip(np.round(counts), 0, 65535).astype(np.uint16)


def intensity(s: Simulation, particles: list[Scatterer], frame: int) -> Array:
    """|reference + scattered|^2 + stray light, averaged over the exposure and the pixel."""
    n = 1 if s.objective else s.subpixels
    y, x = (((np.arange(size * n) + 0.5) / n - 0.5) * s.pixel_nm for size in s.shape)
    x, y = x[None, :].astype(np.float32), y[:, None].astype(np.float32)
    reference = _beam(s, x, y)
    moments = max((particle.amplitude.shape[1] for particle in particles), default=1)
    total = np.zeros(reference.shape)
    for moment in range(moments):
        real, imaginary = reference.copy(), np.zeros_like(reference)
        for particle in particles:
            at = frame, moment % particle.amplitude.shape[1]
            x0, y0, z0 = map(float, particle.position_nm[at])
            if particle.focus_nm is None:
                size, phase = _scattered(s, x, y, x0, y0, z0)
            else:
                field = image_field(s, x0, y0, z0, float(particle.focus_nm[at]))
                size, phase = np.abs(field) * _beam(s, np.array(x0), np.array(y0)), -np.angle(field)
            size *= float(particle.amplitude[at])
            phase -= float(particle.phase_rad[at] % (2 * np.pi))
            real += size * np.cos(phase)
            imaginary += size * np.sin(phase)
        total += real**2 + imaginary**2
    total = total / moments + (s.beam.stray if s.beam else 0)
    return total.reshape(s.shape[0], n, s.shape[1], n).mean(axis=(1, 3))


def _scattered(
    s: Simulation, x: Array, y: Array, x0: float, y0: float, z: float
) -> tuple[Array, Array]:
    """Size and phase, against the reference, of the field of a particle of unit amplitude."""
    k = _wavenumber(s)
    theta, phi = np.radians([s.misalignment.theta_deg, s.misalignment.phi_deg])
    kx, ky = float(k * np.sin(theta) * np.cos(phi)), float(k * np.sin(theta) * np.sin(phi))
    r = np.sqrt((x - x0) ** 2 + (y - y0) ** 2 + z**2 + 1e-6)
    size = float(_beam(s, np.array(x0), np.array(y0))) * np.sqrt(1 + (z / r) ** 2) / (k * r)
    if s.aperture is not None:
        sine = np.sqrt(np.maximum(1 - (z / r) ** 2, 0))
        size /= 1 + np.exp((sine - s.aperture / s.medium_index) / 0.05)
    return size, kx * (x - x0) + ky * (y - y0) - k * (z + r)


def _wavenumber(s: Simulation) -> float:
    return s.scale * 2 * np.pi * s.medium_index / s.wavelength_nm


def _beam(s: Simulation, x: Array, y: Array) -> Array:
    if s.beam is None:
        return np.ones_like(x + y)
    return np.exp(-((x - s.beam.x_nm) ** 2 + (y - s.beam.y_nm) ** 2) / s.beam.width_nm**2)


def _slid(s: Simulation, image: Array, frame: int) -> Array:
    if not any(s.stage_drift_nm_s):
        return image
    shift_px = np.array(s.stage_drift_nm_s[::-1]) * frame * s.frame_interval_ms / 1e3 / s.pixel_nm
    return np.fft.ifft2(ndimage.fourier_shift(np.fft.fft2(image), shift_px)).real


def _speckle(s: Simulation, rng: np.random.Generator) -> Array:
    field = ndimage.gaussian_filter(rng.standard_normal(s.shape), s.speckle_px, mode="wrap")
    return field / field.std()
