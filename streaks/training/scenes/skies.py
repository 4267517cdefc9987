"""The sky that a scene is drawn on: a piece of a real frame, or a simulated one."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import ndimage

from streaks.simulation.brush import Brush, distances_along
from streaks.training.scenes.canvas import Canvas, aside, direction, line
from streaks.vetting.reasons import Reason

_SIDES = 320, 560  # pixels, of most scenes: small ones give more candidates for the time
_LARGE_SIDES = 700, 1400  # of the rest, which show what long and faint streaks are like
_LARGE_SHARE = 0.1
_LEAST_SIDE_FWHM = 60


@dataclass(frozen=True)
class Sky:
    pixels: np.ndarray  # float32, with NaN where there are no data
    noise: np.ndarray  # of white noise that would hide a streak as well; an image like `pixels`
    fwhm: float
    saturation: float
    video_mean: np.ndarray | None = None
    is_mosaic: bool = False  # of colours, which cannot be interpolated
    # The matrix that takes a pixel's (x, y, 1) to its place in the whole frame.
    to_frame: np.ndarray = field(default_factory=lambda: np.eye(3))


def _side(rng: np.random.Generator, fwhm: float) -> int:
    side = rng.uniform(*(_LARGE_SIDES if rng.random() < _LARGE_SHARE else _SIDES))
    return int(max(side, min(_LEAST_SIDE_FWHM * fwhm, _LARGE_SIDES[0])))


def piece_of(sky: Sky, spots: np.ndarray, rng: np.random.Generator) -> Sky:
    """A random part, which may be binned, or turned and enlarged, as another camera's would be.

    Most parts hold one of `spots`, rows of x and y, if there are any.
    """
    choice = rng.random() if sky.video_mean is None else 1.0
    is_binned = choice < 0.2 and (sky.fwhm > 2.4 or sky.is_mosaic) and min(sky.pixels.shape) > 300
    side, size = _side(rng, sky.fwhm) * (1 + is_binned), np.array(sky.pixels.shape[::-1])
    middle = rng.random(2) * size  # so that the borders, where much clutter is, are often in it
    if len(spots) and rng.random() < 0.7:
        middle = rng.choice(spots) + rng.normal(0, side / 6, 2)
    left, top = np.clip(middle - side / 2, 0, np.maximum(size - side, 0)).astype(int).tolist()
    window = np.s_[top : top + side, left : left + side]
    sky = replace(
        sky,
        pixels=sky.pixels[window],
        noise=sky.noise[window],
        video_mean=None if sky.video_mean is None else sky.video_mean[window],
        to_frame=np.array([[1, 0, left], [0, 1, top], [0, 0, 1]]),
    )
    if is_binned:
        return _binned(sky)
    return _turned(sky, rng) if 0.2 < choice < 0.35 and not sky.is_mosaic else sky


def _binned(sky: Sky) -> Sky:
    rows, columns = (n // 2 * 2 for n in sky.pixels.shape)
    phases = [sky.pixels[i:rows:2, j:columns:2] for i in (0, 1) for j in (0, 1)]
    noise, fwhm = sky.noise[:rows:2, :columns:2] / 2, math.hypot(sky.fwhm / 2, 0.7)
    to_frame = sky.to_frame @ [[2, 0, 0.5], [0, 2, 0.5], [0, 0, 1]]
    return Sky(np.mean(phases, axis=0), noise, fwhm, sky.saturation, to_frame=to_frame)


def _turned(sky: Sky, rng: np.random.Generator) -> Sky:
    zoom = rng.uniform(0.85, 1.7)
    cos, sin = direction(rng.normal(0, rng.choice([0.03, 1]))) / zoom
    matrix, middle = (
        np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]]),
        np.divide(sky.pixels.shape[::-1], 2),
    )
    matrix[:2, 2] = middle - matrix[:2, :2] @ middle
    pixels = ndimage.affine_transform(sky.pixels.T, matrix, order=1, cval=np.nan).T.copy()
    fwhm = zoom * math.hypot(sky.fwhm, 0.9)
    return Sky(pixels, zoom * sky.noise, fwhm, sky.saturation, to_frame=sky.to_frame @ matrix)


def simulated(rng: np.random.Generator) -> tuple[Sky, Canvas]:
    """White noise, and a canvas that already holds the stars."""
    is_video = rng.random() < 0.12
    fwhm = rng.uniform(1.5, 3) if is_video else float(np.clip(rng.lognormal(1.05, 0.45), 1.1, 12))
    beta = None if rng.random() < 0.2 else rng.uniform(2, 6)
    elongation = 1 + rng.exponential(0.3) * (rng.random() < 0.3)
    psf = Brush.of(fwhm, beta, elongation=min(elongation, 2.2), angle=rng.uniform(0, math.pi))
    if rng.random() < 0.06:
        psf = Brush.of(
            rng.uniform(1.5, 3), defocus=2 * 5 ** rng.random(), obstruction=rng.uniform(0.2, 0.6)
        )
    shape = (side := _side(rng, psf.fwhm)), int(side * rng.uniform(0.8, 1.25))
    canvas = Canvas(shape, rng, psf, is_video)
    if (kind := rng.random()) < 0.04 and side < _SIDES[1]:
        _trailed_stars(canvas)
    elif kind < 0.85:
        _stars(canvas)
    else:
        canvas.has_stars = False
    noise = rng.standard_normal(shape, np.float32)
    mean = 0.15 * rng.standard_normal(shape, np.float32) if is_video else None
    if is_video or rng.random() < 0.12:  # compression or resampling has correlated it
        noise = ndimage.gaussian_filter(noise, rng.uniform(0.4, 0.9))
    saturation = canvas.between(15, 150) if is_video else canvas.between(200, 30_000)
    return Sky(noise, np.ones(shape, np.float32), psf.fwhm, saturation, mean), canvas


def _catalogue(c: Canvas, count: int, faintest: float) -> tuple[np.ndarray, np.ndarray]:
    places = c.rng.uniform(-0.03, 1.03, (count, 2)) * c.shape[::-1]
    return places, np.minimum(faintest * c.rng.random(count) ** -c.rng.uniform(1.0, 1.7), 1e5)


def _stars(c: Canvas) -> None:
    per_fwhm_squared = c.between(0.02, 0.2) if c.chance(0.2) else c.between(2e-4, 0.03)
    count = int(per_fwhm_squared * math.prod(c.shape) / c.width**2) + 1
    with c.clutter(Reason.STAR_CHAIN) as image:
        c.psf.dab(image, *_catalogue(c, count, c.between(0.5, 6) / c.psf.fwhm))


def _trailed_stars(c: Canvas) -> None:
    """The mount follows something else, stands still, or shakes."""
    path = line(np.zeros(2), c.angle(), c.between(2.5, 30) * c.width)
    if c.chance(0.4):
        along = distances_along(path)
        path = aside(path, c.wiggle(along[-1] / 2)(along) * along[-1] * c.between(0.01, 0.15))
    light = c.lumpy(2 * c.width, c.between(0.02, 0.5))
    pole = c.place() + c.rng.normal(0, c.diagonal, 2) * c.chance(0.6) if c.chance(0.3) else None
    places, peaks = _catalogue(c, int(c.between(20, 150)), c.between(0.3, 2))
    with c.clutter(Reason.TRAILED_STAR) as image:
        for place, peak in zip(places, np.minimum(peaks, 2e3), strict=True):
            trail = path
            if pole is not None:
                dx, dy = (place - pole) / np.hypot(*(np.divide(c.shape, 2)[::-1] - pole)).clip(
                    c.diagonal / 3
                )
                trail = np.outer(np.linspace(-0.5, 0.5, 3), (-dy, dx)) * distances_along(path)[-1]
            c.psf.stroke(image, place + trail, peak, light)
