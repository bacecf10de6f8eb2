"""The vector of numbers that describes one particle in one frame."""

import math
from collections.abc import Iterable
from functools import cache

import numpy as np

from iscat_bayes.common.arrays import Array

DEFAULTS = {
    "x_nm": 0.0,
    "y_nm": 0.0,
    "z_nm": 500.0,
    "phase_rad": 0.0,
    "amplitude": 1.0,
    "theta_deg": 0.0,
    "phi_deg": 0.0,
    "scale": 1.0,
    "noise": 1.0,
    # Of these two an objective reads one: see `Objective.placed`.
    "above_glass_nm": 0.0,
    "focus_nm": 0.0,
    "beam_x_nm": 0.0,
    "beam_y_nm": 0.0,
    "beam_width_nm": 1e12,  # a uniform beam
    "beam_stray": 0.0,
    "offset": 0.0,  # what normalising the laser's flicker left over
    # An objective's pupil
    "aperture": 1.0,
    "falloff": 0.0,
    "spherical_rad": 0.0,
    "mask_transmission": 1.0,
    "mask_radius": 0.0,
    "log_fade_nm": 20.0,  # the logarithm, as it spans decades and may be as good as infinite
}
NAMES = tuple(DEFAULTS)
X, Y, Z, PHASE, AMPLITUDE, THETA, PHI, SCALE = range(8)
NOISE, ABOVE_GLASS, FOCUS = range(8, 11)
BEAM_X, BEAM_Y, BEAM_WIDTH, BEAM_STRAY, OFFSET = range(11, 16)
APERTURE, FALLOFF, SPHERICAL = range(16, 19)
MASK_TRANSMISSION, MASK_RADIUS, LOG_FADE = range(19, 22)
N_REPORTED = FOCUS + 1  # so many lead the vector, and have their errors kept for each frame

POSITION = (X, Y, Z)
GEOMETRY = (X, Y, Z, PHASE)
PARTICLE = (X, Y, Z, PHASE, AMPLITUDE)
BEAM = (BEAM_X, BEAM_Y, BEAM_WIDTH, BEAM_STRAY)
RINGS = (THETA, PHI, SCALE)  # the microscope's part in their shape
MASK = (MASK_TRANSMISSION, MASK_RADIUS)
PUPIL = (APERTURE, FALLOFF, SPHERICAL, *MASK, LOG_FADE)
LENS = (ABOVE_GLASS, FOCUS, *PUPIL)
MICROSCOPE = (*RINGS, *BEAM, *LENS)

Indices = tuple[int, ...]


def vector(**values: float) -> Array:
    """A parameter vector, with defaults for what is not given."""
    return np.array(list((DEFAULTS | values).values()), float).reshape(len(NAMES))


def updated(parameters: Array, indices: Iterable[int], values: Array | float) -> Array:
    """A copy of one vector, or of many, with some entries replaced."""
    result = np.array(parameters, float)
    result[..., list(indices)] = values
    return result


@cache
def block(indices: Indices) -> tuple[Array, ...]:
    """Picks some parameters' rows and columns out of a matrix."""
    return np.ix_(indices, indices)


def apart_nm(a: Array, b: Array) -> float:
    """The lateral distance between two parameter vectors, or points."""
    return math.hypot(a[X] - b[X], a[Y] - b[Y])


def lean(parameters: Array) -> Array:
    """How far, in x and y, a tilted beam moves the rings' centre for each nm of z."""
    sine, phi = math.sin(math.radians(parameters[THETA])), math.radians(parameters[PHI])
    return np.array([sine * math.cos(phi), sine * math.sin(phi)])


def angles_per_lean(parameters: Array) -> Array:
    """The step of theta and phi, in degrees, for a small change of `lean`."""
    theta, phi = np.radians(parameters[[THETA, PHI]])
    along, across = np.array([[np.cos(phi), np.sin(phi)], [-np.sin(phi), np.cos(phi)]])
    return np.degrees([along / np.cos(theta), across / np.sin(theta)])


def moved_along_beam(parameters: Array, z_nm: float) -> Array:
    """At another z, with the rings' centre where it was."""
    x_nm, y_nm = parameters[:2] - (z_nm - parameters[Z]) * lean(parameters)
    return updated(parameters, POSITION, np.array([x_nm, y_nm, z_nm]))


def wrapped[T: (Array, float)](angle: T, period: float = 2 * np.pi) -> T:
    """The same angle, within half a period of zero."""
    return (angle + period / 2) % period - period / 2


def stepped(parameters: Array, step: Array) -> Array:
    """`parameters + step`, with the angles' step taken in the plane of tilts.

    The azimuth of a nearly aligned beam is arbitrary, so a step in it can be any size and still
    be a small change of tilt.
    """
    result = parameters + step
    turn = parameters[..., THETA] * np.radians(step[..., PHI])
    result[..., PHI] = parameters[..., PHI] + np.degrees(np.arctan2(turn, result[..., THETA]))
    result[..., THETA] = np.hypot(result[..., THETA], turn)
    return result


def step_between(old: Array, new: Array) -> Array:
    """The step for which `stepped(old, step)` is `new`."""
    step, turn = new - old, np.radians(new[..., PHI] - old[..., PHI])
    step[..., THETA] = new[..., THETA] * np.cos(turn) - old[..., THETA]
    across = new[..., THETA] * np.sin(turn)
    step[..., PHI] = np.degrees(across / np.where(old[..., THETA] == 0, np.inf, old[..., THETA]))
    return step
