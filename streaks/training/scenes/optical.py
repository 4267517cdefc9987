"""Clutter from the optics and what stands before them: spikes, ghosts, rims and foregrounds."""

import math

import numpy as np
from scipy.special import expit

from streaks.simulation.brush import Brush, distances_along
from streaks.training.scenes.canvas import Canvas, aside, direction, line, peak_for, ray
from streaks.vetting.reasons import Reason


def bright_star(c: Canvas, image: np.ndarray, middle: np.ndarray, peak: float) -> None:
    """With the halo that scattering gives it."""
    c.psf.dab(image, middle, peak)
    radius = np.hypot(*c.axes(middle)) / (c.between(1.5, 6) * c.psf.fwhm)
    image += peak * c.between(1e-4, 5e-3) * (1 + radius**2) ** -c.rng.uniform(1, 1.8)


def _ray(
    c: Canvas,
    image: np.ndarray,
    brush: Brush,
    start: np.ndarray,
    angle: float,
    peak: float,
    power: float,
    banding: float,
) -> None:
    knee, period = 4 * c.psf.fwhm, c.between(6, 25) * c.psf.fwhm
    length = min(knee * max(peak / 0.05, 2) ** (1 / power), c.diagonal)

    def light(along: np.ndarray) -> np.ndarray:
        return (1 + banding * np.cos(2 * np.pi * along / period)) / (1 + (along / knee) ** power)

    brush.stroke(image, ray(start, angle, length), peak, light)


def spikes(c: Canvas) -> None:
    """The stars of one frame share a spider. A narrow filter breaks their spikes into bands."""
    count, angle = (
        c.rng.choice([2, 4, 4, 4, 4, 6, 8]),
        c.axis_angle() if c.chance(0.3) else c.angle(),
    )
    angles = (
        angle + 2 * np.pi * np.arange(count) / count + c.rng.normal(0, 0.015, count) * c.chance(0.4)
    )
    shares = c.between(3e-4, 1e-2) * c.rng.lognormal(0, c.between(0.05, 0.6), count)
    power, banding = c.rng.uniform(1.4, 2.6), c.rng.random() * c.chance(0.3)
    brush = c.psf if c.chance(0.6) else Brush.of(c.between(1, 2.5) * c.psf.fwhm)
    with c.clutter(Reason.SPIKE) as image:
        for _ in range(c.rng.integers(1, 4)):
            middle, peak = c.place(), c.between(2e3, 3e5)
            if c.chance(0.25):  # it lies just outside the frame
                middle[c.rng.integers(2)] = -c.between(1, 20) * c.width
            bright_star(c, image, middle, peak)
            for turn, share in zip(angles, shares, strict=True):
                _ray(c, image, brush, middle, turn, peak * share, power, banding)


def glare(c: Canvas) -> None:
    """The Moon or a lamp, with the rays that an iris, scratches and dew give it."""
    middle, size = c.place(), c.between(1.5, 12) * c.width
    radius, peak = np.hypot(*c.axes(middle)) / size, c.between(300, 1e5)
    with c.clutter(Reason.SPIKE) as image:
        image += peak * (1 + radius**2) ** -c.rng.uniform(1, 2)
        for _ in range(int(c.between(2, 25))):
            brush = Brush.of(c.between(1, 6) * c.psf.fwhm)
            length, angle = min(size * c.between(4, 30), c.diagonal), c.angle()
            strength = max(peak * c.between(1e-4, 1e-2), 2)
            for turn in (0, math.pi)[: c.rng.integers(1, 3)]:
                path = ray(middle, angle + turn, length)
                brush.stroke(image, path, strength, lambda u, n=length: (1 - u / n) ** 3)  # type: ignore[misc]


def rings(c: Canvas) -> None:
    """A ghost of the pupil, or the shadow of a grain of dust."""
    middle, radius = c.place(), c.between(3 * c.width, max(c.diagonal / 3.5, 4 * c.width))
    u, v = c.axes(middle, c.angle())
    distance, blur = np.hypot(u, v * c.between(1, 1.3)), c.psf.fwhm * c.between(0.4, 2.5)
    peak = c.between(0.4, 20) * (1 if c.chance(0.7) else -1)
    disc = expit((radius - distance) / blur) - expit(
        (c.rng.uniform(0, 0.6) * radius - distance) / blur
    )
    rims = np.zeros_like(disc)
    for _ in range(int(c.between(1, 5))):
        rims += np.exp(-np.minimum(0.5 * ((distance - radius) / blur) ** 2, 30))
        radius *= c.rng.uniform(0.6, 0.95)
    uneven = np.maximum(1 + c.rng.uniform(0, 1.5) * u / (distance + 1), 0)
    filled = c.rng.choice([0, c.rng.random(), 1])
    with c.clutter(Reason.ARC) as image:
        image += peak * (filled * disc + (1 - filled) * rims * uneven)
        if c.chance(0.3):
            bright_star(c, image, middle + c.rng.normal(0, radius / 3, 2), c.between(1e3, 1e5))


def swells(c: Canvas) -> None:
    """Long, faint ridges that a flat field would remove: marks of polishing, or scattered light."""
    with c.clutter(Reason.DIFFUSE) as image:
        for _ in range(c.rng.integers(1, 4)):
            brush = Brush.of(min(c.between(1.6, 8) * c.psf.fwhm, c.diagonal / 20))
            length = c.diagonal * c.between(0.4, 2)
            peak = peak_for(c.between(7, 16), brush.fwhm, min(length, 0.7 * c.diagonal))
            ridge = line(c.place(), c.angle(), length)
            brush.stroke(image, ridge, peak, c.lumpy(length / 3, c.between(0.03, 0.4)))


def crooked_marks(c: Canvas) -> None:
    """A hair or a scratch on a plate, or a caustic: as thin as a streak, but far from straight."""
    length = c.between(8, 70) * c.width
    along = np.linspace(0, length, 100)
    turns = c.angle() + c.wiggle(length / c.between(1, 5))(along) * c.between(0.3, 1.2)
    turns += c.sign() * c.between(0.6, 3) * along / length
    path = c.place() + np.cumsum(np.c_[np.cos(turns), np.sin(turns)], axis=0) * along[1]
    with c.clutter(Reason.ARC) as image:
        brush = Brush.of(c.between(0.7, 2) * c.psf.fwhm)
        brush.stroke(image, path, c.between(0.8, 50), c.lumpy(length / 6, 0.4))


def _past_an_edge(c: Canvas) -> np.ndarray:
    """Each pixel's distance past a straight or a round edge, which may hug the frame's border."""
    if c.chance(0.35):
        middle = np.divide(c.shape[::-1], 2) + c.rng.normal(0, c.diagonal / 3, 2)
        return np.hypot(*c.axes(middle)) - np.hypot(*(middle - c.place()))
    if c.chance(0.4):
        angle = c.rng.choice([0, math.pi / 2]) + c.rng.normal(0, 0.02) * c.chance(0.5)
        return -c.axes(np.full(2, c.between(2, 60)), angle)[0]
    return c.axes(c.place(), c.axis_angle() if c.chance(0.3) else c.angle())[0]


def rim(c: Canvas) -> None:
    """Where a baffle, a filter's holder or a fisheye's circle cuts the light off."""
    past, blur = _past_an_edge(c), c.between(0.4, 15)
    depth = c.between(1, 300) * (-1 if c.chance(0.8) else 1)
    with c.clutter(Reason.EDGE) as image:
        image += depth * expit(past / blur)
        if c.chance(0.45):  # the edge itself is lit
            image += (
                abs(depth)
                * c.between(0.05, 2)
                * np.exp(-np.minimum((past / blur / 2 + 1) ** 2, 30))
            )
    if depth < -10:
        c.hidden[:] = np.maximum(c.hidden, expit(past / blur))


def seams(c: Canvas) -> None:
    """The tiles of a mosaic, or the exposures of a stack, differ in level and in noise."""
    angle = c.axis_angle() if c.chance(0.4) else c.angle()
    with c.clutter(Reason.EDGE) as image:
        for _ in range(c.rng.integers(1, 5)):
            u, v = c.axes(c.place(), angle + c.rng.normal(0, 0.05))
            half = c.between(0.03, 1) * c.diagonal, c.between(0.1, 1) * c.diagonal
            tile = expit(np.minimum(half[0] - np.abs(u), half[1] - np.abs(v)) / c.between(0.2, 2))
            noise = c.between(0.3, 2) * c.chance(0.4) * c.rng.standard_normal(c.shape, np.float32)
            image += tile * (c.sign() * c.between(0.3, 15) + noise)


def foreground(c: Canvas) -> None:
    """Trees, domes, roofs and masts before the sky, dark or lit."""
    middle, angle = c.place(), c.angle()
    up, along = c.axes(middle, angle)
    skyline = c.wiggle(c.between(20, 300))(along.ravel()).reshape(c.shape)
    skyline = (np.round(skyline) if c.chance(0.4) else skyline) * c.between(2, 40)
    leaves = c.between(1, 30) * c.chance(0.5) * c.field(c.between(3, 15))
    hidden = expit((skyline + leaves - up) / (c.psf.fwhm * c.between(0.25, 1.5))).astype(np.float32)
    depth, bars = c.between(2, 150), np.zeros(c.shape, np.float32)
    for _ in range(int(c.between(1, 12))):  # masts, branches and wires
        foot = middle + c.rng.normal(0, c.diagonal / 5) * direction(angle + math.pi / 2)
        mast = ray(foot, angle + c.rng.normal(0, c.between(0.05, 1)), c.between(20, c.diagonal / 2))
        Brush.of(c.between(1, 5) * c.psf.fwhm).stroke(bars, mast, c.between(0.3, 2))
    with c.clutter(Reason.EDGE) as image:
        image -= depth * np.maximum(hidden, np.minimum(bars, 1))
        if c.chance(0.6):
            image += hidden * _lit_walls(c, depth * c.between(0.1, 2))
        if c.chance(0.5):
            _lit_frame(c, image, middle, angle)
    c.hidden[:] = np.maximum(c.hidden, hidden)


def _lit_frame(c: Canvas, image: np.ndarray, middle: np.ndarray, up: float) -> None:
    """An aerial or a railing that catches the light: straight bars that meet, by the skyline."""
    foot = middle + c.rng.normal(0, c.diagonal / 8) * direction(up + math.pi / 2)
    brush, peak = Brush.of(c.between(1, 2.5) * c.psf.fwhm), c.between(0.7, 20)
    size, bars = c.between(10, 40) * c.width, [line(foot, up, c.width)]
    for _ in range(int(c.between(3, 12))):
        holder = bars[c.rng.integers(len(bars))]
        start = holder[-1 if c.chance(0.5) else c.rng.integers(len(holder))]
        bars.append(ray(start, up + c.rng.normal(0, 1.2), size * c.between(0.4, 1.5)))
        brush.stroke(image, bars[-1], peak * c.between(0.4, 2), c.lumpy(size / 2, 0.3))


def _lit_walls(c: Canvas, level: float) -> np.ndarray:
    """Panels that meet in edges, some of which catch the light."""
    walls = np.abs(c.field(c.between(5, 80), c.between(1, 6))) * c.between(0.03, 0.5)
    for _ in range(int(c.between(3, 12))):
        middle, angle, length = c.place(), c.angle(), c.between(15, c.diagonal / 3)
        u, v = c.axes(middle, angle)
        depth = c.between(4, 80)
        walls += c.rng.uniform(-0.5, 1) * expit(
            np.minimum(length / 2 - np.abs(u), np.minimum(v, depth - v)) * 2
        )
        if c.chance(0.5):
            edge = line(middle, angle, length)
            edge = aside(edge, c.wiggle(length)(distances_along(edge)) * c.between(0.2, 4))
            c.psf.stroke(walls, edge, c.between(0.2, 2), c.lumpy(length / 4, 0.5))
    return level * walls
