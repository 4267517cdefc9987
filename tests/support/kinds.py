"""Each kind of clutter and of streak as a simulated frame for any seed.

A kind draws into a 400 x 400 scene with stars, and may return a function that spoils the image.
Its streaks are the scene's truth: clutter that looks like a streak is drawn through `unlisted`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

from streaks.frames.frame import Frame
from streaks.simulation import Scene, flaring, flashing

SIDE = 400
Y, X = np.indices((SIDE, SIDE))


class Kind(NamedTuple):
    draw: Callable
    stars: int
    options: dict


KINDS: dict[str, Kind] = {}


def kind(stars=100, **options):
    def listed(draw):
        KINDS[draw.__name__] = Kind(draw, stars, options)
        return draw

    return listed


def frame_of(name, seed):
    draw, stars, options = KINDS[name]
    rng = np.random.default_rng([seed, *name.encode()])
    scene = Scene((SIDE, SIDE), seed=seed, **{"moffat_beta": 3.5} | options)
    if stars:
        scene.add_stars(stars)
    spoil = draw(scene, rng)
    return (spoil or np.asarray)(scene.render()), scene.truth


def line(rng, length, at=None, degrees=None):
    """The ends of a line that is well away from the rows and columns."""
    turn = np.radians(rng.uniform(15, 75) + 90 * rng.integers(2) if degrees is None else degrees)
    middle = rng.uniform(180, 220, 2) if at is None else np.array(at, float)
    half = length / 2 * np.array([np.cos(turn), np.sin(turn)])
    return np.concatenate([middle - half, middle + half])


def aside(ends, offset):
    step = (ends[2:] - ends[:2]) / np.hypot(*(ends[2:] - ends[:2]))
    return ends + offset * np.tile([-step[1], step[0]], 2)


def unlisted(scene, *ends, **options):
    scene.add_streak(*ends, **options)
    scene.truth.pop()


def places(rng, count):
    """Points on a loose grid, so that what is drawn at them stays apart."""
    side = int(np.ceil(np.sqrt(count)))
    grid = (np.indices((side, side)).reshape(2, -1).T[:count] + 0.5) * SIDE / side
    return grid + rng.uniform(-8, 8, grid.shape)


def smooth(rng, scale):
    field = ndimage.gaussian_filter(rng.standard_normal((SIDE, SIDE)), scale, mode="wrap")
    return field / field.std()


def across(rng):
    """The distance from a slanted line through the frame."""
    turn = rng.uniform(0.3, 1.2)
    return (X - 200) * np.cos(turn) + (Y - rng.uniform(150, 250)) * np.sin(turn)


def with_faint_streak(scene, rng, snr=22):
    scene.add_streak(*line(rng, 160), snr=snr)


# Streaks


@kind()
def faint_and_short(scene, rng):
    scene.add_streak(*line(rng, 28), snr=16)


@kind()
def crossing(scene, rng):
    turn = rng.uniform(15, 60)
    for more, peak in ((0, 20), (8, 8), (70, 2)):
        scene.add_streak(*line(rng, 340, (200, 200), turn + more), peak=peak)


@kind()
def touching_a_star(scene, rng):
    ends = line(rng, 26)
    scene.add_streak(*ends, snr=45)
    unlisted(scene, *aside(ends, 4.5)[:2], *np.add(aside(ends, 4.5)[:2], 0.1), snr=25)


@kind()
def through_a_bright_star(scene, rng):
    ends = line(rng, 60)
    scene.add_streak(*ends, snr=22)
    middle = np.reshape(ends, (2, 2)).mean(axis=0)
    for place, snr in ((middle, 150), *((place, 900) for place in places(rng, 4))):
        unlisted(scene, *place, *np.add(place, 0.1), snr=snr)


@kind()
def ending_on_another(scene, rng):
    turn = rng.uniform(0, 180)
    scene.add_streak(*line(rng, 360, (200, 200), turn), peak=3)
    start = line(rng, 300, (200, 200), turn + 22)[:2]
    scene.add_streak(*start, 200, 200, peak=5)


@kind()
def tight_train(scene, rng):
    ends = line(rng, 330, (200, 200))
    for lane in range(8):
        scene.add_streak(*aside(ends, 10 * lane - 35), peak=rng.uniform(6, 20))


@kind()
def close_lanes(scene, rng):
    ends = line(rng, 300)
    for offset, peak in ((0, 10), (8, 6)):
        scene.add_streak(*aside(ends, offset), peak=peak)


@kind()
def dashes_of_a_train(scene, rng):
    ends, starts = line(rng, 330), np.cumsum([0, 55, 95, 62, 84]) / 330
    step = ends[2:] - ends[:2]
    for start in starts:
        first = ends[:2] + start * step
        scene.add_streak(*first, *(first + step / 11), peak=rng.uniform(8, 16))


@kind()
def nearly_even_dashes(scene, rng):
    ends, starts = line(rng, 340), np.cumsum([0, 58, 63, 57, 64, 58]) / 340
    step = ends[2:] - ends[:2]
    for start in starts:
        first = ends[:2] + start * step
        scene.add_streak(*first, *(first + step / 12), peak=rng.uniform(12, 16))


@kind()
def short_along_a_column(scene, rng):
    x, y = rng.uniform(100, 300, 2)
    scene.add_streak(x, y, x + 1, y + 16, peak=60)


@kind()
def tapering_meteor(scene, rng):
    scene.add_streak(
        *line(rng, 180), peak=60, light_curve=lambda u: (u / 180) ** 1.5 * (1 - (u / 180) ** 6)
    )


@kind()
def flare(scene, rng):
    scene.add_streak(*line(rng, 320), peak=50, light_curve=flaring(150, width=15, boost=30))


@kind()
def tumbler(scene, rng):
    scene.add_streak(*line(rng, 320), peak=12, light_curve=flashing(rng.uniform(25, 45), duty=0.3))


@kind()
def brief_glints(scene, rng):
    scene.add_streak(*line(rng, 308), snr=55, light_curve=flashing(37))


@kind()
def bent_by_a_fisheye(scene, rng):
    scene.add_streak(*line(rng, 330), peak=10, bow=20)


@kind()
def defocused(scene, rng):
    scene.add_streak(*line(rng, 380, (200, 200)), peak=4, fwhm=10)


@kind()
def beside_the_border(scene, rng):
    scene.add_streak(100, 18, 399, rng.uniform(18, 20), peak=15)


@kind(moffat_beta=2.2)
def bright_along_a_row(scene, rng):
    scene.add_streak(*line(rng, 200, degrees=rng.uniform(-0.5, 0.5)), peak=rng.uniform(300, 900))
    scene.add_star(30, 30, peak=6000)


@kind(stars=200)
def geostationary_belt(scene, rng):
    for x, y in places(rng, 6):
        scene.add_streak(*line(rng, 70, (x, y + x / 8), 12), peak=10 ** rng.uniform(0.6, 1.5))


@kind(stars=0)
def among_trailed_stars(scene, rng):
    scene.add_stars(50, peak=(2, 100), trail=(30, rng.uniform(-8, 8)))
    scene.add_streak(*line(rng, 250, degrees=rng.uniform(55, 75)), peak=4)


# A faint streak through each kind of camera and sky


def _spoiled(spoil):
    def draw(scene, rng):
        with_faint_streak(scene, rng)
        return lambda image: spoil(image, rng)

    return Kind(draw, 100, {})


_X_TRANS = np.array([[1, 1, 5, 1, 1, 4], [1, 1, 4, 1, 1, 5], [4, 5, 1, 5, 4, 1]] * 2, float)
_X_TRANS[3:] = np.roll(_X_TRANS[3:], 3, axis=1)

for _name, _spoil in {
    "overscan": lambda image, rng: np.where(X > 372, rng.normal(200, 3, X.shape), image),
    "amplifiers": lambda image, rng: image + 150 * (X >= 200) - 60 * (Y >= 200),
    "row_banding": lambda image, rng: image + rng.normal(0, 15, (SIDE, 1)),
    "column_banding": lambda image, rng: image + rng.normal(0, 4, (1, SIDE)),
    "dropped_rows": lambda image, rng: np.where(np.abs(Y - 330) < 4, 0, image),
    "zero_filled_corner": lambda image, rng: np.where(X + Y > 650, 0, image),
    "hard_vignetting": lambda image, rng: image - 600 / (1 + np.exp((340 - X - 0.08 * Y) / 12)),
    "bayer": lambda image, rng: image * np.array([[0.6, 1.0], [1.0, 0.35]])[Y % 2, X % 2],
    "x_trans": lambda image, rng: image / (0.85 + 0.15 * _X_TRANS[Y % 6, X % 6]),
    "resampled": lambda image, rng: ndimage.gaussian_filter(image, 0.9),
    "eight_bits": lambda image, rng: np.clip(image / 18 - 40, 0, 255).astype(np.uint8),
    "fringes": lambda image, rng: image + 7 * np.sin(6 * smooth(rng, 55)),
    "pickup": lambda image, rng: image + 25 * np.sin(0.7 * Y + rng.uniform(0, 7, (1, SIDE))),
    "herringbone": lambda image, rng: image + 8 * np.sin(0.45 * X + 0.3 * Y),
}.items():
    KINDS[_name] = _spoiled(_spoil)


@kind(stars=1500)
def crowded(scene, rng):
    with_faint_streak(scene, rng, 30)


@kind()
def hot_pixels(scene, rng):
    with_faint_streak(scene, rng)
    scene.add_hot_pixels(4000, peak=(3, 300))


# Clutter alone


@kind()
def blobs(scene, rng):
    for x, y in places(rng, 9):
        scene.add_galaxy(x, y, peak=rng.uniform(5, 40), radius=4, axis_ratio=0.6, angle_deg=x)
        unlisted(scene, *line(rng, 45, (x + 35, y + 35)), peak=rng.uniform(2, 2.5), fwhm=8)


@kind()
def stars_in_rows(scene, rng):
    for x, y in places(rng, 9):
        ends, peak = line(rng, 16, (x, y)).reshape(2, 2), rng.uniform(4, 30)
        for place in np.linspace(*ends, 4) + rng.normal(0, 0.3, (4, 2)):
            scene.add_star(*place, peak=peak * rng.uniform(0.75, 1.3))


@kind()
def faint_stars(scene, rng):
    scene.add_stars(1200, peak=(0.8, 2.5))
    for x, y in places(rng, 4):
        for place in np.linspace(*line(rng, 60, (x, y)).reshape(2, 2), 5) + rng.uniform(
            -1, 1, (5, 1)
        ):
            scene.add_star(*place, peak=rng.uniform(1.5, 2))


@kind()
def edge_on_galaxies(scene, rng):
    for x, y in places(rng, 4):
        turn, peak = rng.uniform(0, 180), 10 ** rng.uniform(0.7, 1.7)
        scene.add_galaxy(
            x, y, peak=peak, radius=rng.uniform(7, 12), axis_ratio=0.12, angle_deg=turn
        )


@kind()
def cosmic_rays(scene, rng):
    scene.add_cosmic_rays(15, length=(12, 120))


@kind()
def bad_columns(scene, rng):
    column, top = rng.integers(100, 300), rng.integers(60, 200)
    for x in (column, column + 40):
        scene.add_bad_column(x, level=2.5, rows=(top, top + 190))
    scene.add_light(0.8 * np.exp(-0.5 * ((X - 16) / 1.5) ** 2) * (top < Y))


@kind(saturation=30_000, bleed=True)
def bleeding_stars(scene, rng):
    for x in (100, 290):
        scene.add_star(x, rng.uniform(170, 230), peak=10 ** rng.uniform(4.7, 5.3))


@kind()
def tails_of_charge(scene, rng):
    for x, y in places(rng, 4):
        scene.add_star(x, y, peak=rng.uniform(300, 2000))
        unlisted(scene, x, y, x + 60, y, peak=25, light_curve=lambda u: np.exp(-u / 10))


@kind(saturation=60_000)
def spikes(scene, rng):
    turn = rng.uniform(20, 70)
    for x, y, peak in ((130, 140, 2e4), (290, 280, 4e3)):
        scene.add_star(x, y, peak=peak, spikes=4, spike_angle_deg=turn)


@kind()
def slanted_edge(scene, rng):
    distance = across(rng)
    scene.add_light(rng.uniform(2, 8) * (distance > 0) - rng.uniform(2, 8) * (distance > 90))


@kind()
def ghost_ring(scene, rng):
    distance = np.hypot(X - 200, Y - 200) - rng.uniform(60, 130)
    scene.add_light(rng.uniform(2, 20) * np.exp(-(distance**2) / 4))


@kind()
def swell(scene, rng):
    distance = np.abs(across(rng)) - 60
    scene.add_light(rng.uniform(0.16, 0.2) * np.exp(-0.5 * (distance / 6) ** 2))


@kind()
def filaments(scene, rng):
    scene.add_light(1.5 * np.exp(-((smooth(rng, 30) / 0.13) ** 2)))


@kind()
def striations(scene, rng):
    distance = across(rng)
    levels = ndimage.gaussian_filter1d(rng.standard_normal(1200), 1.3)
    scene.add_light(0.45 * np.interp(distance, np.arange(1200) - 600, levels))


@kind()
def walking_noise(scene, rng):
    trail = Scene((41, 41), sky=0, noise=1, fwhm=1.4)
    trail.add_streak(*line(rng, 30, (20, 20)), peak=1)
    warm = np.zeros((SIDE, SIDE))
    warm[tuple(rng.integers(0, SIDE, (2, 50)))] = rng.uniform(0.8, 3, 50)
    scene.add_light(signal.fftconvolve(warm, trail.render(noisy=False), "same"))


@kind(stars=0)
def trailed_stars(scene, rng):
    scene.add_stars(40, peak=(2, 100), trail=tuple(rng.uniform(10, 35, 2)))


@kind(stars=0)
def stars_about_the_pole(scene, rng):
    for dx, dy in rng.uniform(-190, 190, (60, 2)):
        scene.add_star(200 + dx, 200 + dy, peak=2 / rng.random(), trail=(-0.15 * dy, 0.15 * dx))


@kind(stars=0)
def slew(scene, rng):
    turns = np.cumsum(rng.normal(0, 0.02, 100)) + 0.8 * np.sin(np.arange(100) / 12)
    path = 5 * np.cumsum([np.cos(turns), np.sin(turns)], axis=1).T
    for start in rng.uniform((-150, -50), (100, 350), (12, 2)):
        points = np.linspace(path[:-1], path[1:], 10, endpoint=False).reshape(-1, 2) + start
        light = np.histogram2d(*points.T[::-1], SIDE, [(0, SIDE)] * 2)[0]
        scene.add_light(rng.uniform(3, 20) * ndimage.gaussian_filter(light, 1.3))


@kind(stars=0)
def spectrum(scene, rng):
    for x in np.linspace(40, 360, 8) + rng.uniform(-10, 10, 8):
        unlisted(scene, x, 0, x + 4, 399, peak=rng.uniform(5, 40))


@kind(saturation=60_000)
def crosstalk(scene, rng):
    x0, x1 = 30 + rng.uniform(-10, 10), 160
    scene.add_streak(x0, 0, x1, 399, peak=3000)
    unlisted(scene, 399 - x0, 0, 399 - x1, 399, peak=1)


@kind(stars=0)
def contrail_in_a_video(scene, rng):
    scene.add_stars(60)
    unlisted(scene, *line(rng, 300), peak=4)
    mean = scene.render(noisy=False)
    scene.add_streak(*line(rng, 90, (90, 320)), peak=6)
    return lambda image: Frame(image, video_mean=mean)
