"""Clutter on the sky: stars in rows, galaxies, nebulae and clouds."""

import math

import numpy as np

from streaks.simulation.brush import Brush, distances_along
from streaks.simulation.optics import window_around
from streaks.training.scenes.canvas import Canvas, aside, bowed, direction, line, peak_for
from streaks.vetting.reasons import Reason


def stars_in_rows(c: Canvas) -> None:
    """Chance lines them up, but neither exactly nor evenly."""
    for _ in range(3):
        count, angle = int(c.between(2, 9)), c.angle()
        along = np.cumsum(c.between(1.0, 4) * c.psf.fwhm * c.rng.uniform(0.7, 1.5, count))
        places = c.place() + along[:, None] * direction(angle)
        places += c.rng.normal(0, c.between(0.08, 0.5) * c.psf.fwhm, (count, 2))
        # Faint rows are left to the star fields, which hold them as often as chance makes them.
        peak = c.between(7, 200) / c.psf.fwhm
        is_blend = along[-1] - along[0] < 5 * c.width
        with c.clutter(Reason.COMPACT if is_blend else Reason.STAR_CHAIN) as image:
            c.psf.dab(image, places, peak * c.rng.lognormal(0, c.between(0.15, 0.8), count))


def cluster(c: Canvas) -> None:
    count, size = int(c.between(10, 1500)), c.between(3, 25) * c.width
    offsets = c.rng.standard_t(4, (count, 2)) * size * (1, c.between(0.3, 1))
    cos, sin = direction(c.angle())
    peaks = c.between(0.2, 5) * c.rng.random(count) ** -c.rng.uniform(0.5, 1.2)
    with c.clutter(Reason.STAR_CHAIN) as image:
        c.psf.dab(image, c.place() + offsets @ [[cos, sin], [-sin, cos]], peaks)


def _oval(
    image: np.ndarray,
    middle: np.ndarray,
    angle: float,
    axes: tuple[float, float],
    peak: float,
    index: float,
) -> None:
    """A Sersic profile with a rounded core. `axes` are its scale lengths."""
    x, y = middle.tolist()
    window, xs, ys = window_around(image.shape, x, y, x, y, 9 * axes[0])
    cos, sin = direction(angle)
    u, v = (xs - x) * cos + (ys - y) * sin, (ys - y) * cos - (xs - x) * sin
    squared = 0.4 + (u / axes[0]) ** 2 + (v / axes[1]) ** 2
    image[window] += peak * np.exp(0.4 ** (0.5 / index) - squared ** (0.5 / index))


def galaxies(c: Canvas) -> None:
    """Mostly seen edge-on, as the others look like no streak."""
    with c.clutter(Reason.GALAXY) as image:
        for _ in range(3):
            middle, angle, blur = c.place(), c.angle(), c.psf.fwhm * c.between(0.43, 0.6)
            radius = min(c.between(0.8, 9) * c.width, c.diagonal / 15)
            thickness = math.hypot(radius * c.between(0.05, 0.45), blur)
            peak = peak_for(c.between(11, 500), 2 * thickness, 2 * radius)
            _oval(image, middle, angle, (radius, thickness), peak, c.between(0.5, 1.1))
            if c.chance(0.4):  # its bulge
                _oval(
                    image, middle, angle, (1.3 * thickness, thickness), peak * c.between(0.2, 2), 1
                )
            if c.chance(0.3):  # knots of young stars
                knots = middle + c.rng.normal(0, radius, (5, 1)) * direction(angle)
                c.psf.dab(
                    image,
                    knots + c.rng.normal(0, thickness / 2, (5, 2)),
                    peak * c.rng.random(5) / 2,
                )


def spiral(c: Canvas) -> None:
    middle, radius, peak = c.place(), c.between(5, 40) * c.width, c.between(0.5, 40)
    angle, tilt, winding = c.angle(), c.between(0.2, 1), c.sign() * c.between(2, 8)
    (cos, sin), share = direction(angle), np.linspace(0.12, 1, 80)
    arms = Brush.of(max(radius * c.between(0.03, 0.12), 1.2 * c.psf.fwhm))
    with c.clutter(Reason.GALAXY) as image:
        _oval(image, middle, angle, (radius / 4, tilt * radius / 4), peak * c.between(1, 10), 1)
        for start in (0, math.pi):
            turn = start + winding * np.log(share) / 2
            arm = radius * share[:, None] * np.c_[np.cos(turn), tilt * np.sin(turn)]
            arm = middle + arm @ [[cos, sin], [-sin, cos]]
            arms.stroke(image, arm, peak, c.lumpy(2 * arms.fwhm, 0.5))
            knots = arm[::3] + c.rng.normal(0, arms.fwhm / 3, arm[::3].shape)
            c.psf.dab(image, knots, peak * c.rng.lognormal(-1, 1, len(knots)))


def filaments(c: Canvas) -> None:
    """Wisps of a nebula or an aurora: soft, crooked and uneven, and seldom alone."""
    middle, angle, peak = c.place(), c.angle(), c.between(0.2, 10)
    spread = c.between(5, 50) * c.width
    with c.clutter(Reason.DIFFUSE) as image:
        for _ in range(int(c.between(1, 10))):
            brush = Brush.of(min(c.between(1.3, 7) * c.psf.fwhm, c.diagonal / 15), 2.5)
            length = min(c.between(3, 30) * brush.fwhm, c.diagonal / 2)
            path = line(middle + c.rng.normal(0, spread, 2), angle + c.rng.normal(0, 0.4), length)
            path = bowed(path, length * c.rng.normal(0, 0.06))
            sway = c.wiggle(length / c.between(1, 4))(distances_along(path))
            lumps = c.lumpy(length / c.between(1, 6), c.between(0.2, 0.7))
            brush.stroke(
                image,
                aside(path, sway * length * c.between(0.01, 0.06)),
                peak * c.between(0.5, 2),
                lambda u, n=length, lumps=lumps: lumps(u) * np.abs(np.sin(np.pi * u / n)),  # type: ignore[misc]
            )


def nebula(c: Canvas) -> None:
    """A glow, with sheets seen edge-on as a net of threads, or with bright rims."""
    scale = c.between(12, 60) * c.width
    glow = c.between(0.3, 6) * np.exp(c.rng.uniform(0.2, 1.1) * c.field(3 * scale))
    sheets = c.field(scale, c.between(1, 2.5)) * (scale / c.width / c.between(0.5, 4))
    threads = np.exp(-np.minimum(sheets**2, 30))
    if c.chance(0.3):
        threads = np.maximum(threads, (sheets > 0) / (1 + np.abs(sheets) / c.between(1, 20)))
    with c.clutter(Reason.DIFFUSE) as image:
        image += glow * (c.rng.random() + c.between(0.3, 1.5) * threads)


def clouds(c: Canvas) -> None:
    """Cirrus, and other cloud that the wind has drawn out."""
    scale = c.between(3, 25) * c.width
    texture = c.field(scale, c.between(1, 8)) + c.between(0.1, 0.5) * c.field(max(scale / 3, 4))
    with c.clutter(Reason.DIFFUSE) as image:
        image += c.between(0.2, 30) * np.logaddexp(0, 2 * texture + 2 * c.field(6 * scale) - 1)
