"""Clutter from the detector and from the processing of its frames."""

import math
from functools import partial

import numpy as np

from streaks.simulation.brush import Brush
from streaks.training.scenes.canvas import Canvas, bowed, line, peak_for, ray
from streaks.training.scenes.optical import bright_star
from streaks.vetting.reasons import Reason


def cosmic_rays(c: Canvas) -> None:
    """A few, or the hundreds of a long exposure or an orbit. Charge spreads in a thick chip."""
    is_shower = c.chance(0.2)
    fwhm = min(c.between(0.6, 2.0), max(0.7 * c.psf.fwhm, 0.9))
    brush, level, longest = Brush.of(fwhm), c.between(3, 200), 30 if is_shower else 120
    with c.clutter(Reason.COSMIC_RAY) as image:
        for _ in range(int(c.between(30, 400)) if is_shower else c.rng.integers(2, 6)):
            length = c.between(1, longest) if is_shower else c.between(8, longest)
            track = line(c.place(), c.angle(), length * (4 if is_shower and c.chance(0.02) else 1))
            track = bowed(track, length * c.rng.normal(0, 0.15) * c.chance(0.3))
            # The charge that is freed in each pixel has Landau's long tail.
            charge = c.rng.lognormal(0, c.between(0.25, 0.7), int(6 * length) + 2)
            brush.stroke(image, track, level * c.between(0.5, 2), partial(_in_pixel, charge))


def _in_pixel(charge: np.ndarray, along: np.ndarray) -> np.ndarray:
    return charge[along.astype(int)]


def hot_pixels(c: Canvas) -> None:
    """Single, or smeared by demosaicing and registration."""
    count = int(c.between(100, 0.02 * math.prod(c.shape) + 100))
    places = np.rint(c.rng.random((count, 2)) * c.shape[::-1])
    with c.clutter(Reason.STAR_CHAIN) as image:
        peaks = c.between(0.5, 5) * c.rng.random(count) ** -c.rng.uniform(0.3, 1)
        Brush.of(c.between(0.5, 1.5)).dab(image, places, peaks)


def bad_lines(c: Canvas) -> None:
    """Rows or columns, whole or in part, that are hot, or bright beside a dark one."""
    angle, is_resampled = c.axis_angle(), c.chance(0.15)
    brush = Brush.of(
        c.between(1.0, 1.8) if is_resampled else c.between(0.5, max(0.6 * c.psf.fwhm, 0.6))
    )
    with c.clutter(Reason.BAD_LINE) as image:
        for _ in range(c.rng.integers(1, 5)):
            start, length = np.rint(c.place()), c.between(15, 2 * c.diagonal)
            peak = c.between(0.25, 3) * (c.between(1, 100) if c.chance(0.3) else 1)
            fade = length * c.between(0.2, 30)
            brush.stroke(image, ray(start, angle, length), peak, lambda u, n=fade: np.exp(-u / n))  # type: ignore[misc]
            if c.chance(0.25):
                brush.stroke(image, ray(start + c.sign(), angle, length), -peak * c.between(0.3, 3))
            if c.chance(0.3):  # the hot pixel that feeds it
                brush.dab(image, start, peak * c.between(10, 1000))


def bands(c: Canvas) -> None:
    """The bias wanders during the readout, and the rim of the chip glows."""
    angle = c.rng.choice([0, math.pi / 2])
    across, along = c.axes(np.zeros(2), angle)
    with c.clutter(Reason.BAD_LINE) as image:
        if (kind := c.rng.random()) < 0.35:
            levels = c.wiggle(c.between(1, 12))(across.ravel()).reshape(c.shape)
            patchy = 1 + c.rng.random() * c.field(c.between(100, 500))
            image += c.between(0.05, 1.5) * levels * patchy
        elif kind < 0.7:  # a few lone bands, which may be as wide as a star
            for _ in range(c.rng.integers(1, 4)):
                band = line(np.rint(c.place()), angle + math.pi / 2, 2 * c.diagonal)
                brush = Brush.of(c.between(1, 3 * c.psf.fwhm))
                peak = peak_for(c.between(7, 22), brush.fwhm, c.diagonal / math.sqrt(2))
                brush.stroke(image, band, peak, c.lumpy(c.diagonal / 2, 0.3))
        else:
            offset = (across - c.between(1, 25)) / c.between(0.7, 6)
            uneven = 1 + 0.3 * np.sin(along / c.between(30, 300))
            uneven *= along > along.min() + np.ptp(along) * c.rng.uniform(-0.8, 0.6)
            image += (
                c.between(0.3, 20)
                * c.between(1, 30) ** c.chance(0.3)
                * np.exp(-np.minimum(offset**2 / 2, 30))
                * uneven
            )


def bleeds(c: Canvas) -> None:
    """Charge overflows along the columns, or is left behind, or gathers while the chip is read."""
    angle, kind = c.axis_angle(), c.rng.random()
    with c.clutter(Reason.BLEED) as image:
        for _ in range(c.rng.integers(1, 4)):
            middle, length = np.rint(c.place()), c.between(4 * c.width, c.diagonal / 2)
            bright_star(c, image, middle, c.between(300, 3000) * (length if kind < 0.55 else 1))
            if kind < 0.55:
                full, shares = Brush.of(0.6), (1, c.between(0.05, 1))
                for column in range(-(half := int(c.between(0.6, 4))), half + 1):
                    start = middle + column * np.array([-math.sin(angle), math.cos(angle)])
                    reach = length * c.rng.uniform(0.7, 1) * (1 - abs(column) / (half + 1))
                    for turn, share in zip((0, math.pi), shares, strict=True):
                        full.stroke(image, ray(start, angle + turn, share * reach), 1e5)
            elif kind < 0.88:
                tail = ray(middle, angle, length)
                c.psf.stroke(image, tail, c.between(2, 60), lambda u, n=length: np.exp(-6 * u / n))  # type: ignore[misc]
            else:
                smear = (line if c.chance(0.5) else ray)(middle, angle, 2 * c.diagonal)
                c.psf.stroke(image, smear, c.between(0.3, 10))


def striations(c: Canvas) -> None:
    """Ripples of one direction: interference in the electronics, or marks of grinding."""
    across = c.axes(c.place(), c.angle())[0]
    across += c.between(1, 60) * c.chance(0.5) * c.field(c.between(100, 400))
    scale = c.between(0.7, 6) * c.width
    ripples = np.sin(across * (2 / scale)) if c.chance(0.5) else c.wiggle(scale)(across.ravel())
    with c.clutter(Reason.TEXTURE) as image:
        image += c.between(0.1, 2) * ripples.reshape(c.shape) * (1 + c.rng.random() * c.field(200))


def fringes(c: Canvas) -> None:
    with c.clutter(Reason.TEXTURE) as image:
        image += c.between(0.2, 3) * np.sin(c.between(3, 15) * c.field(c.between(80, 400)))


def walking_noise(c: Canvas) -> None:
    """In an undithered stack the warm pixels all drift the same way."""
    path = line(np.zeros(2), c.angle(), c.between(8, 80))
    path = bowed(path, c.rng.normal(0, 2))
    brush, count = Brush.of(c.between(1.1, max(0.75 * c.psf.fwhm, 1.4))), int(c.between(15, 1500))
    peaks = c.between(3, 10) / math.sqrt(count) * c.rng.lognormal(0, 0.6, count)
    with c.clutter(Reason.TEXTURE) as image:
        for peak in peaks * np.where(c.rng.random(count) < c.rng.uniform(0, 0.5), -1, 1):
            brush.stroke(image, path + c.place(), peak)
