"""Every kind of streak that the judge must accept."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from streaks.simulation.brush import Brush, distances_along
from streaks.simulation.light_curves import LightCurve, flaring, flashing
from streaks.training.scenes.canvas import Canvas, Path, aside, bowed, direction, line, peak_for
from streaks.vetting.reasons import Reason

_SHORTEST_WIDTHS = 4.3  # a little over the shortest that the search seeks


def _path(
    c: Canvas, shortest: float = _SHORTEST_WIDTHS, crossing: float = 0.3, angle: float | None = None
) -> np.ndarray:
    """At least `shortest` widths long. The share `crossing` runs right across the frame."""
    least = min(shortest * c.width, c.diagonal / 2)
    length = 2 * c.diagonal if c.chance(crossing) else c.between(least, c.diagonal)
    middle = c.place()
    if angle is None:
        angle = c.angle()
    path = line(middle, angle, length)
    is_inside = ((path > -3 * c.width) & (path < np.add(c.shape[::-1], 3 * c.width))).all(axis=1)
    path = path[is_inside] if is_inside.sum() > 2 else path
    if c.chance(0.12):  # a wide lens bends it
        path = bowed(path, c.sign() * _length(path) ** 2 / c.between(3e3, 1e5))
    if c.chance(0.15):  # seeing or wind moves it
        sway = c.wiggle(c.between(5, 20) * c.width)(distances_along(path))
        path = aside(path, c.between(0.05, 0.6) * c.psf.fwhm * sway)
    return path


def _length(path: np.ndarray) -> float:
    return float(distances_along(path)[-1])


def _brush(c: Canvas) -> Brush:
    """An instant has less seeing than an exposure, and no drift."""
    if c.chance(0.45):
        return c.psf
    share = c.between(0.5, 0.9) if c.chance(0.25) else c.between(0.85, 1.35)
    return Brush.of(max(share * c.psf.fwhm, 1.1), c.between(2, 8) if c.chance(0.7) else None)


def _peak(c: Canvas, brush: Brush, path: np.ndarray, faintest_snr: float = 6.0) -> float:
    """Most are near the limit, where they are hardest to tell from clutter."""
    kind = c.rng.random()
    snr = faintest_snr * (c.between(1, 2.2) if kind < 0.6 else c.between(2.2, 12))
    peak = peak_for(snr, brush.fwhm, _length(path))
    return peak if kind < 0.82 else max(peak, c.between(2, 60) * c.between(1, 60) ** c.rng.random())


def _draw(
    c: Canvas, path: np.ndarray, brush: Brush, peak: float, light_curve: LightCurve | None = None
) -> None:
    twinkle = c.lumpy(c.between(1, 10) * c.width, c.between(0.02, 0.35) * c.chance(0.6))

    def light(along: np.ndarray) -> np.ndarray:
        return twinkle(along) * (1 if light_curve is None else light_curve(along))

    brush.stroke(c.streak_light, path, peak, light)
    c.paths.append(Path(path, brush.fwhm))


def steady(c: Canvas) -> None:
    path, brush = _path(c), _brush(c)
    _draw(c, path, brush, _peak(c, brush, path))


def along_an_axis(c: Canvas) -> None:
    """The geostationary belt runs along the rows, but so do bands, so these are not faint."""
    tilt = c.sign() * c.between(2e-4, 0.04) * c.chance(0.55)
    path = _path(c, crossing=0.4, angle=c.axis_angle() + tilt)
    if c.chance(0.3):  # It is sharpest, and so most like a bad line, on the middle of a pixel.
        path = path + np.rint(path[0]) - path[0]
    _draw(c, path, c.psf, _peak(c, c.psf, path, 9 if abs(tilt) * _length(path) > c.width else 22))


def slow(c: Canvas) -> None:
    """An asteroid, or a satellite in a short exposure."""
    path = line(
        c.place(), c.angle(), c.between(_SHORTEST_WIDTHS, 7 if c.chance(0.4) else 14) * c.width
    )
    _draw(c, path, c.psf, _peak(c, c.psf, path, 6 if c.chance(0.7) else 14))


def at_the_limit(c: Canvas) -> None:
    path = _path(c, crossing=0.1)
    _draw(c, path, c.psf, peak_for(c.between(5.5, 9), c.psf.fwhm, _length(path)))


def brilliant(c: Canvas) -> None:
    """The Space Station: it saturates, and its wings are wide."""
    angle = c.axis_angle() + c.rng.normal(0, 0.01) if c.chance(0.25) else None
    _draw(c, _path(c, 30, crossing=0.5, angle=angle), _brush(c), c.between(200, 30_000))


def tumbling(c: Canvas) -> None:
    path, brush = _path(c, 20), _brush(c)
    period = c.between(2.5 * c.width, max(_length(path) / 3, 3 * c.width))
    flashes = flashing(
        period, duty=c.between(0.08, 0.9), floor=c.between(0.03, 0.5) * c.chance(0.5)
    )
    power = c.between(1, 12)
    light = flashes if c.chance(0.5) else lambda u: np.abs(np.sin(np.pi * u / period)) ** power
    _draw(c, path, brush, 2.5 * _peak(c, brush, path, 8), light)


def dotted(c: Canvas) -> None:
    """A blinking lamp, or a glint in each turn, with dark sky between the dots."""
    path, brush = _path(c, 30, crossing=0.5), _brush(c)
    spacing = c.between(1.5 * c.width, max(min(_length(path) / 6, 30 * c.width), 2 * c.width))
    covered = distances_along(path)
    along = np.arange(0, covered[-1], spacing)
    if c.chance(0.2):  # a double strobe
        along = np.append(along, along + spacing * c.between(0.1, 0.3))
    dots = np.column_stack([np.interp(along, covered, axis) for axis in path.T])
    brush.dab(
        c.streak_light, dots, c.between(1.5, 100) * c.lumpy(spacing, c.between(0.03, 0.3))(along)
    )
    c.paths.append(Path(path, brush.fwhm))


def flare(c: Canvas) -> None:
    path, brush = _path(c, 20), _brush(c)
    length = _length(path)
    light = flaring(
        c.rng.uniform(0, length), width=c.between(0.03, 0.4) * length, boost=c.between(2, 60)
    )
    _draw(c, path, brush, _peak(c, brush, path, 4), light)


def fading(c: Canvas) -> None:
    """It enters the Earth's shadow."""
    path, brush = _path(c, 25), _brush(c)
    middle, span = _length(path) * c.rng.uniform(0.4, 0.9), _length(path) * c.between(0.03, 0.2)
    _draw(
        c, path, brush, _peak(c, brush, path, 10), lambda u: 1 / (1 + np.exp((u - middle) / span))
    )


def meteor(c: Canvas) -> None:
    """It swells and dies. Only a video shows short ones, as only it can tell them from galaxies."""
    path, brush = _path(c, 6 if c.is_video else 16, crossing=0), _brush(c)
    length, rise, fall = _length(path), c.between(0.3, 2.5), c.between(0.2, 1.5)
    top = (rise / (rise + fall)) ** rise * (fall / (rise + fall)) ** fall
    lumps = c.lumpy(c.between(0.7, 5) * c.width, c.between(0.05, 0.5))

    def light(along: np.ndarray) -> np.ndarray:
        return (along / length) ** rise * (1 - along / length) ** fall / top * lumps(along)

    peak = 2 * _peak(c, brush, path, 7 if c.is_video else 12)
    _draw(c, path, brush, peak, light)
    if c.chance(0.5):  # its bright part blooms
        bloom = Brush.of(c.between(1.5, 3.5) * brush.fwhm, 2.5)
        bloom.stroke(c.streak_light, path, peak * c.between(0.02, 0.3), lambda u: light(u) ** 2)


def fireball(c: Canvas) -> None:
    """It grows until it saturates, and may end in a burst."""
    path, brush = _path(c, 25, crossing=0), _brush(c)
    length, growth, peak = _length(path), c.between(5, 1000), c.between(50, 20_000)
    top = c.rng.uniform(0.5, 0.97)

    end = c.between(1, 1.5)

    def light(along: np.ndarray) -> np.ndarray:
        share = along / length
        return growth ** -np.where(share < top, 1 - share / top, (share - top) / (end - top))

    _draw(c, path, brush, peak, light)
    halo = Brush.of(c.between(2, 8) * brush.fwhm, 2.2)
    halo.stroke(c.streak_light, path, peak * c.between(0.002, 0.05), light)
    if c.chance(0.5):
        burst = path[int(top * (len(path) - 1))]
        brush.dab(c.streak_light, burst, peak * c.between(1, 20))
        halo.dab(c.streak_light, burst, peak * c.between(0.02, 0.5))


def defocused(c: Canvas) -> None:
    """A large telescope cannot focus on a low object, which is fast and so draws a long band."""
    radius = min(c.between(0.7, 7) * c.psf.fwhm, c.diagonal / 40)
    brush = Brush.of(c.psf.fwhm, defocus=radius, obstruction=c.rng.uniform(0, 0.65))
    brush = brush if c.chance(0.6) else Brush.of(brush.fwhm)
    path = _path(c, 20 * brush.fwhm / c.width, crossing=0.8)
    _draw(c, path, brush, _peak(c, brush, path, 15))
    if c.chance(0.15):  # an aircraft's strobe
        strobes = path[:: int(c.between(2, 8) * brush.fwhm) + 1]
        brush.dab(c.streak_light, strobes, c.between(3, 100))


def interlaced(c: Canvas) -> None:
    """Each field of a video holds every other row, and every other piece of the path."""
    path, brush, period = _path(c, 10), _brush(c), c.between(2, 40)
    peak = 2 * _peak(c, brush, path, 8)

    def is_exposed(first: int, along: np.ndarray) -> np.ndarray:
        return 1.0 * ((2 * along / period + first) % 2 < 1)

    for first in (0, 1):
        field = np.zeros(c.shape, np.float32)
        brush.stroke(field, path[first:], peak, partial(is_exposed, first))
        c.streak_light[first::2] += field[first::2]
    c.paths.append(Path(path, brush.fwhm))


def aircraft(c: Canvas) -> None:
    """Two or three steady lamps, with strobes."""
    path, brush = _path(c, 40, crossing=0.8), Brush.of(c.between(0.9, 2) * c.psf.fwhm, 3.0)
    gap, every = c.between(1.2, 12) * brush.fwhm, int(c.between(8, 60))
    for lane in range(c.rng.integers(2, 4)):
        lamp, peak = aside(path, lane * gap), c.between(0.7, 100)
        _draw(c, lamp, brush, peak)
        if c.chance(0.7):
            brush.dab(c.streak_light, lamp[::every], peak * c.between(2, 30))


def train(c: Canvas) -> None:
    """Satellites in lanes side by side."""
    path, brush, gap = _path(c, 8, crossing=0.6), _brush(c), 1.6 * c.between(1, 3) ** 2 * c.width
    peak, left = _peak(c, brush, path, 10 if c.chance(0.5) else 50), 0.0
    for _ in range(int(c.between(2, 14)) if c.chance(0.6) else 2):
        _draw(c, aside(path, left), brush, peak * c.between(0.6, 1.6))
        left += gap * c.between(0.8, 1.4)


def abreast(c: Canvas) -> None:
    """Two satellites that fly together, so close that their streaks touch."""
    angle, length = c.angle(), c.between(6, 60) * c.width
    path, peak = line(c.place(), angle, length), c.between(1, 100)
    other = aside(path, c.between(0.9, 2.5) * c.psf.fwhm)
    other += min(length / 3, 8 * c.width) * c.rng.random() * direction(angle)
    _draw(c, path, c.psf, peak)
    _draw(c, other, c.psf, peak * c.between(0.4, 1))
    c.paths.append(Path((path + other) / 2, 2 * c.psf.fwhm))


def swarm(c: Canvas) -> None:
    """A cloud of debris, or a stack of many exposures: dashes everywhere, in all directions."""
    length, snr = c.between(8, 50) * c.width, c.between(15, 120)
    for _ in range(int(c.rng.uniform(8, 80))):
        path = line(c.place(), c.angle(), length * c.between(0.5, 1.5))
        _draw(c, path, c.psf, peak_for(snr * c.between(0.6, 1.6), c.psf.fwhm, length))


def formation(c: Canvas) -> None:
    """Equal dashes all over the field, as the geostationary belt draws."""
    angle, length, peak = c.angle(), c.between(6, 40) * c.width, c.between(1, 30)
    for _ in range(int(c.between(2, 9))):
        path = line(c.place(), angle + c.rng.normal(0, 0.01), length)
        _draw(c, path, c.psf, peak * c.between(0.4, 2.5))


def dashes(c: Canvas) -> None:
    """A train in one lane, in a short exposure. It may be found as one line, and parted later."""
    angle, length, peak = c.angle(), c.between(5, 30) * c.width, c.between(1.5, 60)
    along = np.cumsum(length * c.between(1.4, 3) * c.rng.uniform(0.8, 1.4, int(c.between(3, 10))))
    middle, scatter = c.place(), c.between(0.03, 0.4) * c.psf.fwhm
    for u in along - along.mean():
        path = aside(line(middle + u * direction(angle), angle, length), c.rng.normal(0, scatter))
        _draw(c, path, c.psf, peak * c.between(0.7, 1.4))
    c.paths.append(Path(line(middle, angle, 2 * np.ptp(along)), c.psf.fwhm))


def crossing(c: Canvas) -> None:
    """Two streaks meet, and the second may end there."""
    middle, angle, peak = c.place(), c.angle(), c.between(1, 30) * c.chance(0.6)
    for turn, is_ending in ((0, False), (c.between(0.08, 1.5), c.chance(0.5))):
        path = line(middle, angle + turn, c.between(min(30 * c.width, c.diagonal), c.diagonal))
        path = path[: len(path) // 2 + 1] if is_ending else path
        _draw(c, path, c.psf, peak * c.between(0.5, 2) or _peak(c, c.psf, path, 10))


def beside_a_star(c: Canvas) -> None:
    short = line(c.place(), c.angle(), c.between(6, 15) * c.width)
    path = short if c.chance(0.5) else _path(c, 6, crossing=0.1)
    peak = _peak(c, c.psf, path, 16)
    _draw(c, path, c.psf, peak)
    left = c.sign() * c.rng.uniform(0, 2.2) * c.width
    star = aside(path, left)[0 if c.chance(0.6) else int(c.rng.integers(len(path)))]
    with c.clutter(Reason.COMPACT) as image:
        c.psf.dab(image, star, max(peak, 2) * c.between(1, 8) * c.between(1, 8) ** c.chance(0.4))


def along_the_border(c: Canvas) -> None:
    """It is slanted a little, or stops, as the glow of a chip's rim does not."""
    height, width = c.shape
    is_row, gap = c.chance(0.5), c.between(3, 12) * c.width
    middle = np.array([c.place()[0], gap] if is_row else [gap, c.place()[1]])
    angle = (0 if is_row else math.pi / 2) + c.sign() * c.between(0.002, 0.1)
    path = line(middle, angle, c.between(0.3, 2) * (width if is_row else height))
    _draw(c, path, c.psf, _peak(c, c.psf, path, 25))


# How often each is drawn, in a still frame and in a video summary.
MOVERS: dict[Callable[[Canvas], None], float] = {
    steady: 45,
    brilliant: 3,
    along_an_axis: 17,
    slow: 21,
    tumbling: 6,
    dotted: 3,
    flare: 3,
    fading: 2,
    meteor: 6,
    fireball: 4,
    defocused: 5,
    interlaced: 1,
    aircraft: 1,
    train: 3.5,
    abreast: 2,
    swarm: 0.5,
    formation: 1,
    dashes: 1.5,
    crossing: 3,
    beside_a_star: 6,
    along_the_border: 1.5,
}
MOVERS_IN_VIDEO = MOVERS | {meteor: 60, interlaced: 5, fireball: 5, defocused: 1}
