"""SGP4's mean elements as a vector that least squares can vary.

The elements are equinoctial, so that circular and equatorial orbits are ordinary ones.
"""

import math
from collections.abc import Callable

import numpy as np
from sgp4.api import WGS72, Satrec, SatrecArray

from streaks.common import sphere
from streaks.tracks.viewpoint import DAY_S, EARTH_GM_KM3_S2, POSIX_EPOCH_JD, propagate

MOTION = 0  # radians a minute
ECCENTRICITY = slice(1, 3)  # e times the cosine and sine of the longitude of perigee
PLANE = slice(3, 5)  # tan(i / 2) times the cosine and sine of the node
LONGITUDE = 5  # the mean one, in radians
DRAG = 6  # B*, in inverse Earth radii

_SGP4_EPOCH_POSIX = -7306 * DAY_S  # 1949 December 31
# The steps for derivatives. That in eccentricity is larger than the least that SGP4 takes, 1e-6.
_STEPS = np.array([1e-9, 1e-5, 1e-5, 1e-7, 1e-7, 1e-7, 1e-6])
# A trial step of a fit may lead to meaningless elements, so they are clipped to these.
_SLOWEST_RAD_MIN, _MOST_ECCENTRIC = 1e-5, 0.99


def model_of(elements: np.ndarray, epoch: float, number: int = 0) -> Satrec:
    """`epoch` is in POSIX seconds."""
    motion, e_cos, e_sin, i_cos, i_sin, longitude, drag = elements.tolist()
    node = math.atan2(i_sin, i_cos)
    perigee = math.atan2(e_sin, e_cos) if e_cos or e_sin else node
    model = Satrec()
    model.sgp4init(
        *(WGS72, "i", number, (epoch - _SGP4_EPOCH_POSIX) / DAY_S, drag, 0.0, 0.0),
        min(math.hypot(e_cos, e_sin), _MOST_ECCENTRIC),
        (perigee - node) % math.tau,
        2 * math.atan(math.hypot(i_cos, i_sin)),
        (longitude - perigee) % math.tau,
        max(motion, _SLOWEST_RAD_MIN),
        node % math.tau,
    )
    return model


def elements_at(model: Satrec, time: float) -> np.ndarray:
    """The elements with the epoch moved to a POSIX time, by their secular changes alone."""
    model.sgp4_tsince(0.0)
    kozai = model.no_kozai / model.nm  # SGP4 takes one kind of mean motion, and gives another.
    model.sgp4(POSIX_EPOCH_JD + time // DAY_S, time % DAY_S / DAY_S)
    perigee, node = model.Om + model.om, model.Om
    shape = model.em * math.cos(perigee), model.em * math.sin(perigee)
    plane = math.tan(model.im / 2) * np.array([math.cos(node), math.sin(node)])
    return np.array([kozai * model.nm, *shape, *plane, perigee + model.mm, model.bstar])


def from_states(places: np.ndarray, velocities: np.ndarray) -> np.ndarray:
    """Kepler's elements of each place and velocity, without drag. NaN for one that escapes."""
    radius, momentum = np.linalg.norm(places, axis=-1), np.cross(places, velocities)
    x, y, z = sphere.normalised(momentum).T
    i_cos, i_sin = -y / (1 + z), x / (1 + z)
    # The two axes of the orbit's plane from which longitudes are counted.
    first = np.stack([1 - x**2 / (1 + z), -x * y / (1 + z), -x], axis=-1)
    second = np.cross(sphere.normalised(momentum), first)
    shape = np.cross(velocities, momentum) / EARTH_GM_KM3_S2 - places / radius[:, None]
    shape, place = (sphere.dot(v, first) + 1j * sphere.dot(v, second) for v in (shape, places))
    e, perigee = np.where(abs(shape) < 1, abs(shape), np.nan), np.angle(shape)
    anomaly = 2 * np.arctan(np.sqrt((1 - e) / (1 + e)) * np.tan((np.angle(place) - perigee) / 2))
    axis = sphere.dot(momentum, momentum) / EARTH_GM_KM3_S2 / (1 - e**2)
    motion, longitude = 60 * np.sqrt(EARTH_GM_KM3_S2 / axis**3), anomaly - e * np.sin(anomaly)
    return np.column_stack(
        [motion, shape.real, shape.imag, i_cos, i_sin, perigee + longitude, 0 * motion]
    )


def states(elements: np.ndarray, epoch: float, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Places and velocities as [row of `elements`, time, axis]."""
    return propagate(SatrecArray([model_of(row, epoch) for row in elements]), times)


def derivatives(function: Callable[[np.ndarray], np.ndarray], elements: np.ndarray) -> np.ndarray:
    """By central differences, a row for each element. `function` takes rows of elements."""
    steps = np.diag(_STEPS)
    values = function(np.concatenate([elements + steps, elements - steps]))
    return np.nan_to_num((values[: len(steps)] - values[len(steps) :]).T / (2 * _STEPS)).T


def axis_km(elements: np.ndarray) -> np.ndarray:
    motion = np.maximum(elements[..., MOTION], _SLOWEST_RAD_MIN) / 60
    return np.cbrt(EARTH_GM_KM3_S2 / motion**2)


def eccentricity(elements: np.ndarray) -> np.ndarray:
    return np.linalg.norm(elements[..., ECCENTRICITY], axis=-1)


def perigee_km(elements: np.ndarray) -> np.ndarray:
    """From the Earth's centre."""
    return axis_km(elements) * (1 - eccentricity(elements))


def period_s(elements: np.ndarray) -> float:
    return float(60 * math.tau / elements[MOTION])
